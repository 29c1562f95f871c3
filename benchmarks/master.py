"""The cost of one FMU step in a fixed-step chain, with results recorded: our master beside libcosim.

Run: python benchmarks/master.py [--fmus 10] [--steps 20000] [--cpu-time]

Both masters run the same SSP and keep each component's output at every step. The cost is the difference
between a long run and a short one, which leaves out unpacking and loading.
"""

import argparse
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import bridge
from bridge.cosim import run
from bridge.cosim.ssp.write import write_ssp

STEP = 2.0**-10
REPEATS = 5
MODELS = {
    "gains": "model Link input Real u(start = 1); output Real y = 0.9*u + time; end Link;",
    "first-order lags": (
        "model Link input Real u(start = 1); output Real y(start = 0, fixed = true);"
        " equation der(y) = 0.1*(u - y); end Link;"
    ),
}


def write_chain(folder: Path, model: str, fmus: int, steps: int) -> Path:
    (folder / "link.mo").write_text(model)
    bridge.load(folder / "link.mo").to_fmu(folder / "link.fmu")
    system = {
        "step": STEP,
        "stop": 2 * steps * STEP,
        "components": {f"c{place}": {"source": folder / "link.fmu"} for place in range(fmus)},
        "connections": {f"c{place + 1}.u": f"c{place}.y" for place in range(fmus - 1)},
    }
    write_ssp(system, folder / "chain.ssp", set={"c0.u": 1})
    return folder / "chain.ssp"


def ours(chain: Path, fmus: int, steps: int) -> float:
    return float(run.cosimulate(chain, stop=steps * STEP, outputs="*.y")[f"c{fmus - 1}.y"][-1])


def ours_in_python(chain: Path, fmus: int, steps: int) -> float:
    with mock.patch("bridge.simulate.fmi.native.LEAST_STEPS", math.inf):
        return ours(chain, fmus, steps)


def libcosim(chain: Path, fmus: int, steps: int) -> float:
    from libcosimpy.CosimEnums import CosimVariableType
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimLogging import CosimLogLevel, log_output_level
    from libcosimpy.CosimObserver import CosimObserver

    log_output_level(CosimLogLevel.FATAL)
    execution = CosimExecution.from_ssp_file(str(chain))
    observer = CosimObserver.create_time_series(buffer_size=steps + 1)
    execution.add_observer(observer)
    indices = {info.name.decode(): info.index for info in execution.slave_infos()}
    output = next(each.reference for each in execution.slave_variables(0) if each.name == b"y")
    for index in indices.values():
        observer.start_time_series(index, output, CosimVariableType.REAL)
    execution.step(steps)
    return float(observer.time_series_real_samples(indices[f"c{fmus - 1}"], output, steps, 1)[2][0])


def cost(
    master: Callable[[Path, int, int], float], clock: Callable[[], float], chain: Path, fmus: int, steps: int
) -> tuple[float, float]:
    """Microseconds for one step of one FMU, and the last output of the long run."""
    best = {}
    for count in (steps // 10, steps):
        times = []
        for _ in range(REPEATS):
            began = clock()
            last = master(chain, fmus, count)
            times.append(clock() - began)
        best[count] = min(times)
    return 1e6 * (best[steps] - best[steps // 10]) / (steps - steps // 10) / fmus, last


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fmus", type=int, default=10)
    parser.add_argument("--steps", type=int, default=20_000)
    parser.add_argument("--cpu-time", action="store_true", help="in place of wall time, for a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu_time else time.perf_counter
    fmus, steps = options.fmus, options.steps
    print(f"| chain of {fmus} | mobridge, µs | its Python loop, µs | libcosim, µs | ratio | last outputs |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, model in MODELS.items():
        with tempfile.TemporaryDirectory() as folder:
            chain = write_chain(Path(folder), model, fmus, steps)
            (native, end), (peer, peer_end) = (
                cost(master, clock, chain, fmus, steps) for master in (ours, libcosim)
            )
            python = cost(ours_in_python, clock, chain, fmus, steps // 20)[0]
        costs = f"{native:.2f} | {python:.1f} | {peer:.2f} | {peer / native:.1f}"
        print(f"| {name} | {costs} | {end:.6g}, {peer_end:.6g} |")


if __name__ == "__main__":
    main()
