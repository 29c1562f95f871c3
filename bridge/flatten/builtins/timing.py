"""The operators that concern time, events and connections."""

from dataclasses import replace
from functools import partial

import numpy as np

from bridge.flatten import terms, values
from bridge.flatten.builtins.arguments import Builtin, exactly, matched
from bridge.flatten.faults import Mistake, fault
from bridge.flatten.frames import Frame
from bridge.flatten.limits import unsupported
from bridge.flatten.shapes import plain_slots
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, Data, Record, Value, elementwise
from bridge.model import operators as op
from bridge.model.variables import Variability
from bridge.syntax import tree

_CLOCKED = "Clock previous hold subSample superSample shiftSample backSample noClock interval firstTick"
_STATE_MACHINES = "transition initialState activeState ticksInState timeInState"
_UNSUPPORTED = {
    **dict.fromkeys(_CLOCKED.split(), "clocks"),
    **dict.fromkeys(_STATE_MACHINES.split(), "state machines"),
    **dict.fromkeys(("inStream", "actualStream"), "stream connectors"),
    **dict.fromkeys(
        [
            "rooted",
            *(f"Connections.{name}" for name in ("branch", "root", "potentialRoot", "isRoot", "rooted")),
        ],
        "overconstrained connections",
    ),
    "spatialDistribution": "transport along a pipe",
}


def _in_model(call: tree.Call, frame: Frame) -> Frame:
    """The frame in which names mean the model's variables, whatever an algorithm has assigned to them."""
    if not frame.scope.instance.in_model:
        raise Mistake(f"{call.function} cannot be used in a function", None, "Pass its value as an input.")
    return replace(frame, storage=None) if frame.storage else frame


def _der(call: tree.Call, frame: Frame) -> Data:
    value = _in_model(call, frame).value(exactly(call, "expr")[0], REAL, "the argument of der")
    slots = plain_slots(value.term, value.count)
    for variable in frame.run.variables_at(slots[slots >= 0]) if (slots >= 0).any() else ():
        if frame.run.declarations.variability(variable) == Variability.DISCRETE:
            raise Mistake(
                f"{variable.path} is discrete, so it has no derivative", None, "Declare it as a plain Real."
            )
    return elementwise(op.Der, REAL, value)


def previous(data: Data) -> Data:
    """`pre`, of variables and of their derivatives."""
    if isinstance(data, Record):
        return values.record(
            data.name, data.shape, {name: previous(part) for name, part in data.fields.items()}
        )
    pieces = []
    for rows, term, count in terms.groups(data.term, data.count):
        if term.level > Variability.PARAMETER:
            if (term.args[0] if term.head is op.Der else term).head is not terms.SLOT:
                raise Mistake("pre takes a variable, not an expression", None, "Apply it to each variable.")
            term = terms.apply(op.Pre, term)
        pieces.append((np.arange(count) if rows is None else rows, term))
    return data.with_term(terms.assembled(pieces)) if pieces else data


def _pre(call: tree.Call, frame: Frame) -> Data:
    return previous(_in_model(call, frame).evaluate(*exactly(call, "y")))


def _edge(call: tree.Call, frame: Frame) -> Data:
    now = frame.value(exactly(call, "b")[0], BOOLEAN, "the argument of edge")
    return elementwise(
        op.And, BOOLEAN, now, elementwise(op.Not, BOOLEAN, values.as_value(_pre_of(call, frame)))
    )


def _change(call: tree.Call, frame: Frame) -> Data:
    now = frame.value(exactly(call, "v")[0])
    changed = elementwise(op.Unequal, BOOLEAN, now, values.as_value(_pre_of(call, frame)))
    return elementwise(op.NoEvent, BOOLEAN, changed) if now.kind is REAL else changed


def _pre_of(call: tree.Call, frame: Frame) -> Data:
    return previous(_in_model(call, frame).evaluate([*call.arguments, *call.named.values()][0]))


def _instant(head: terms.Head, call: tree.Call, frame: Frame) -> Data:
    exactly(call)
    _in_model(call, frame)
    return Value(BOOLEAN, (), terms.apply(head))


def _sample(call: tree.Call, frame: Frame) -> Data:
    if len(call.arguments) + len(call.named) == 1:
        raise unsupported("sample(u), which belongs to clocks,")
    given = [
        _in_model(call, frame).value(each, REAL, "an argument of sample")
        for each in exactly(call, "start", "interval")
    ]
    if any(each.shape or each.term.level > Variability.PARAMETER for each in given):
        raise fault(
            "the start and the interval of sample must be scalar parameters", "Declare them `parameter`."
        )
    positive = elementwise(op.Greater, BOOLEAN, given[1], values.scalar(REAL, 0))
    frame.check(positive, "the interval of sample must be positive", call.at)
    return elementwise(op.Sample, BOOLEAN, *given)


def _delay(call: tree.Call, frame: Frame) -> Data:
    _in_model(call, frame)
    given = matched(call, ("expr", "delayTime", "delayMax"), ("expr", "delayTime"))
    value, delay = (frame.value(given[name], REAL, "an argument of delay") for name in ("expr", "delayTime"))
    longest = frame.value(given["delayMax"], REAL, "delayMax") if "delayMax" in given else delay
    if longest.term.level > Variability.PARAMETER:
        raise fault(
            "a delay that varies needs a limit that does not", "Give a parameter as the third argument."
        )
    pairs = ((values.scalar(REAL, 0), delay), (delay, longest))
    bounds = [elementwise(op.LessEqual, BOOLEAN, low, high) for low, high in pairs if low is not high]
    inside = elementwise(
        op.NoEvent, BOOLEAN, elementwise(op.And, BOOLEAN, values.scalar(BOOLEAN, 1), *bounds)
    )
    for place in values.numbering(inside).reshape(inside.rows, -1).T:
        frame.check(values.gather(inside, place), "a delay must lie between 0 and its limit", call.at)
    return value if delay.term.equals(0) else elementwise(op.Delay, REAL, value, delay, longest)


def _smooth(call: tree.Call, frame: Frame) -> Data:
    order, expression = exactly(call, "p", "expr")
    frame.value(order, INTEGER, "the order of smooth")
    return frame.evaluate(expression)


def _cardinality(call: tree.Call, frame: Frame) -> Data:
    counts, data = frame.run.connection_counts, _in_model(call, frame).evaluate(*exactly(call, "c"))
    if counts is None:
        raise fault("cardinality cannot decide a size, a component or a connection", "Use a parameter.")
    shape = data.shape
    while isinstance(data, Record) and data.fields:
        data = next(iter(data.fields.values()))
    if isinstance(data, Record) or not data.size:
        raise fault("cardinality takes a connector that has a variable", "Name such a connector.")
    slots = plain_slots(data.term, data.count).reshape(data.rows, *shape, -1)[..., 0]
    return values.from_table(INTEGER, counts[slots])


def _refuse(feature: str, call: tree.Call, _: Frame) -> Data:
    raise unsupported(f"{call.function}(...), which belongs to {feature},")


BUILTINS: dict[str, Builtin] = {
    **{name: partial(_refuse, feature) for name, feature in _UNSUPPORTED.items()},
    "der": _der,
    "pre": _pre,
    "edge": _edge,
    "change": _change,
    "initial": partial(_instant, op.Initial),
    "terminal": partial(_instant, op.Terminal),
    "sample": _sample,
    "delay": _delay,
    "noEvent": lambda call, frame: replace(frame, no_events=True).evaluate(*exactly(call, "expr")),
    "pure": lambda call, frame: frame.evaluate(*exactly(call, "expr")),
    "smooth": _smooth,
    "cardinality": _cardinality,
}
