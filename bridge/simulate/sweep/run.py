"""Running a sweep."""

import hashlib
import math
import time
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bridge.diagnostics import UsageError, counted, warn
from bridge.files import PathLike
from bridge.parallel.workers import Workers
from bridge.simulate import interrupts
from bridge.simulate.experiment import plan_experiment
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.formats import check_target
from bridge.simulate.inputs import InputSource, read_signals
from bridge.simulate.recorder import Outputs, Progress, choose_recorded
from bridge.simulate.rows import Floats
from bridge.simulate.sweep.dispatch import outcomes
from bridge.simulate.sweep.plan import plan_runs
from bridge.simulate.sweep.runner import Runner
from bridge.simulate.sweep.table import Sweep
from bridge.simulate.sweep.tally import Tally
from bridge.vary import Specifications, parse_variations

_MOST_PLOTTED = 8
_MOST_ENVELOPE_TIMES = 1000
_SECONDS_BETWEEN_SAVES = 1.0


def sweep_fmu(
    path: PathLike,
    vary: Specifications,
    *,
    set: Mapping[str, object] | None = None,
    label: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    outputs: Outputs = None,
    inputs: InputSource | None = None,
    start: float | None = None,
    stop: float | None = None,
    interval: float | None = None,
    tolerance: float | None = None,
    interface: str | None = None,
    timeout: float | None = None,
    file: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """See `bridge.sweep`."""
    if file is not None:
        check_target(file, (".csv",), "a sweep")
    if timeout is not None and not 0 < timeout < math.inf:
        raise UsageError(f"the timeout must be a positive number of seconds, not {timeout:g}")
    fixed = dict(set or {})
    with UnpackedFmu(path, label) as fmu:
        varied, values = plan_runs(fmu, fixed, parse_variations(vary), samples, seed)
        names = [variable.name for variable in varied]
        options: dict[str, Any] = {"start": start, "stop": stop, "interval": interval, "tolerance": tolerance}
        times = _envelope_times(fmu, options)
        options |= {"interface": interface, "inputs": _in_memory(fmu, inputs, [*fixed, *names])}
        recorded = _recorded(fmu, outputs)
        plotted = min(len(recorded), _MOST_PLOTTED)
        # A run that is done twice might outlast a timeout that it would have met.
        archive, may_rerun = fmu.path.read_bytes(), timeout is None
        runner = Runner(archive, fmu.label, fixed, options, names, recorded, plotted, times, may_rerun)
    tally = runner.new_tally(len(values))
    checkpoint = _Checkpoint(file, _key(runner, values, timeout), tally)
    with Workers(workers, scheduler) as pool:
        pool.start_copies(len(values))
        _run_waiting(pool, runner, values, checkpoint, timeout, progress)
    result = Sweep(fmu.description.model_name, runner, values, tally)
    if file is not None:
        result.save(file)
        checkpoint.remove()
    if failures := result.failures:
        run, message = next(iter(failures.items()))
        warn(f"{len(failures)} of {counted(len(result), 'run')} failed", None, f"Run {run}: {message}")
    return result


def _recorded(fmu: UnpackedFmu, outputs: Outputs) -> list[str]:
    """Unless told otherwise, the model's outputs; without any, all that varies."""
    chosen = choose_recorded(fmu.description.variables, outputs)
    declared = [variable for variable in chosen if variable.causality == "output" and outputs is None]
    if not chosen:
        raise UsageError("the sweep has no variable to report", None, "Name one with --output.")
    return [variable.name for variable in declared or chosen]


def _envelope_times(fmu: UnpackedFmu, options: dict[str, Any]) -> Floats:
    experiment = plan_experiment(fmu.description.experiment, **options)
    times = [experiment.start, *islice(experiment.grid(), _MOST_ENVELOPE_TIMES + 1)]
    if times[-1] == experiment.stop:
        return np.array(times)
    return np.linspace(experiment.start, experiment.stop, _MOST_ENVELOPE_TIMES + 1)


def _in_memory(
    fmu: UnpackedFmu, inputs: InputSource | None, constant: list[str]
) -> dict[str, list[float]] | None:
    if inputs is None:
        return None
    signals = read_signals(inputs, fmu.description.variables)
    columns = {variable.name: signals.values[:, k].tolist() for k, variable in enumerate(signals.variables)}
    if both := [name for name in constant if name in columns]:
        raise UsageError(
            f"the input `{both[0]}` is both constant and given over time", None, "Leave out one."
        )
    return {"time": signals.times.tolist(), **columns}


def _key(runner: Runner, values: Floats, timeout: float | None) -> str:
    fixed = {name: np.asarray(value).tolist() for name, value in runner.fixed.items()}
    choices = repr((fixed, runner.options, runner.varied, runner.outputs, timeout)).encode()
    return hashlib.sha256(runner.archive + choices + values.tobytes()).hexdigest()


class _Checkpoint:
    """Lies beside the table until that is written."""

    def __init__(self, file: PathLike | None, key: str, tally: Tally) -> None:
        self.path = None if file is None else Path(f"{file}.resume")
        self.tally, self._key = tally, key
        self._due = time.monotonic() + _SECONDS_BETWEEN_SAVES
        if self.path and self.path.exists():
            tally.resume(self.path, key)

    def save(self) -> None:
        began = time.monotonic()
        if self.path:
            self.tally.save(self.path, self._key)
        self._due = time.monotonic() + max(_SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - began))

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()

    def remove(self) -> None:
        if self.path:
            self.path.unlink(missing_ok=True)


def _run_waiting(
    pool: Workers,
    runner: Runner,
    values: Floats,
    checkpoint: _Checkpoint,
    timeout: float | None,
    progress: Progress | None,
) -> None:
    def between_results() -> bool:
        interrupts.check()
        checkpoint.save_if_due()
        return False

    tally = checkpoint.tally
    waiting = tally.waiting()
    done = len(values) - len(waiting)
    try:
        with interrupts.deferred():
            for runs, part in outcomes(pool, runner, values, waiting, timeout, between_results):
                tally.absorb(runs, part)
                done += len(runs)
                if progress:
                    for count in range(done - len(runs), done):
                        progress((count + 1) / len(values))
    except BaseException:
        if checkpoint.path and done:
            checkpoint.save()
            kept = f"{done} of {len(values)} runs are kept in {checkpoint.path}"
            warn(kept, None, "The same command resumes.")
        raise
    checkpoint.save()
