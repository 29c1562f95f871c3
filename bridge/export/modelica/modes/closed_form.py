"""The solution of a small jump as formulas."""

import numpy as np
import sympy

from bridge.export.modelica.modes.quantities import partial_nodes
from bridge.export.modelica.modes.steps import Assignment, Iteration, Steps, is_short
from bridge.model import operators as op
from bridge.model.differentiate import partial
from bridge.model.formula import substituted, used_columns
from bridge.model.operators import Expr
from bridge.structure.system.slots import SlotTable

_MOST_UNKNOWNS = 4


def closed_form(steps: Steps, slots: SlotTable) -> list[Expr] | None:
    """The results in terms of the operands. None where they would be long, or could fail in a run."""
    values = {op.placeholder(slots.zero): op.ZERO}
    for item in steps.items:
        if isinstance(item, Iteration) and not _solve(item, values):
            return None
        _assign(item.assignments if isinstance(item, Iteration) else [item], values)
    forms = [substituted(op.placeholder(slot), values) for slot in steps.results]
    return forms if all(is_short(form) and _cannot_fail(form, slots) for form in forms) else None


def _assign(assignments: list[Assignment], values: dict[Expr, Expr]) -> None:
    for each in assignments:
        values[op.placeholder(each.slot)] = substituted(each.value, values)


def _solve(loop: Iteration, values: dict[Expr, Expr]) -> bool:
    """Cramer's rule divides by nothing but the determinant, so it needs no choice of pivots."""
    if not loop.linear or len(loop.unknowns) > _MOST_UNKNOWNS:
        return False
    unknowns = list(map(op.placeholder, loop.unknowns))
    values.update(zip(unknowns, unknowns, strict=True))
    _assign(loop.assignments, values)
    residuals = [values[op.placeholder(slot)] for slot in loop.residuals]
    if not all(map(is_short, residuals)):
        return False
    columns = [[partial(each, slot) for each in residuals] for slot in loop.unknowns]
    right = [-substituted(each, dict.fromkeys(unknowns, op.ZERO)) for each in residuals]
    determinant = _determinant(columns)
    sign = -1 if determinant.could_extract_minus_sign() else 1
    for k, unknown in enumerate(unknowns):
        values[unknown] = sign * _determinant([*columns[:k], right, *columns[k + 1 :]]) / (sign * determinant)
    return bool(determinant != 0)


def _determinant(columns: list[list[Expr]]) -> Expr:
    if not columns:
        return op.ONE
    first, *rest = columns
    minors = (_determinant([[*each[:k], *each[k + 1 :]] for each in rest]) for k in range(len(first)))
    return sympy.Add(
        *((-1) ** k * entry * minor for k, (entry, minor) in enumerate(zip(first, minors, strict=True)))
    )


def _cannot_fail(form: Expr, slots: SlotTable) -> bool:
    return all(
        slots.is_constant(np.array(used_columns(node), np.int64)).all() for node in partial_nodes(form)
    )
