"""Writing a system as an SSP that holds all its FMUs."""

import re
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from lxml import etree
from lxml.builder import ElementMaker  # type: ignore[import-not-found]

from bridge.archive import Element
from bridge.cosim.loading import SystemSource, load_system
from bridge.cosim.parts import Part, open_parts
from bridge.cosim.run import plan_times
from bridge.cosim.system import System
from bridge.cosim.wiring import Link, wire
from bridge.diagnostics import UsageError, warn
from bridge.files import PathLike, replacing
from bridge.simulate.fmi.access import Value
from bridge.simulate.fmi.description import Description, Variable
from bridge.simulate.formats import check_target
from bridge.simulate.names import split_element

_NAMESPACES = {
    "ssd": "http://ssp-standard.org/SSP1/SystemStructureDescription",
    "ssc": "http://ssp-standard.org/SSP1/SystemStructureCommon",
    "ssv": "http://ssp-standard.org/SSP1/SystemStructureParameterValues",
    "osp": "http://opensimulationplatform.com/SSP/OSPAnnotations",
}
_SSD, _SSC, _SSV, _OSP = (ElementMaker(namespace=uri, nsmap=_NAMESPACES) for uri in _NAMESPACES.values())
_IMPLEMENTATIONS = {"cs": "CoSimulation", "me": "ModelExchange"}
_MAPPINGS = {"Boolean": "BooleanMappingTransformation", "Enumeration": "EnumerationMappingTransformation"}


class _Wire(NamedTuple):
    """A connection, with the names of its connectors."""

    link: Link
    start: str
    end: str


def write_ssp(
    system: SystemSource,
    path: PathLike,
    *,
    set: Mapping[str, object] | None = None,
    libraries: Iterable[PathLike] = (),
    engine: str | None = None,
    **build: object,
) -> None:
    """Write SSP 1.0, or 2.0 if the system needs it. `build` has the keywords of `Model.to_fmu`."""
    check_target(path, (".ssp",), "a system")
    with ExitStack() as stack:
        loaded = load_system(system, stack, libraries, set, engine)
        parts = open_parts(loaded, stack, build)
        if loaded.tolerance is not None or loaded.interval is not None or not loaded.extrapolate:
            warn("an SSP cannot hold `tolerance`, `interval` or `extrapolate`, so they are left out")
        files = {
            part: f"resources/{n}_{re.sub(r'[^A-Za-z0-9]+', '_', part.name)}.fmu"
            for n, part in enumerate(parts, 1)
        }
        try:
            root = _description(loaded, files)
        except ValueError as error:
            raise UsageError(f"a name or a value cannot be written as XML: {error}") from None
        text = etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
        with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            archive.writestr(zipfile.ZipInfo("SystemStructure.ssd"), text, zipfile.ZIP_DEFLATED)
            for part, name in files.items():
                archive.writestr(zipfile.ZipInfo(name), part.fmu.path.read_bytes())


def _description(system: System, files: Mapping[Part, str]) -> Element:
    parts = list(files)
    wire(parts, system.connections)
    wires = [each for connection in system.connections for each in _wires(wire(parts, [connection]))]
    ends = [end for each in wires for end in (each.link.source, each.link.target)]
    is_plain = all(part.description.version == 2 for part in parts) and all(
        e.variable.causality != "local" for e in ends
    )
    version = "1.0" if is_plain else "2.0"
    components = [_component(part, file, wires, version) for part, file in files.items()]
    body = _SSD.System(_SSD.Elements(*components), name=system.name)
    if wires:
        body.append(_SSD.Connections(*map(_connection, wires)))
    experiment, step = plan_times(system, parts)
    algorithm = _OSP.Algorithm(_OSP.FixedStepAlgorithm(baseStepSize=repr(step)))
    times = _SSD.DefaultExperiment(
        _SSD.Annotations(_SSC.Annotation(algorithm, type="com.opensimulationplatform")),
        startTime=repr(experiment.start),
        stopTime=repr(experiment.stop),
    )
    root: Element = _SSD.SystemStructureDescription(
        body, times, version=version, name=system.name, generationTool="mobridge"
    )
    return root


def _array_name(variable: Variable, description: Description) -> str:
    """The name that the FMU knows: that of the whole array, in FMI 3."""
    is_array = description.version == 3 and variable.size > 1
    return split_element(variable.name)[0] if is_array else variable.name


def _wires(links: Sequence[Link]) -> list[_Wire]:
    """One connection for two FMI 3 arrays, and otherwise one for each element."""
    source, target = links[0].source, links[0].target
    if source.variable.size == target.variable.size == len(links):
        return [
            _Wire(links[0], *(_array_name(end.variable, end.part.description) for end in (source, target)))
        ]
    return [_Wire(link, link.source.variable.name, link.target.variable.name) for link in links]


def _dimensions(name: str, description: Description) -> list[Element]:
    return [_SSC.Dimension(size=str(size)) for size in description.names.shape(name)]


def _component(part: Part, file: str, wires: Sequence[_Wire], version: str) -> Element:
    description = part.description
    assignments = [*part.settings.structural, *part.settings.starts, *part.settings.inputs]
    shown = [variable for variable in description.variables if variable.causality in ("input", "output")]
    shown += [variable for variable, _ in assignments if variable.causality != "local"]
    named = {_array_name(variable, description): variable for variable in shown}
    for link, *names in wires:
        ends = zip(names, (link.source, link.target), strict=True)
        named |= {name: end.variable for name, end in ends if end.part is part}
    connectors = [
        _SSD.Connector(
            _SSC(_type(variable)), *_dimensions(name, description), name=name, kind=variable.causality
        )
        for name, variable in named.items()
    ]
    component: Element = _SSD.Component(name=part.name, source=file)
    if part.interface:
        component.set("implementation", _IMPLEMENTATIONS.get(part.interface, "any"))
    if connectors:
        component.append(_SSD.Connectors(*connectors))
    if assignments:
        values = _SSV.ParameterSet(
            _SSV.Parameters(*_parameters(assignments, description)), version=version, name=part.name
        )
        component.append(_SSD.ParameterBindings(_SSD.ParameterBinding(_SSD.ParameterValues(values))))
    return component


def _type(variable: Variable) -> str:
    """An enumeration travels as its ordinal, which every importer understands."""
    return "Integer" if variable.type == "Enumeration" else variable.type


def _parameters(assignments: Sequence[tuple[Variable, Value]], description: Description) -> Iterable[Element]:
    given = {variable.name: _text(value, variable) for variable, value in assignments}
    for name, variable in {
        _array_name(variable, description): variable for variable, _ in assignments
    }.items():
        elements = [description.variables[place] for place in description.names.find(name)]
        texts = [given.get(element.name, element.start or "0") for element in elements]
        typed = _SSV(_type(variable))
        if variable.type in ("String", "Binary") and len(texts) > 1:
            typed.extend(_SSV.Value(value=text) for text in texts)
        else:
            typed.set("value", " ".join(texts))
        yield _SSV.Parameter(typed, *_dimensions(name, description), name=name)


def _text(value: Value, variable: Variable) -> str:
    if isinstance(value, bytes):
        return value.hex()
    return ("false", "true")[int(value)] if variable.type == "Boolean" else str(value)


def _connection(written: _Wire) -> Element:
    """Units are converted by the transformation, so that importers which ignore them get the same values."""
    link = written.link
    connection: Element = _SSD.Connection(
        startElement=link.source.part.name,
        startConnector=written.start,
        endElement=link.target.part.name,
        endConnector=written.end,
    )
    transform = link.transform
    if link.source.variable.unit != link.target.variable.unit:
        connection.set("suppressUnitConversion", "true")
    if transform.is_scaling:
        connection.append(
            _SSC.LinearTransformation(factor=repr(transform.factor), offset=repr(transform.offset))
        )
    elif transform.mappings:
        sources = dict.fromkeys(source for mapping in transform.mappings for source in mapping)
        entries = [_SSC.MapEntry(source=source, target=transform.mapped(source)) for source in sources]
        connection.append(
            _SSC(_MAPPINGS.get(link.source.variable.type, "IntegerMappingTransformation"), *entries)
        )
    return connection
