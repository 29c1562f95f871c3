"""A sweep of the column beside the bare integration, and the gain from a second worker.

The sweep's time is all of `bridge.sweep`: it starts workers, loads the FMU, and records two outputs at 200
points. The bare loop has the FMU loaded. For each run it resets, initialises and takes one step to the end.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import fmpy
from measuring import EXAMPLES, Bench, Row, duration, in_turns

import bridge

STOP = 200.0
VARY = {"alpha": "1%", "xF": "2%"}
# The column would otherwise rest.
STEP = {"time": [0, 0, STOP], "refluxRatio": [3, 2.5, 2.5]}
RAMP = {"time": [0, STOP], "refluxRatio": [3, 2.5]}


@contextmanager
def _bare_loop(path: Path, alphas: list[float], feeds: list[float]) -> Iterator[Callable[[], list[float]]]:
    description = fmpy.read_model_description(path)
    alpha, xF, reflux, xD = (
        next(each.valueReference for each in description.modelVariables if each.name == name)
        for name in ("alpha", "xF", "refluxRatio", "xD")
    )

    def run(fmu: Any, *values: float) -> float:
        fmu.reset()
        fmu.setupExperiment(tolerance=1e-6, startTime=0.0, stopTime=STOP)
        fmu.setReal([alpha, xF], values)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        fmu.setReal([reflux], [2.5])
        fmu.doStep(0, STOP)
        return fmu.getReal([xD])[0]

    with tempfile.TemporaryDirectory() as folder:
        fmu = fmpy.instantiate_fmu(fmpy.extract(path, folder), description, "CoSimulation")
        yield lambda: list(map(partial(run, fmu), alphas, feeds))
        fmu.freeInstance()


def _twice_at_once(loop: Callable[[], object]) -> None:
    """Shows what the machine's second core is worth, whatever the sweep makes of it."""
    processes = [multiprocessing.get_context("fork").Process(target=loop) for _ in range(2)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()


def _wall_time(way: Callable[[], object]) -> float:
    """Also under --cpu-time, since the workers count."""
    began = time.perf_counter()
    way()
    return time.perf_counter() - began


def sweeps(bench: Bench) -> Iterator[Row]:
    bridge.load(EXAMPLES / "column.mox").to_fmu(path := bench.folder / "column.fmu")
    for runs in bench.sizes(1000, 10_000):
        sweep = partial(bridge.sweep, bridge.load(path), VARY, samples=runs, inputs=STEP, workers=1)
        table = sweep()
        with _bare_loop(path, table["alpha"].tolist(), table["xF"].tolist()) as loop:
            if abs(table["final(xD)"] - loop()).max() > 1e-5:
                raise RuntimeError("the sweep and the bare loop end at different values")
            others = partial(sweep, workers=2), partial(sweep, inputs=RAMP), partial(_twice_at_once, loop)
            ways = (partial(_wall_time, way) for way in (loop, sweep, *others))
            bare, one, two, ramp, both = in_turns(*ways, rounds=15, budget=60)
        what, beside = f"sweep, {runs:,} runs of the column", f"bare loop: {duration(bare)}"
        yield Row(what, duration(one), beside, f"{one / bare:.2f} times", "at most 1.5", one <= 1.5 * bare)
        beside, gain = f"a second bare loop gains {2 * bare / both:.2f}", f"{one / two:.2f} times faster"
        yield Row("with two workers", duration(two), beside, gain, "at least 1.7", one >= 1.7 * two)
        yield Row("with one worker, and a ramp as the input", duration(ramp), "", "")
