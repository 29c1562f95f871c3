"""One run's calls to its FMU, noted so that later runs repeat them with next to no Python.

A replay holds only while each call answers as it did in the noted run. So runs may differ in any value, but
not in the times of their events.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from bridge.simulate.feed import Feed
from bridge.simulate.fmi import native
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.instance import Instance
from bridge.simulate.recorder import Recorder
from bridge.simulate.rows import Floats
from bridge.simulate.stepping import Stepper

Answer = TypeVar("Answer")

_CHANGING_CALLS = ("exit_initialization", "enter_event", "settle", "leave_event", "terminate")


class Script:
    def __init__(
        self, instance: CoSimulation, feed: Feed | None, recorder: Recorder, recorded: Access, points: Floats
    ) -> None:
        """Completes the run that `instance` is initialising, and notes it."""
        notes = _Notes(instance, recorder, recorded)
        stand_in: Any = notes
        Stepper(stand_in, feed and feed.through(notes.noted), stand_in, stand_in).complete(points, False)
        self._calls, self._answers, self.rows = notes.finish()
        """A replay leaves a row here for each reading."""
        self.kept = np.array(notes.kept)
        """The readings that a result has."""

    def replay(self) -> bool:
        """Complete another such run. False as soon as it takes a different course."""
        return all(map(operator.eq, map(operator.call, self._calls), self._answers))


class _Stretch:
    """Plain steps from `times[0]`, for the native loop. Without steps, it is one reading."""

    def __init__(self, time: float, first_row: int, has_steps: bool) -> None:
        self.times, self.first_row, self.has_steps = [time], first_row, has_steps
        self.due: list[bool] = []

    def go(self, time: float) -> None:
        self.times.append(time)
        self.due.append(False)


class _Notes:
    """Stands between a `Stepper` and its instance, its recorder and the variables that it reads."""

    def __init__(self, instance: CoSimulation, recorder: Recorder, recorded: Access) -> None:
        self._instance, self._recorder, self._recorded = instance, recorder, recorded
        self.result, self.new_row = recorder.result, recorder.new_row
        self._entries: list[tuple[Callable[[], object], object] | _Stretch] = []
        self._readings = 0
        self._kept_times: list[float] = []
        self.kept: list[int] = []

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._instance, name)
        return partial(self._on_instance, found) if name in _CHANGING_CALLS else found

    def noted(self, call: Callable[..., Answer]) -> Callable[..., Answer]:
        def noting(*arguments: object) -> Answer:
            answer = call(*arguments)
            self._entries.append((partial(call, *arguments), answer))
            return answer

        return noting

    def _on_instance(self, call: Callable[[], Answer]) -> Answer:
        return cast(Answer, self.noted(_answer)(self._instance, self._instance.time, call)[0])

    def step(self, target: float, horizon: float) -> bool:
        instance = self._instance
        before = instance.time
        at_event = self._on_instance(partial(instance.step, target, horizon))
        if not (at_event or instance.terminated) and instance.time == target:
            self._entries.pop()
            last = self._entries[-1]
            if not (isinstance(last, _Stretch) and last.has_steps):
                self._entries.append(last := _Stretch(before, self._readings, True))
            last.go(target)
        return at_event

    def read(self, row: Floats) -> None:
        self._recorded.read(row)
        last = self._entries[-1]
        if not isinstance(last, _Stretch) or last.due[-1]:
            self._entries.append(last := _Stretch(self._instance.time, self._readings, False))
            last.go(self._instance.time)
        last.due[-1] = True
        self._readings += 1

    @property
    def last_time(self) -> float:
        return self._recorder.last_time

    def keep(self, time: float) -> None:
        """As a recorder does: the first and the last row at each time."""
        self._recorder.keep(time)
        if self._kept_times[-2:] == [time, time]:
            del self._kept_times[-1], self.kept[-1]
        self._kept_times.append(time)
        self.kept.append(self._readings - 1)

    # In another run it may have changed, and a row that is there twice alters no extreme.
    keep_if_changed = keep

    def finish(self) -> tuple[list[Callable[[], object]], list[object], Floats]:
        rows = np.empty((self._readings, len(self.result.names) + 1))
        reading, stepping = (
            native.Program(steps, [self._recorded], rows.shape[1])
            for steps in ([], [native.step(self._instance)])
        )
        calls: list[Callable[[], object]] = []
        answers: list[object] = []
        for entry in self._entries:
            if isinstance(entry, _Stretch):
                program, times = stepping if entry.has_steps else reading, np.array(entry.times)
                calls.append(program.prepare(times, np.array(entry.due), rows[entry.first_row :]))
                answers.append(len(entry.due))
            else:
                calls.append(entry[0])
                answers.append(entry[1])
        return calls, answers, rows


def _answer(instance: Instance, time: float, call: Callable[[], object]) -> tuple[object, ...]:
    """All that a `Stepper` learns from a call. The native loop leaves `instance.time` behind."""
    instance.time = time
    return call(), instance.time, instance.next_event, instance.terminated
