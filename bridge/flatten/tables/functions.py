"""The external functions of the table blocks, as expressions. None of them raises an event."""

import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bridge.flatten import terms, values
from bridge.flatten.faults import Mistake
from bridge.flatten.frames import Frame
from bridge.flatten.limits import unsupported
from bridge.flatten.statements import Executor
from bridge.flatten.tables import pieces
from bridge.flatten.tables.objects import PREFIX
from bridge.flatten.tables.pieces import Extrapolation, Smoothness
from bridge.flatten.tables.table import Table, TimeEvents, table_of
from bridge.flatten.terms import ADD, DIVIDE, MULTIPLY, NEGATE, Applying
from bridge.flatten.values import REAL, Record, Value
from bridge.model import operators as op
from bridge.model.formula import Numbers
from bridge.model.stored import Data
from bridge.syntax import tree

_NEVER = sys.float_info.max
_SAME_TIME = 1e-14
"""Times that differ by less than this share of their size are one: scaling and shifting round them."""


def run_table_function(external: tree.External, executor: Executor, frame: Frame) -> None:
    call = external.call
    assert call
    kind, _, name = str(call.function).removeprefix(PREFIX).partition("_")
    record = frame.evaluate(call.arguments[0]) if call.arguments else None
    is_limit = name.startswith(("minimum", "maximum"))
    function, arity = _FUNCTIONS.get((kind, name), (None, 0))
    if not isinstance(record, Record) or not (is_limit or len(call.arguments) == 1 + arity > 1):
        raise unsupported(f"the external function {call.function}")
    table = table_of(record, kind, frame)
    if function:
        given = [frame.value(each, REAL, "an argument") for each in call.arguments[1:]]
        result = _op(op.NoEvent, function(_Use(table, frame, external), *given))
    else:
        ends = np.array([x[0 if name.startswith("minimum") else -1] for x in table.axes])
        result = values.from_table(REAL, ends[None] if len(ends) > 1 else ends)
    executor.assign(external.result or call.arguments[-1], result, frame)


class _Use(NamedTuple):
    table: Table
    frame: Frame
    external: tree.External


class _Place(NamedTuple):
    piece: Value
    distance: Value
    is_inside: Value


def _op(head: terms.Head, *operands: Value | float) -> Value:
    given = (each if isinstance(each, Value) else values.scalar(REAL, each) for each in operands)
    return values.elementwise(head, REAL, *given)


def _minus(a: Value | float, b: Value | float) -> Value:
    return _op(ADD, a, _op(NEGATE, b))


def _element(numbers: Numbers, place: Value) -> Value:
    if (numbers == numbers.flat[0]).all():
        return values.scalar(REAL, numbers.flat[0])
    return _op(Applying(op.Element, Data(numbers)), place)


def _search(points: Numbers, probe: Value) -> Value:
    return _op(Applying(op.Search, Data(points)), probe)


def _whole_periods(table: Table, x: Numbers, probe: Value) -> Value | float:
    if table.extrapolation != Extrapolation.PERIODIC or len(x) == 1:
        return 0
    period = x[-1] - x[0]
    return _op(MULTIPLY, period, _op(op.Floor, _op(DIVIDE, _minus(probe, x[0]), period)))


def _located(use: _Use, x: Numbers, u: Value, probe: Value | None = None, slack: Value | float = 0) -> _Place:
    """`probe`, which is `u` but for rounding and events, chooses the piece."""
    table, is_time = use.table, probe is not None
    probe = probe or u
    inside = _op(op.And, _op(op.GreaterEqual, probe, x[0]), _op(op.LessEqual, _minus(u, slack), x[-1]))
    if table.extrapolation == Extrapolation.NONE and len(x) > 1:
        message = f"the argument of a table without extrapolation is outside {x[0]:g} to {x[-1]:g}"
        use.frame.check(_op(op.NoEvent, inside), message, use.external.at)
    periods = _whole_periods(table, x, probe)
    if not is_time and isinstance(periods, Value):
        # The last point belongs to the table, not to the next period.
        periods = _op(op.If, inside, 0, periods)
    piece = _search(x, _minus(probe, periods))
    return _Place(piece, _minus(_minus(u, periods), _element(pieces.origins(x), piece)), inside)


def _polynomial(coefficients: Sequence[Value], distance: Value) -> Value:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = _op(ADD, coefficient, _op(MULTIPLY, distance, total))
    return total


def _curve(use: _Use, column: Value, u: Value, probe: Value | None = None, slack: Value | float = 0) -> Value:
    table, number = use.table, int(use.frame.same_in_all_rows(column, "the column of a table"))
    if not 1 <= number <= table.values.shape[1]:
        raise Mistake(f"the table has no output {number}", None, "Give `columns` an entry for each output.")
    (x,), y = table.axes, table.values[:, number - 1]
    is_held = table.is_held or (
        table.smoothness == Smoothness.CONSTANT and table.extrapolation != Extrapolation.LINEAR
    )
    place = _located(use, x, u, probe, slack)
    coefficients = pieces.curve(x, y, table.smoothness, is_held).T
    return _polynomial([_element(each, place.piece) for each in coefficients], place.distance)


def _surface(use: _Use, u1: Value, u2: Value) -> Value:
    table, (x1, x2) = use.table, use.table.axes
    first, second = _located(use, x1, u1), _located(use, x2, u2)
    cell = _op(ADD, _op(MULTIPLY, first.piece, len(x2) + 1), second.piece)

    def interpolated(smoothness: Smoothness, is_held: bool) -> Value:
        by_powers = pieces.surface(x1, x2, table.values, smoothness, is_held).transpose(1, 3, 0, 2)
        rows = [_polynomial([_element(each, cell) for each in row], second.distance) for row in by_powers]
        return _polynomial(rows, first.distance)

    if table.smoothness != Smoothness.CONSTANT:
        return interpolated(table.smoothness, table.is_held)
    steps = interpolated(Smoothness.CONSTANT, True)
    if table.extrapolation != Extrapolation.LINEAR:
        return steps
    inside = [place.is_inside for place, x in ((first, x1), (second, x2)) if len(x) > 1]
    return _op(op.If, _op(op.And, 1, *inside), steps, interpolated(Smoothness.LINEAR, False))


def _rounding(table: Table, time: Value) -> Value:
    size = _op(ADD, _op(op.Abs, time), _op(op.Abs, table.shift), np.abs(table.axes[0][0]))
    return _op(ADD, _op(MULTIPLY, _SAME_TIME, size), sys.float_info.min)


def _in_time(use: _Use, column: Value, time: Value, next_event: Value, _: Value) -> Value:
    """Until the next event has been handled, the piece before it holds."""
    table, rounding = use.table, _rounding(use.table, time)
    probe = _op(op.Min, _op(ADD, time, rounding), _minus(next_event, _op(DIVIDE, rounding, 2)))
    has_started = _op(op.GreaterEqual, probe, table.start)
    started = use._replace(
        frame=use.frame.guarded(values.spread(_op(op.NoEvent, has_started), use.frame.rows).term)
    )
    value = _curve(started, column, _minus(time, table.shift), _minus(probe, table.shift), rounding)
    return _op(op.If, has_started, value, 0)


def _next_event(use: _Use, time: Value) -> Value:
    table, (x,) = use.table, use.table.axes
    jumps = x[1:][np.diff(x) == 0] if table.time_events == TimeEvents.AT_JUMPS else x[:0]
    instants = np.unique(x if table.time_events == TimeEvents.ALWAYS else [x[0], *jumps, x[-1]])
    probe = _op(ADD, time, _rounding(table, time))
    periods = _whole_periods(table, x, _minus(probe, table.shift))
    passed = _search(instants, _minus(_minus(probe, table.shift), periods))
    if isinstance(periods, Value):
        instants = np.append(instants, instants[1] + x[-1] - x[0])
    instant = _op(ADD, _element(instants, passed), periods, table.shift)
    if not isinstance(periods, Value):
        instant = _op(op.If, _op(op.Less, passed, len(instants) if len(x) > 1 else 0), instant, _NEVER)
    return _op(op.If, _op(op.Less, probe, table.start), table.start, instant)


_FUNCTIONS: dict[tuple[str, str], tuple[Callable[..., Value] | None, int]] = {
    ("CombiTimeTable", "getValue"): (_in_time, 4),
    ("CombiTimeTable", "nextTimeEvent"): (_next_event, 1),
    ("CombiTable1D", "getValue"): (_curve, 2),
    ("CombiTable2D", "getValue"): (_surface, 2),
}
