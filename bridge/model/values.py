"""The numbers of parameters and attributes, with the parameters as declared."""

from collections.abc import Callable

import numpy as np

from bridge.diagnostics import ModelError, listed
from bridge.model.evaluate import evaluate
from bridge.model.formula import Formula, Numbers, Slots
from bridge.model.model import Model
from bridge.model.variables import Value, Variability, Variable


def defining_value(variable: Variable) -> Value | None:
    """A parameter's binding, or else the start value."""
    return variable.start if variable.binding is None else variable.binding


def target_and_value(formula: Formula) -> tuple[Slots, Formula]:
    """The two sides of one formula of a `Value`."""
    return np.broadcast_to(formula.columns[0], formula.rows), formula.with_shape(formula.shape.args[1])


def parameter_values(model: Model) -> Numbers:
    """For each slot, a parameter's value or a variable's start value."""
    values = np.zeros(model.slot_count)
    known = np.ones(model.slot_count, bool)
    waiting: list[tuple[Slots, Formula]] = []
    for variable in model.variables:
        value = defining_value(variable)
        if isinstance(value, tuple):
            known[variable.span] = False
            waiting += map(target_and_value, value)
        elif value is not None:
            values[variable.span] = value
        elif variable.enumeration:
            values[variable.span] = 1
    while waiting:
        missing = np.count_nonzero(~known)
        waiting = [rest for item in waiting if (rest := _evaluate_ready(*item, values, known))]
        if waiting and np.count_nonzero(~known) == missing:
            raise _circular(model, np.flatnonzero(~known))
    return values


def attribute_values(
    model: Model, attribute: Callable[[Variable], Value | None], values: Numbers, default: float
) -> Numbers:
    """For each slot, an attribute such as `nominal`, given `parameter_values`."""
    numbers = np.full(model.slot_count, default)
    for variable in model.variables:
        value = attribute(variable)
        if isinstance(value, tuple):
            for targets, formula in map(target_and_value, value):
                numbers[targets] = evaluate(formula, values)
        elif value is not None:
            numbers[variable.span] = value
    return numbers


def _evaluate_ready(
    targets: Slots, formula: Formula, values: Numbers, known: np.ndarray
) -> tuple[Slots, Formula] | None:
    """Evaluate the rows whose operands are known, and return the others."""
    ready = formula.rows_where_all(known)
    if ready.any():
        values[targets[ready]] = evaluate(formula, values)[ready]
        known[targets[ready]] = True
    return None if ready.all() else (targets[~ready], formula.take(np.flatnonzero(~ready)))


def _circular(model: Model, slots: Slots) -> ModelError:
    parameters = [slot for slot in slots if model.variable_at(slot).variability <= Variability.PARAMETER]
    culprits = parameters or list(slots)
    return ModelError(
        f"the values of {listed(map(model.slot_name, culprits))} depend on each other in a circle",
        model.variable_at(culprits[0]).position,
        "Give one of them a number, or declare them with `fixed = false` and use an initial equation.",
    )
