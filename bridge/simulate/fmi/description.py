"""What an FMU says about itself, read without loading its code.

FMPy's reader builds and validates far more than a run needs, which takes seconds on a large model.
"""

import gc
import itertools
import math
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from lxml import etree

from bridge.archive import Archive, Element, parse_xml
from bridge.diagnostics import Position, UsageError
from bridge.files import PathLike
from bridge.simulate.names import Names

MOST_SCALARS = 20_000_000
FLOAT_TYPES = ("Real", "Float64", "Float32")
OPAQUE_TYPES = ("String", "Binary", "Clock")
BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")

_INTERNAL = re.compile(r"(^|[.(])(_bridge\.|_D_)")
_KEYS = re.compile(r"[0-9\s]*")
_INTERFACE_TAGS = {"cs": "CoSimulation", "me": "ModelExchange"}
_STRUCTURE_PATHS = {
    2: ("Outputs/Unknown", "Derivatives/Unknown", "InitialUnknowns/Unknown", "EventIndicator"),
    3: ("Output", "ContinuousStateDerivative", "InitialUnknown", "EventIndicator"),
}


class Variable(NamedTuple):
    """One scalar. An FMI 3 array gives one for each element: number `offset` of `size`, row by row."""

    name: str
    reference: int
    type: str
    causality: str
    variability: str
    initial: str | None
    start: str | None
    unit: str
    description: str
    details: Mapping[str, str]
    """The other attributes, with those of the declared type: `min`, `nominal`, `derivative`..."""
    offset: int = 0
    size: int = 1

    def number(self, attribute: str, default: float) -> float:
        """One of `details`, such as `min`. What is not a number counts as absent."""
        try:
            return float(self.details.get(attribute, default))
        except ValueError:
            return default

    @property
    def is_continuous(self) -> bool:
        return self.variability == "continuous" and self.type in FLOAT_TYPES

    @property
    def is_varying(self) -> bool:
        return self.variability in ("continuous", "discrete")

    @property
    def is_internal(self) -> bool:
        """A helper that mobridge or OpenModelica has added to the model."""
        return "_" in self.name and _INTERNAL.search(self.name) is not None

    @property
    def is_recordable(self) -> bool:
        """A clocked variable has a value only while its clock ticks."""
        return not self.is_internal and (
            self.type not in OPAQUE_TYPES and self.causality != "independent" and "clocks" not in self.details
        )


class Unit(NamedTuple):
    """A value in base units is `factor*value + offset`."""

    exponents: tuple[int, ...]
    factor: float
    offset: float


class Unknown(NamedTuple):
    """An entry of the model structure. Both fields count as the file does; see `Description.scalars`."""

    key: int
    dependencies: str | None


@dataclass
class Description:
    version: int
    model_name: str
    token: str
    tool: str
    interfaces: dict[str, dict[str, str]]
    """The attributes of each interface that the FMU has, under "cs" and "me"."""
    experiment: dict[str, float]
    log_categories: list[str]
    units: dict[str, Unit]
    enumerations: dict[str, dict[str, int]]
    variables: list[Variable] = field(default_factory=list)
    structure_xml: bytes = b"<ModelStructure/>"
    """Nearly half of a large description, and Co-Simulation on its own never looks at it."""
    label: str = ""
    declared_indicators: int = 0
    arrays: dict[int, range] = field(default_factory=dict)
    """FMI 3: where the scalars of each value reference are in `variables`."""

    @property
    def is_ours(self) -> bool:
        return self.tool == "mobridge"

    def can(self, interface: str, capability: str) -> bool:
        """Whether a flag is set. The two versions differ in the case of some names."""
        flags = self.interfaces[interface].items()
        return any(name.lower() == capability.lower() and value in ("true", "1") for name, value in flags)

    def scalars(self, key: int) -> range:
        """The places in `variables` of what the model structure calls `key`."""
        return self.arrays.get(key, range(0)) if self.version == 3 else range(key - 1, key)

    def dependencies(self, unknown: Unknown) -> list[int] | None:
        """The places in `variables` that `unknown` depends on; None if it may depend on anything."""
        if unknown.dependencies is None:
            return None
        return [place for key in unknown.dependencies.split() for place in self.scalars(int(key))]

    @cached_property
    def _structure(self) -> list[list[Unknown]]:
        root = parse_xml(self.structure_xml, self.label)
        key = "index" if self.version == 2 else "valueReference"
        with _reading(self.label):
            lists = [
                [Unknown(int(node.attrib[key]), node.get("dependencies")) for node in root.iterfind(path)]
                for path in _STRUCTURE_PATHS[self.version]
            ]
            known = range(1, len(self.variables) + 1) if self.version == 2 else self.arrays
            for unknown in itertools.chain(*lists):
                if unknown.key not in known or not _KEYS.fullmatch(unknown.dependencies or ""):
                    raise ValueError(f"the model structure has a wrong entry for variable {unknown.key}")
        return lists

    @property
    def outputs(self) -> list[Unknown]:
        return self._structure[0]

    @property
    def derivatives(self) -> list[Unknown]:
        return self._structure[1]

    @property
    def initial_unknowns(self) -> list[Unknown]:
        return self._structure[2]

    @cached_property
    def indicator_count(self) -> int:
        return self.declared_indicators + sum(len(self.scalars(each.key)) for each in self._structure[3])

    @cached_property
    def state_count(self) -> int:
        return sum(len(self.scalars(unknown.key)) for unknown in self.derivatives)

    @cached_property
    def by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}

    @cached_property
    def names(self) -> Names:
        return Names([variable.name for variable in self.variables])

    @cached_property
    def inputs(self) -> list[Variable]:
        return [variable for variable in self.variables if variable.causality == "input"]


def read_description(path: PathLike) -> Description:
    with Archive(path) as archive:
        return parse_description(archive)


def parse_description(archive: Archive, sizes: Mapping[int, int] | None = None) -> Description:
    """`sizes` overrides the start values of structural parameters, by value reference."""
    data = archive.read("modelDescription.xml")
    before, opening, rest = data.rpartition(b"<ModelStructure>")
    inside, closing, after = rest.partition(b"</ModelStructure>")
    data, scalars = before + after if opening and closing else data, _Variables2()
    del before, rest
    with _reading(archive.label):
        root = parse_xml(data, f"{archive.label}/modelDescription.xml", "ScalarVariable", scalars.take)
    position = Position(archive.label)
    version = root.get("fmiVersion", "")
    if version[:2] not in ("2.", "3."):
        message = f"FMI version {version or 'unknown'} is not supported"
        raise UsageError(message, position, "Export the model for FMI 2.0 or 3.0.")
    with _reading(archive.label):
        description = _header(root, int(version[0]))
        description.variables = scalars.variables
        if description.version == 3:
            _Variables3(sizes or {}).read(root, description)
    description.label = archive.label
    if opening and closing:
        description.structure_xml = opening + inside + closing
    elif (structure := root.find("ModelStructure")) is not None:
        description.structure_xml = etree.tostring(structure)
    return description


@contextmanager
def _reading(label: str) -> Iterator[None]:
    """The garbage collector would search the growing lists again and again, and find nothing."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    except (KeyError, ValueError, IndexError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise UsageError(f"modelDescription.xml is not valid: {fault}", Position(label)) from None
    finally:
        if was_collecting:
            gc.enable()


def _attributes(element: Element) -> dict[str, str]:
    return dict(element.items())  # type: ignore[arg-type]


def _header(root: Element, version: int) -> Description:
    experiment = {k: v for node in root.iterfind("DefaultExperiment") for k, v in _attributes(node).items()}
    enumerations = root.iterfind("TypeDefinitions/" + ("SimpleType" if version == 2 else "EnumerationType"))
    return Description(
        version=version,
        model_name=root.get("modelName", ""),
        token=root.get("guid" if version == 2 else "instantiationToken", ""),
        tool=root.get("generationTool", ""),
        interfaces={
            key: _attributes(node) for key, tag in _INTERFACE_TAGS.items() for node in root.iterfind(tag)
        },
        experiment={name: float(value) for name, value in experiment.items()},
        log_categories=[node.get("name", "") for node in root.iterfind("LogCategories/Category")],
        units=read_units(root.findall("UnitDefinitions/Unit")),
        enumerations={
            node.get("name", ""): {
                item.get("name", ""): int(item.get("value", "")) for item in node.iter("Item")
            }
            for node in enumerations
        },
        declared_indicators=int(root.get("numberOfEventIndicators", "0")),
    )


def read_units(nodes: list[Element]) -> dict[str, Unit]:
    """The units that have a definition in base units. SSP writes them as FMI does."""
    return {
        node.get("name", ""): Unit(
            tuple(int(base.get(name, "0")) for name in BASE_UNITS),
            float(base.get("factor", "1")),
            float(base.get("offset", "0")),
        )
        for node in nodes
        for base in node.iterfind("{*}BaseUnit")
    }


def _with_declared_type(details: dict[str, str], types: Mapping[str, dict[str, str]]) -> dict[str, str]:
    return types.get(details["declaredType"], {}) | details if "declaredType" in details else details


class _Variables2:
    """Reads the variables of FMI 2 while the file is parsed, since there may be millions."""

    def __init__(self) -> None:
        self.variables: list[Variable] = []
        self._types: dict[str, dict[str, str]] = {}
        self._is_fmi2: bool | None = None

    def take(self, node: Element) -> None:
        if self._is_fmi2 is None:
            root = node.getroottree().getroot()
            self._is_fmi2 = root.get("fmiVersion", "").startswith("2.")
            for each in root.iterfind("TypeDefinitions/SimpleType"):
                self._types[each.get("name", "")] = _attributes(each[0])
        if not self._is_fmi2:
            return
        own, typed = _attributes(node), node[0]
        details = _with_declared_type(_attributes(typed), self._types)
        self.variables.append(
            Variable(
                own["name"],
                int(own["valueReference"]),
                sys.intern(typed.tag),
                sys.intern(own.get("causality", "local")),
                own.get("variability", "continuous"),
                own.get("initial"),
                details.get("start"),
                details.get("unit", ""),
                own.get("description", ""),
                details,
            )
        )


class _Variables3:
    """Reads the variables of FMI 3, whose sizes may be the values of other variables."""

    def __init__(self, sizes: Mapping[int, int]) -> None:
        self._sizes = sizes
        self._nodes: dict[int, Element] = {}

    def read(self, root: Element, description: Description) -> None:
        types = {node.get("name", ""): _attributes(node) for node in root.iterfind("TypeDefinitions/*")}
        self._nodes = {int(node.attrib["valueReference"]): node for node in root.iterfind("ModelVariables/*")}
        variables = description.variables
        for reference, node in self._nodes.items():
            shape = [self._extent(dimension) for dimension in node.iterfind("Dimension")] if len(node) else []
            aliases = node.findall("Alias") if len(node) else []
            size = math.prod(shape)
            if len(variables) + size * (1 + len(aliases)) > MOST_SCALARS:
                raise ValueError(f"it has more than the limit of {MOST_SCALARS:,} scalars")
            description.arrays[reference] = range(len(variables), len(variables) + size)
            whole = self._variable(node, _with_declared_type(_attributes(node), types))
            starts = self._starts(node, size)
            variables += _elements(whole, shape, starts)
            for alias in aliases:
                renamed = whole._replace(name=alias.get("name", ""), description=alias.get("description", ""))
                variables += _elements(renamed, shape, starts)

    def _extent(self, dimension: Element) -> int:
        if "valueReference" not in dimension.attrib:
            return int(dimension.attrib["start"])
        reference = int(dimension.attrib["valueReference"])
        return self._sizes.get(reference, int(self._nodes[reference].attrib["start"]))

    @staticmethod
    def _variable(node: Element, details: dict[str, str]) -> Variable:
        causality = details.get("causality", "local")
        varying = "continuous" if node.tag in FLOAT_TYPES else "discrete"
        return Variable(
            details["name"],
            int(details["valueReference"]),
            node.tag,
            causality,
            details.get("variability", "fixed" if causality.lower().endswith("parameter") else varying),
            details.get("initial"),
            None,
            details.get("unit", ""),
            node.get("description", ""),
            details,
        )

    @staticmethod
    def _starts(node: Element, size: int) -> list[str | None]:
        """One start value stands for all elements."""
        starts: list[str | None] = [*node.get("start", "").split()]
        if len(node):
            starts += [start.get("value") for start in node.iterfind("Start")]
        return starts if len(starts) == size else (starts[:1] or [None]) * size


def _elements(whole: Variable, shape: list[int], starts: list[str | None]) -> list[Variable]:
    if not shape:
        return [whole._replace(start=starts[0])]
    # The derivative of an array has the subscripts inside, as in Modelica and in FMI 2.
    stem = whole.name.rstrip(")") if whole.name.startswith("der(") else whole.name
    closing, size = whole.name[len(stem) :], len(starts)
    subscripts = itertools.product(*([str(index + 1) for index in range(extent)] for extent in shape))
    before, after = whole[1:6], whole[7:10]
    return [
        Variable(f"{stem}[{','.join(subscript)}]{closing}", *before, start, *after, offset, size)
        for offset, (subscript, start) in enumerate(zip(subscripts, starts, strict=True))
    ]
