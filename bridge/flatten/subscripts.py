"""Subscripts, as arithmetic on arrays of places."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import terms, values
from bridge.flatten.declarations import NotKnown
from bridge.flatten.faults import Mistake, blame, fault
from bridge.flatten.frames import Frame
from bridge.flatten.limits import check_size
from bridge.flatten.reductions import reduce
from bridge.flatten.terms import Rows
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING, Data, Record, Shape, Value
from bridge.model import operators as op
from bridge.model.variables import Variability
from bridge.syntax import tree

_LONGEST_CHOICE = 64


class Located(NamedTuple):
    places: Rows | int
    """Axis 0 is the row."""
    open_axes: tuple[tuple[int, Value], ...] = ()
    """The axes of the result that a subscript is yet to choose from at run time."""


def locate(
    outer: Rows | int, shape: Shape, subscripts: Sequence[tree.Expression], frame: Frame, name: str
) -> Located:
    """The places of some elements, given those of the arrays that hold them."""
    if len(subscripts) > len(shape):
        what = f"has size {list(shape)}" if shape else "is not an array"
        raise fault(
            f"{name} {what}, but has {len(subscripts)} subscripts here", "Remove those that are too many."
        )
    places, open_axes = outer, []
    for axis, size in enumerate(shape):
        subscript = subscripts[axis] if axis < len(subscripts) else None
        index = (
            None
            if subscript is None or isinstance(subscript, tree.Colon)
            else _index(subscript, size, frame, name)
        )
        if isinstance(index, Value):
            open_axes.append((np.ndim(places) and np.ndim(places) - 1, index))
        if isinstance(index, int):
            places = places * size + index
            continue
        picked = index if isinstance(index, np.ndarray) else np.arange(size)[None]
        held = np.atleast_1d(places)
        check_size(max(len(held), len(picked)) * math.prod(held.shape[1:] + picked.shape[1:]))
        picked = picked.reshape(len(picked), *[1] * (held.ndim - 1), *picked.shape[1:])
        places = held.reshape(held.shape + (1,) * (picked.ndim - held.ndim)) * size + picked
    return Located(places, tuple(open_axes))


def _index(subscript: tree.Expression, size: int, frame: Frame, name: str) -> Rows | int | Value:
    """Counted from 0; or the subscript itself, counted from 1, if only the run can tell it."""
    index = (
        frame.value(subscript)
        if isinstance(subscript, tree.Literal)
        else replace(frame, end=size).value(subscript)
    )
    if (index.kind is REAL and index.size) or index.kind is STRING or len(index.shape) > 1:
        raise Mistake(
            f"a subscript must be an Integer or a vector of them, but is {values.describe(index)}",
            subscript.at.position,
            values.conversion_hint(INTEGER, index.kind),
        )
    if index.kind is BOOLEAN:
        index = values.elementwise(terms.ADD, INTEGER, index, values.scalar(INTEGER, 1))
    try:
        index = frame.known(index, "a vector of subscripts")
    except ModelError as error:
        if isinstance(error, NotKnown) and not index.shape:
            _check_at_run_time(index, size, frame, subscript, name)
            frame.run.varying_subscripts += 1
            return index
        blame(error, subscript.at)
        raise
    if not index.shape and not index.term.varies and 1 <= index.term.data <= size:
        return int(index.term.data) - 1
    table = index.table()
    wrong = table[(table < 1) | (table > size)]
    if wrong.size:
        raise subscript.at.error(
            f"the subscript {wrong[0]:.0f} is outside {name}, whose size there is {size}",
            f"Keep it within 1:{size}.",
        )
    return table.astype(np.int64) - 1


def _check_at_run_time(index: Value, size: int, frame: Frame, subscript: tree.Expression, name: str) -> None:
    if not size:
        raise subscript.at.error(f"{name} is empty", "It has no element to choose.")
    above, below = (
        terms.apply(relation, index.term, terms.constant(bound))
        for relation, bound in ((op.GreaterEqual, 1), (op.LessEqual, size))
    )
    inside = index.with_term(terms.apply(op.NoEvent, terms.apply(op.And, above, below)), BOOLEAN)
    frame.check(inside, f"a subscript of {name} is outside 1:{size}", subscript.at)


def chosen(data: Data, located: Located) -> Data:
    """Apply the subscripts that are only known at run time."""
    for axis, index in reversed(located.open_axes):
        data = _choose(data, axis, index)
    return data


def _choose(data: Data, axis: int, index: Value) -> Data:
    size, shape = data.shape[axis], data.shape[:axis] + data.shape[axis + 1 :]
    if isinstance(data, Record):
        return values.record(
            data.name, shape, {k: _choose(part, axis, index) for k, part in data.fields.items()}
        )
    if data.kind is STRING:
        raise fault("the subscript of an array of Strings must be known in translation", "Use a parameter.")
    places = np.moveaxis(values.numbering(data), axis + 1, -1)

    def compared(relation: terms.Head, bound: Value) -> Value:
        result = values.elementwise(relation, BOOLEAN, index, bound)
        is_quiet = index.term.level == Variability.CONTINUOUS and _has_no_events(index.term)
        return values.elementwise(op.NoEvent, BOOLEAN, result) if is_quiet else result

    def between(first: int, last: int) -> Value:
        if first == last:
            return values.spread(values.gather(data, places[..., first - 1]), max(data.rows, index.rows))
        middle = (first + last) // 2
        is_low = compared(op.LessEqual, values.scalar(INTEGER, middle))
        return values.elementwise(op.If, data.kind, is_low, between(first, middle), between(middle + 1, last))

    if size <= _LONGEST_CHOICE:
        return between(1, size)
    options = values.gather(data, places)
    is_chosen = compared(
        op.Equal, values.spread(values.from_table(INTEGER, np.arange(1, size + 1)[None]), 1, shape)
    )
    masked = values.elementwise(op.If, data.kind, is_chosen, options, values.scalar(INTEGER, 0))
    return Value(data.kind, shape, reduce(op.SumOver, masked.term, masked.count // size, size), masked.rows)


def _has_no_events(term: terms.Term) -> bool:
    return any(True for _ in terms.leaves(term, op.NoEvent))


def subscripted(data: Data, subscripts: Sequence[tree.Expression], frame: Frame, name: str) -> Data:
    if not subscripts:
        return data
    located = locate(np.arange(data.rows) if data.rows > 1 else 0, data.shape, subscripts, frame, name)
    return chosen(values.gather(data, located.places), located)
