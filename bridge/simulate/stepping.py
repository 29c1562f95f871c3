"""Taking one FMU through the times of its result, its events and the knots of its inputs."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice, takewhile

import numpy as np

from bridge.simulate import interrupts
from bridge.simulate.experiment import Experiment, StallGuard
from bridge.simulate.feed import Feed
from bridge.simulate.fmi import native
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.instance import Floats, Instance
from bridge.simulate.recorder import Recorder

_SHORTEST_STRETCH = 8


def _blocks(points: Iterator[float] | Floats, size: int) -> Iterator[Floats]:
    if isinstance(points, np.ndarray):
        yield from (points[first : first + size] for first in range(0, len(points), size))
        return
    while len(block := np.fromiter(islice(points, size), float)):
        yield block


class EventCounter:
    def __init__(self, experiment: Experiment) -> None:
        self.count = 0
        self._guard = StallGuard(10_000, 1e-6 * experiment.span)

    def add(self, instance: Instance) -> None:
        self.count += 1
        if self._guard.is_stalled(instance.time):
            remedy = "A condition switches back and forth. Give it hysteresis, or wrap it in noEvent."
            raise instance.failure("events follow each other without end (chattering)", remedy)


class Stepper:
    def __init__(self, instance: Instance, feed: Feed | None, recorder: Recorder, recorded: Access) -> None:
        self._instance, self._feed, self._recorder, self._recorded = instance, feed, recorder, recorded

    def complete(self, points: Iterator[float] | Floats, in_c: bool) -> None:
        """`in_c` lets plain stretches run in C. The points must then be more than rounding apart."""
        instance, recorder = self._instance, self._recorder
        self._resolution = instance.experiment.resolution
        self._events = EventCounter(instance.experiment)
        if self._feed:
            self._feed.write()
        instance.exit_initialization()
        self._record()
        if self._feed and not instance.terminated:
            self._arrive(False)
        if in_c and self._program:
            self._reach_in_c(self._program, points)
        else:
            for point in takewhile(lambda _: not instance.terminated, points):
                self._reach(float(point))
        recorder.result.statistics = {"events": self._events.count} | instance.statistics()
        recorder.result.terminated = instance.terminated
        if instance.terminate():
            self._recorded.read(recorder.new_row(instance.time))
            recorder.keep_if_changed(instance.time)

    def _reach(self, point: float) -> None:
        instance, reached = self._instance, point - self._resolution
        while instance.time < reached and not instance.terminated:
            interrupts.check()
            self._advance(point)
        if self._recorder.last_time < instance.time:
            self._record()

    @cached_property
    def _program(self) -> native.Program | None:
        if self._instance.interface != "cs" or not native.can_read([self._recorded]):
            return None
        width = len(self._recorder.result.names) + 1
        return native.Program([native.step(self._instance)], [self._recorded], width)

    def _reach_in_c(self, program: native.Program, points: Iterator[float] | Floats) -> None:
        instance = self._instance
        for block in _blocks(points, len(program.rows)):
            if instance.terminated:
                return
            place = 0
            while place < len(block) and not instance.terminated:
                interrupts.check()
                place += self._glide(program, block[place:])
                if place < len(block):
                    self._reach(float(block[place]))
                    place += 1

    def _glide(self, program: native.Program, points: Floats) -> int:
        """Step through `points` while the inputs are constant and nothing happens. Returns how many."""
        instance, feed = self._instance, self._feed
        assert isinstance(instance, CoSimulation)
        if (feed and feed.course.is_ramping) or instance.time >= points[0] - self._resolution:
            return 0
        limit = min(instance.next_event, feed.course.next_knot if feed else math.inf)
        count = int(points.searchsorted(limit - self._resolution))
        if count < _SHORTEST_STRETCH:
            return 0
        if feed:
            feed.depart(float(points[0]))
        times = np.concatenate([[instance.time], points])
        done = program.run(times, np.ones(count, bool), count)
        self._recorder.extend(program.rows[:done])
        instance.time = before = float(times[done])
        if done < count:
            operation, status = program.halt
            if operation["code"] == native.STEP:
                self._after_step(before, instance.conclude_step(status, float(points[done])))
            else:
                instance.time = float(points[done])
                instance.check(status, operation["name"])
        instance.log.report_warnings()
        return done

    def _record(self) -> None:
        time = self._instance.time
        self._recorded.read(self._recorder.new_row(time))
        self._recorder.keep(time)

    def _advance(self, point: float) -> None:
        instance, feed = self._instance, self._feed
        before = instance.time
        if feed is None:
            at_event = instance.step(point, math.inf)
        else:
            knot = feed.course.next_knot
            target = min(knot, instance.experiment.stop) if knot < point + self._resolution else point
            target = feed.shorten(target)
            feed.depart(target)
            at_event = instance.step(target, knot)
        self._after_step(before, at_event)

    def _after_step(self, before: float, at_event: bool) -> None:
        instance = self._instance
        if instance.terminated:
            return
        if self._feed:
            self._arrive(at_event)
        elif at_event:
            self._handle_event(None)
        if instance.time == before and not at_event:
            self._events.add(instance)

    def _arrive(self, at_event: bool) -> None:
        feed = self._feed
        assert feed
        # The inputs that have led to an event stay as they are, or rounding might undo it.
        if not at_event:
            feed.arrive()
        has_jumped = feed.course.pass_knots(self._instance.time + self._resolution)
        if at_event or has_jumped:
            self._handle_event(feed if has_jumped else None)

    def _handle_event(self, jumping: Feed | None) -> None:
        instance = self._instance
        self._events.add(instance)
        if self._recorder.last_time < instance.time:
            self._record()
        instance.enter_event()
        if jumping:
            jumping.write()
        instance.settle()
        instance.leave_event()
        self._record()
