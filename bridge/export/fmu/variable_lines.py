"""The elements of ModelVariables, as plain strings: there may be millions."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import count

import numpy as np

from bridge.export.fmu.listing import Entry
from bridge.export.fmu.ports import Access, Ports
from bridge.export.fmu.units import display_conversion
from bridge.model.formula import Slots
from bridge.model.variables import Enumeration, Type, Value, Variable

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_PLAIN_NAME = re.compile(r"[\w.,()\[\]]*", re.ASCII)
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)
_NAME_ESCAPES = str.maketrans({"\t": "\\t", "\n": "\\n", "\r": "\\r"})
_REINIT = ' reinit="true"'
_INITIALS = ("", ' initial="exact"', ' initial="approx"')
_FMI3_TYPES = {Type.REAL: "Float64", Type.INTEGER: "Int32"}
_WITH_START = {
    Access.CONSTANT,
    Access.FIXED,
    Access.TUNABLE,
    Access.START,
    Access.INPUT,
    Access.DISCRETE_INPUT,
}


@lru_cache(maxsize=1024)
def escaped(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", text).translate(_ESCAPES)


def escaped_name(name: str) -> str:
    """The standards allow no line break or tab in a name, so these are spelt as Modelica does."""
    return name if _PLAIN_NAME.fullmatch(name) else escaped(name.translate(_NAME_ESCAPES))


def real(value: float) -> str:
    return (
        repr(float(value))
        if math.isfinite(value)
        else "NaN"
        if math.isnan(value)
        else "INF"
        if value > 0
        else "-INF"
    )


def _whole(value: float) -> str:
    return str(int(min(max(value, -(2**31)), 2**31 - 1)))


def _literal(kind: Type) -> Callable[[float], str]:
    if kind == Type.BOOLEAN:
        return lambda value: "true" if value else "false"
    return real if kind == Type.REAL else _whole


def _attribute(name: str, text: str) -> str:
    return f' {name}="{escaped(text)}"' if text else ""


class VariableLines:
    def __init__(self, ports: Ports, labels: Slots, type_names: dict[Enumeration, str]) -> None:
        self._labels, self._type_names = labels, type_names
        self._values = ports.program.values[ports.slots]
        self._nominals = np.abs(ports.program.nominals[ports.slots])
        self._has_start: list[bool] = np.isin(ports.access, list(_WITH_START)).tolist()
        self._jumping: list[bool] = ports.reinitialised.tolist()
        initials = (ports.access == Access.START).astype(int)
        initials[np.flatnonzero(ports.guesses & (ports.access[: ports.first_state] == Access.START))] = 2
        self._initials: list[str] = np.array(_INITIALS, object)[initials].tolist()

    def scalars(self, entries: Sequence[Entry]) -> Iterator[str]:
        """For FMI 2."""
        names = [""] * len(self._has_start)
        for entry in entries:
            variable, span = entry.variable, entry.variable.span
            if entry.states is None:
                names[span], extras = _element_names(variable), self._element_attributes(variable)
            else:
                names[span] = [f"der({names[port]})" for port in entry.states.tolist()]
                extras = [f' derivative="{label}"' for label in self._labels[entry.states].tolist()]
            head, kind = self._head(entry), f"<{variable.type.value}{self._type_attributes(variable)}"
            yield from (
                f'<ScalarVariable name="{name}" valueReference="{port}"{head}{initial}>'
                f"{kind}{extra}/></ScalarVariable>"
                for port, name, initial, extra in zip(
                    count(span.start), names[span], self._initials[span], extras
                )
            )

    def arrays(self, entries: Sequence[Entry]) -> Iterator[str]:
        """For FMI 3."""
        for entry in entries:
            variable, port = entry.variable, entry.variable.offset
            tag, literal = _FMI3_TYPES.get(variable.type, variable.type.value), _literal(variable.type)
            text = self._head(entry) + self._initials[port] + self._type_attributes(variable)
            for name, numbers, widest in self._limits(variable):
                text += f' {name}="{literal(widest(numbers))}"' if all(map(math.isfinite, numbers)) else ""
            if self._has_start[port]:
                text += f' start="{" ".join(map(literal, self._values[variable.span].tolist()))}"'
            if any(self._jumping[variable.span]):
                text += _REINIT
            if entry.states is not None:
                text += f' derivative="{entry.states[0]}"'
            dimensions = "".join(f'<Dimension start="{size}"/>' for size in variable.dimensions)
            name = escaped_name(variable.name)
            yield f'<{tag} name="{name}" valueReference="{port}"{text}>{dimensions}</{tag}>'

    def _head(self, entry: Entry) -> str:
        causality = "" if entry.causality == "local" else f' causality="{entry.causality}"'
        variability = "" if entry.variability == "continuous" else f' variability="{entry.variability}"'
        return _attribute("description", entry.variable.description) + causality + variability

    def _type_attributes(self, variable: Variable) -> str:
        if variable.enumeration is not None:
            return f' declaredType="{escaped_name(self._type_names[variable.enumeration])}"'
        if variable.type != Type.REAL:
            return ""
        shown = variable.display_unit if display_conversion(variable.unit, variable.display_unit) else ""
        return (
            _attribute("quantity", variable.quantity)
            + _attribute("unit", variable.unit)
            + _attribute("displayUnit", shown)
        )

    def _element_attributes(self, variable: Variable) -> list[str]:
        literal, span = _literal(variable.type), variable.span
        extras, last, start = [], None, ""
        for value, has_start in zip(self._values[span].tolist(), self._has_start[span], strict=True):
            # Neighbours mostly start alike. Zeros may differ in their sign.
            if has_start and (value != last or not value):
                last, start = value, f' start="{literal(value)}"'
            extras.append(start if has_start else "")
        if any(self._jumping[span]):
            extras = [
                extra + _REINIT * jumps for extra, jumps in zip(extras, self._jumping[span], strict=True)
            ]
        for name, numbers, _ in self._limits(variable):
            texts = {
                number: f' {name}="{literal(number)}"' for number in set(numbers) if math.isfinite(number)
            }
            extras = [extra + texts.get(number, "") for extra, number in zip(extras, numbers, strict=True)]
        return extras

    def _limits(
        self, variable: Variable
    ) -> Iterator[tuple[str, list[float], Callable[[list[float]], float]]]:
        """Each attribute for each element, and how to make one for an array. NaN stands for none."""
        if variable.type not in (Type.REAL, Type.INTEGER):
            return
        for name, bound, sign, widest in (
            ("min", variable.minimum, 1, min),
            ("max", variable.maximum, -1, max),
        ):
            if bound is not None:
                yield name, self._bound(variable, bound, sign), widest
        if variable.type == Type.REAL and variable.nominal is not None:
            yield "nominal", [number or math.nan for number in self._nominals[variable.span].tolist()], max

    def _bound(self, variable: Variable, bound: Value, sign: int) -> list[float]:
        """Importers enforce bounds, so leave out one that a parameter can move or that the start breaks."""
        if isinstance(bound, tuple):
            return [math.nan] * variable.size
        has_start = np.array(self._has_start[variable.span])
        broken = has_start & (sign * self._values[variable.span] < sign * bound)
        numbers: list[float] = np.where(broken, np.nan, bound).tolist()
        return numbers


def _element_names(variable: Variable) -> list[str]:
    name = escaped_name(variable.name)
    if not variable.dimensions:
        return [name]
    starts = [f"{name}["]
    for size in variable.dimensions[:-1]:
        starts = [f"{start}{k}," for start in starts for k in range(1, size + 1)]
    return [f"{start}{k}]" for start in starts for k in range(1, variable.dimensions[-1] + 1)]
