"""Branches and loops, as expressions, statements and equations share them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import terms, values
from bridge.flatten.declarations import NotKnown
from bridge.flatten.faults import Mistake, fault
from bridge.flatten.frames import Frame
from bridge.flatten.limits import NeedsCompiling
from bridge.flatten.values import INTEGER, STRING, Data, Record, Value
from bridge.model import operators as op
from bridge.model.equations import Loop
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.walk import descendants

T = TypeVar("T")
Branch = Callable[[Frame], T]

# 0:0.1:0.3 ends at 0.3, although 0.3/0.1 is a little under 3.
RANGE_SLACK = 1e-14


def decide(
    frame: Frame, condition: Value, then: Branch[T], otherwise: Branch[T], merge: Callable[[Value, T, T], T]
) -> T:
    """Both branches, merged. A condition on parameters is evaluated only if that fails."""
    if not _is_settled(condition, frame):
        checks, holds = len(frame.checks), values.spread(condition, frame.rows).term
        try:
            first = then(frame.guarded(holds))
            return merge(condition, first, otherwise(frame.guarded(terms.apply(op.Not, holds))))
        except ModelError as error:
            is_final = isinstance(error, Mistake) or (isinstance(error, NeedsCompiling) and frame.run.calls)
            if is_final or condition.term.level > Variability.PARAMETER:
                raise
            del frame.checks[checks:]
            try:
                condition = frame.known(condition, "the condition")
            except NotKnown:
                raise error from None
    return (then if frame.same_in_all_rows(condition, "the condition") else otherwise)(frame)


def _is_settled(condition: Value, frame: Frame) -> bool:
    """Parameters that are structural already lose nothing, and nested failures are not tried again."""
    if condition.is_constant or condition.term.level != Variability.PARAMETER:
        return condition.is_constant
    return frame.run.declarations.structural.issuperset(frame.run.variables_in(condition.term))


def either(condition: Value, then: Data, otherwise: Data) -> Data:
    if then is otherwise:
        return then
    shape = values.same_shape([then.shape, otherwise.shape], "Both branches need the same size.")
    if isinstance(then, Record) or isinstance(otherwise, Record):
        pairs = values.paired_fields([then, otherwise])
        name = values.describe(values.reshaped(then, 1, ()))
        return values.record(name, shape, {key: either(condition, *pair) for key, pair in pairs.items()})
    kind = values.common_kind([then, otherwise])
    result = values.elementwise(op.If, kind, condition, then, otherwise)
    if kind is STRING and not result.is_constant:
        raise fault("a String cannot change during the run", "Choose it by a parameter or a constant.")
    return result


def loop_values(iterator: tree.Iterator, body: Sequence[object], frame: Frame) -> Data:
    if iterator.values is None:
        return _implicit_range(iterator, body, frame)
    data = frame.evaluate(iterator.values)
    if not data.shape:
        raise iterator.values.at.error(
            f"the range of {iterator.name} must be a vector, but is {values.describe(data)}",
            "Write one like 1:n.",
        )
    return data


def _implicit_range(iterator: tree.Iterator, body: Sequence[object], frame: Frame) -> Data:
    """`for i loop`: over the dimension that `i` subscripts."""
    frame = frame.unchecked()
    for node in (node for part in body for node in descendants(part) if isinstance(node, tree.Reference)):
        for place, part in enumerate(node.parts):
            for axis, subscript in enumerate(part.subscripts):
                if isinstance(subscript, tree.Reference) and subscript.parts == (tree.Part(iterator.name),):
                    outer = tuple(tree.Part(each.name) for each in node.parts[:place])
                    shape = frame.evaluate(replace(node, parts=(*outer, tree.Part(part.name)))).shape
                    axis += len(frame.evaluate(replace(node, parts=outer)).shape) if outer else 0
                    if axis < len(shape):
                        return values.from_table(INTEGER, np.arange(1, shape[axis] + 1)[None])
    raise iterator.at.error(f"{iterator.name} has no range", f"Write `for {iterator.name} in 1:n`.")


def looping(frame: Frame, name: str, items: Data) -> Frame:
    """The frame with a row for each pass of a loop, in each of its rows."""
    size = items.shape[0]
    inner = frame.repeated(_loop(name, items))
    index = values.reshaped(values.spread(items, frame.rows), frame.rows * size, items.shape[1:])
    return replace(inner, indices={**inner.indices, name: index})


def _loop(name: str, items: Data) -> Loop:
    size = items.shape[0]
    if isinstance(items, Value) and items.kind is INTEGER and items.is_constant and items.count == size:
        numbers = items.table().ravel()
        steps = np.diff(numbers) if size > 1 else np.ones(1)
        if steps[0] and (steps == steps[0]).all():
            return Loop(size, name, int(numbers[0]), int(steps[0]))
    return Loop(size)


@lru_cache(maxsize=4096)
def names_in(expression: tree.Expression) -> frozenset[str]:
    return frozenset(
        node.parts[0].name for node in descendants(expression) if isinstance(node, tree.Reference)
    )


def narrowed(frame: Frame, expression: tree.Expression) -> Frame:
    """One row, if the expression is the same in all: a sum in a loop must not cost the square."""
    if frame.rows == 1 or (frame.storage and frame.storage.frame.rows > 1) or np.ptp(frame.elements):
        return frame
    names = names_in(expression)
    return (
        frame
        if any(index.rows > 1 and name in names for name, index in frame.indices.items())
        else frame.single_row()
    )


def comprehension(item: tree.Expression, iterators: Sequence[tree.Iterator], frame: Frame) -> Data:
    """`{item for iterators}`. The last iterator gives the first dimension."""
    if not iterators:
        return frame.evaluate(item)
    items = loop_values(iterators[-1], [item], frame)
    if not items.shape[0]:
        return Value(INTEGER, (0,) * len(iterators), terms.ZERO)
    inner = looping(frame, iterators[-1].name, items)
    data = inner.for_all_rows(lambda rows: comprehension(item, iterators[:-1], rows))
    return values.reshaped(values.spread(data, inner.rows), frame.rows, (items.shape[0], *data.shape))
