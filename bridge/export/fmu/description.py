"""modelDescription.xml for FMI 2 and FMI 3."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

import jinja2
import numpy as np

from bridge.export.fmu.dependencies import structure
from bridge.export.fmu.listing import Entry
from bridge.export.fmu.ports import Ports
from bridge.export.fmu.units import BASES, base_unit, display_conversion
from bridge.export.fmu.variable_lines import VariableLines, escaped, escaped_name, real
from bridge.model.formula import Slots
from bridge.model.variables import Enumeration, Type
from bridge.resources import FMU_TEMPLATES

_PART = r"(?:[A-Za-z_][A-Za-z_0-9]*|'[A-Za-z_0-9!#$%&()*+,\-./:;<>=?@\[\]^{}|~ ]+')(?:\[\d+(?:,\d+)*\])?"
_STRUCTURED_NAME = re.compile(rf"{_PART}(?:\.{_PART})*")
_LINES_TO_A_CHUNK = 10_000


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(FMU_TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(xml=escaped, xml_name=escaped_name, real=real)
    return environment


def rendered(template: str, **values: Any) -> Iterator[str]:
    return _environment().get_template(template).generate(**values)


def description(
    ports: Ports, entries: Sequence[Entry], identifier: str, token: str, sources: Sequence[str]
) -> Iterator[str]:
    """The text, in pieces."""
    labels, type_names = _labels(ports, entries), _type_names(entries)
    lines = VariableLines(ports, labels, type_names)
    unknowns = structure(ports, entries, labels)
    named = (entry.variable.name for entry in entries if entry.states is None)
    return rendered(
        "modelDescription.xml.jinja",
        fmi3=ports.arrays,
        model=ports.program.model,
        identifier=identifier,
        token=token,
        sources=sources,
        structured=all(map(_STRUCTURED_NAME.fullmatch, named)),
        indicator_count=len(ports.program.indicators),
        units=_units(entries),
        enumerations=type_names,
        variables=_chunks(lines.arrays(entries) if ports.arrays else lines.scalars(entries)),
        unknowns=unknowns,
    )


def _labels(ports: Ports, entries: Sequence[Entry]) -> Slots:
    """What refers to each port's variable: its value reference in FMI 3, its place from 1 in FMI 2."""
    firsts = np.array([entry.variable.offset for entry in entries])
    sizes = np.array([entry.variable.size for entry in entries])
    places = np.arange(sizes.sum())
    listed = places + np.repeat(firsts - (sizes.cumsum() - sizes), sizes)
    labels = np.zeros(len(ports.slots), np.int64)
    labels[listed] = np.repeat(firsts, sizes) if ports.arrays else places + 1
    return labels


def _type_names(entries: Sequence[Entry]) -> dict[Enumeration, str]:
    """A type's name must differ from that of every other type, and of every variable."""
    taken = {entry.variable.name for entry in entries}
    names: dict[Enumeration, str] = {}
    for entry in entries:
        if (enumeration := entry.variable.enumeration) is not None and enumeration not in names:
            name = enumeration.name or "Enumeration"
            while name in taken:
                name += f"_{len(names) + 1}"
            taken.add(name)
            names[enumeration] = name
    return names


def _units(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    displays: dict[str, dict[str, tuple[float, float]]] = {}
    for variable in (entry.variable for entry in entries):
        if variable.type == Type.REAL and variable.unit:
            displays.setdefault(variable.unit, {})
            if conversion := display_conversion(variable.unit, variable.display_unit):
                displays[variable.unit][variable.display_unit] = conversion
    return [
        {"name": name, "base": _base_attributes(name), "displays": shown} for name, shown in displays.items()
    ]


def _base_attributes(unit: str) -> str | None:
    if (base := base_unit(unit)) is None:
        return None
    text = "".join(f' {name}="{power}"' for name, power in zip(BASES, base.exponents, strict=True) if power)
    text += f' factor="{real(base.factor)}"' if base.factor != 1 else ""
    return text + (f' offset="{real(base.offset)}"' if base.offset else "")


def _chunks(lines: Iterator[str]) -> Iterator[str]:
    while chunk := list(islice(lines, _LINES_TO_A_CHUNK)):
        yield "\n    ".join(chunk)
