"""Transitions that an impulse sets off.

When a switch opens on a coil, the voltage across a freewheeling diode is infinite for an instant. The
diode's condition is true then, so it fires together with the switch, and no impulse acts after all.
To find such transitions, a natural one is first solved on trial, and the conditions of the instances at
rest are evaluated with the impulses in place of their variables.
"""

from dataclasses import dataclass

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.formula import Slots
from bridge.structure.index.configurations import Reduced
from bridge.structure.program import Assign, Schedule
from bridge.structure.sorting.blocks import Dependencies, Scheduler, copies
from bridge.structure.system.equations import Equations, Role
from bridge.structure.system.matching import reachable
from bridge.structure.system.records import distinct, joined, places_in

_INFINITE = op.number(1e30)
# An impulse below this share of all of them is rounding noise.
_NOISE = op.number(1e-9)


@dataclass(frozen=True, eq=False)
class Conditions:
    """The discrete equations that say which transitions of some instances fire."""

    equations: Slots
    solves: Slots
    watched: Slots
    """The continuous slots that they read."""


def conditions_of(store: Equations, reduced: Reduced, fired: list[int]) -> Conditions:
    system = reduced.system
    usable = store.role[system.discrete] != Role.WHEN
    equations, solves = system.discrete[usable], system.discrete_solves[usable]
    graph = Dependencies.of(store, equations, solves)
    needed = reachable(
        graph.readers, graph.sources, graph.count, places_in(solves, np.array(fired, np.int64))
    )
    read = store.reads(equations[needed])
    return Conditions(equations[needed], solves[needed], read[store.slots.continuous(read)])


def impulses_on(store: Equations, impulses: dict[tuple[int, int], int], watched: Slots) -> dict[int, int]:
    """For each watched slot that carries an impulse, the slot of that impulse."""
    keys = zip(store.slots.root[watched].tolist(), (store.slots.order[watched] - 1).tolist(), strict=True)
    return {slot: impulses[key] for slot, key in zip(watched.tolist(), keys, strict=True) if key in impulses}


def trial(
    store: Equations,
    solution: Schedule,
    changed: Slots,
    steady: Slots,
    conditions: Conditions,
    struck: dict[int, int],
    fired: Slots,
) -> Schedule:
    """Sets `fired`, and leaves all else as it was.

    `solution` gives the impulses and writes `changed`; the equations `steady` then say if a state has jumped.
    """
    slots, scheduler = store.slots, Scheduler(store)
    borrowed = np.setdiff1d(distinct(joined([changed, conditions.solves, list(struck)])), fired)
    saved = slots.add(len(borrowed), given=True)
    holds, impulses = store.first_slots(steady), list(struck.values())
    value, impulse, *others = map(op.placeholder, range(2 + len(holds) + len(impulses)))
    total = sympy.Add(*map(op.Abs, others[len(holds) :]))
    acts = op.And(op.Not(op.And(*others[: len(holds)])), op.Greater(op.Abs(impulse), _NOISE * total))
    reads = np.array([[slot, own, *holds, *impulses] for slot, own in struck.items()])
    strike = Assign(
        op.If(acts, _INFINITE * impulse, value), reads, reads[:, 0], np.zeros(len(reads), np.int64)
    )
    return (
        *copies(saved, borrowed),
        *solution,
        *scheduler.schedule(steady, holds),
        strike,
        *scheduler.schedule(conditions.equations, conditions.solves),
        *copies(borrowed, saved),
    )
