"""Pantelides' algorithm: differentiate equations until the highest derivatives can be solved for."""

from dataclasses import dataclass

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Slots, contains
from bridge.structure.lowering.events import with_held_winners
from bridge.structure.lowering.scope import Scope, Shared
from bridge.structure.lowering.terms import Terms
from bridge.structure.system.balance import imbalance
from bridge.structure.system.equations import Equations, pattern
from bridge.structure.system.matching import is_perfect, match, overdetermined
from bridge.structure.system.records import distinct, joined, places_in


@dataclass(frozen=True, eq=False)
class Differentiated:
    """The equations of one configuration, with the derivatives of those that need it."""

    top: Slots
    """The last derivative of each continuous equation."""
    solves: Slots
    """For each of `top`, the highest derivative of a variable that it is matched to."""
    constraints: Slots
    """The equations that were differentiated: they tie the lower derivatives."""
    stages: Slots
    """How many derivatives of each constraint were taken."""
    discrete: Slots
    discrete_solves: Slots

    @property
    def equations(self) -> Slots:
        return joined([self.top, self.constraints, self.discrete])


def lower_derivatives(store: Equations, highest: Slots) -> tuple[Slots, Slots]:
    """The slots below these highest derivatives, and how many steps below each is."""
    slots = store.slots
    level, remaining = slots.root[highest], slots.order[highest].astype(np.int64)
    found, stages = [], []
    while (left := remaining > 0).any():
        level, remaining = level[left], remaining[left]
        found.append(level)
        stages.append(remaining)
        level, remaining = slots.derivative[level], remaining - 1
    return joined(found), joined(stages)


def differentiate_constraints(
    shared: Shared, equations: Slots, wanted: Slots, subject: str
) -> Differentiated:
    """`wanted` are derivatives that are read elsewhere, and so must be computed as well."""
    store, slots = shared.equations, shared.equations.slots
    highest = _highest_derivatives(store, equations, wanted)
    top = equations[store.is_continuous(equations)]
    constraints: list[Slots] = []
    added: list[Slots] = []
    while True:
        incidence = store.incidence(top, highest)
        matched = match(incidence)
        if is_perfect(incidence, matched):
            break
        if not constraints:
            _require_balance(store, equations, highest, subject)
        part = overdetermined(incidence, matched)
        constraints.append(top[part.rows])
        top[part.rows] = _derivatives(shared, top[part.rows], added)
        highest[part.columns] = slots.derivatives(highest[part.columns])

    solves = highest[matched]
    equations = joined([equations, distinct(joined(added))])
    is_continuous = store.is_continuous(equations)
    indicators = np.setdiff1d(equations[is_continuous], store.root[top], assume_unique=True)
    discrete = equations[~is_continuous]
    unknowns = _discrete_unknowns(store, joined([top, equations]))
    incidence = store.incidence(discrete, unknowns)
    if not is_perfect(incidence, matched := match(incidence)):
        raise imbalance(store, discrete, unknowns, incidence, matched, subject)
    tied = joined(constraints)
    stages = store.order[top[places_in(store.root[top], store.root[tied])]] - store.order[tied]
    top, solves = joined([top, indicators]), joined([solves, store.first_slots(indicators)])
    return Differentiated(top, solves, tied, stages.astype(np.int64), discrete, unknowns[matched])


def _highest_derivatives(store: Equations, equations: Slots, wanted: Slots) -> Slots:
    slots = store.slots
    present = joined([np.arange(store.model.slot_count), store.entries(equations)[1], wanted])
    present = present[slots.continuous(present) & ~slots.given[present]]
    highest = np.full(slots.count, -1)
    np.maximum.at(highest, slots.root[present], present)  # A derivative gets its slot after its variable.
    return highest[highest >= 0]


def _discrete_unknowns(store: Equations, equations: Slots) -> Slots:
    slots = store.slots
    present = joined([np.arange(store.model.slot_count), store.entries(equations)[1]])
    return distinct(present[~slots.continuous(present) & ~slots.given[present]])


def _require_balance(store: Equations, equations: Slots, highest: Slots, subject: str) -> None:
    """Differentiation ends only if each variable, in any of its derivatives, can have an equation."""
    slots = store.slots
    unknowns = joined([slots.root[highest], _discrete_unknowns(store, equations)])
    rows, read = store.entries(equations, live=True)
    rows = np.where(slots.continuous(read) == store.is_continuous(equations)[rows], rows, -1)
    incidence = pattern(rows, places_in(unknowns, slots.root[read]), (len(equations), len(unknowns)))
    if not is_perfect(incidence, matched := match(incidence)):
        raise imbalance(store, equations, unknowns, incidence, matched, subject)


def _derivatives(shared: Shared, equations: Slots, added: list[Slots]) -> Slots:
    """Also collects in `added` the equations that watch the winner of a differentiated reducer."""
    store = shared.equations
    new = equations[store.derivative[equations] < 0]
    for shape, _, places in store.groups(store.differentiated(new)):
        for source in new[places].tolist() if contains(shape, op.ArgVMax, op.ArgVMin) else ():
            shared.watchers[source] = _watch_winners(shared, source)
    added += [watchers for source, watchers in shared.watchers.items() if source in equations]
    derivatives: Slots = store.derivative[equations]
    return derivatives


def _watch_winners(shared: Shared, source: int) -> Slots:
    store = shared.equations
    shape, row = store.row(store.derivative[source])
    terms = Terms(Scope(shared), store.origin[[source]])
    for slot in row:
        terms.append(slot)
    held = with_held_winners(terms, shape)
    watchers = joined(terms.scope.equations)
    store.set_derivatives(np.array([source]), terms.add_equation(held))
    return watchers
