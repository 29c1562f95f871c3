"""The continuous equations: those of the user that always hold, and one line for each that modes change."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import sympy

from bridge.export.modelica.modes.conditions import first_of, guarded, is_among
from bridge.export.modelica.modes.quantities import Quantities
from bridge.export.modelica.modes.systems import Line, Member, Unused
from bridge.model import operators as op
from bridge.model.equations import Equation, Origin
from bridge.model.formula import nodes
from bridge.model.operators import Expr
from bridge.structure.lowering.lowered import Configuration
from bridge.structure.system.records import grouped, joined


def kept_equations(quantities: Quantities) -> list[Equation]:
    """The model's own equations, without the rows that the analysis replaced."""
    systems, store = quantities.systems, quantities.store
    holding = joined([systems.common(), systems.start.system.discrete])
    dropped: dict[Equation | None, list[int]] = defaultdict(list)
    for number in np.setdiff1d(np.flatnonzero(store.written_row >= 0), holding).tolist():
        # An equation that only parameters are left in became a binding.
        if not store.slots.given[store.row(number)[1]].all():
            dropped[quantities.source(number)].append(int(store.written_row[number]))
    kept = []
    for equation in quantities.model.section.equations:
        rows = np.setdiff1d(np.arange(equation.formula.rows), dropped[equation])
        kept += in_written_states(quantities, equation, rows)
    return kept


def in_written_states(quantities: Quantities, equation: Equation, rows: np.ndarray) -> list[Equation]:
    """Rows of an equation. Those whose derivatives are all of states stay together."""
    formula = equation.formula
    plain = np.ones(formula.rows, int)
    for node in nodes(formula.shape):
        if isinstance(node, op.Der):
            column = formula.columns[op.column_of(node.args[0])]
            plain &= quantities.is_state[column].reshape(len(column), -1).all(axis=1)
    parts = (formula.take(rows[places]) for _, places in grouped(plain[rows]))
    return [replace(equation, formula=quantities.redirected(part)) for part in parts]


class AddedEquations:
    """What the analysis added or switches. A definition is written only if something reads its variable."""

    def __init__(self, quantities: Quantities) -> None:
        self.quantities, self.store = quantities, quantities.store
        systems = quantities.systems
        everywhere = [systems.lowered.initial_configuration]
        lines = [
            (line, systems.feasible(each)) for each in systems.layout.clusters for line in systems.lines(each)
        ]
        common = systems.common()
        for number in common[self.store.written_row[common] < 0].tolist():
            lines.append((Line({number: everywhere}), everywhere))
        self._definitions: dict[int, tuple[Line, list[Configuration]]] = {}
        self.equations: list[Equation] = []
        for line, possible in lines:
            slot, *others = set(map(self._defined, line.members))
            if slot is not None and not others and self.store.slots.definition[slot] >= 0:
                self._definitions[slot] = line, possible
            else:
                self.equations.append(self._equation(line, possible))

    def add_definitions(self) -> None:
        while self.quantities.wanted:
            if found := self._definitions.pop(self.quantities.wanted.pop(), None):
                self.equations.append(self._equation(*found))

    def _defined(self, member: Member) -> int | None:
        if isinstance(member, Unused):
            return member.slot
        slot = int(self.store.first_slots(np.array([member]))[0])
        return slot if self.store.slots.definition[slot] == member else None

    def _equation(self, line: Line, possible: list[Configuration]) -> Equation:
        quantities = self.quantities
        # The commonest comes last, where it needs no condition.
        members = sorted(line.members, key=lambda member: -len(line.members[member]))[::-1]
        conditions = [is_among(quantities, line.members[member], possible) for member in members]
        residuals = [
            guarded(quantities, self._residual(member), condition)
            for member, condition in zip(members, conditions, strict=True)
        ]
        left, values = op.ZERO, residuals
        if len(line.solves) == 1:
            unknown = quantities.term(*line.solves)
            solved = [isolated(residual, unknown) for residual in residuals]
            left, values = (left, values) if None in solved else (unknown, solved)
        if len(members) == 1 and left == 0:
            left, *values = sides(residuals[0])
        right = first_of(zip(conditions[:-1], values, strict=False), values[-1])
        return Equation(quantities.extension.formula(op.Equate(left, right)), self._origin(members))

    def _residual(self, member: Member) -> Expr:
        quantities = self.quantities
        return quantities.term(member.slot) if isinstance(member, Unused) else quantities.residual(member)

    def _origin(self, members: list[Member]) -> Origin:
        sources = [self.quantities.source(each) for each in members if not isinstance(each, Unused)]
        texts = dict.fromkeys(each.origin.description for each in sources if each and each.origin.description)
        if any(sources):
            return Origin(description="; ".join(texts), instance="The equations of the modes")
        return Origin(instance="Hidden constraints, and the choice of states")


def isolated(residual: Expr, unknown: Expr) -> Expr | None:
    """The value of an unknown that is a term of the residual, and occurs nowhere else in it."""
    for sign in (1, -1):
        rest = residual - sign * unknown
        if not rest.has(unknown):
            return -sign * rest
    return None


def sides(residual: Expr) -> tuple[Expr, Expr]:
    """Left and right of `residual = 0`, each term where it is positive."""
    right = -sympy.Add(
        *(term for term in sympy.Add.make_args(residual) if term.as_coeff_Mul()[0].is_negative)
    )
    left = residual + right
    return (right, left) if left == 0 else (left, right)
