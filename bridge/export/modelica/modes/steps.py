"""The part of a schedule that some results need, as single assignments over placeholders numbered by slot."""

from collections.abc import Iterator
from dataclasses import dataclass

from bridge.export.modelica.sharing import length
from bridge.model import operators as op
from bridge.model.formula import substituted, used_columns
from bridge.model.operators import Expr
from bridge.structure.program import Assign, Schedule, Solve
from bridge.structure.system.algebra import has_fixed_slope, solution

_MOST_NODES = 60


@dataclass(frozen=True)
class Assignment:
    slot: int
    value: Expr


@dataclass(frozen=True)
class Iteration:
    """Find the `unknowns` for which the assignments leave the `residuals` at zero."""

    unknowns: list[int]
    residuals: list[int]
    assignments: list[Assignment]
    linear: bool


@dataclass(frozen=True)
class Steps:
    items: list[Assignment | Iteration]
    operands: list[int]
    """What is read before it is given, first guesses included."""
    results: list[int]

    @property
    def given(self) -> list[int]:
        return list(dict.fromkeys(slot for item in self.items for slot in _writes(item)))


def needed_steps(schedule: Schedule, results: list[int]) -> Steps:
    """The schedule has `Assign` and `Solve` steps only."""
    live, kept = set(results), []
    for item in reversed(list(_items(schedule))):
        if live.intersection(_writes(item)):
            kept.append(item)
            for assignment in reversed(item.assignments if isinstance(item, Iteration) else [item]):
                live.discard(assignment.slot)
                live.update(used_columns(assignment.value))
            live.update(item.unknowns if isinstance(item, Iteration) else ())
    return Steps(kept[::-1], sorted(live), results)


def _writes(item: Assignment | Iteration) -> list[int]:
    if isinstance(item, Assignment):
        return [item.slot]
    return [*item.unknowns, *(each.slot for each in item.assignments)]


def _items(schedule: Schedule) -> Iterator[Assignment | Iteration]:
    for step in schedule:
        if isinstance(step, Assign):
            yield from _assignments(step, 0, 1)
            continue
        assert isinstance(step, Solve)
        for system, (unknowns, residuals) in enumerate(zip(step.unknowns, step.residuals, strict=True)):
            body = [each for part in step.steps for each in _assignments(part, system, len(step.unknowns))]
            loop = Iteration(unknowns.tolist(), residuals.tolist(), body, step.linear)
            yield from _eliminated(loop) if loop.linear else [loop]


def _eliminated(loop: Iteration) -> Iterator[Assignment | Iteration]:
    """Solves for the unknowns that have a number as their coefficient, which is a safe pivot."""
    equations = {each.slot: each.value for each in loop.assignments if each.slot in loop.residuals}
    later: list[Assignment] = []
    unknowns = list(loop.unknowns)
    while len(equations) == len(loop.assignments) - len(later) and (pivot := _pivot(equations, unknowns)):
        residual, unknown = pivot
        later.append(Assignment(unknown, solution(equations.pop(residual), unknown)))
        unknowns.remove(unknown)
        equations = {
            k: substituted(each, {op.placeholder(unknown): later[-1].value}) for k, each in equations.items()
        }
    if unknowns:
        # A linear system needs no guess.
        yield from (Assignment(slot, op.ZERO) for slot in unknowns)
        rest = [Assignment(*pair) for pair in equations.items()] if later else loop.assignments
        yield Iteration(unknowns, list(equations), rest, linear=True)
    yield from reversed(later)


def _pivot(equations: dict[int, Expr], unknowns: list[int]) -> tuple[int, int] | None:
    for residual, value in sorted(equations.items(), key=lambda pair: len(used_columns(pair[1]))):
        for slot in reversed(used_columns(value)) if is_short(value) else ():
            if slot in unknowns and has_fixed_slope(value, slot):
                return residual, slot
    return None


def is_short(form: Expr) -> bool:
    return length(form) <= _MOST_NODES


def _assignments(step: Assign, system: int, systems: int) -> Iterator[Assignment]:
    share = len(step.writes) // systems
    for row in range(system * share, (system + 1) * share):
        symbols = {op.placeholder(k): op.placeholder(slot) for k, slot in enumerate(step.reads[row].tolist())}
        yield Assignment(int(step.writes[row]), substituted(step.shape, symbols))
