"""The constraints of a mode, as equations between the user's variables."""

import numpy as np
import sympy

from bridge.model.formula import Slots
from bridge.model.operators import Expr
from bridge.plugins.reinit.report import Constraint
from bridge.structure.index.configurations import Configurations, Reduced
from bridge.structure.system.equations import Equations
from bridge.structure.system.matching import reachable
from bridge.structure.system.records import joined, places_in
from bridge.structure.system.wording import equation_text, named, named_slot, text

_MOST_LISTED = 200
# Past these, derivatives are left standing: eliminating them takes long and gives nothing readable.
_MOST_ELIMINATED = 60
_MOST_OPERATIONS = 150


def constraints_of(
    configurations: Configurations, reduced: Reduced, own: Slots
) -> tuple[tuple[Constraint, ...], int]:
    """The constraints, and how many more there are. `own` marks out the user's equations of the mode."""
    store, system = configurations.store, reduced.system
    equations = joined([system.top, system.constraints])
    rows, read = store.entries(equations, live=True)
    has_derivative = np.bincount(rows, store.slots.order[read] > 0, len(equations)) > 0
    is_written = np.isin(equations, own)
    is_derived = (store.order[equations] > 0) | np.isin(equations, list(configurations.regularity.sources))
    plain = np.sort(equations[is_written & ~has_derivative])
    derived = equations[is_derived & (store.slots.definition[store.first_slots(store.root[equations])] < 0)]
    hidden = _hidden(store, reduced, derived[np.argsort(store.order[derived], kind="stable")])
    found = [
        *(Constraint(equation_text(named(store, *store.row(each))), False) for each in plain[:_MOST_LISTED]),
        *(Constraint(each, True) for each in hidden),
    ]
    return tuple(found), max(len(plain) - _MOST_LISTED, 0) + max(len(derived) - _MOST_LISTED, 0)


def _hidden(store: Equations, reduced: Reduced, derived: Slots) -> list[str]:
    """What the derived equations say once the others have been used to get rid of every derivative."""
    slots, system = store.slots, reduced.system
    equations = joined([system.constraints, system.top])
    rows, read = store.entries(equations, live=True)
    rows, read = rows[slots.order[read] > 0], read[slots.order[read] > 0]
    count = len(equations)
    linked = reachable(
        joined([rows, count + read]),
        joined([count + read, rows]),
        count + slots.count,
        places_in(equations, derived),
    )
    givers = np.setdiff1d(equations[linked[:count]], derived)
    residuals = [named(store, *store.row(each)) for each in derived[:_MOST_LISTED]]
    if len(givers) + len(derived) <= _MOST_ELIMINATED:
        rates = [named_slot(store, slot) for slot in np.flatnonzero(linked[count:]).tolist()]
        pool = [named(store, *store.row(each)) for each in givers]
        residuals = _without(rates, pool, residuals) or residuals
    algebraic = {
        named_slot(store, slot)
        for slot in system.solves[system.solves < store.model.slot_count][:_MOST_LISTED]
    }
    return [_solved(residual, algebraic) for residual in residuals]


def _without(rates: list[Expr], givers: list[Expr], derived: list[Expr]) -> list[Expr] | None:
    pool = dict(enumerate(givers + derived))
    for place in list(pool):
        pivots = ((rate, pool[place].diff(rate)) for rate in rates if pool[place].has(rate))
        pivot = next(((rate, slope) for rate, slope in pivots if slope != 0 and not slope.has(*rates)), None)
        if pivot:
            rate, slope = pivot
            value = {rate: -pool.pop(place).xreplace({rate: 0}) / slope}
            pool = {k: each.xreplace(value) for k, each in pool.items()}
            if any(sympy.count_ops(each) > _MOST_OPERATIONS for each in pool.values()):
                return None
    cleared = (
        sympy.expand(sympy.together(each).as_numer_denom()[0]) for k, each in pool.items() if k >= len(givers)
    )
    return [each.as_content_primitive()[1] for each in cleared if each != 0]


def _solved(residual: Expr, algebraic: set[Expr]) -> str:
    """A hidden constraint often fixes a force, and then reads best as a formula for it."""
    unknowns = algebraic & residual.free_symbols
    if len(unknowns) != 1 or (slope := residual.coeff(unknown := unknowns.pop())) == 0:
        return equation_text(residual)
    rest = sympy.expand(residual - slope * unknown)
    if rest.has(unknown) or slope.has(unknown):
        return equation_text(residual)
    sign = -1 if slope.could_extract_minus_sign() else 1
    return f"{unknown} = {text(sympy.factor_terms(-sign * rest) / sympy.factor_terms(sign * slope))}"
