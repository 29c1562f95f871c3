"""Quick runs on one instance, which is reset for each. Making one costs more than such a run.

The calls are those of `simulate_fmu`, made by the same `Stepper` or replayed from its script, so
the results are identical.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import BridgeError
from bridge.simulate.feed import Feed
from bridge.simulate.fmi import native
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.interfaces import choose_interface
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.limits import Limits
from bridge.simulate.recorder import Recorder
from bridge.simulate.rows import Floats
from bridge.simulate.run import Plan, RunOptions, plan_run
from bridge.simulate.settings import Assignment
from bridge.simulate.stepping import Stepper
from bridge.simulate.sweep.script import Script

Places = NDArray[np.intp]

_MOST_NUMBERS = 1 << 20
_LONGEST_SCRIPT = 50_000
# A replay that misses is wasted, so they end when this many more have missed than not.
_MISSES_ALLOWED = 4


class _Trace(Recorder):
    """Holds the rows of one run in one block, and checks none of them."""

    def restart(self) -> None:
        self._filled = 0
        self.last_time = self._time_before = -math.inf

    @property
    def rows(self) -> Floats:
        return self._block[: self._filled]

    def extend(self, rows: Floats) -> None:
        if count := len(rows):
            if self._filled + count > len(self._block):
                self._flush(count)
            self._block[self._filled : self._filled + count] = rows
            self._filled += count
            self._time_before, self.last_time = -math.inf, float(rows[-1, 0])

    def _flush(self, count: int) -> None:
        self._block = np.vstack([self._block, np.empty((len(self._block) + count, self._block.shape[1]))])


class _Setter:
    """Sets what `set_scalars` would, with new values for the variables that vary."""

    def __init__(self, instance: CoSimulation, assignments: Sequence[Assignment], varied: list[str]) -> None:
        last = list({(v.type, v.reference, v.offset): (v, value) for v, value in assignments}.values())
        columns = {name: column for column, name in enumerate(varied)}
        # The varied values come first, and then those of the assignments.
        self._numbers = np.array([0.0] * len(varied) + [value for _, value in last], float)
        self._varied = self._numbers[: len(varied)]
        places = [columns.get(variable.name, len(varied) + k) for k, (variable, _) in enumerate(last)]
        self._access = Access(instance, [variable for variable, _ in last], places)

    def write(self, values: Floats) -> None:
        if self._access.batches:
            self._varied[:] = values
            self._access.write(self._numbers)


class Rerun:
    """It gives up a run that has anything to report, so that the message is that of a run on its own."""

    def __init__(self, fmu: UnpackedFmu, plan: Plan, varied: list[str]) -> None:
        settings, self._experiment, course, recorded, _ = plan
        name = settings.description.model_name
        self._instance = instance = CoSimulation(fmu, name, settings.description)
        self._starts, self._inputs = (
            _Setter(instance, each, varied) for each in (settings.starts, settings.inputs)
        )
        self._feed = Feed(instance, course, True) if course else None
        self._trace = _Trace(name, recorded, self._experiment, is_chosen=True)
        self._limits = Limits(recorded, self._experiment.tolerance)
        self._recorded = Access(instance, recorded, range(1, len(recorded) + 1))
        self._stepper = Stepper(instance, self._feed, self._trace, self._recorded)
        self._points = np.fromiter(self._experiment.grid(), float)
        self._script: Script | None = None
        steps = len(self._points) + (len(course.knots_in_run) if course else 0)
        may_replay = steps <= _LONGEST_SCRIPT and native.can_read([self._recorded])
        self._patience = _MISSES_ALLOWED if may_replay else 0

    @classmethod
    def of(cls, fmu: UnpackedFmu, options: RunOptions, varied: list[str]) -> Self | None:
        """Only for our own FMUs, as others often keep some state through a reset."""
        plan = plan_run(fmu, options)
        has_ramps = plan.course is not None and bool(plan.course.ramps.any())
        size = plan.experiment.span / plan.experiment.interval * (len(plan.recorded) + 1)
        is_covered = (
            choose_interface(fmu, options.get("interface"), has_ramps) == "cs"
            and hasattr(fmu.library("cs"), "mobridge_statistics")
            and not plan.settings.structural
            and size <= _MOST_NUMBERS
        )
        return cls(fmu, plan, varied) if is_covered else None

    def close(self) -> None:
        self._instance.close()

    def replay(self, runs: Floats) -> tuple[Places, Floats]:
        """The places of the runs that take the same course as the first, and a block of rows for each."""
        places: list[int] = []
        blocks = []
        for place, values in enumerate(runs):
            if self._patience and (rows := self._replayed(values)) is not None:
                places.append(place)
                blocks.append(rows.copy())
                self._patience += 1
            elif self._patience:
                self._patience -= 1
        if not (places and self._script):
            return np.empty(0, np.intp), np.empty((0, 0, 0))
        block = np.array(blocks).take(self._script.kept, axis=1)
        is_sound = self._are_sound(block)
        return np.array(places)[is_sound], block[is_sound]

    def _replayed(self, values: Floats) -> Floats | None:
        instance = self._instance
        try:
            if self._script is None:
                self._begin_stepping(values)
                script = Script(instance, self._feed, self._trace, self._recorded, self._points)
                if instance.log.lines:
                    return None
                self._script = script
            self._begin(values)
            return self._script.rows if self._script.replay() and not instance.log.lines else None
        except BridgeError:
            return None

    def rows(self, values: Floats) -> Floats | None:
        """The rows of a run that may take any course. They are valid until the next."""
        try:
            self._begin_stepping(values)
            self._stepper.complete(self._points, True)
        except BridgeError:
            return None
        rows = self._trace.rows
        return rows if not self._instance.log.lines and self._are_sound(rows[None])[0] else None

    def _are_sound(self, block: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(block).all(axis=(1, 2)) & ~self._limits.outside(block).any(axis=(1, 2)))

    def _begin_stepping(self, values: Floats) -> None:
        self._trace.restart()
        if self._feed:
            self._feed.rewind()
        self._begin(values)

    def _begin(self, values: Floats) -> None:
        self._instance.reset()
        self._starts.write(values)
        self._instance.enter_initialization(self._experiment)
        self._inputs.write(values)
