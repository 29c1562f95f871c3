"""Numbers from a flat model, found with its NumPy evaluator and a plain Newton iteration."""

import numpy as np

from bridge.model import operators as op
from bridge.model.evaluate import evaluate
from bridge.model.formula import nodes
from bridge.model.variables import Causality, Variability


def start_values(model):
    """A number for each slot: the value of a parameter, the start value of a variable."""
    values = np.zeros(model.slot_count)
    for _ in range(8):
        for variable in model.variables:
            given = variable.start if variable.binding is None else variable.binding
            if isinstance(given, tuple):
                for formula in given:
                    right = formula.with_shape(formula.shape.args[1])
                    values[formula.columns[0]] = evaluate(right, values)
            elif given is not None:
                values[variable.span] = given
    return values


def named(model, values):
    return {v.name: values[v.span].reshape(v.dimensions).tolist() for v in model.variables}


def solution(model, *, time=0.0, mode=None, previous=None):
    """All variables, and `der(x)` of the states, which keep their start values."""
    equations = model.section.equations + (() if mode is None else mode.section.equations)
    formulas = [equation.formula for equation in equations]
    values, rates = start_values(model), np.zeros(model.slot_count)
    before = values.copy()
    for name, value in (previous or {}).items():
        before[model.by_name[name].span] = value
    is_state = np.zeros(model.slot_count, bool)
    for formula in formulas:
        for node in nodes(formula.shape):
            if isinstance(node, op.Der):
                is_state[formula.with_shape(node).slots()] = True
    is_free = model.per_slot(
        lambda v: v.variability > Variability.PARAMETER and v.causality != Causality.INPUT
    )
    is_free[[modes.active for modes in model.mode_sets]] = False
    is_free &= ~is_state
    count = is_free.sum() + is_state.sum()
    assert sum(formula.rows for formula in formulas) == count, "the model is not balanced"

    def residuals(unknowns):
        values[is_free], rates[is_state] = np.split(unknowns, [is_free.sum()])
        parts = [evaluate(f, values, time=time, derivatives=rates, previous=before) for f in formulas]
        return np.concatenate([[], *parts])

    unknowns = np.append(values[is_free], rates[is_state])
    is_continuous = np.append(model.per_slot(lambda v: v.type == "Real")[is_free], is_state[is_state])
    for _ in range(40):
        now = residuals(unknowns)
        if np.abs(now).max(initial=0) < 1e-11:
            derivatives = {f"der({name})": value for name, value in named(model, rates).items()}
            return named(model, values) | derivatives
        jacobian = np.array([_slope(residuals, unknowns, now, k, is_continuous[k]) for k in range(count)]).T
        unknowns = unknowns - np.linalg.lstsq(jacobian, now)[0]
        unknowns[~is_continuous] = np.round(unknowns[~is_continuous])
    raise AssertionError("the equations have no solution near the start values")


def _slope(residuals, unknowns, now, place, is_continuous):
    step = 2.0**-20
    change = (residuals(unknowns + step * (np.arange(len(unknowns)) == place)) - now) / step
    # A jump is no slope, and a discrete variable follows only the equation that gives it.
    return np.where(np.abs(change) < 1e5, change, 0) if is_continuous else 1.0 * (change == 1)
