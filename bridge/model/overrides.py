"""`--set` on a flat model, where there is no source to translate again."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from bridge.diagnostics import UsageError, counted, listed
from bridge.model import operators as op
from bridge.model.formula import Formula, Slots
from bridge.model.model import Model
from bridge.model.values import defining_value, parameter_values, target_and_value
from bridge.model.variables import Causality, Type, Variability, Variable

_ELEMENT = re.compile(r"(.+)\[(\d+(?:,\d+)*)\]", re.DOTALL)
_TRUTH = {"true": 1.0, "false": 0.0}


def overridden(model: Model, values: Mapping[str, object]) -> Model:
    """The model with new values of parameters, start values and inputs. Text may stand for a number."""
    changed: dict[str, Variable] = {}
    for name, value in values.items():
        variable, places = _settable(model, name)
        variable = changed.get(variable.name, variable)
        old = defining_value(variable)
        assert not isinstance(old, tuple)
        numbers = np.full(variable.size, float(bool(variable.enumeration)) if old is None else old)
        numbers[places] = _numbers(name, value, variable, places)
        is_bound = variable.variability == Variability.PARAMETER and np.all(variable.fixed)
        changed[variable.name] = (
            replace(variable, binding=numbers) if is_bound else replace(variable, start=numbers)
        )
    if not changed:
        return model
    return replace(model, variables=tuple(changed.get(each.name, each) for each in model.variables))


def overridden_like(unrounded: Model, changed: Model, names: Iterable[str]) -> Model:
    """`unrounded` with the values that `overridden` has given these names in its rounded form, `changed`."""
    variables = dict(unrounded.by_name)
    for variable, places in filter(None, (_find(changed, name) for name in names)):
        twin, new = variables[variable.name], defining_value(variable)
        if isinstance(old := defining_value(twin), tuple):
            assert isinstance(new, np.ndarray)
            slots = twin.offset + places
            kept = (each.take(np.flatnonzero(~np.isin(target_and_value(each)[0], slots))) for each in old)
            given = Formula(op.Equate(*map(op.placeholder, (0, 1))), (slots, new[places]), len(slots))
            new = (*(each for each in kept if each.rows), given)
        variables[variable.name] = (
            replace(twin, start=new) if variable.binding is None else replace(twin, binding=new)
        )
    return replace(unrounded, variables=tuple(variables.values()))


def is_tunable(model: Model, name: str) -> bool:
    """Whether an FMU of the model can take a value of this name."""
    found = _find(model, name)
    if found is None or _obstacle(found[0]):
        return False
    variable, places = found
    is_fixed = np.broadcast_to(variable.fixed, variable.size)[places].all()
    return variable.causality == Causality.INPUT or bool(is_fixed)


def input_values(model: Model, names: Iterable[str]) -> dict[str, object]:
    """The values that the model has for those of `names` that are inputs."""
    slots = {
        name: found[0].offset + found[1]
        for name in names
        if (found := _find(model, name)) and found[0].causality == Causality.INPUT
    }
    values = parameter_values(model) if slots else np.empty(0)
    return {name: values[own] for name, own in slots.items()}


def _find(model: Model, name: str) -> tuple[Variable, Slots] | None:
    """A variable, and the places in it that a name such as `A` or `A[1,2]` means."""
    name = re.sub(r"\[[\d,\s]+\]", lambda match: "".join(match[0].split()), name.strip())
    if variable := model.by_name.get(name):
        return variable, np.arange(variable.size)
    if (match := _ELEMENT.fullmatch(name)) and (variable := model.by_name.get(match[1])):
        subscripts = [int(text) - 1 for text in match[2].split(",")]
        sizes = variable.dimensions
        if len(subscripts) == len(sizes) and all(0 <= k < n for k, n in zip(subscripts, sizes, strict=True)):
            return variable, np.array([np.ravel_multi_index(subscripts, sizes)])
    return None


def _settable(model: Model, name: str) -> tuple[Variable, Slots]:
    found = _find(model, name)
    if found is None or found[0].internal:
        array = model.by_name.get(name.rpartition("[")[0])
        notes = [f"Did you mean `{near}`?" for near in get_close_matches(name, model.by_name, 1)]
        if array:
            notes = [f"`{array.name}` has the size {list(array.dimensions)}."]
        raise UsageError(f"cannot set `{name}`: {model.name} has no such variable", None, *notes)
    if obstacle := _obstacle(found[0]):
        raise UsageError(f"cannot set `{name}`: {obstacle[0]}", None, obstacle[1])
    return found


def _obstacle(variable: Variable) -> tuple[str, str] | None:
    """Why a value cannot be set, and what to do instead."""
    in_source = "Change it in the model's source."
    if variable.variability == Variability.CONSTANT:
        return "it is a constant", in_source
    if variable.structural:
        return "it is structural, so its value is built into the equations", in_source
    if variable.final:
        return "it is final", in_source
    if isinstance(defining_value(variable), tuple):
        return "the model computes it from parameters", "Set the parameters that it depends on."
    if variable.variability == Variability.PARAMETER and not np.all(variable.fixed):
        return "the initial equations determine it", "Set the parameters that it depends on."
    return None


def _numbers(name: str, value: object, variable: Variable, places: Slots) -> list[float]:
    items = _items(value)
    if len(items) not in (1, len(places)):
        raise UsageError(f"cannot set `{name}`: it takes {counted(len(places), 'value')}, not {len(items)}")
    numbers = [_number(name, item, variable) for item in items]
    for bound, sign, word in ((variable.minimum, -1, "minimum"), (variable.maximum, 1, "maximum")):
        if isinstance(bound, np.ndarray):
            limits = np.broadcast_to(bound, variable.size)[places]
            if (beyond := sign * (np.array(numbers) - limits) > 0).any():
                raise UsageError(f"cannot set `{name}` to {value}: its {word} is {limits[beyond][0]:g}")
    return numbers


def _items(value: Any) -> list[object]:
    if isinstance(value, str):
        return [*re.findall(r"[^][{},;\s]+", value)] if value.strip().startswith(("{", "[")) else [value]
    if isinstance(value, np.ndarray | np.generic):
        return list(value.ravel().tolist())
    return [item for part in value for item in _items(part)] if isinstance(value, list | tuple) else [value]


def _number(name: str, item: Any, variable: Variable) -> float:
    literals = variable.enumeration.literals if variable.enumeration else ()
    word = str(item).strip()
    if (literal := word.rpartition(".")[2]) in literals:
        return literals.index(literal) + 1.0
    try:
        number = _TRUTH[word.lower()] if variable.type == Type.BOOLEAN and word.isalpha() else float(item)
    except (KeyError, ValueError, TypeError, OverflowError):
        number = math.nan
    fits, wanted = {
        Type.REAL: (math.isfinite(number), "a finite number"),
        Type.INTEGER: (number.is_integer(), "a whole number"),
        Type.BOOLEAN: (number in (0, 1), "true or false"),
        Type.ENUMERATION: (number in range(1, len(literals) + 1), f"one of {listed(literals)}"),
    }[variable.type]
    if not fits:
        raise UsageError(f"cannot set `{name}` to {item!r}: it takes {wanted}")
    return number
