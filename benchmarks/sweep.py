"""The cost of a sweep of the column beside the bare integration, and the gain from a second worker.

Run: python benchmarks/sweep.py [--runs 1000]

The bare loop calls the same FMU through FMPy: reset, set, initialise and one step to the stop time, or 200
steps. The sweep records two outputs at each of 200 points. CPU time includes the workers'.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import fmpy

import bridge

EXAMPLES = Path(__file__).parents[1] / "examples"
STOP = 200.0
VARY = {"alpha": "1%", "xF": "2%"}
# A step in the reflux at the start, since the column would otherwise rest.
INPUTS = {"time": [0, 0, STOP], "refluxRatio": [3, 2.5, 2.5]}

Value = TypeVar("Value")


def timed(work: Callable[[], Value]) -> tuple[Value, float, float]:
    """The result, and the seconds on the clock and of CPU."""
    began, cpu = time.perf_counter(), sum(os.times()[:4])
    return work(), time.perf_counter() - began, sum(os.times()[:4]) - cpu


def bare(path: Path, folder: str, alphas: list[float], feeds: list[float], steps: int) -> list[float]:
    description = fmpy.read_model_description(path)
    references = {variable.name: variable.valueReference for variable in description.modelVariables}
    fmu = fmpy.instantiate_fmu(fmpy.extract(path, folder), description, "CoSimulation")
    outputs, finals = [references["xD"], references["xB"]], []
    for alpha, xF in zip(alphas, feeds, strict=True):
        fmu.reset()
        fmu.setupExperiment(tolerance=1e-6, startTime=0.0, stopTime=STOP)
        fmu.setReal([references["alpha"], references["xF"]], [alpha, xF])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        fmu.setReal([references["refluxRatio"]], [2.5])
        for step in range(steps):
            fmu.doStep(step * STOP / steps, STOP / steps)
            xD, _ = fmu.getReal(outputs)
        finals.append(xD)
    fmu.freeInstance()
    return finals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "column.fmu")
        bridge.load(EXAMPLES / "column.mox").to_fmu(path)
        model = bridge.load(path)
        one, two = (
            timed(partial(bridge.sweep, model, VARY, samples=runs, inputs=INPUTS, workers=count))
            for count in (1, 2)
        )
        table = one[0]
        values = table["alpha"].tolist(), table["xF"].tolist()
        loop, stepped = (
            timed(partial(bare, path, f"{folder}/{steps}", *values, steps)) for steps in (1, 200)
        )
    print("| way | seconds | CPU seconds | CPU over bare |\n| --- | --- | --- | --- |")
    rows = {
        "bare loop": loop,
        "bare loop, 200 points": stepped,
        "sweep, 1 worker": one,
        "sweep, 2 workers": two,
    }
    for name, (_, clock, cpu) in rows.items():
        print(f"| {name} | {clock:.2f} | {cpu:.2f} | {cpu / loop[2]:.2f} |")
    print(f"\ntwo workers are {one[1] / two[1]:.2f} times faster than one")
    print(f"largest difference in xD from the bare loop: {abs(table['final(xD)'] - loop[0]).max():.1e}")


if __name__ == "__main__":
    main()
