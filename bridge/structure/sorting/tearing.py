"""Chooses the unknowns of a loop that Newton's method iterates on; the others follow from them.

The linear algebra is sparse either way, so tearing is only there to give good values to unknowns that
have no start value. It must not make the loop worse: it never divides by a quantity that could be zero,
and keeps chains short, since a long one magnifies rounding errors as shooting does.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

from bridge.model import operators as op
from bridge.model.operators import Expr
from bridge.structure.system.algebra import has_fixed_slope, is_linear, solution

_LONGEST_CHAIN = 8
# An unknown that enters some equation nonlinearly counts as so many links.
_NONLINEAR_LINKS = 4
# What these give is computed, not iterated on: a Newton step could leave the range that they keep it in.
_CLIPPING = (op.Abs, op.Max, op.Min)


@dataclass(frozen=True)
class Tearing:
    unknowns: tuple[int, ...]
    assignments: tuple[tuple[int, int], ...]
    """In order, an equation and the column that it is solved for."""
    residuals: tuple[int, ...]
    linear: bool


def tear(shapes: Sequence[Expr], columns: Sequence[dict[int, int]], guessed: Sequence[bool]) -> Tearing:
    """`columns[e]` maps the columns of equation `e` that are unknown to the numbers of these unknowns."""
    everything = tuple(range(len(shapes)))
    if all(is_linear(shape, frozenset(own)) for shape, own in zip(shapes, columns, strict=True)):
        return Tearing(everything, (), everything, True)
    uses: dict[int, list[int]] = defaultdict(list)
    nonlinear, clipped = set(), set()
    for equation, (shape, own) in enumerate(zip(shapes, columns, strict=True)):
        for column, unknown in own.items():
            uses[unknown].append(equation)
            if not is_linear(shape, frozenset([column])):
                nonlinear.add(unknown)
            elif isinstance(solution(shape, column), _CLIPPING):
                clipped.add((equation, unknown))

    depth: dict[int, int] = {}
    missing = [len(own) for own in columns]
    ready: deque[int] = deque()
    torn, assignments = [], []

    def resolve(unknown: int, chain: int) -> None:
        depth[unknown] = chain
        for equation in uses[unknown]:
            missing[equation] -= 1
            if missing[equation] == 1:
                ready.append(equation)

    last = {unknown for _, unknown in clipped}
    order = sorted(everything, key=lambda k: (k in last, k not in nonlinear, not guessed[k], -len(uses[k])))
    for candidate in order:
        while ready and (candidate in last or not (candidate in nonlinear and guessed[candidate])):
            equation = ready.popleft()
            own = columns[equation]
            before = max(depth.get(unknown, 0) for unknown in own.values())
            for column in (column for column, unknown in own.items() if unknown not in depth):
                chain = before + (_NONLINEAR_LINKS if own[column] in nonlinear else 1)
                is_wanted = (
                    (equation, own[column]) in clipped if own[column] in last else chain <= _LONGEST_CHAIN
                )
                if is_wanted and has_fixed_slope(shapes[equation], column):
                    assignments.append((equation, column))
                    resolve(own[column], chain)
        if candidate not in depth:
            torn.append(candidate)
            resolve(candidate, 0)
    used = {equation for equation, _ in assignments}
    return Tearing(tuple(torn), tuple(assignments), tuple(k for k in everything if k not in used), False)
