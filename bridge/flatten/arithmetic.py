"""The operators, with their rules for types and sizes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bridge.flatten import rounding, terms, values
from bridge.flatten.faults import Mistake, fault
from bridge.flatten.frames import Frame
from bridge.flatten.limits import MAX_STRING_LENGTH, check_size, unsupported
from bridge.flatten.reductions import reduce
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING, Data, Kind, Record, Value, elementwise
from bridge.model import operators as op
from bridge.model.variables import Variability

RELATIONS = {
    each.sign: each for each in (op.Less, op.LessEqual, op.Greater, op.GreaterEqual, op.Equal, op.Unequal)
}

_STRING_RELATIONS: dict[str, Any] = {sign: relation.exact for sign, relation in RELATIONS.items()}
_HIGHEST_MATRIX_POWER = 64


def number(data: Data, what: str) -> Value:
    if isinstance(data, Record):
        raise unsupported(f"arithmetic on the record {data.name}")
    return data if data.kind.is_number else values.converted(data, REAL, what)


def computed(head: terms.Head, kind: Kind, frame: Frame, *operands: Value) -> Value:
    """`elementwise`, which refuses constants that are certain to give no number."""
    result = elementwise(head, kind, *operands)
    if frame.guard is None and result.count and not result.is_constant:
        by_zero = head is terms.DIVIDE and operands[1].is_constant and not np.all(operands[1].term.data)
        if by_zero or (all(operand.is_constant for operand in operands) and not rounding.is_exact()):
            what = "a division by zero" if by_zero else "not a finite number"
            raise fault(f"this is {what}", "Check the constants in it, or guard it with `if`.")
    return result


def eventful(result: Value, frame: Frame) -> Value:
    """The result of an operation that raises events, unless it stands where none are raised."""
    return result.with_term(terms.apply(op.NoEvent, result.term)) if frame.no_events else result


def with_own_events(data: Data) -> Data:
    """An argument that changes only at events is discrete, so the function's `noEvent` leaves them."""
    if isinstance(data, Record) or data.term.level < Variability.CONTINUOUS or not _is_held(data.term):
        return data
    term = terms.Term(data.term.head, data.term.args, data.term.data)
    term.level = Variability.DISCRETE
    return data.with_term(term)


def _is_held(term: terms.Term) -> bool:
    if term.level < Variability.CONTINUOUS or term.head in (*RELATIONS.values(), op.Floor, op.Ceil, op.Div):
        return True
    return (
        bool(term.args) and term.head not in (op.NoEvent, op.Der, op.Delay) and all(map(_is_held, term.args))
    )


def unary(sign: str, operand: Data) -> Value:
    if sign == "not":
        return elementwise(op.Not, BOOLEAN, values.converted(operand, BOOLEAN, "the operand of `not`"))
    value = number(operand, f"the operand of `{sign}`")
    return value.with_term(terms.apply(terms.NEGATE, value.term)) if sign == "-" else value


def binary(sign: str, left: Data, right: Data, frame: Frame) -> Value:
    what = f"an operand of `{sign}`"
    if sign in RELATIONS:
        return _relation(sign, values.as_value(left), values.as_value(right), frame)
    if sign in ("and", "or"):
        a, b = (values.converted(side, BOOLEAN, what) for side in (left, right))
        values.same_shape([a.shape, b.shape])
        return elementwise(op.And if sign == "and" else op.Or, BOOLEAN, a, b)
    if sign[-1] == "+" and isinstance(left, Value) and left.kind is STRING:
        return _on_strings(_concatenated, STRING, left, values.converted(right, STRING, what))
    a, b = number(left, what), number(right, what)
    kind = INTEGER if a.kind is INTEGER and b.kind is INTEGER else REAL
    if sign in ("+", "-"):
        values.same_shape(
            [a.shape, b.shape], f"Give them the same size; `.{sign}` takes a scalar and an array."
        )
    if sign[-1] in "+-":
        return computed(terms.ADD, kind, frame, a, unary(sign[-1], b))
    if sign == "*" and a.shape and b.shape:
        return matrix_product(a, b, kind)
    if sign[-1] == "*":
        return computed(terms.MULTIPLY, kind, frame, a, b)
    if sign == "^" and len(a.shape) == 2 and b.kind is INTEGER and not b.shape:
        return _matrix_power(a, int(frame.same_in_all_rows(b, "the power of a matrix")))
    if (sign in "/^" and b.shape) or (sign == "^" and a.shape):
        raise fault(
            f"`{sign}` does not take {values.describe(a)} and {values.describe(b)}",
            f"Write `.{sign}` to work element by element.",
        )
    return computed(terms.DIVIDE if sign[-1] == "/" else terms.POWER, REAL, frame, a, b)


def _relation(sign: str, left: Value, right: Value, frame: Frame) -> Value:
    if left.shape or right.shape:
        raise fault(f"`{sign}` compares scalars, not arrays", "Compare the elements in a loop.")
    kind, relation = values.common_kind([left, right]), RELATIONS[sign]
    if kind is STRING:
        return _on_strings(_STRING_RELATIONS[sign], BOOLEAN, left, right)
    result = elementwise(relation, BOOLEAN, left, right)
    is_continuous = any(
        each.kind is REAL and each.term.level == Variability.CONTINUOUS for each in (left, right)
    )
    if sign in ("==", "<>") and is_continuous and not frame.no_events:
        raise Mistake(f"`{sign}` cannot compare Reals that vary in time", None, "Use `>=` or `<=`.")
    return eventful(result, frame)


def _concatenated(left: str, right: str) -> str:
    if len(left) + len(right) > MAX_STRING_LENGTH:
        raise fault(f"this String is longer than {MAX_STRING_LENGTH:,} characters", "Shorten it.")
    return left + right


def _on_strings(function: Callable[..., Any], kind: Kind, left: Value, right: Value) -> Value:
    shape = (
        values.same_shape([left.shape, right.shape])
        if left.shape and right.shape
        else left.shape or right.shape
    )
    rows = max(left.rows, right.rows)
    tables = [values.spread(each, rows, () if each.shape else shape).table() for each in (left, right)]
    results = np.frompyfunc(function, 2, 1)(*tables)
    return values.from_table(kind, results if kind is STRING else results.astype(float))


def matrix_product(left: Value, right: Value, kind: Kind) -> Value:
    if len(left.shape) > 2 or len(right.shape) > 2 or left.shape[-1] != right.shape[0]:
        raise fault(
            f"{values.describe(left)} and {values.describe(right)} cannot be multiplied",
            "The inner sizes must agree. Write `.*` to multiply element by element.",
        )
    rows, inner, shape = max(left.rows, right.rows), right.shape[0], left.shape[:-1] + right.shape[1:]
    height, width = (
        left.shape[0] if len(left.shape) == 2 else 1,
        right.shape[1] if len(right.shape) == 2 else 1,
    )
    if left.is_constant and right.is_constant:
        check_size(rows * height * width)
        table = left.table().reshape(left.rows, height, inner) @ right.table().reshape(
            right.rows, inner, width
        )
        if not np.isfinite(table).all():
            raise fault("this is not a finite number", "Check the constants in it.")
        if rounding.may_compute(left.term.data, right.term.data, table, _largest_sum(left, right)):
            return values.from_table(kind, table.reshape(rows, *shape))
    full = (rows, height, width, inner)
    down = values.numbering(left).reshape(left.rows, height, 1, inner)
    across = values.numbering(right).reshape(right.rows, 1, inner, width).swapaxes(2, 3)
    a, b = (
        values.gather(_zeros_apart(side), np.broadcast_to(at, full))
        for side, at in ((left, down), (right, across))
    )
    products = terms.apply(terms.MULTIPLY, a.term, b.term)
    return Value(kind, shape, reduce(op.SumOver, products, rows * height * width, inner), rows)


def _largest_sum(left: Value, right: Value) -> float:
    """No partial sum in the product of two constants is larger."""
    return float(np.abs(left.term.data).max() * np.abs(right.term.data).max() * right.shape[0])


def _zeros_apart(matrix: Value) -> Value:
    """A constant zero must vanish from a product, or the equation would seem to hold its other factor."""
    term = matrix.term
    if not term.varies:
        return matrix
    which, place = (
        term.data if term.head is terms.MIXED else (np.zeros(matrix.count, np.int64), np.arange(matrix.count))
    )
    parts = term.args if term.head is terms.MIXED else (term,)
    for k, part in enumerate(parts):
        if part.head is terms.CONSTANT and part.varies:
            rows = np.flatnonzero(which == k)
            which = which.copy()
            which[rows[part.data[place[rows]] == 0]] = len(parts)
    if not (which == len(parts)).any():
        return matrix
    return matrix.with_term(terms.Term(terms.MIXED, (*parts, terms.ZERO), (which, place)))


def _matrix_power(matrix: Value, exponent: int) -> Value:
    if matrix.shape[0] != matrix.shape[1] or not 0 <= exponent <= _HIGHEST_MATRIX_POWER:
        raise fault(
            f"`^` takes a square matrix and a power from 0 to {_HIGHEST_MATRIX_POWER}",
            "Write `.^` to work element by element.",
        )
    result = matrix if exponent else values.from_table(matrix.kind, np.eye(matrix.shape[0])[None])
    for _ in range(exponent - 1):
        result = matrix_product(result, matrix, matrix.kind)
    return result
