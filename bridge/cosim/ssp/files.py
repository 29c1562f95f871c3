"""The files of an SSP: where a reference leads, and what parts the XML has in common."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from lxml import etree

from bridge.archive import Element, parse_xml
from bridge.cosim.system import Hop, NamedUnit
from bridge.diagnostics import Position, UsageError
from bridge.simulate.fmi.description import Unit, read_units


def tag(element: Element) -> str:
    return etree.QName(element).localname


@dataclass(frozen=True)
class File:
    path: Path
    label: str
    package: Path | None = None
    """The folder that an archive was unpacked to. References must stay inside it."""

    def at(self, element: Element) -> Position:
        return Position(self.label, element.sourceline or 0)  # type: ignore[arg-type]

    def resolve(self, element: Element) -> "File":
        """The file that the `source` of `element` refers to."""
        reference = self.required(element, "source")
        parts = urlsplit(reference.replace("\\", "/"))
        if parts.scheme or parts.netloc or parts.query or parts.fragment:
            raise UsageError(
                f"`{reference}` is not a relative path, and nothing else is supported", self.at(element)
            )
        relative = unquote(parts.path)
        path = Path(os.path.normpath(self.path.parent / relative))
        if self.package and not path.is_relative_to(self.package):
            raise UsageError(f"`{reference}` leads out of the archive", self.at(element))
        if "\0" in relative or not path.is_file():
            raise UsageError(f"`{reference}` does not exist", self.at(element))
        return File(path, (Path(self.label).parent / relative).as_posix(), self.package)

    def xml(self, root: str) -> Element:
        try:
            element = parse_xml(self.path.read_bytes(), self.label)
        except OSError as error:
            raise UsageError(f"cannot read {self.label}: {error.strerror}") from None
        if tag(element) != root:
            raise UsageError(f"expected the element {root}, not {tag(element)}", self.at(element))
        if not element.get("version", "").startswith(("1.", "2.")):
            message = f"SSP version {element.get('version', 'unknown')} is not supported, only 1.0 and 2.0"
            raise UsageError(message, self.at(element))
        return element

    def required(self, element: Element, name: str) -> str:
        value = element.get(name)
        if value is None:
            raise UsageError(f"the element {tag(element)} has no `{name}`", self.at(element))
        return value

    def number(self, element: Element, name: str, default: float) -> float:
        try:
            number = float(element.get(name, str(default)))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise UsageError(f"`{name}` must be a finite number, not {element.get(name)!r}", self.at(element))
        return number

    def units(self, root: Element) -> dict[str, Unit]:
        try:
            return read_units(root.findall("{*}Units/{*}Unit"))
        except ValueError as error:
            raise UsageError(f"a unit is not valid: {error}", self.at(root)) from None

    def hop(self, element: Element, unit: NamedUnit) -> Hop:
        """The transformation of a connection, or of an entry in a parameter mapping."""
        linear = element.find("{*}LinearTransformation")
        truth = (
            {"0": "false", "1": "true"} if element.find("{*}BooleanMappingTransformation") is not None else {}
        )
        pairs = [
            [self.required(entry, end) for end in ("source", "target")]
            for entry in element.iterfind("*/{*}MapEntry")
        ]
        return Hop(
            unit,
            element.get("suppressUnitConversion") not in ("true", "1"),
            1.0 if linear is None else self.number(linear, "factor", 1),
            0.0 if linear is None else self.number(linear, "offset", 0),
            {truth.get(source, source): target for source, target in pairs},
        )


def unit_in(element: Element, units: Mapping[str, Unit]) -> NamedUnit:
    """The unit of a connector or of a parameter."""
    name = next((child.get("unit", "") for child in element if "unit" in child.attrib), "")
    # Some tools write `[m]` for `m`.
    return NamedUnit(name.strip("[]"), units.get(name))
