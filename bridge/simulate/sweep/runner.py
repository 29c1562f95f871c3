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

    @cached_property
    def _fmu(self) -> UnpackedFmu:
        # The worker's temporary folder is removed with its process.
        path = Path(tempfile.mkdtemp(), "model.fmu")
        path.write_bytes(self.archive)
        return UnpackedFmu(path, self.label)

    def __call__(self, runs: list[list[float]]) -> tuple[list[Outcome], float]:
        """The outcome for each row of values, and the seconds that a run took."""
        began = time.monotonic()
        return [self._run(values) for values in runs], (time.monotonic() - began) / len(runs)

    def _run(self, values: list[float]) -> Outcome:
        settings = self.fixed | dict(zip(self.varied, values, strict=True))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = simulate_fmu(self._fmu, set=settings, outputs=self.outputs, **self.options)
            except ToolError:
                # A binary that does not load is no fault of this run's values.
                raise
            except BridgeError as error:
                return Outcome(_one_line("; ".join([error.message, *error.notes])))
        times, data = result.time, np.array([result[name] for name in self.outputs]).reshape(-1, len(result))
        notes = [_one_line(str(warning.message)) for warning in caught[:1]]
        if result.terminated:
            notes.append(f"the model ended the run at time {times[-1]:.9g}")
        return Outcome(
            "; ".join(notes),
            np.column_stack([data[:, -1], data.min(axis=1), data.max(axis=1)]),
            np.array([np.interp(self.times, times, row, right=np.nan) for row in data[: self.plotted]]),
        )


def _one_line(text: str) -> str:
    return " ".join(text.split())
