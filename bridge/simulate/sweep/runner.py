"""The runs of a sweep, in a worker's process."""

import tempfile
import time
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bridge.diagnostics import BridgeError, ToolError
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.rows import Floats
from bridge.simulate.run import simulate_fmu
from bridge.simulate.sweep.rerun import Rerun
from bridge.simulate.sweep.tally import Tally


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

    def new_tally(self, runs: int) -> Tally:
        return Tally(runs, len(self.outputs), self.plotted, self.times)

    def __call__(self, runs: Floats) -> tuple[Tally, float]:
        """The outcomes for these rows of values, and the seconds that a run took."""
        began, tally = time.monotonic(), self.new_tally(len(runs))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            if self._rerun:
                tally.add(*self._rerun.repeat(runs))
            for run in tally.waiting():
                if self._rerun and (rows := self._rerun.rows(runs[run])) is not None:
                    tally.add([run], rows[None])
                else:
                    self._run_alone(tally, run, runs[run], caught)
        return tally, (time.monotonic() - began) / len(runs)

    def _run_alone(
        self, tally: Tally, run: int, values: Floats, caught: list[warnings.WarningMessage]
    ) -> None:
        if self._rerun:
            self._rerun.close()
            self._rerun = None
        caught.clear()
        settings = self.fixed | dict(zip(self.varied, values.tolist(), strict=True))
        options: Any = self.options | {"set": settings, "outputs": self.outputs}
        try:
            result = simulate_fmu(self._fmu, **options)
        except ToolError:
            # A binary that does not load is no fault of this run's values.
            raise
        except BridgeError as error:
            tally.fail(run, _one_line("; ".join([error.message, *error.notes])))
            return
        notes = [_one_line(str(warning.message)) for warning in caught[:1]]
        if result.terminated:
            notes.append(f"the model ended the run at time {result.time[-1]:.9g}")
        if notes:
            tally.messages[run] = "; ".join(notes)
        # A warning may stem from the options, which a rerun does not read again.
        elif self.may_rerun:
            self._rerun = Rerun.of(self._fmu, options, self.varied)
            self.may_rerun = self._rerun is not None
        tally.add([run], np.array([result.time, *(result[name] for name in self.outputs)]).T[None])


def _one_line(text: str) -> str:
    return " ".join(text.split())
