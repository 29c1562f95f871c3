"""Chooses the states: at each stage, the constraints give as many variables as they are, the dummies.

A choice is fixed only where it is regular at every point, which elimination on constant pivots shows.
What that leaves over is decided at run time; see `projection`.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from bridge.model.differentiate import partial
from bridge.model.formula import Slots, used_columns
from bridge.model.variables import StateSelect
from bridge.structure.index.pantelides import Differentiated, lower_derivatives
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.equations import Equations
from bridge.structure.system.matching import components
from bridge.structure.system.numeric import slope_values
from bridge.structure.system.records import grouped, joined, places_in, without

_CANCELLED = 1e-12
_VARYING = np.nan
"""Stands for a coefficient that is not constant, and spreads through arithmetic as that does."""


@dataclass(frozen=True)
class Manifold:
    """Constraints for which no fixed choice of states is regular everywhere."""

    constraints: tuple[int, ...]
    coordinates: tuple[int, ...]
    dummies: tuple[int, ...]
    """The other unknowns of the constraints, which the coordinates always determine."""


@dataclass(frozen=True, eq=False)
class Selection:
    states: Slots
    manifolds: tuple[Manifold, ...]


class Dependent(Exception):
    """Constraints whose coefficients cancel; its argument is their numbers."""


def select_states(store: Equations, system: Differentiated, preferred: Slots) -> Selection:
    """`preferred` is higher for the slots that the model as written treats as states."""
    candidates, stages = lower_derivatives(store, system.solves)
    taken: list[int] = []
    manifolds: list[Manifold] = []
    for stage, places in grouped(system.stages):
        elimination = _Elimination(store, system.constraints[places], candidates[stages == stage])
        elimination.run(preferred)
        if vanished := [row for row in elimination.rows.values() if not row.entries]:
            raise Dependent(joined(sorted(row.sources) for row in vanished))
        taken += [*elimination.pivots.values(), *(k for k, rows in elimination.columns.items() if rows)]
        manifolds += elimination.manifolds()
    return Selection(without(candidates, joined([taken])), tuple(manifolds))


@dataclass
class _Row:
    sources: set[int]
    entries: dict[int, float] = field(default_factory=dict)


class _Elimination:
    def __init__(self, store: Equations, constraints: Slots, candidates: Slots) -> None:
        self.store = store
        self.rows = {number: _Row({number}) for number in constraints.tolist()}
        self.columns: dict[int, set[int]] = defaultdict(set)
        self.pivots: dict[int, int] = {}
        self._contributors: dict[int, set[int]] = {}
        slots = store.slots
        for shape, table, places in store.groups(constraints):
            is_candidate = places_in(candidates, table) >= 0
            for k in (k for k in live_columns(shape) if is_candidate[:, k].any()):
                slope, rows = partial(shape, k), table[is_candidate[:, k]]
                constant = slots.is_constant(rows[:, list(used_columns(slope))]).all(axis=1)
                values = np.where(constant, slope_values(slope, slots.value[rows].T), _VARYING)
                numbers = constraints[places[is_candidate[:, k]]]
                for number, slot, value in zip(
                    numbers.tolist(), rows[:, k].tolist(), values.tolist(), strict=True
                ):
                    if value != 0:
                        self.rows[number].entries[slot] = value
                        self.columns[slot].add(number)

    def run(self, preferred: Slots) -> None:
        slots = self.store.slots
        columns = np.array(list(self.columns), np.int64)
        wish = np.where(slots.order[columns] > 0, 0, slots.state_select[columns])
        order = columns[np.lexsort((-columns, slots.guessed[columns], preferred[columns], wish))].tolist()
        insisted = set(columns[wish == StateSelect.ALWAYS].tolist())
        for column in (column for column in order if column not in insisted):
            self._pivot(column, constant=slots.state_select[column] != StateSelect.NEVER)
        # Where the user names the states, regularity is the user's word.
        for members in self._remainders():
            others = [column for column in order if self.columns[column] & members and column not in insisted]
            if len(others) <= len(members):
                for column in others:
                    self._pivot(column, constant=False)
        for column in order:
            self._pivot(column, constant=True)

    def manifolds(self) -> list[Manifold]:
        found = []
        for members in self._remainders():
            coordinates = sorted({column for number in members for column in self.rows[number].entries})
            if len(coordinates) > len(members):
                sources = sorted(self._with_contributors(members))
                dummies = tuple(self.pivots[number] for number in sources if number in self.pivots)
                found.append(Manifold(tuple(sources), tuple(coordinates), dummies))
        return found

    def _with_contributors(self, members: set[int]) -> set[int]:
        found = set().union(*(self.rows[number].sources for number in members))
        waiting = list(found)
        while waiting:
            more = self._contributors.get(waiting.pop(), set()) - found
            found |= more
            waiting += more
        return found

    def _remainders(self) -> list[set[int]]:
        """The rows without a pivot, in groups that share no column."""
        numbers = np.array(list(self.rows), np.int64)
        shared = [sorted(rows) for rows in self.columns.values() if rows]
        firsts = joined([rows[0]] * len(rows) for rows in shared)
        labels = components(places_in(numbers, firsts), places_in(numbers, joined(shared)), len(numbers))
        return [set(numbers[places].tolist()) for _, places in grouped(labels)]

    def _pivot(self, column: int, constant: bool) -> None:
        usable = [
            k for k in self.columns[column] if not (constant and np.isnan(self.rows[k].entries[column]))
        ]
        if not usable:
            return
        number = min(usable, key=lambda k: (len(self.rows[k].entries), k))
        pivot = self.rows.pop(number)
        self.pivots[number], self._contributors[number] = column, pivot.sources
        for other in pivot.entries:
            self.columns[other].discard(number)
        for target in list(self.columns[column]):
            row = self.rows[target]
            factor = row.entries.pop(column) / pivot.entries[column]
            row.sources.add(number)
            for other, value in pivot.entries.items():
                if other != column:
                    self._subtract(target, other, factor * value)
        self.columns[column].clear()

    def _subtract(self, number: int, column: int, amount: float) -> None:
        entries = self.rows[number].entries
        entries[column] = entries.get(column, 0.0) - amount
        self.columns[column].add(number)
        if abs(entries[column]) <= _CANCELLED * abs(amount):
            del entries[column]
            self.columns[column].discard(number)
