"""`delay` reads a record that the runtime keeps, so its value does not depend on the present one."""

import numpy as np

from bridge.diagnostics import ModelError
from bridge.model import operators as op
from bridge.model.equations import Origin
from bridge.model.formula import contains, padded, used_columns
from bridge.model.operators import Expr
from bridge.model.soundness import formulas_in
from bridge.model.variables import Variability
from bridge.structure.lowering.terms import Terms
from bridge.structure.program import Require


def delayed(terms: Terms, value: Expr, delay: Expr, longest: Expr) -> Expr:
    """The lines are numbered in the order of `Shared.delays`."""
    lines = terms.scope.shared.delays
    is_fixed = terms.variability(delay) <= Variability.PARAMETER
    sources, delays, limits = (terms.column(terms.define(term)) for term in (value, delay, longest))
    axes = max(column.ndim for column in (sources, delays, limits))
    columns = [padded(column, axes) for column in (sources, delays, limits)]
    table = np.stack(np.broadcast_arrays(*columns, int(is_fixed)), axis=-1)
    numbers = sum(map(len, lines)) + np.arange(table.size // 4).reshape(table.shape[:-1])
    lines.append(table.reshape(-1, 4))
    past = op.Past(terms.constant(numbers), terms.symbol(terms.slots.time) - delay, 0)
    if is_fixed and (terms.slots.value[delays] > 0).all():
        _require_positive(terms, delay)
        return op.If(op.Initial(), value, past)
    return op.If(op.Or(op.Initial(), op.LessEqual(delay, 0)), terms.symbol(sources), past)


def _require_positive(terms: Terms, delay: Expr) -> None:
    """A delay of 0 is another system of equations."""
    if used_columns(delay):
        holds = terms.column(terms.define(op.Greater(delay, 0), value=1.0, real=False)).ravel()
        message = "this delay was positive when the model was translated, and has to stay so"
        terms.scope.shared.checks.append(Require(holds, np.resize(terms.origins, len(holds)), message))


def refuse_delays(parts: object, origin: Origin) -> None:
    if any(contains(formula.shape, op.Delay) for formula in formulas_in(parts)):
        raise ModelError(
            "delay(...) cannot stand in a mode or a transition, since it has to record at all times",
            origin.position,
            "Give it a variable of its own outside the modes.",
        )
