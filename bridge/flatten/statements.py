"""Symbolic execution. Loops are written out, and a branch that the run decides becomes a conditional."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import control, values
from bridge.flatten.compiled.loops import compile_for, compile_while, may_compile
from bridge.flatten.compiled.shortcuts import Length, Lengthy, Pace
from bridge.flatten.declarations import NotKnown
from bridge.flatten.faults import Mistake, blame
from bridge.flatten.frames import Frame
from bridge.flatten.instances import Instance
from bridge.flatten.limits import (
    MAX_PASSES,
    MAX_STEPS,
    USE_OPENMODELICA,
    NeedsCompiling,
    TooLong,
    unsupported,
)
from bridge.flatten.lookup import find_first, unknown_name
from bridge.flatten.storage import BROKEN, NO, RETURNED, YES, State, Storage
from bridge.flatten.subscripts import subscripted
from bridge.flatten.unassigned import MarksOf, is_complete, marks_like, same_sizes
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, Data, Record, Value
from bridge.model import operators as op
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.source import Place

Action = Callable[[Frame], None]
Outputs = Callable[[tree.Call, Frame], list[Data]]


class Executor:
    """Runs statements on one storage. `outputs` carries out a call."""

    def __init__(self, storage: Storage, outputs: Outputs) -> None:
        self.storage = storage
        self._outputs = outputs
        self._borne: dict[Place, Length] = {}
        """The loops that are written out in spite of their length."""

    def block(self, body: tree.Body, frame: Frame) -> None:
        self._sequence(len(body), lambda k, inner: self._statement(body[k], inner), frame)

    def _sequence(self, count: int, step: Callable[[int, Frame], None], frame: Frame, first: int = 0) -> None:
        """Steps in order, up to a `return` or `break`."""
        for place in range(first, count):
            count_step(frame)
            stopped = self._stopped()
            if not stopped.term.equals(0):
                self.branch(frame, stopped, self._skip, self._resumed(count, step, place))
                return
            step(place, frame)

    def _stopped(self) -> Value:
        returned, broken = (values.as_value(self.storage.state[flag]) for flag in (RETURNED, BROKEN))
        if returned.term.equals(0) or broken.term.equals(0):
            return broken if returned.term.equals(0) else returned
        return values.elementwise(op.Or, BOOLEAN, returned, broken)

    def _skip(self, _: Frame) -> None:
        state, stopped = self.storage.state, self._stopped()
        state.update({flag: YES for flag in (RETURNED, BROKEN) if state[flag] is stopped})

    def _resumed(self, count: int, step: Callable[[int, Frame], None], place: int) -> Action:
        def resume(frame: Frame) -> None:
            self.storage.state.update({RETURNED: NO, BROKEN: NO})
            self._sequence(count, step, frame, place)

        return resume

    def branch(self, frame: Frame, condition: Value, then: Action, otherwise: Action) -> None:
        storage, before = self.storage, self.storage.state

        def outcome(action: Action, inner: Frame) -> State:
            storage.state = before if condition.is_constant else dict(before)
            action(inner)
            return storage.state

        storage.state = control.decide(
            frame,
            condition,
            lambda inner: outcome(then, inner),
            lambda inner: outcome(otherwise, inner),
            _merged,
        )

    def _statement(self, statement: tree.Clause, frame: Frame) -> None:
        try:
            match statement:
                case tree.Assignment():
                    self._assignment(statement, frame)
                case tree.If():
                    self._if(statement, frame, 0)
                case tree.For():
                    self._for(statement, statement.iterators, frame)
                    self.storage.state[BROKEN] = NO
                case tree.While():
                    self._while(statement, frame)
                case tree.Jump():
                    self.storage.state[statement.keyword] = YES
                case tree.When():
                    self.when(statement, frame)
                case tree.Invocation():
                    self._outputs(statement.call, frame)
        except ModelError as error:
            blame(error, statement.at)
            raise

    def when(self, statement: tree.When, frame: Frame) -> None:
        raise Mistake("a function cannot have a `when`", None, "Move it to the model.")

    def _if(self, statement: tree.If, frame: Frame, place: int) -> None:
        if place == len(statement.branches):
            self.block(statement.otherwise, frame)
            return
        condition, body = statement.branches[place]
        self.branch(
            frame,
            frame.condition(condition),
            lambda inner: self.block(body, inner),
            lambda inner: self._if(statement, inner, place + 1),
        )

    def _for(self, statement: tree.For, iterators: Sequence[tree.Iterator], frame: Frame) -> None:
        if not iterators:
            self.block(statement.body, frame)
            return
        body = partial(self._for, statement, iterators[1:])
        self._loop(
            statement,
            iterators[0].at,
            partial(self._written_out_for, statement, iterators[0], body),
            lambda outer: compile_for(self.storage, outer, iterators[0], body),
            frame,
        )

    def _loop(
        self,
        statement: tree.For | tree.While,
        at: Place,
        write_out: Callable[[Pace, Frame], None],
        make_routine: Action,
        frame: Frame,
    ) -> None:
        while True:
            pace = Pace(self.storage, frame, statement, self._borne.get(at, Length.SHORT))
            try:
                write_out(pace, frame)
                return
            except Lengthy:
                if pace.compiled(make_routine):
                    return
                self._borne[at] = pace.length
            except NeedsCompiling:
                pace.rewind()
                if not may_compile(self.storage):
                    raise
                break
        make_routine(frame)

    def _written_out_for(
        self, statement: tree.For, iterator: tree.Iterator, body: Action, pace: Pace, frame: Frame
    ) -> None:
        try:
            items = control.loop_values(iterator, statement.body, frame)
        except NotKnown as error:
            raise NeedsCompiling(error.message, error.position, *error.notes) from None
        if items.shape[0] > MAX_PASSES:
            pace.spare(items.shape[0])
            raise NeedsCompiling(f"this loop has more than {MAX_PASSES:,} passes", None, USE_OPENMODELICA)
        places = values.numbering(items)

        def one_pass(k: int, inner: Frame) -> None:
            pace.before_pass(k, items.shape[0] - k)
            body(replace(inner, indices={**inner.indices, iterator.name: values.gather(items, places[:, k])}))

        self._sequence(items.shape[0], one_pass, frame)

    def _while(self, statement: tree.While, frame: Frame) -> None:
        def make_routine(outer: Frame) -> None:
            body = partial(self.block, statement.body)
            compile_while(
                self.storage, outer, statement.at, lambda inner: inner.condition(statement.condition), body
            )

        self._loop(statement, statement.at, partial(self._written_out_while, statement), make_routine, frame)
        self.storage.state[BROKEN] = NO

    def _written_out_while(self, statement: tree.While, pace: Pace, frame: Frame) -> None:
        while not _settled(self._stopped(), frame) and _settled(frame.condition(statement.condition), frame):
            count_step(frame)
            pace.before_pass()
            self.block(statement.body, frame)

    def _assignment(self, statement: tree.Assignment, frame: Frame) -> None:
        if isinstance(statement.target, tree.Outputs):
            for target, data in paired_outputs(statement.target, statement.value, frame, self._outputs):
                self.assign(target, data, frame)
        else:
            self.assign(statement.target, frame.evaluate(statement.value), frame)

    def assign(self, target: tree.Expression, data: Data, frame: Frame) -> None:
        if not isinstance(target, tree.Reference) or target.parts[0].name in frame.indices:
            raise Mistake(
                "only a variable can be assigned to", target.at.position, "Name an output or a local one."
            )
        self.store(target, data, frame)

    def store(self, target: tree.Reference, data: Data, frame: Frame) -> None:
        member, storage = find_first(target, frame.scope), self.storage
        if member is None:
            raise unknown_name(target, frame.scope)
        old = storage.read(member) if isinstance(member, Instance) else None
        if old is None or not isinstance(member, Instance) or member.prefixes.causality == "input":
            raise Mistake(
                f"{target} cannot be assigned to", None, "Assign to an output or a protected variable."
            )
        key, is_whole = MarksOf(member), target.parts == (tree.Part(member.name),)
        new = storage.fitted(member, data, old.shape) if is_whole else updated(old, target.parts, data, frame)
        storage.state[member], marks = new, storage.state.get(key)
        if marks is None or (is_complete(marks) and same_sizes(marks, new)):
            return
        storage.state[key] = (
            marks_like(new, True)
            if is_whole
            else updated(marks, target.parts, marks_like(data, True), frame.unchecked())
        )


def count_step(frame: Frame) -> None:
    frame.run.steps += 1
    if frame.run.steps > MAX_STEPS:
        raise TooLong(
            f"this takes more than {MAX_STEPS:,} steps to evaluate",
            None,
            "Look for an endless loop, and use equations for large arrays.",
        )


def paired_outputs(
    targets: tree.Outputs, call: tree.Expression, frame: Frame, outputs: Outputs
) -> list[tuple[tree.Expression, Data]]:
    results = outputs(call, frame) if isinstance(call, tree.Call) else []
    if len(results) < len(targets.items):
        raise Mistake(
            f"a function with {len(targets.items)} outputs must stand here",
            call.at.position,
            "Check the outputs.",
        )
    return [(target, data) for target, data in zip(targets.items, results, strict=False) if target]


def _merged(condition: Value, then: State, otherwise: State) -> State:
    both = then.keys() & otherwise.keys()
    merged = {key: control.either(condition, then[key], otherwise[key]) for key in both}
    return then | otherwise | merged


def _settled(condition: Value, frame: Frame) -> bool:
    """Whether a loop goes on. Real parameters are worth keeping, so the caller decides about those."""
    variables = frame.run.variables_in(condition.term)
    if condition.term.level > Variability.PARAMETER or any(variable.kind is REAL for variable in variables):
        raise NeedsCompiling(
            "a while loop whose length depends on the run is not supported", None, USE_OPENMODELICA
        )
    return bool(frame.same_in_all_rows(condition, "the condition"))


def updated(old: Data, parts: Sequence[tree.Part], data: Data, frame: Frame) -> Data:
    """`old` with the part that `parts` names replaced."""
    name, subscripts = parts[0]
    if len(parts) > 1:
        holder = subscripted(old, subscripts, frame, name)
        if not isinstance(holder, Record) or parts[1].name not in holder.fields:
            raise Mistake(f"{name} has no field {parts[1].name}", None, "Check the spelling.")
        if holder.shape and parts[1].subscripts:
            raise unsupported("an assignment to a slice of a slice of records")
        field = updated(holder.fields[parts[1].name], parts[1:], data, frame)
        data = values.record(holder.name, holder.shape, {**holder.fields, parts[1].name: field})
    if isinstance(old, Value):
        data = values.converted(data, old.kind, name)
    if not subscripts:
        values.same_shape([old.shape, data.shape])
        return data
    own = values.from_table(INTEGER, np.arange(old.size).reshape(1, *old.shape))
    target = values.as_value(subscripted(own, subscripts, frame, name))
    values.same_shape([target.shape, data.shape])
    if not target.is_constant:
        return _updated_at_run_time(old, own, target, data)
    rows = max(old.rows, data.rows, target.rows)
    places = np.broadcast_to(values.numbering(old).reshape(old.rows, old.size), (rows, old.size)).copy()
    new = values.numbering(data).reshape(data.rows, data.size) + old.rows * old.size
    places[np.arange(rows)[:, None], target.table().reshape(target.rows, target.size).astype(int)] = new
    return values.gather(values.chained([old, data]), places.reshape(rows, *old.shape))


def _updated_at_run_time(old: Data, own: Value, target: Value, data: Data) -> Data:
    if not isinstance(old, Value) or not isinstance(data, Value):
        raise unsupported("an assignment to a record at a subscript that varies in time")
    for element in range(target.size):
        place, new = (
            values.gather(each, values.numbering(each).reshape(each.rows, -1)[:, element])
            for each in (target, data)
        )
        is_target = values.elementwise(op.NoEvent, BOOLEAN, values.elementwise(op.Equal, BOOLEAN, place, own))
        old = values.elementwise(op.If, old.kind, is_target, new, old)
    return old
