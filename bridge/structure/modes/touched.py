"""Which states a switch touches, so that their continuity cannot be assumed."""

from dataclasses import dataclass

import numpy as np

from bridge.model.formula import Mask, Slots
from bridge.structure.index.configurations import Reduced
from bridge.structure.system.equations import Equations, pattern
from bridge.structure.system.matching import match, reachable, underdetermined
from bridge.structure.system.records import distinct, joined, places_in


@dataclass(frozen=True, eq=False)
class Touched:
    slots: Slots
    constraints: Slots
    """The constraints among those slots."""
    definers: Slots
    """For each slot that follows from the states, an equation of the block that gives it; or -1."""

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.slots) - len(self.constraints)


def touched_by(store: Equations, after: Reduced, is_new: Mask, seeds: Mask, used: Slots) -> Touched:
    """`is_new` marks the constraints that did not hold before, and `seeds` those of them to start from.

    `used` are the slots that the body reads. A variable that the old constraints alone determine, such as
    the angle of a housing, cannot jump, and passes nothing on.
    """
    system, count = after.system, store.slots.count
    rows, read = store.entries(system.constraints, live=True)
    columns = places_in(after.lower, read)
    rows, read, columns = rows[columns >= 0], read[columns >= 0], columns[columns >= 0]
    own_stage = after.stages[columns] == system.stages[rows]
    old = pattern(np.where(own_stage & ~is_new[rows], rows, -1), columns, (len(is_new), len(after.lower)))
    matched = match(old)
    is_free = underdetermined(old, matched).columns
    determining = np.flatnonzero(matched >= 0)[~is_free[matched[matched >= 0]]]

    givers = joined([system.top, system.constraints[determining]])
    given = joined([system.solves, after.lower[matched[determining]]])
    giver_rows, giver_reads = store.entries(givers)
    free, tie = is_free[columns], count + rows
    sources = joined([given[giver_rows], read[free], tie[free & own_stage]])
    targets = joined([giver_reads, tie[free], read[free & own_stage]])
    reached = reachable(sources, targets, count + len(is_new), joined([used, read[free & seeds[rows]]]))

    definers = np.full(count, -1)
    definers[given] = givers
    constraints = system.constraints[distinct(rows[free & own_stage & reached[read]])]
    return Touched(after.lower[is_free & reached[after.lower]], constraints, definers)
