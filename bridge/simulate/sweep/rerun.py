"""Quick runs on one instance, which is reset for each. Making one costs more than such a run.

The calls are those of `simulate_fmu`, through the same `Stepper`, so the results are identical.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from bridge.simulate.feed import Feed
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.description import Variable
from bridge.simulate.fmi.interfaces import choose_interface
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.limits import Limits
from bridge.simulate.recorder import Recorder
from bridge.simulate.rows import Floats
from bridge.simulate.run import Plan, RunOptions, plan_run
from bridge.simulate.settings import Assignment
from bridge.simulate.stepping import Stepper

_MOST_NUMBERS = 1 << 20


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
    """Makes the calls of `set_scalars`, with new values for the variables that vary."""

    def __init__(self, instance: CoSimulation, assignments: Sequence[Assignment], varied: list[str]) -> None:
        arrays: dict[tuple[str, int], dict[int, Assignment]] = {}
        for variable, value in assignments:
            arrays.setdefault((variable.type, variable.reference), {})[variable.offset] = (variable, value)
        columns = {name: column for column, name in enumerate(varied)}
        self.fixed: list[float] = []
        """What follows the varied values in the argument of `write`."""

        def place(variable: Variable, value: object) -> int:
            if variable.name in columns:
                return columns[variable.name]
            self.fixed.append(float(value))  # type: ignore[arg-type]
            return len(varied) + len(self.fixed) - 1

        self._accesses = [
            Access(instance, [variable for variable, _ in each.values()], [place(*a) for a in each.values()])
            for each in arrays.values()
        ]

    def write(self, values: list[float]) -> None:
        if self._accesses:
            numbers = np.array(values + self.fixed)
            for access in self._accesses:
                access.write(numbers)


class Rerun:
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
        access = Access(instance, recorded, range(1, len(recorded) + 1))
        self._stepper = Stepper(instance, self._feed, self._trace, access)
        self._points = np.fromiter(self._experiment.grid(), float)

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

    @property
    def terminated(self) -> bool:
        return self._instance.terminated

    def close(self) -> None:
        self._instance.close()

    def rows(self, values: list[float]) -> Floats:
        """The rows of a run, valid until the next. They may hold numbers that are not finite."""
        instance = self._instance
        instance.reset()
        self._trace.restart()
        self._limits.restart()
        if self._feed:
            self._feed.rewind()
        self._starts.write(values)
        instance.enter_initialization(self._experiment)
        self._inputs.write(values)
        self._stepper.complete(self._points, True)
        instance.log.report_warnings()
        self._limits.check(self._trace.rows)
        return self._trace.rows
