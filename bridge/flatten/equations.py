"""Equation sections to flat equations, for all passes of their loops at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bridge.diagnostics import ModelError, counted
from bridge.flatten import calls, control, terms, values
from bridge.flatten.builtins.arguments import exactly
from bridge.flatten.declarations import NotKnown
from bridge.flatten.faults import Mistake, blame, fault
from bridge.flatten.flat import Flat, FlatBranch, FlatWhen, Item, equated
from bridge.flatten.frames import Frame, Split
from bridge.flatten.pairing import paired
from bridge.flatten.shapes import plain_slots
from bridge.flatten.statements import paired_outputs
from bridge.flatten.values import BOOLEAN, REAL, Value
from bridge.model import operators as op
from bridge.model.variables import Variability
from bridge.syntax import tree


@dataclass(frozen=True)
class Equations:
    """Flattens the clauses at one kind of place."""

    inside: str = ""
    """What encloses them, if that rules out `when` and `connect`."""
    in_when: bool = False
    connects: bool = True
    """Whether `connect` may stand here. It has been dealt with in a pass of its own."""

    def section(self, body: tree.Body, frame: Frame) -> list[Item]:
        """Clauses whose rows may be taken apart as need be."""
        return [
            item
            for clause in body
            for _, items in frame.in_groups(lambda rows: self.clause(clause, rows))  # noqa: B023
            for item in items
        ]

    def body(self, body: tree.Body, frame: Frame) -> list[Item]:
        return [item for clause in body for item in self.clause(clause, frame)]

    def clause(self, clause: tree.Clause, frame: Frame) -> list[Item]:
        try:
            match clause:
                case tree.Equality():
                    return list(self._equality(clause, frame))
                case tree.For():
                    return self._for(clause, clause.iterators, frame)
                case tree.If():
                    return self._if(clause, frame)
                case tree.When() if not self.inside:
                    return [self._when(clause, frame)]
                case tree.When():
                    raise Mistake(f"`when` cannot stand in {self.inside}", None, "Move it outside.")
                case tree.Connect() if not self.connects:
                    raise Mistake(
                        f"`connect` cannot stand in {self.inside or 'a mode'}", None, "Move it outside."
                    )
                case tree.Invocation() if self.in_when and str(clause.call.function) == "reinit":
                    return list(_reinit(clause, frame))
                case tree.Invocation():
                    calls.outputs(clause.call, frame)
        except ModelError as error:
            blame(error, clause.at)
            raise
        return []

    def _equality(self, clause: tree.Equality, frame: Frame) -> list[Flat]:
        if isinstance(clause.left, tree.Outputs):
            pairs = paired_outputs(clause.left, clause.right, frame, calls.outputs)
        else:
            pairs = [(clause.left, frame.evaluate(clause.right))]
        flats = [
            flat for left, right in pairs for flat in equated(frame.evaluate(left), right, frame, clause)
        ]
        if self.in_when and not all(_gives_variables(flat) for flat in flats):
            raise Mistake("in a `when`, the left side must be a variable", None, "Write `x = ...`.")
        return flats

    def _for(self, clause: tree.For, iterators: Sequence[tree.Iterator], frame: Frame) -> list[Item]:
        items = control.loop_values(iterators[0], clause.body, frame)
        if not items.shape[0]:
            return []
        body = (replace(clause, iterators=tuple(iterators[1:])),) if iterators[1:] else clause.body
        return self.section(body, control.looping(frame, iterators[0].name, items))

    def _if(self, clause: tree.If, frame: Frame) -> list[Item]:
        open_branches: list[tuple[Value, tree.Body]] = []
        otherwise = clause.otherwise
        for expression, body in clause.branches:
            condition = frame.condition(expression)
            holds = structural_truth(condition, frame)
            if holds:
                otherwise = body
                break
            if holds is None:
                open_branches.append((values.spread(condition, frame.rows), body))
        if not open_branches:
            return self.body(otherwise, frame)
        inner = replace(self, inside="an `if` that the run decides", connects=False)
        splits, branches, rest = frame.run.splits, [], frame
        for condition, body in open_branches:
            branches.append(inner.body(body, rest.guarded(condition.term)))
            rest = rest.guarded(terms.apply(op.Not, condition.term))
        branches.append(inner.body(otherwise, rest))
        if frame.rows > 1 and frame.run.splits > splits:
            raise Split(np.arange(frame.rows))
        flats = [[item for item in items if isinstance(item, Flat)] for items in branches]
        return list(paired([condition for condition, _ in open_branches], flats, frame.rows))

    def _when(self, clause: tree.When, frame: Frame) -> FlatWhen:
        inner = Equations("a `when`", in_when=True, connects=False)
        splits, branches = frame.run.splits, []
        for expression, body in clause.branches:
            conditions = [element.term for element in when_conditions(expression, frame)]
            at_events = replace(frame, checks=[], guard=terms.TRUE, no_events=True)
            flats = [item for item in inner.body(body, at_events) if isinstance(item, Flat)]
            branches.append(FlatBranch(conditions, flats, at_events.checks))
        _check_same_variables(branches)
        if frame.rows > 1 and (
            frame.run.splits > splits or not all(_is_regular(b, frame.rows) for b in branches)
        ):
            raise Split(np.arange(frame.rows))
        return FlatWhen(branches, frame.rows, frame.origin(clause.at, clause.description))


def structural_truth(condition: Value, frame: Frame) -> bool | None:
    """The value of a condition on parameters; None if the run decides."""
    if condition.term.level > Variability.PARAMETER:
        return None
    try:
        return bool(frame.same_in_all_rows(condition, "the condition"))
    except NotKnown:
        return None


def when_conditions(expression: tree.Expression, frame: Frame) -> list[Value]:
    condition = values.spread(frame.value(expression, BOOLEAN, "the condition of a `when`"), frame.rows)
    if len(condition.shape) > 1:
        raise expression.at.error(
            "the condition of a `when` must be a scalar or a vector", "Use vector(...)."
        )
    places = values.numbering(condition).reshape(condition.rows, condition.size)
    return [values.gather(condition, places[:, k]) for k in range(condition.size)]


def _gives_variables(flat: Flat) -> bool:
    parts = terms.groups(flat.left, flat.count)
    return all(term.head is terms.SLOT and term.level > Variability.PARAMETER for _, term, _ in parts)


def _reinit(clause: tree.Invocation, frame: Frame) -> list[Flat]:
    state, value = (
        frame.value(each, REAL, "an argument of reinit") for each in exactly(clause.call, "x", "expr")
    )
    flats = equated(state, value, frame, clause)
    if not all(_gives_variables(flat) and flat.left.level == Variability.CONTINUOUS for flat in flats):
        raise Mistake("reinit takes a continuous Real variable", None, "Set a discrete one with `x = ...`.")
    return [replace(flat, is_reinit=True) for flat in flats]


def _check_same_variables(branches: list[FlatBranch]) -> None:
    given = [
        np.sort(
            np.concatenate([[], *(plain_slots(f.left, f.count) for f in branch.flats if not f.is_reinit)])
        )
        for branch in branches
    ]
    for slots in given:
        if (slots[1:] == slots[:-1]).any():
            raise fault("this `when` gives a variable two values", "Remove one of the equations.")
        if not np.array_equal(slots, given[0]):
            raise fault(
                f"the branches of this `when` give different variables: {counted(len(given[0]), 'variable')} "
                f"in the first, {len(slots)} in another",
                "Give the same ones in each; `x = pre(x)` keeps a value.",
            )


def _is_regular(branch: FlatBranch, rows: int) -> bool:
    """Whether each formula will hold the same number of rows of each clause."""
    sides = [side for flat in branch.flats for side in (flat.left, flat.right) if side.head is terms.MIXED]
    patterns = [side.data[0].reshape(rows, -1) for side in sides]
    return (
        all(check.count == rows and check.condition.head is not terms.MIXED for check in branch.checks)
        and all(condition.head is not terms.MIXED for condition in branch.conditions)
        and all((pattern == pattern[0]).all() for pattern in patterns)
    )
