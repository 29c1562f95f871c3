"""An if-equation that the run decides: each equation of a branch is joined with one of every other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bridge.diagnostics import listed
from bridge.flatten import terms, values
from bridge.flatten.faults import fault
from bridge.flatten.flat import Flat
from bridge.flatten.frames import Split, sub_grid
from bridge.flatten.shapes import plain_slots
from bridge.flatten.terms import Rows, Term
from bridge.flatten.values import REAL, Value
from bridge.model import operators as op
from bridge.model.variables import Variability

_DERIVATIVES = 1 << 40


class _Branch:
    """The equations of a branch side by side: a line for each row of the frame."""

    def __init__(self, flats: Sequence[Flat], rows: int) -> None:
        self.widths = [flat.count // rows for flat in flats]
        self.left, self.right = (
            values.as_value(
                values.joined([Value(REAL, (f.count // rows,), getattr(f, side), rows) for f in flats], 0)
            )
            for side in ("left", "right")
        )
        self.names = _names(self.left).reshape(rows, -1)
        self.is_real = np.repeat([flat.kind is REAL for flat in flats], self.widths)

    def sides(self, columns: Rows) -> tuple[Term, Term]:
        places = values.numbering(self.left)[:, columns].ravel()
        return terms.take(self.left.term, places), terms.take(self.right.term, places)


def _names(left: Value) -> Rows:
    """A number for the variable or the derivative that each left side is; -1 for anything else."""
    names = np.full(left.count, -1)
    for rows, term, count in terms.groups(left.term, left.count):
        is_derivative = term.head is op.Der
        slots = plain_slots(term.args[0] if is_derivative else term, count)
        if term.level > Variability.PARAMETER:
            names[slice(None) if rows is None else rows] = np.where(
                slots < 0, -1, slots + _DERIVATIVES * is_derivative
            )
    return names


def paired(conditions: Sequence[Value], branches: Sequence[Sequence[Flat]], rows: int) -> list[Flat]:
    """There is one more branch than conditions."""
    equations = [[flat for flat in flats if not flat.is_reinit] for flats in branches]
    counts = [sum(flat.count for flat in flats) // rows for flats in equations]
    if len(set(counts)) > 1:
        raise fault(
            f"the branches of this `if` have {listed(map(str, counts))} equations",
            "Where the run decides, each branch needs the same number, and a missing `else` has none.",
        )
    reinits = _reinits(conditions, branches, rows)
    if not counts[0]:
        return reinits
    sides = [_Branch(flats, rows) for flats in equations]
    order, is_same = _matching(sides)
    if not all(side.is_real[columns[~is_same]].all() for side, columns in zip(sides, order, strict=True)):
        raise fault(
            "the branches of this `if` give different discrete variables",
            "Write each Boolean, Integer or enumeration variable left of `=` in every branch.",
        )
    result, start = [], 0
    for flat, width in zip(equations[0], sides[0].widths, strict=True):
        for same in (True, False):
            own = np.flatnonzero(is_same[start : start + width] == same)
            if len(own):
                pairs = [side.sides(columns[start + own]) for side, columns in zip(sides, order, strict=True)]
                loops = sub_grid(flat.origin.loops, (np.arange(rows)[:, None] * width + own).ravel())
                part = replace(flat, count=rows * len(own), origin=replace(flat.origin, loops=loops or ()))
                result.append(_joined(part, conditions, pairs, same, rows))
        start += width
    return result + reinits


def _matching(sides: Sequence[_Branch]) -> tuple[list[Rows], np.ndarray]:
    """For each branch, its equation that goes with each of the first; and where all give one variable."""
    first = sides[0].names
    firsts = [{name: k for k, name in reversed(list(enumerate(side.names[0].tolist())))} for side in sides]
    shared = [name for name in firsts[0] if name >= 0 and all(name in each for each in firsts)]
    is_same = np.zeros(first.shape[1], bool)
    is_same[[firsts[0][name] for name in shared]] = True
    order = []
    for side, places in zip(sides, firsts, strict=True):
        columns = np.empty(len(is_same), np.int64)
        columns[[firsts[0][name] for name in shared]] = [places[name] for name in shared]
        columns[~is_same] = np.setdiff1d(np.arange(len(is_same)), columns[is_same])
        agrees = ((side.names[:, columns] == first) & (first >= 0))[:, is_same].all(axis=1)
        if not agrees.all():
            raise Split(agrees)
        order.append(columns)
    return order, is_same


def _chosen(conditions: Sequence[Value], options: Sequence[Term], width: int) -> Term:
    result = options[-1]
    for condition, option in zip(conditions[::-1], options[-2::-1], strict=True):
        result = terms.apply(
            op.If, values.spread(condition, condition.rows, (), (width,)).term, option, result
        )
    return result


def _joined(
    flat: Flat, conditions: Sequence[Value], pairs: Sequence[tuple[Term, Term]], same: bool, rows: int
) -> Flat:
    if same:
        return replace(
            flat,
            left=pairs[0][0],
            right=_chosen(conditions, [right for _, right in pairs], flat.count // rows),
        )
    residuals = [terms.apply(terms.ADD, left, terms.apply(terms.NEGATE, right)) for left, right in pairs]
    return replace(flat, left=terms.ZERO, right=_chosen(conditions, residuals, flat.count // rows))


def _reinits(conditions: Sequence[Value], branches: Sequence[Sequence[Flat]], rows: int) -> list[Flat]:
    """One reinit for each state; a branch that has none for it keeps its value."""
    by_state: dict[bytes, dict[int, Flat]] = {}
    for place, flats in enumerate(branches):
        for flat in (flat for flat in flats if flat.is_reinit):
            by_state.setdefault(plain_slots(flat.left, flat.count).tobytes(), {})[place] = flat
    result = []
    for given in by_state.values():
        flat = next(iter(given.values()))
        options = [given[k].right if k in given else flat.left for k in range(len(branches))]
        result.append(replace(flat, right=_chosen(conditions, options, flat.count // rows)))
    return result
