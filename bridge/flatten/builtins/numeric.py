"""The mathematical functions. Each works on arrays element by element."""

from functools import partial

from bridge.flatten import terms, values
from bridge.flatten.arithmetic import binary, computed, eventful, number
from bridge.flatten.builtins.arguments import Builtin, exactly
from bridge.flatten.faults import Mistake
from bridge.flatten.frames import Frame
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, Data, Kind, Value, elementwise
from bridge.model import operators as op
from bridge.syntax import tree

_WITH_EVENTS = (op.Floor, op.Ceil, op.Div, op.Mod, op.Rem)


def _numbers(call: tree.Call, frame: Frame, *names: str) -> list[Value]:
    return [number(frame.evaluate(each), f"an argument of {call.function}") for each in exactly(call, *names)]


def _function(head: terms.Head, kind: Kind | None, names: str, call: tree.Call, frame: Frame) -> Data:
    """Without a `kind`, the result has the type of the arguments."""
    arguments = _numbers(call, frame, *names)
    result = computed(head, kind or values.common_kind(arguments), frame, *arguments)
    return eventful(result, frame) if head in _WITH_EVENTS else result


def _semi_linear(call: tree.Call, frame: Frame) -> Data:
    x, *slopes = _numbers(call, frame, "x", "positiveSlope", "negativeSlope")
    is_positive = eventful(elementwise(op.GreaterEqual, BOOLEAN, x, values.scalar(REAL, 0)), frame)
    return elementwise(op.If, REAL, is_positive, *(binary(".*", x, slope, frame) for slope in slopes))


def _homotopy(call: tree.Call, frame: Frame) -> Data:
    return elementwise(op.Homotopy, REAL, *_numbers(call, frame, "actual", "simplified"))


def _ordinal(call: tree.Call, frame: Frame) -> Data:
    value = frame.value(exactly(call, "e")[0])
    if not value.kind.is_enumeration:
        raise Mistake(
            "Integer(...) takes an enumeration value", None, values.conversion_hint(INTEGER, value.kind)
        )
    return value.with_term(value.term, INTEGER)


BUILTINS: dict[str, Builtin] = {
    **{
        head.__name__.lower(): partial(_function, head, REAL, "yx" if head is op.Atan2 else "x")
        for head in (*op.Elementary.__subclasses__(), op.Floor, op.Ceil)
    },
    **{head.__name__.lower(): partial(_function, head, None, "xy") for head in (op.Div, op.Mod, op.Rem)},
    "abs": partial(_function, op.Abs, None, "v"),
    "sign": partial(_function, op.Sign, INTEGER, "v"),
    "integer": partial(_function, op.Floor, INTEGER, "x"),
    "semiLinear": _semi_linear,
    "homotopy": _homotopy,
    "Integer": _ordinal,
}
