"""The values of `--set`, checked against an FMU's description."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bridge.diagnostics import UsageError, counted, listed
from bridge.simulate.fmi.access import Value
from bridge.simulate.fmi.description import FLOAT_TYPES, Description, Variable
from bridge.simulate.fmi.unpacked import UnpackedFmu

Assignment = tuple[Variable, Value]

_TRUTH = {"true": 1, "false": 0, "1": 1, "0": 0, "1.0": 1, "0.0": 0}


@dataclass
class Settings:
    """Assignments, grouped by when FMI allows them."""

    description: Description
    """The FMU's, with the array sizes that the structural parameters give."""
    structural: list[Assignment] = field(default_factory=list)
    starts: list[Assignment] = field(default_factory=list)
    inputs: list[Assignment] = field(default_factory=list)


def resolve_settings(fmu: UnpackedFmu, values: Mapping[str, object] | None) -> Settings:
    settings = Settings(fmu.description)
    if not values:
        return settings
    known = fmu.description.by_name
    sizing = [name for name in values if name in known and known[name].causality == "structuralParameter"]
    for name in sizing:
        settings.structural += _assignments(fmu.description, name, values[name])
    if sizing:
        settings.description = fmu.resized(
            {variable.reference: int(size) for variable, size in settings.structural}
        )
    groups = {"input": settings.inputs, "structuralParameter": settings.structural}
    for name, value in values.items():
        for assignment in [] if name in sizing else _assignments(settings.description, name, value):
            groups.get(assignment[0].causality, settings.starts).append(assignment)
    return settings


def _assignments(description: Description, name: str, value: object) -> list[Assignment]:
    variables = [description.variables[place] for place in description.names.find(name)]
    if not variables:
        message = f"cannot set `{name}`: {description.model_name} has no such variable"
        raise UsageError(message, None, *description.names.suggestion(name))
    items = _items(value, variables[0])
    if len(items) not in (1, len(variables)):
        raise UsageError(
            f"cannot set `{name}`: it takes {counted(len(variables), 'value')}, not {len(items)}"
        )
    for variable in variables:
        _check_settable(variable)
    items *= len(variables) // len(items)
    return [
        (variable, convert(item, variable, description))
        for variable, item in zip(variables, items, strict=True)
    ]


def _items(value: Any, variable: Variable) -> list[object]:
    """The scalars of a value, row by row. As text, an array is `{1, 2}` or `[1, 2]`."""
    if isinstance(value, str):
        is_array = variable.type != "String" and value.strip().startswith(("{", "["))
        return [*re.findall(r"[^][{},;\s]+", value)] if is_array else [value]
    if isinstance(value, np.ndarray | np.generic):
        return list(value.ravel().tolist())
    if isinstance(value, list | tuple):
        return [item for part in value for item in _items(part, variable)]
    return [value]


def is_settable(variable: Variable) -> bool:
    has_start = variable.start is not None or variable.causality in ("input", "parameter")
    return has_start and variable.variability != "constant" and variable.initial != "calculated"


def _check_settable(variable: Variable) -> None:
    if is_settable(variable) and variable.type != "Clock":
        return
    if variable.variability == "constant":
        reason, remedy = "it is fixed in this FMU", "Set it in the model's source, and export the FMU again."
    else:
        reason, remedy = (
            "the model computes it",
            "Set a parameter, a start value or an input that it depends on.",
        )
    raise UsageError(f"cannot set `{variable.name}`: {reason}", None, remedy)


def literals_of(variable: Variable, description: Description) -> dict[str, int]:
    return description.enumerations.get(variable.details.get("declaredType", ""), {})


def whole_limits(variable: Variable) -> "np.iinfo[Any]":
    return np.iinfo(variable.type.lower() if variable.type[-1].isdigit() else "int32")


def convert(item: Any, variable: Variable, description: Description) -> Value:
    """`item`, which may be text, as a value of the variable's type within its bounds."""
    literals = literals_of(variable, description)
    try:
        value = _typed(item, variable, literals)
    except (ValueError, TypeError, KeyError, OverflowError):
        wanted = {"Boolean": "true or false", "String": "text", "Binary": "hexadecimal digits"}.get(
            variable.type
        )
        number = (
            "a finite number" if variable.type in FLOAT_TYPES else f"a whole number of type {variable.type}"
        )
        wanted = f"one of {listed(literals)}" if literals else wanted or number
        raise UsageError(f"cannot set `{variable.name}` to {item!r}: it takes {wanted}") from None
    if isinstance(value, int | float):
        for bound, sign, word in (("min", -1, "minimum"), ("max", 1, "maximum")):
            if sign * (value - variable.number(bound, math.nan)) > 0:
                raise UsageError(
                    f"cannot set `{variable.name}` to {item}: its {word} is {variable.details[bound]}"
                )
    return value


def _typed(item: Any, variable: Variable, literals: Mapping[str, int]) -> Value:
    if variable.type == "String":
        return str(item)
    if variable.type == "Binary":
        return item if isinstance(item, bytes) else bytes.fromhex(item)
    if variable.type == "Boolean":
        return _TRUTH[str(item).strip().lower()]
    if isinstance(item, str) and (literal := item.strip().rpartition(".")[2]) in literals:
        return literals[literal]
    number = float(item)
    if not math.isfinite(number):
        raise ValueError(item)
    if variable.type in FLOAT_TYPES:
        return number
    whole = int(item) if re.fullmatch(r"\s*[-+]?\d+\s*", str(item)) else int(number)
    limits = whole_limits(variable)
    if (
        not number.is_integer()
        or not limits.min <= whole <= limits.max
        or (literals and whole not in literals.values())
    ):
        raise ValueError(item)
    return whole
