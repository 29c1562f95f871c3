"""One shape and the table that fills it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.model.operators import Expr, column_of, is_placeholder, placeholder

Slots = NDArray[np.int64]
Numbers = NDArray[np.float64]
Mask = NDArray[np.bool_]
Column = NDArray[Any]


@dataclass(frozen=True, eq=False, slots=True)
class Formula:
    """`rows` scalar expressions of one shape.

    `columns[k]` fills `placeholder(k)`. An integer column holds slots, the numbers of scalar variables;
    a float column holds constants, such as the values of a loop index. Axis 0 of a column is the row.
    A column in the body of reductions has one further axis for each reduction around it. Any axis may
    have length 1, and trailing axes may be missing, where the column does not vary along them.

    Two columns may hold the same slot, and one column may mix kinds of variables.
    """

    shape: Expr
    columns: tuple[Column, ...] = ()
    rows: int = 1

    def with_shape(self, shape: Expr) -> "Formula":
        return Formula(shape, self.columns, self.rows)

    def take(self, rows: Slots) -> "Formula":
        columns = tuple(column if len(column) == 1 else column[rows] for column in self.columns)
        return Formula(self.shape, columns, len(rows))

    def trimmed(self) -> "Formula":
        """The same, without the columns that the shape does not use."""
        shape, used = renumbered(self.shape)
        return Formula(shape, tuple(self.columns[k] for k in used), self.rows)

    def slots(self) -> Slots:
        """Every slot that the formula reads, with repeats."""
        used = [self.columns[k].ravel() for k in used_columns(self.shape) if holds_slots(self.columns[k])]
        return np.concatenate(used) if used else np.empty(0, np.int64)

    def rows_where_all(self, marked: Mask) -> Mask:
        """The rows that read marked slots only."""
        rows = np.ones(self.rows, bool)
        for k in used_columns(self.shape):
            if holds_slots(column := self.columns[k]):
                rows &= marked[column].all(axis=tuple(range(1, column.ndim)))
        return rows


def holds_slots(column: Column) -> bool:
    return column.dtype.kind == "i"


def padded(column: Column, axes: int) -> Column:
    """The column with its missing trailing axes, so that NumPy broadcasts it the right way."""
    return column.reshape(column.shape + (1,) * (axes - column.ndim))


def nodes(shape: Expr) -> Iterator[Expr]:
    """Each distinct subexpression once, parents first: inlined functions share many."""
    seen = set()
    waiting = [shape]
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            yield node
            waiting.extend(reversed(node.args))


def contains(shape: Expr, *kinds: type) -> bool:
    return any(issubclass(kind, kinds) for kind in _kinds_in(shape))


@lru_cache(maxsize=1 << 16)
def _kinds_in(shape: Expr) -> frozenset[type]:
    return frozenset([type(shape)]).union(*map(_kinds_in, shape.args))


@lru_cache(maxsize=1 << 16)
def used_columns(shape: Expr) -> tuple[int, ...]:
    return tuple(sorted(column_of(node) for node in nodes(shape) if is_placeholder(node)))


def substituted(shape: Expr, replacements: dict[Expr, Expr]) -> Expr:
    """Replace whole subexpressions, all at once."""
    done = dict(replacements)

    def visit(node: Expr) -> Expr:
        if node not in done:
            done[node] = rebuilt(node, [visit(arg) for arg in node.args])
        return done[node]

    return visit(shape)


def rebuilt(node: Expr, args: list[Expr]) -> Expr:
    return node if all(new is old for new, old in zip(args, node.args, strict=True)) else node.func(*args)


@lru_cache(maxsize=1 << 16)
def renumbered(shape: Expr) -> tuple[Expr, tuple[int, ...]]:
    """The shape over placeholders 0, 1, ..., and the old column of each."""
    used = used_columns(shape)
    moves = {placeholder(old): placeholder(new) for new, old in enumerate(used) if old != new}
    return (substituted(shape, moves) if moves else shape), used
