"""From terms over provisional slots to the formulas, equations and sections of the model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bridge.flatten import terms
from bridge.flatten.flat import Flat, FlatWhen, Item
from bridge.flatten.frames import Check, Run, sub_grid
from bridge.flatten.shapes import formula_of, plain_slots
from bridge.flatten.terms import Rows, Term
from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, Origin, Section, When, WhenBranch
from bridge.model.formula import Formula


class Writer:
    def __init__(self, run: Run, final_slots: Rows) -> None:
        self.run = run
        self._final_slots = final_slots
        self.set_at_events: list[Rows] = []
        """The provisional slots that the when-equations written so far give."""

    def slots(self, provisional: Rows | int) -> Rows:
        if len(self._final_slots) < self.run.offsets[-1]:
            # Internal variables come last, so their slots are final from the start.
            more = np.arange(len(self._final_slots), 2 * self.run.offsets[-1])
            self._final_slots = np.append(self._final_slots, more)
        if isinstance(provisional, int):
            return self._final_slots[provisional : provisional + 1]
        return self._final_slots[provisional]

    def formula(self, term: Term, rows: int) -> Formula:
        return formula_of(term, rows, self.slots)

    def formulas(self, term: Term, count: int, origin: Origin) -> Iterable[tuple[Formula, Origin]]:
        for rows, part, size in terms.groups(term, count):
            own = origin if rows is None else replace(origin, loops=sub_grid(origin.loops, rows) or ())
            yield self.formula(part, size), own

    def section(self, items: Sequence[Item], checks: Sequence[Check]) -> Section:
        return Section(
            self._equations(item for item in items if isinstance(item, Flat)),
            tuple(self._when(item) for item in items if isinstance(item, FlatWhen)),
            self._assertions(checks),
        )

    def _equations(self, flats: Iterable[Flat]) -> tuple[Equation, ...]:
        return tuple(
            Equation(formula, origin)
            for flat in flats
            for formula, origin in self.formulas(
                terms.apply(op.Equate, flat.left, flat.right), flat.count, flat.origin
            )
        )

    def _assertions(self, checks: Sequence[Check]) -> tuple[Assertion, ...]:
        return tuple(
            Assertion(formula, check.message, check.level, origin)
            for check in checks
            for formula, origin in self.formulas(check.condition, check.count, check.origin)
            if formula.shape != 1
        )

    def _when(self, when: FlatWhen) -> When:
        self.set_at_events += [
            plain_slots(f.left, f.count) for f in when.branches[0].flats if not f.is_reinit
        ]
        branches = tuple(
            WhenBranch(
                tuple(self.formula(condition, when.rows) for condition in branch.conditions),
                self._equations(flat for flat in branch.flats if not flat.is_reinit),
                self._equations(flat for flat in branch.flats if flat.is_reinit),
                self._assertions(branch.checks),
            )
            for branch in when.branches
        )
        return When(branches, when.rows, when.origin)
