"""`sum`, `product`, `min`, `max`, and the reducers `vmax`, `vmin`, `argvmax` and `argvmin`."""

import math
import sys
from dataclasses import replace
from functools import partial

import numpy as np

from bridge.flatten import control, terms, values
from bridge.flatten.arithmetic import eventful, number
from bridge.flatten.builtins.arguments import Builtin, exactly
from bridge.flatten.faults import Mistake, fault
from bridge.flatten.frames import Frame
from bridge.flatten.reductions import ARITHMETIC, POSITIONS, reduce
from bridge.flatten.values import INTEGER, REAL, STRING, Data, Value
from bridge.model import operators as op
from bridge.syntax import tree

_LARGEST_INTEGER = 2**31 - 1


def _elements(head: terms.Head, call: tree.Call, frame: Frame) -> tuple[Value, int]:
    """What is reduced, and how many of its leading dimensions."""
    if not call.iterators:
        array = frame.value(exactly(call, "A")[0])
        if not array.shape:
            raise Mistake(
                f"{call.function} takes an array, not a scalar",
                None,
                "Write `{a, b}` or `x[i] for i in 1:n`.",
            )
        return array, len(array.shape)
    item, (first, *rest) = call.arguments[0], call.iterators
    names = {each.name for each in call.iterators[:-1]}
    if head not in POSITIONS and any(each.values and names & control.names_in(each.values) for each in rest):
        # A range that depends on an earlier iterator: the result is no regular array.
        item, rest = replace(call, iterators=tuple(rest)), []
    array = values.as_value(control.comprehension(item, [first, *rest], frame))
    if len(array.shape) > 1 + len(rest) and head is not op.SumOver:
        raise fault(f"the elements of {call.function}(... for ...) must be scalars", "Add an iterator.")
    return array, 1 + len(rest)


def _reduction(head: terms.Head, call: tree.Call, frame: Frame) -> Data:
    name = str(call.function)
    array, rank = _elements(head, call, control.narrowed(frame, call))
    if name not in ("min", "max") or array.kind is STRING:
        array = number(array, f"the argument of {name}")
    size, shape = math.prod(array.shape[:rank]), array.shape[rank:]
    if not size and name in ("min", "max"):
        largest = sys.float_info.max if array.kind is REAL or call.iterators else _LARGEST_INTEGER
        return values.scalar(array.kind, largest if name == "min" else -largest)
    if not size and head not in ARITHMETIC:
        raise fault(f"{name} of an empty range has no value", "Give it at least one element.")
    if shape:
        places = values.numbering(array).reshape(array.rows, size, math.prod(shape))
        array = values.gather(array, np.swapaxes(places, 1, 2))
    term = reduce(head, array.term, array.rows * math.prod(shape), size)
    if head in POSITIONS:
        return eventful(Value(INTEGER, shape, term, array.rows), frame)
    return Value(array.kind, shape, term, array.rows)


def _extreme(of_two: terms.Head, of_many: terms.Head, call: tree.Call, frame: Frame) -> Data:
    if len(call.arguments) < 2:
        return _reduction(of_many, call, frame)
    pair = [frame.value(argument) for argument in exactly(call, "x", "y")]
    pair = [number(each, f"an argument of {call.function}") if each.kind is STRING else each for each in pair]
    return values.elementwise(of_two, values.common_kind(pair), *pair)


BUILTINS: dict[str, Builtin] = {
    "sum": partial(_reduction, op.SumOver),
    "product": partial(_reduction, op.ProductOver),
    "vmax": partial(_reduction, op.VMaxOver),
    "vmin": partial(_reduction, op.VMinOver),
    "argvmax": partial(_reduction, op.ArgVMaxOver),
    "argvmin": partial(_reduction, op.ArgVMinOver),
    "max": partial(_extreme, op.Max, op.VMaxOver),
    "min": partial(_extreme, op.Min, op.VMinOver),
}
