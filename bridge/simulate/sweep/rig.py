"""An instance with all that it takes to make one run of a sweep after another."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.simulate.feed import Feed
from bridge.simulate.fmi.access import Access, Batch
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.recorder import Recorder
from bridge.simulate.rows import Floats
from bridge.simulate.run import Plan
from bridge.simulate.settings import Assignment
from bridge.simulate.stepping import Stepper

Buffers = Mapping[Batch, NDArray[Any]]
"""For a batch, its buffer in each of several runs and each of the calls that use it."""


class _Trace(Recorder):
    """Holds the rows of one run in one block, and checks none of them."""

    def restart(self) -> None:
        self._filled = self._readings = 0
        self.last_time = self._time_before = -math.inf
        self.kept: list[int] = []
        """Which reading each row is. This holds only if no stretch has run in C."""

    @property
    def rows(self) -> Floats:
        return self._block[: self._filled]

    def keep(self, time: float) -> None:
        super().keep(time)
        self.kept[self._filled - 1 :] = [self._readings]
        self._readings += 1

    def keep_if_changed(self, time: float) -> None:
        """In another run it may have changed, and a row that is there twice alters no extreme."""
        self.keep(time)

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
        self._fixed = np.array([value for _, value in last], float)
        # The varied values come first, and then the fixed ones.
        places = [columns.get(variable.name, len(varied) + k) for k, (variable, _) in enumerate(last)]
        self.access = Access(instance, [variable for variable, _ in last], places)

    def write(self, values: Floats) -> None:
        if self.access.batches:
            self.access.write(np.concatenate([values, self._fixed]))

    def fill(self, buffers: Buffers, runs: Floats) -> None:
        """As `write` would for each run. The rest of an array stays as the last `write` has read it."""
        numbers = np.hstack([runs, np.tile(self._fixed, (len(runs), 1))])
        for batch, index in self.access.batches:
            buffers[batch][:] = batch.buffer
            buffers[batch][:, -1, batch.index] = numbers[:, index]


class Rig:
    def __init__(self, instance: CoSimulation, plan: Plan, varied: list[str]) -> None:
        settings, self._experiment, course, recorded, _ = plan
        self.instance = instance
        self.setters = [_Setter(instance, each, varied) for each in (settings.starts, settings.inputs)]
        self._feed = Feed(instance, course, True) if course else None
        self._trace = _Trace(instance.name, recorded, self._experiment, is_chosen=True)
        self._recorded = Access(instance, recorded, range(1, len(recorded) + 1))
        self._stepper = Stepper(instance, self._feed, self._trace, self._recorded)
        self.points = np.fromiter(self._experiment.grid(), float)

    def run(self, values: Floats, in_c: bool) -> Floats:
        """The rows, valid until the next run. They may hold numbers that are not finite."""
        starts, inputs = self.setters
        self.instance.reset()
        self._trace.restart()
        if self._feed:
            self._feed.rewind()
        starts.write(values)
        self.instance.enter_initialization(self._experiment)
        inputs.write(values)
        self._stepper.complete(self.points, in_c)
        return self._trace.rows

    @property
    def varying(self) -> list[Batch]:
        """The batches whose values may differ from run to run."""
        accesses = [self._recorded, *(setter.access for setter in self.setters)]
        return [batch for access in accesses for batch, _ in access.batches]

    @property
    def can_fill(self) -> bool:
        """Not if only part of an array of inputs is set: parameters may decide the rest."""
        return not any(batch.is_partial for batch, _ in self.setters[1].access.batches)

    def blocks(self, buffers: Buffers, runs: int) -> Floats:
        """The rows of runs that have taken the course of the last, and left their readings in `buffers`."""
        rows, kept = self._trace.rows, np.array(self._trace.kept)
        block = np.empty((runs, *rows.shape))
        block[..., 0] = rows[:, 0]
        for batch, index in self._recorded.batches:
            block[..., index] = buffers[batch].take(kept, axis=1)[..., batch.index]
        return block
