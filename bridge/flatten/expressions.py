"""The value of each form of expression."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import arithmetic, calls, control, references, rounding, terms, values
from bridge.flatten.faults import blame, fault
from bridge.flatten.frames import Frame, Split
from bridge.flatten.limits import check_size
from bridge.flatten.subscripts import subscripted
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING, Data, Value
from bridge.model import operators as op
from bridge.model.variables import Variability
from bridge.syntax import tree

_MOST_DIGITS = 400
_LITERALS = {bool: BOOLEAN, int: INTEGER, float: REAL, str: STRING}


def evaluate(expression: tree.Expression, frame: Frame) -> Data:
    try:
        return _RULES[type(expression)](expression, frame)
    except ModelError as error:
        blame(error, expression.at)
        raise


def _chain(node: tree.Chain, frame: Frame) -> Data:
    result = evaluate(node.first, frame)
    for sign, operand, at in node.links:
        if sign in ("and", "or") and _settles(sign, result, frame):
            break
        right = evaluate(operand, _after(sign, result, frame))
        try:
            result = arithmetic.binary(sign, result, right, frame)
        except ModelError as error:
            blame(error, at)
            raise
    return result


def _after(sign: str, left: Data, frame: Frame) -> Frame:
    """In an algorithm, `k > 1 and x[k - 1] > 0` checks its subscript only where `k > 1`."""
    if sign not in ("and", "or") or not frame.storage or not isinstance(left, Value):
        return frame
    if left.kind is not BOOLEAN or left.shape or left.is_constant:
        return frame
    holds = values.spread(left, frame.rows).term
    return frame.guarded(holds if sign == "and" else terms.apply(op.Not, holds))


def _settles(sign: str, left: Data, frame: Frame) -> bool:
    """`i > 1 and x[i - 1] > 0` must not look at x[0]."""
    if not (isinstance(left, Value) and left.kind is BOOLEAN and left.is_constant and not left.shape):
        return False
    return bool(frame.same_in_all_rows(left, "")) == (sign == "or")


def _if(node: tree.IfExpression, frame: Frame, first: int = 0) -> Data:
    for place in range(first, len(node.branches)):
        condition, then = frame.condition(node.branches[place][0]), node.branches[place][1]
        if not condition.term.equals(0):
            return control.decide(
                frame,
                condition,
                lambda inner: evaluate(then, inner),  # noqa: B023
                lambda inner: _if(node, inner, place + 1),  # noqa: B023
                control.either,
            )
    return evaluate(node.otherwise, frame)


def _range(node: tree.Range, frame: Frame) -> Data:
    ends = [frame.value(part) for part in (node.start, node.stop, node.step) if part]
    kind = values.common_kind(ends)
    if kind is STRING or any(end.shape for end in ends) or (node.step and not kind.is_number):
        raise fault("a range needs scalar numbers, Booleans or enumeration values", "Write one like 1:n.")
    start, stop, *given = np.broadcast_arrays(*(frame.known(end, "a range").table() for end in ends))
    step = given[0] if given else np.ones(1)
    if not step.all():
        raise fault("the step of this range is 0", "Give it a step that leads to its end.")
    sizes = np.maximum(np.floor((stop - start) / step * (1 + control.RANGE_SLACK * (kind is REAL))) + 1, 0)
    check_size(sizes.sum())
    if (sizes != sizes[0]).any():
        raise Split(sizes)
    counts = np.arange(int(sizes[0]))
    table = start[:, None] + step[:, None] * counts
    if kind is not REAL or rounding.may_compute(start, step, table):
        return values.from_table(kind, table)
    first, stride = (values.from_table(REAL, each) for each in (start, step))
    offsets = values.elementwise(terms.MULTIPLY, REAL, stride, values.from_table(REAL, counts[None]))
    return values.elementwise(terms.ADD, REAL, first, offsets)


def _literal(node: tree.Literal, frame: Frame) -> Data:
    term = terms.constant(node.value)
    if node.digits:
        is_readable = len(node.digits) <= _MOST_DIGITS and term.data != 0
        written = Fraction(node.digits) if is_readable else None
        if written != rounding.decimal(term.data) and not rounding.may_round():
            if written is None:
                frame.run.declarations.rely_on(terms.FALSE, 1, "this number", node.at.position)
            else:
                head = terms.Applying(op.NoEvent, op.number(written.numerator) / written.denominator)
                term = terms.Term(head, level=Variability.PARAMETER)
    return Value(_LITERALS[type(node.value)], (), term)


def _array(node: tree.Array, frame: Frame) -> Data:
    return values.stacked([evaluate(item, frame) for item in node.items])


def _matrix(node: tree.Matrix, frame: Frame) -> Data:
    rows = [[evaluate(item, frame) for item in row] for row in node.rows]
    items = [item for row in rows for item in row]
    if not any(item.shape for item in items):
        width = values.same_shape([(len(row),) for row in rows], "Give each row the same length.")
        flat = values.stacked(items)
        return values.reshaped(flat, flat.rows, (len(rows), *width))
    rank = max(2, *(len(item.shape) for item in items))

    def promoted(item: Data) -> Data:
        return values.reshaped(item, item.rows, item.shape + (1,) * (rank - len(item.shape)))

    return values.joined([values.joined(list(map(promoted, row)), 1) for row in rows], 0)


def _end(_: tree.End, frame: Frame) -> Data:
    if frame.end is None:
        raise fault("`end` is a value only in a subscript", "Add the operand that is missing before it.")
    return values.scalar(INTEGER, frame.end)


def _misplaced(_node: tree.Expression, _frame: Frame) -> Data:
    raise fault("this is not a value", "`(a, b)` stands only left of a function call; an array is `{a, b}`.")


_RULES: dict[type, Callable[[Any, Frame], Data]] = {
    tree.Literal: _literal,
    tree.Reference: references.read,
    tree.Call: calls.value_of,
    tree.PartialApplication: calls.partial_application,
    tree.Unary: lambda node, frame: arithmetic.unary(node.operator, evaluate(node.operand, frame)),
    tree.Chain: _chain,
    tree.IfExpression: _if,
    tree.Range: _range,
    tree.Array: _array,
    tree.Matrix: _matrix,
    tree.Comprehension: lambda node, frame: control.comprehension(
        node.item, node.iterators, control.narrowed(frame, node)
    ),
    tree.Subscripted: lambda node, frame: subscripted(
        evaluate(node.array, frame), node.subscripts, frame, "the array"
    ),
    tree.End: _end,
    **dict.fromkeys((tree.Outputs, tree.Colon, tree.NoValue), _misplaced),
}
