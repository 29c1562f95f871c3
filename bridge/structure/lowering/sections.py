"""Lowers equations, when-clauses and assertions into a scope."""

from collections.abc import Iterable

import numpy as np

from bridge.diagnostics import ModelError
from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, Origin, Section, When
from bridge.model.formula import Formula, Slots, contains, substituted
from bridge.model.operators import Expr
from bridge.model.variables import Variability
from bridge.structure.lowering.formulas import Events, Lowering, merged
from bridge.structure.lowering.scope import Scope
from bridge.structure.program import Require
from bridge.structure.system.equations import Role


def lower_section(scope: Scope, section: Section, raised: Events = Events.RAISED) -> None:
    lower_equations(scope, section.equations, raised)
    for when in section.whens:
        _lower_when(scope, when)
    alike: dict[object, list[Assertion]] = {}
    for assertion in section.assertions:
        alike.setdefault((assertion.message, assertion.level), []).append(assertion)
    for assertions in alike.values():
        for formula, origins in merged(scope, ((each.condition, each.origin) for each in assertions)):
            lowering = Lowering(scope, origins)
            _require(lowering, lowering.lower(formula, raised), assertions[0], None)


def lower_equations(scope: Scope, equations: Iterable[Equation], raised: Events) -> Slots:
    """Returns the equations themselves, without those of the variables that were added for them."""
    numbers = [np.empty(0, np.int64)]
    for formula, origins in merged(scope, ((each.formula, each.origin) for each in equations)):
        lowering = Lowering(scope, origins)
        numbers.append(lowering.terms.add_equation(lowering.lower(formula, raised)))
        firsts = np.searchsorted(origins, origins)
        scope.shared.equations.written_row[numbers[-1]] = np.arange(len(origins)) - firsts
    return np.concatenate(numbers)


def lower_values(scope: Scope, formulas: Iterable[tuple[Formula, Origin]]) -> None:
    """Bindings or start values, each of which gives its first column."""
    for formula, origins in merged(scope, formulas):
        lowering = Lowering(scope, origins)
        target, value = _sides(lowering, formula, op.ONE)
        lowering.terms.add_equation(value, Role.HELD, gives=target)


def _sides(lowering: Lowering, formula: Formula, guard: Expr) -> tuple[Expr, Expr]:
    left, right = (
        lowering.lower(formula.with_shape(side), Events.NONE, guard) for side in formula.shape.args
    )
    return left, right


def _require(lowering: Lowering, condition: Expr, assertion: Assertion, role: Role | None) -> None:
    if condition == 1:
        return
    terms = lowering.terms
    holds = terms.define(condition, role, value=1.0, real=terms.is_continuous(condition) and not role)
    slots = terms.column(holds)
    terms.scope.shared.checks.append(
        Require(slots, terms.origins[: len(slots)], assertion.message, assertion.level)
    )
    terms.scope.idle.append((slots[~terms.slots.given[slots]], 1))


class _Clause:
    """One branch of a when-clause: for each row, the slot that says whether it fires now."""

    def __init__(self, scope: Scope, fires: Slots, at_start: bool) -> None:
        self.scope, self.fires, self.at_start = scope, fires, at_start

    def lowering(self, formula: Formula, origin: Origin) -> tuple[Lowering, Expr]:
        number = self.scope.shared.equations.add_origin(origin)
        lowering = Lowering(self.scope, np.full(formula.rows, number))
        fires = lowering.terms.symbol(np.repeat(self.fires, formula.rows // len(self.fires)))
        return lowering, op.If(op.Initial(), int(self.at_start), fires)


def _lower_when(scope: Scope, when: When) -> None:
    if not when.rows:
        return
    assigned: list[list[tuple[Equation, _Clause]]] = []
    for branch, clause in zip(when.branches, _clauses(scope, when), strict=True):
        assigned.append([(equation, clause) for equation in branch.equations if equation.formula.rows])
        for reinit in branch.reinits:
            _lower_reinit(reinit, clause)
        for assertion in branch.assertions:
            lowering, fires = clause.lowering(assertion.condition, assertion.origin)
            holds = lowering.lower(assertion.condition, Events.NONE, fires)
            _require(lowering, op.If(fires, holds, 1), assertion, Role.WHEN)
    _lower_assignments(scope, when, assigned)


def _clauses(scope: Scope, when: When) -> list[_Clause]:
    lowering = Lowering(scope, np.full(when.rows, scope.shared.equations.add_origin(when.origin)))
    terms, slots = lowering.terms, lowering.terms.slots
    clauses: list[_Clause] = []
    earlier = op.ZERO
    for branch in when.branches:
        rises = []
        for condition in branch.conditions:
            value = lowering.lower(condition)
            if terms.is_continuous(value):
                raise silent_condition("a when-clause", when.origin)
            trigger = terms.slots_of(value, Role.HELD, real=False, boolean=True)
            rises.append(op.And(terms.symbol(trigger), op.Not(terms.symbol(slots.pres(trigger)))))
            scope.shared.triggers.append(trigger)
        fires = op.If(op.Initial(), 0, op.And(op.Or(*rises), op.Not(earlier)))
        flags = terms.slots_of(fires, Role.WHEN, real=False, boolean=True)
        earlier = op.Or(earlier, *rises)
        at_start = any(_holds_at_start(condition.shape) for condition in branch.conditions)
        clauses.append(_Clause(scope, flags, at_start and not any(each.at_start for each in clauses)))
        scope.idle += [(flags, 0), *((trigger, 0) for trigger in scope.shared.triggers[-len(rises) :])]
    return clauses


def _holds_at_start(condition: Expr) -> bool:
    return contains(condition, op.Initial) and bool(substituted(condition, {op.Initial(): op.ONE}) == 1)


def _lower_reinit(reinit: Equation, clause: _Clause) -> None:
    if not reinit.formula.rows:
        return
    lowering, fires = clause.lowering(reinit.formula, reinit.origin)
    terms = lowering.terms
    target, value = _sides(lowering, reinit.formula, fires)
    variables = terms.slots_of(target)
    flags = np.repeat(clause.fires, len(variables) // len(clause.fires))
    values = terms.slots.add(len(variables), variability=Variability.DISCRETE)
    terms.add_equation(op.If(fires, value, 0), Role.WHEN, gives=terms.symbol(values))
    clause.scope.shared.reinits.append(np.column_stack([variables, flags, values, terms.origins]))
    if clause.at_start:
        clause.scope.shared.initial.append(terms.equations.equate(variables, values))


def _lower_assignments(scope: Scope, when: When, branches: list[list[tuple[Equation, _Clause]]]) -> None:
    """`x = if fires then value else ...`, where each `elsewhen` hands its value to the branch before."""
    slots = scope.shared.equations.slots
    fallback: dict[int, int] = {}
    for number, assignments in reversed(list(enumerate(branches))):
        handed_on: dict[int, int] = {}
        for equation, clause in assignments:
            lowering, fires = clause.lowering(equation.formula, equation.origin)
            terms = lowering.terms
            target, value = _sides(lowering, equation.formula, fires)
            targets = otherwise = terms.slots_of(target)
            if number == len(branches) - 1:
                otherwise = slots.pres(targets)
            elif all(slot in fallback for slot in targets.tolist()):
                otherwise = np.array([fallback.pop(slot) for slot in targets.tolist()])
            else:
                raise _unequal_branches(when)
            if number:
                traits = {"real": slots.real[targets], "boolean": slots.boolean[targets]}
                added = slots.add(len(targets), variability=Variability.DISCRETE, **traits)
                handed_on.update(zip(targets.tolist(), added.tolist(), strict=True))
                target = terms.symbol(added)
            terms.add_equation(op.If(fires, value, terms.symbol(otherwise)), Role.WHEN, gives=target)
        if fallback:
            raise _unequal_branches(when)
        fallback = handed_on


def silent_condition(owner: str, origin: Origin) -> ModelError:
    return ModelError(
        f"the condition of {owner} must raise events",
        origin.position,
        "Remove `noEvent`, and compare the result of a function instead of comparing inside it.",
    )


def _unequal_branches(when: When) -> ModelError:
    return ModelError(
        "the branches of this when-clause do not set the same variables",
        when.origin.position,
        "Add `x = pre(x);` for each variable `x` that a branch leaves as it is.",
    )
