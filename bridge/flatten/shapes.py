"""From a term to a formula. SymPy is paid once for each distinct shape."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from bridge.flatten import terms
from bridge.flatten.terms import CONSTANT, SLOT, TIME, Term
from bridge.model import operators as op
from bridge.model.formula import Column, Formula

_COLUMN, _NUMBER = "column", "number"

Step = tuple[Any, ...]


def formula_of(term: Term, rows: int, fill: Callable[[Any], Column]) -> Formula:
    """The formula of a term that is not mixed. `fill` gives the column for a slot or an array of slots."""
    steps: dict[Step, int] = {}
    done: dict[tuple[int, int], int] = {}
    columns: list[Column] = []
    numbers: dict[object, int] = {}

    def column_number(node: Term) -> int:
        data = node.data
        key = (node.head, data.shape, data.tobytes()) if node.has_arrays else data
        if key not in numbers:
            numbers[key] = len(columns)
            columns.append(fill(data) if node.head is SLOT else data)
        return numbers[key]

    def visit(node: Term, axis: int) -> int:
        head = node.head
        if (id(node), axis) in done:
            return done[id(node), axis]
        step: Step
        if head is SLOT or (head is CONSTANT and node.has_arrays):
            step = (_COLUMN, column_number(node))
        elif head is CONSTANT:
            step = (_NUMBER, node.data)
        elif node.data is None:
            step = (head, *[visit(arg, axis) for arg in node.args])
        else:
            body = visit(node.args[0], axis + 1)
            step = (head, body, *[steps.setdefault((_NUMBER, n), len(steps)) for n in (axis, node.data)])
        number = done[id(node), axis] = steps.setdefault(step, len(steps))
        return number

    visit(term, 1)
    return Formula(_shape(tuple(steps)), tuple(columns), rows)


@lru_cache(maxsize=1 << 14)
def _shape(steps: tuple[Step, ...]) -> op.Expr:
    nodes: list[op.Expr] = []
    for head, *rest in steps:
        if head is _COLUMN:
            nodes.append(op.placeholder(rest[0]))
        elif head is _NUMBER:
            nodes.append(op.number(rest[0]))
        else:
            nodes.append(op.TIME if head is TIME else head(*(nodes[k] for k in rest)))
    return nodes[-1]


def plain_slots(term: Term, count: int) -> terms.Rows:
    """The slot of each row that is just a variable, and -1 for the others."""
    slots = np.full(count, -1)
    for rows, part, _ in terms.groups(term, count):
        if part.head is SLOT:
            slots[slice(None) if rows is None else rows] = part.data
    return slots
