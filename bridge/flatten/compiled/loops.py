"""A loop as a routine. Its first variable says whether it goes on."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import PurePath

import numpy as np

from bridge.flatten import control, terms, values
from bridge.flatten.compiled import capture
from bridge.flatten.compiled.capture import Capture, abstracted, elements, output_of, parts
from bridge.flatten.faults import fault
from bridge.flatten.frames import Check, Frame, Split
from bridge.flatten.limits import MAX_ROUTINE_NUMBERS, unsupported
from bridge.flatten.storage import BROKEN, NO, RETURNED, State, Storage
from bridge.flatten.terms import Term
from bridge.flatten.unassigned import MarksOf
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING, Data, Value, elementwise
from bridge.model import operators as op
from bridge.model.formula import used_columns
from bridge.model.routines import Form, Routine
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.source import Place

Body = Callable[[Frame], None]
Condition = Callable[[Frame], Value]


def may_compile(storage: Storage) -> bool:
    """A function of parameters alone is first tried with their values."""
    return (
        not storage.owner or storage.frame.run.compiles_all or capture.varies_in_time(storage.state.values())
    )


def compile_for(storage: Storage, frame: Frame, iterator: tree.Iterator, body: Body) -> None:
    given = iterator.values
    if not isinstance(given, tree.Range):
        raise unsupported("a loop that cannot be written out, over anything but a range", iterator.at)
    frame, one = replace(frame, no_events=True), values.scalar(INTEGER, 1)
    start, stop, step = (frame.value(end) if end else one for end in (given.start, given.stop, given.step))
    kind = values.common_kind([start, stop, step] if given.step else [start, stop])
    length = elementwise(terms.ADD, REAL, stop, elementwise(terms.NEGATE, REAL, start))
    slack = values.scalar(REAL, 1 + control.RANGE_SLACK * (kind is REAL))
    last = elementwise(terms.MULTIPLY, REAL, slack, elementwise(terms.DIVIDE, REAL, length, step))
    # The range is evaluated once, so it is kept where the routine finds its arguments.
    own = {"passes": values.scalar(INTEGER, 0), "start": start, "step": step, "last": last}
    keys = {name: f"{name} of loop {id(own)}" for name in own}
    storage.state = storage.state | {keys[name]: value for name, value in own.items()}

    def kept(name: str) -> Value:
        return values.as_value(storage.state[keys[name]])

    def one_pass(inner: Frame) -> None:
        index = elementwise(
            terms.ADD, kind, kept("start"), elementwise(terms.MULTIPLY, kind, kept("passes"), kept("step"))
        )
        storage.state[keys["passes"]] = elementwise(terms.ADD, INTEGER, kept("passes"), one)
        body(replace(inner, indices={**inner.indices, iterator.name: index}))

    def goes_on(_: Frame) -> Value:
        return elementwise(op.LessEqual, BOOLEAN, kept("passes"), kept("last"))

    compile_while(storage, frame, iterator.at, goes_on, one_pass)
    storage.state = {key: data for key, data in storage.state.items() if key not in keys.values()}


def compile_while(storage: Storage, frame: Frame, at: Place, condition: Condition, body: Body) -> None:
    if storage.frame.rows > 1:
        raise Split(np.arange(storage.frame.rows))
    frame, before = replace(frame, no_events=True), storage.state
    starts = _goes_on(storage, frame, condition)
    changed: list[object] = []
    while True:
        trial = _Pass(storage, before, changed, frame, condition, body)
        if not trial.newly_changed:
            break
        changed += trial.newly_changed
    storage.state = before | trial.results(
        starts, f"the loop at {PurePath(at.position.file).name}:{at.position.line}", at, frame
    )


def _goes_on(storage: Storage, frame: Frame, condition: Condition) -> Term:
    stopped = terms.apply(op.Or, *(values.as_value(storage.state[flag]).term for flag in (RETURNED, BROKEN)))
    running = terms.apply(op.Not, stopped)
    holds = condition(frame.guarded(running)).term
    return terms.apply(op.NoEvent, terms.apply(op.If, running, holds, terms.FALSE))


def _is_worth_an_argument(data: Data) -> bool:
    """Or else it would be computed again in each pass. Integer parameters stay, as they may be sizes."""
    return any(
        value.term.depth > 1 + (value.term.head is terms.MIXED)
        and (value.kind is REAL or value.term.level > Variability.PARAMETER)
        for value in parts(data)
    )


class _Pass:
    """One execution of the body, with unknown values for the variables that are known to change."""

    def __init__(
        self,
        storage: Storage,
        before: State,
        changed: list[object],
        frame: Frame,
        condition: Condition,
        body: Body,
    ) -> None:
        self._before = before
        self._changed = [key for key in before if key in changed]
        self._fixed = [
            key for key, data in before.items() if key not in changed and _is_worth_an_argument(data)
        ]
        self._locals = {key: abstracted(before[key]) for key in self._changed + self._fixed}
        entry = before | self._locals | {RETURNED: NO, BROKEN: NO}
        inner = replace(frame, checks=[], guard=terms.TRUE)
        storage.state = dict(entry)
        body(inner)
        self._goes_on = _goes_on(storage, inner, condition)
        self._after, self._checks = storage.state, inner.checks
        self.newly_changed = [
            key for key in entry if key not in changed and self._after[key] is not entry[key]
        ]
        for key in self._changed:
            _require_same_form(before[key], self._after[key])

    def results(self, starts: Term, title: str, at: Place, frame: Frame) -> State:
        def numbers(state: State, keys: list) -> list[Term]:  # type: ignore[type-arg]
            return [term for key in keys for _, term in elements(state[key])]

        checks = _by_message(self._checks)
        flags = [capture.local() for _ in checks]
        kinds = [kind for key in self._changed for kind, _ in elements(self._before[key])]
        carried = [capture.local(), *numbers(self._locals, self._changed), *flags]
        marks = numbers(self._locals, [key for key in self._changed if isinstance(key, MarksOf)])
        if (count := len(carried) - len(marks)) > MAX_ROUTINE_NUMBERS:
            raise capture.too_many(count)
        held = [terms.apply(op.And, flag, *group) for flag, (_, group) in zip(flags, checks, strict=True)]
        # A pass after a failed assertion might never end.
        fatal = [term for term, (check, _) in zip(held, checks, strict=True) if check.level == "error"]
        converter = Capture(carried)
        updates = [terms.apply(op.And, *fatal, self._goes_on), *numbers(self._after, self._changed), *held]
        outputs = [converter.shape(term) for term in updates]
        outside = dict(
            zip(numbers(self._locals, self._fixed), numbers(self._before, self._fixed), strict=True)
        )
        arguments = [starts, *numbers(self._before, self._changed), *[terms.TRUE] * len(flags)]
        arguments += [outside.get(term, term) for term in converter.arguments[len(carried) :]]
        tested = [kinds[k - 1] for k in used_columns(converter.shape(self._goes_on)) if 0 < k <= len(kinds)]
        routine = Routine(title, Form.ITERATION if REAL in tested else Form.LOOP, len(arguments), outputs)

        frame.run.routines += 1
        ended = terms.apply(op.NoEvent, terms.apply(op.Less, output_of(routine, 0, arguments), terms.ONE))
        frame.check(Value(BOOLEAN, (), ended), "this loop does not end", at)
        for number, (check, _) in enumerate(checks, 1 + len(kinds)):
            capture.pass_on(check, output_of(routine, number, arguments, BOOLEAN), frame)
        output = partial(_next_output, routine, arguments, iter(range(1, len(carried))))
        return {key: capture.refilled(self._before[key], output) for key in self._changed}


def _next_output(routine: Routine, arguments: list[Term], numbers: Iterator[int], kind: values.Kind) -> Term:
    return output_of(routine, next(numbers), arguments, kind)


def _by_message(checks: list[Check]) -> list[tuple[Check, list[Term]]]:
    groups: dict[object, tuple[Check, list[Term]]] = {}
    for check in checks:
        groups.setdefault((check.message, check.level), (check, []))[1].append(capture.holds(check))
    return list(groups.values())


def _require_same_form(old: Data, new: Data) -> None:
    for first, second in zip(parts(old), parts(new), strict=True):
        if first.shape != second.shape or (first.kind is STRING and first.term is not second.term):
            raise fault(
                "a loop that cannot be written out changes a String, or the size of an array",
                "Give the array its largest size, and count the elements in use.",
            )
