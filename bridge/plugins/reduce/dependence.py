"""Which variables of a flat model follow from which, by a matching of its equations as they are written.

A variable and its derivative count as one unknown here. So a model of any index has a perfect matching,
and whatever is closed under it is a square model of its own.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bridge.model import operators as op
from bridge.model.equations import Equation, Section
from bridge.model.formula import Formula, Mask, Slots, contains, holds_slots, rebuilt, used_columns
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.soundness import formulas_in
from bridge.model.variables import Causality, Variability
from bridge.structure.system.algebra import is_linear
from bridge.structure.system.equations import pattern
from bridge.structure.system.matching import match, reachable
from bridge.structure.system.records import joined

_BEYOND_ALGEBRA = (op.Der, op.Pre, op.Initial, op.Terminal, op.Sample, op.Delay, op.Rated)


def varying_slots(model: Model) -> Mask:
    return model.per_slot(lambda variable: variable.variability > Variability.PARAMETER)


def continuous_slots(model: Model) -> Mask:
    return model.per_slot(lambda variable: variable.variability == Variability.CONTINUOUS)


def input_slots(model: Model) -> Mask:
    return model.per_slot(
        lambda each: each.causality == Causality.INPUT and each.variability > Variability.PARAMETER
    )


def output_slots(model: Model) -> Mask:
    return model.per_slot(lambda variable: variable.causality == Causality.OUTPUT)


def slots_in(part: object) -> Slots:
    return joined(formula.slots() for formula in formulas_in(part))


def entries(formulas: Iterable[Formula]) -> tuple[Slots, Slots]:
    """For each slot that is read: its row, counted through all the formulas, and the slot."""
    rows, slots, first = [], [], 0
    for formula in formulas:
        for column in (formula.columns[k] for k in used_columns(formula.shape)):
            if holds_slots(column) and column.size:
                table = np.broadcast_to(column, (formula.rows, *column.shape[1:]))
                slots.append(table.ravel())
                rows.append(np.repeat(first + np.arange(formula.rows), column[0].size))
        first += formula.rows
    return joined(rows), joined(slots)


class Dependence:
    """`known` slots have no equation, besides parameters and inputs."""

    def __init__(self, model: Model, known: Slots | None = None) -> None:
        self.model = model
        starting = [modes.modes[modes.initial].section for modes in model.mode_sets]
        self._others = [*_of_whens(model.section)]
        self._others += (each for section in starting for each in (*section.equations, *_of_whens(section)))
        formulas = [each.formula for each in (*model.section.equations, *self._others)]
        self.rows, self.slots = entries(formulas)
        self.unknown = varying_slots(model) & ~input_slots(model)
        self.unknown[
            joined([[modes.active for modes in model.mode_sets], [] if known is None else known])
        ] = False
        size = (sum(formula.rows for formula in formulas), model.slot_count)
        self.solves = match(pattern(self.rows, np.where(self.unknown[self.slots], self.slots, -1), size))
        """For each row, its unknown or -1. The rows of the model's plain equations come first."""

    def needs(self, slots: Slots) -> Mask:
        """These slots, and all that they follow from."""
        seeds = joined([slots, self.slots[self.solves[self.rows] < 0]])
        return reachable(self.solves[self.rows], self.slots, self.model.slot_count, seeds)

    def follows(self, slots: Slots) -> Mask:
        """These slots, and all that follow from them."""
        return reachable(self.slots, self.solves[self.rows], self.model.slot_count, slots)

    def by_equation(self) -> Iterator[tuple[Equation, Slots]]:
        """Each plain equation with the unknowns of its rows."""
        first = 0
        for equation in self.model.section.equations:
            yield equation, self.solves[first : first + equation.formula.rows]
            first += equation.formula.rows

    def affine(self) -> Mask:
        """The slots that are affine in the known slots and the continuous inputs, at all times."""
        varying = varying_slots(self.model)
        curved = [
            solves for equation, solves in self.by_equation() if not _is_affine(equation.formula, varying)
        ]
        plain_rows = sum(equation.formula.rows for equation in self.model.section.equations)
        unsolved = np.setdiff1d(np.flatnonzero(self.unknown), self.solves)
        discrete = np.flatnonzero(varying & ~continuous_slots(self.model))
        seeds = joined([*curved, self.solves[plain_rows:], unsolved, discrete])
        return ~self.follows(seeds[seeds >= 0])


def _of_whens(section: Section) -> Iterator[Equation]:
    return (equation for when in section.whens for equation in when.branches[0].equations)


def _is_affine(formula: Formula, varying: Mask) -> bool:
    if contains(formula.shape, *_BEYOND_ALGEBRA) or formula.shape.has(op.TIME):
        return False
    columns = {k: formula.columns[k] for k in used_columns(formula.shape)}
    moving = frozenset(k for k, column in columns.items() if holds_slots(column) and varying[column].any())
    return all(is_linear(_without_sums(side), moving) for side in formula.shape.args)


def _without_sums(node: Expr) -> Expr:
    """A sum has the degree of its body. `NoEvent` keeps that from cancelling against a neighbour."""
    if not contains(node, op.SumOver):
        return node
    if isinstance(node, op.SumOver):
        return op.NoEvent(_without_sums(node.body))
    return rebuilt(node, [_without_sums(arg) for arg in node.args])
