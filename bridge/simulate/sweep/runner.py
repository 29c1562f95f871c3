"""The runs of a sweep, in a worker's process."""

import tempfile
import time
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bridge.diagnostics import BridgeError, ToolError
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.rows import Floats
from bridge.simulate.run import simulate_fmu
from bridge.simulate.sweep.rerun import Rerun

Caught = list[warnings.WarningMessage]


class Outcome(NamedTuple):
    message: str
    summary: Floats | None = None
    """For each output its final, least and greatest value. None for a run that failed."""
    curves: Floats | None = None
    """The plotted outputs at the times of the envelope; NaN after a model has ended its run."""


@dataclass
class Runner:
    """It carries the FMU itself, so a worker needs none of the caller's files."""

    archive: bytes
    label: str
    fixed: dict[str, object]
    options: dict[str, Any]
    varied: list[str]
    outputs: list[str]
    plotted: int
    """How many of the outputs have an envelope."""
    times: Floats
    may_rerun: bool
    """Whether runs may share an instance. One that then warns or fails is done twice."""
    _rerun: Rerun | None = None

    @cached_property
    def _fmu(self) -> UnpackedFmu:
        # The worker's temporary folder is removed with its process.
        path = Path(tempfile.mkdtemp(), "model.fmu")
        path.write_bytes(self.archive)
        return UnpackedFmu(path, self.label)

    def __call__(self, runs: list[list[float]]) -> tuple[list[Outcome], float]:
        """The outcome for each row of values, and the seconds that a run took."""
        began = time.monotonic()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = [self._again(values, caught) or self._anew(values, caught) for values in runs]
        return found, (time.monotonic() - began) / len(runs)

    def _again(self, values: list[float], caught: Caught) -> Outcome | None:
        """None for a run with anything to report, so that its message is that of a run on its own."""
        if self._rerun is None:
            return None
        caught.clear()
        try:
            rows = self._rerun.rows(values)
        except BridgeError:
            rows = None
        if rows is not None and not caught and np.isfinite(rows).all():
            return self._outcome(rows[:, 0], np.ascontiguousarray(rows.T[1:]), self._rerun.terminated, [])
        self._rerun.close()
        self._rerun = None
        return None

    def _anew(self, values: list[float], caught: Caught) -> Outcome:
        caught.clear()
        settings = self.fixed | dict(zip(self.varied, values, strict=True))
        options: Any = self.options | {"set": settings, "outputs": self.outputs}
        try:
            result = simulate_fmu(self._fmu, **options)
        except ToolError:
            # A binary that does not load is no fault of this run's values.
            raise
        except BridgeError as error:
            return Outcome(_one_line("; ".join([error.message, *error.notes])))
        notes = [_one_line(str(warning.message)) for warning in caught[:1]]
        # A warning may stem from the options, which a rerun does not read again.
        if self.may_rerun and not caught:
            self._rerun = Rerun.of(self._fmu, options, self.varied)
            self.may_rerun = self._rerun is not None
        data = np.array([result[name] for name in self.outputs]).reshape(-1, len(result))
        return self._outcome(result.time, data, result.terminated, notes)

    def _outcome(self, times: Floats, data: Floats, terminated: bool, notes: list[str]) -> Outcome:
        if terminated:
            notes.append(f"the model ended the run at time {times[-1]:.9g}")
        return Outcome(
            "; ".join(notes),
            np.array([data[:, -1], data.min(axis=1), data.max(axis=1)]).T,
            np.array([np.interp(self.times, times, row, right=np.nan) for row in data[: self.plotted]]),
        )


def _one_line(text: str) -> str:
    return " ".join(text.split())
