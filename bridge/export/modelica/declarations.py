"""Variables and their types as declarations."""

import math
from collections.abc import Sequence

import numpy as np

from bridge.export.modelica.code import braced, call
from bridge.export.modelica.expressions import BOOLEAN, Generated, Kind, kind_of, literal
from bridge.export.modelica.names import Names, described, identifier, string
from bridge.export.modelica.tables import Place, Rows, each_row
from bridge.model.equations import Loop
from bridge.model.formula import Formula
from bridge.model.variables import Causality, StateSelect, Type, Value, Variability, Variable

_PREFIXES = {Variability.CONSTANT: "constant", Variability.PARAMETER: "parameter"}


def type_declarations(names: Names) -> list[str]:
    return [
        f"type {name} = enumeration({', '.join(map(identifier, kind.literals))});"
        for kind, name in names.enumerations.items()
    ]


def declaration(variable: Variable, names: Names) -> str:
    is_discrete = variable.variability == Variability.DISCRETE and variable.type == Type.REAL
    words = [
        # Sizes and loop ranges are written as numbers, so what decided them must not change.
        "final" if variable.structural or (variable.final and variable.binding is not None) else "",
        "discrete" if is_discrete else _PREFIXES.get(variable.variability, ""),
        "" if variable.causality == Causality.LOCAL else variable.causality.value,
        names.of_type(variable.enumeration) if variable.enumeration else variable.type.value,
        names.of(variable),
    ]
    text = " ".join(filter(None, words))
    if variable.dimensions:
        text += f"[{', '.join(map(str, variable.dimensions))}]"
    if attributes := _attributes(variable, names):
        text += f"({', '.join(attributes)})"
    binding = variable.start if variable.structural and variable.binding is None else variable.binding
    if binding is not None:
        value, is_common = _value(binding, variable, kind_of(variable), names)
        filled = is_common and variable.dimensions
        text += f" = {call('fill', value, *map(str, variable.dimensions)).text if filled else value}"
    return described(text, variable.description) + ";"


def array_of(formula: Formula, variable: Variable, names: Names, place: Place) -> str:
    """The right sides of `Equate` rows that give a whole variable in order."""
    rows = Rows.of(formula, [Loop(size) for size in variable.dimensions], names, place)
    right = formula.shape.args[1]
    return (
        rows.text(right)
        if isinstance(right, Generated)
        else rows.array(right, variable.dimensions, kind_of(variable))
    )


def gives_whole(formula: Formula, variable: Variable, column: int = 0) -> bool:
    return formula.rows == variable.size and np.array_equal(formula.columns[column], variable.slots)


def _attributes(variable: Variable, names: Names) -> list[str]:
    kind, is_parameter = kind_of(variable), variable.variability <= Variability.PARAMETER
    texts = {"quantity": variable.quantity, "unit": variable.unit, "displayUnit": variable.display_unit}
    found = {name: (string(text), True) for name, text in texts.items() if text}
    values = {"min": variable.minimum, "max": variable.maximum, "start": variable.start}
    found |= {
        name: _value(value, variable, kind, names) for name, value in values.items() if value is not None
    }
    if np.any(variable.fixed != is_parameter) and variable.variability != Variability.CONSTANT:
        found["fixed"] = _value(np.array(variable.fixed, float, ndmin=1), variable, BOOLEAN, names)
    if variable.nominal is not None:
        found["nominal"] = _value(variable.nominal, variable, kind, names)
    if variable.state_select != StateSelect.DEFAULT:
        found["stateSelect"] = (f"StateSelect.{variable.state_select.name.lower()}", True)
    each = "each " if variable.dimensions else ""
    return [f"{each * is_common}{name} = {text}" for name, (text, is_common) in found.items()]


def _value(value: Value, variable: Variable, kind: Kind, names: Names) -> tuple[str, bool]:
    """The text, and whether it is a scalar that holds for every element."""
    if not isinstance(value, tuple):
        if (value == value[0]).all():
            return literal(float(value[0]), kind, names).text, True
        return _nested(
            [literal(each, kind, names).text for each in value.tolist()], variable.dimensions
        ), False
    if len(value) == 1 and gives_whole(value[0], variable):
        rows, right = Rows.of(value[0], (), names, Place.DECLARATION), value[0].shape.args[1]
        if rows.is_uniform(right) and not isinstance(right, Generated):
            return rows.text(right, kind), True
        return array_of(value[0], variable, names, Place.DECLARATION), False
    elements = {}
    for formula in value:
        for slot, row in zip(
            formula.columns[0].tolist(), each_row(formula, names, Place.DECLARATION), strict=True
        ):
            elements[slot] = row.text(formula.shape.args[1], kind)
    return _nested([elements[slot] for slot in sorted(elements)], variable.dimensions), False


def _nested(elements: list[str], dimensions: Sequence[int]) -> str:
    if not dimensions:
        return elements[0]
    size = math.prod(dimensions[1:])
    return braced(_nested(elements[k : k + size], dimensions[1:]) for k in range(0, len(elements), size))
