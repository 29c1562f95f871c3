"""Reading an SSP, with its nested systems flattened to components named `outer.inner`."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from bridge.archive import MOST_UNPACKED_BYTES, Archive, Element
from bridge.cosim.ssp.bindings import read_bindings
from bridge.cosim.ssp.files import File, tag, unit_in
from bridge.cosim.system import Binding, Component, Connection, Hop, NamedUnit, System, split_name
from bridge.diagnostics import ModelError, Position, UsageError, listed, warn
from bridge.simulate.fmi.description import Unit

MOST_DEPTH = 32
MOST_ELEMENTS = 10_000

_FMU, _DEFINITION, _PACKAGE = (
    f"application/x-{kind}" for kind in ("fmu-sharedlibrary", "ssp-definition", "ssp-package")
)
_INTERFACES = {"any": None, "ModelExchange": "me", "CoSimulation": "cs"}
_GIVING = ("output", "calculatedParameter", "constant", "local")
_TAKING = ("input", "parameter", "structuralParameter")
# SSP has no step size of its own, so these come from the annotations of libcosim and of OMSimulator.
_STEP_ANNOTATIONS = (("FixedStepAlgorithm", "baseStepSize"), ("FixedStepMaster", "stepSize"))


@dataclass(frozen=True)
class _Connector:
    kind: str
    unit: NamedUnit
    is_on_fmu: bool


def read_ssp(path: Path, stack: ExitStack) -> System:
    """`stack` removes what is unpacked."""
    reader = _Reader(stack)
    file = File(path, str(path))
    file = reader.unpack(file) if path.suffix.lower() == ".ssp" else file
    root = reader.read_definition(file, "", 0)
    if not reader.components:
        raise UsageError("the system has no components", file.at(root))
    system = System(root.get("name", path.stem), list(reader.components.values()), reader.connections())
    for experiment in root.iterfind("{*}DefaultExperiment"):
        system.start, system.stop = (
            file.number(experiment, name, 0) if name in experiment.attrib else None
            for name in ("startTime", "stopTime")
        )
    for element, attribute in _STEP_ANNOTATIONS:
        steps = [file.number(node, attribute, 0) for node in root.iter(f"{{*}}{element}")]
        system.step = system.step or min(filter(None, steps), default=None)
    return system


class _Reader:
    """Every connector is known by its full name, and has at most one connection that drives it."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._unpacked = self._elements = 0
        self.components: dict[str, Component] = {}
        self._connectors: dict[str, _Connector] = {}
        self._drivers: dict[str, Connection] = {}
        self._values: dict[str, Binding] = {}

    def unpack(self, package: File) -> File:
        folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="mobridge-")))
        with Archive(package.path, package.label) as archive:
            archive.read("SystemStructure.ssd")
            self._unpacked += archive.unpacked_size
            if self._unpacked > MOST_UNPACKED_BYTES:
                limit = f"the limit of {MOST_UNPACKED_BYTES >> 30} GiB"
                raise UsageError(f"the nested archives unpack to more than {limit}", Position(package.label))
            archive.extract(folder)
        return File(folder / "SystemStructure.ssd", f"{package.label}/SystemStructure.ssd", folder)

    def read_definition(self, file: File, prefix: str, depth: int) -> Element:
        root = file.xml("SystemStructureDescription")
        system = root.find("{*}System")
        if system is None:
            raise UsageError("the description has no System", file.at(root))
        self._read_system(system, file, file.units(root), prefix, depth)
        return root

    def _read_system(
        self, system: Element, file: File, units: Mapping[str, Unit], prefix: str, depth: int
    ) -> None:
        if depth > MOST_DEPTH:
            raise UsageError(f"systems are nested deeper than the limit of {MOST_DEPTH}", file.at(system))
        self._read_connectors(system, file, units, prefix, is_on_fmu=False)
        names: set[str] = set()
        for element in system.iterfind("{*}Elements/*"):
            name = prefix + file.required(element, "name")
            self._elements += 1
            if self._elements > MOST_ELEMENTS:
                raise UsageError(
                    f"the system has more than the limit of {MOST_ELEMENTS:,} elements", file.at(element)
                )
            if name in names or name in self.components:
                raise UsageError(f"two elements are named `{name}`", file.at(element))
            names.add(name)
            if tag(element) == "System":
                self._read_system(element, file, units, f"{name}.", depth + 1)
            elif tag(element) == "Component":
                self._read_component(element, file, units, name, depth)
            else:
                raise UsageError(
                    f"{tag(element)} is not supported", file.at(element), "Connect the components directly."
                )
        for connection in system.iterfind("{*}Connections/{*}Connection"):
            self._read_connection(connection, file, prefix)
        self._bind(system, file, units, prefix)

    def _read_connectors(
        self, owner: Element, file: File, units: Mapping[str, Unit], prefix: str, is_on_fmu: bool
    ) -> None:
        for element in owner.iterfind("{*}Connectors/{*}Connector"):
            connector = _Connector(element.get("kind", ""), unit_in(element, units), is_on_fmu)
            self._connectors[prefix + file.required(element, "name")] = connector

    def _read_component(
        self, element: Element, file: File, units: Mapping[str, Unit], name: str, depth: int
    ) -> None:
        kind, implementation = element.get("type", _FMU), element.get("implementation", "any")
        if kind not in (_FMU, _DEFINITION, _PACKAGE) or implementation not in _INTERFACES:
            what = f"type {kind}" if implementation in _INTERFACES else f"implementation {implementation}"
            raise UsageError(
                f"the component `{name}` has the {what}, which is not supported", file.at(element)
            )
        source = file.resolve(element)
        if kind == _FMU:
            interface = _INTERFACES[implementation]
            self.components[name] = Component(
                name, source.path, file.at(element), source.label, interface=interface
            )
            self._read_connectors(element, file, units, f"{name}.", is_on_fmu=True)
        else:
            self.read_definition(self.unpack(source) if kind == _PACKAGE else source, f"{name}.", depth + 1)
        self._bind(element, file, units, f"{name}.")

    def _read_connection(self, element: Element, file: File, prefix: str) -> None:
        ends = []
        for side in ("start", "end"):
            owner = element.get(f"{side}Element")
            name = prefix + (f"{owner}." if owner else "") + file.required(element, f"{side}Connector")
            if name not in self._connectors:
                raise ModelError(f"the connection names `{name}`, which is no connector", file.at(element))
            if element.get(f"{side}Indices"):
                remedy = "Connect whole arrays, or declare a connector for the element, named like `y[2]`."
                raise UsageError(f"`{side}Indices` is not supported", file.at(element), remedy)
            connector = self._connectors[name]
            # Seen from inside, a system's inputs give values and its outputs take them.
            giving, taking = (_GIVING, _TAKING) if owner else (_TAKING, _GIVING)
            rank = (connector.kind in taking) - (connector.kind in giving)
            ends.append((rank, name, connector))
        (_, source, giver), (_, target, taker) = sorted(ends, key=lambda end: end[0])
        if target in self._drivers:
            message = f"`{target}` has two sources, `{self._drivers[target].source}` and `{source}`"
            raise ModelError(message, file.at(element))
        self._drivers[target] = Connection(
            source, target, (file.hop(element, taker.unit),), giver.unit, file.at(element)
        )

    def _bind(self, owner: Element, file: File, units: Mapping[str, Unit], prefix: str) -> None:
        ignored = []
        for binding in read_bindings(owner, file, units):
            name = prefix + binding.name
            if name in self._connectors:
                last = replace(binding.hops[-1], unit=self._connectors[name].unit)
                binding = replace(binding, hops=(*binding.hops[:-1], last))
            if name in self._connectors and not self._connectors[name].is_on_fmu:
                self._values[name] = binding
            elif split := split_name(name, self.components):
                self.components[split[0]].bindings.append(replace(binding, name=split[1]))
            else:
                ignored.append(f"`{name}`")
        if ignored:
            warn(f"these parameters match nothing, and are ignored: {listed(ignored)}", file.at(owner))

    def connections(self) -> list[Connection]:
        """Those between FMUs. A value on a system's connector is bound to the FMUs that it reaches."""
        connections = []
        for target, connection in self._drivers.items():
            if not self._connectors[target].is_on_fmu:
                continue
            chain = self._upstream(connection)
            origin, hops = chain[0], tuple(hop for link in chain for hop in link.hops)
            if self._connectors[origin.source].is_on_fmu:
                connections.append(
                    replace(connection, source=origin.source, source_unit=origin.source_unit, hops=hops)
                )
            else:
                self._pass_value(chain, target)
        return connections

    def _upstream(self, connection: Connection) -> list[Connection]:
        """The connections that lead to this one through the connectors of systems, and then itself."""
        chain = [connection]
        while (source := chain[0].source) in self._drivers and not self._connectors[source].is_on_fmu:
            if len(chain) > len(self._drivers):
                raise ModelError(f"`{source}` is connected in a circle", chain[0].position)
            chain.insert(0, self._drivers[source])
        return chain

    def _pass_value(self, chain: list[Connection], target: str) -> None:
        """The outermost value along the chain counts."""
        for place, link in enumerate(chain):
            if (value := self._values.get(link.source)) and (split := split_name(target, self.components)):
                hops: tuple[Hop, ...] = (*value.hops, *(hop for later in chain[place:] for hop in later.hops))
                self.components[split[0]].bindings.append(replace(value, name=split[1], hops=hops))
                return
