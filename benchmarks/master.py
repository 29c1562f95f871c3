"""The cost of one FMU step in a fixed-step chain, with results recorded: our master beside libcosim.

Both masters run the same SSP and keep each component's output at every step. The cost is the difference
between a long run and a short one, which leaves out unpacking and loading.
"""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

from measuring import Bench, Row, duration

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
) -> float:
    """Seconds for one step of one FMU."""
    best = {}
    for count in (steps // 10, steps):
        times = []
        for _ in range(REPEATS):
            began = clock()
            master(chain, fmus, count)
            times.append(clock() - began)
        best[count] = min(times)
    return (best[steps] - best[steps // 10]) / (steps - steps // 10) / fmus


def chain(bench: Bench) -> Iterator[Row]:
    for fmus in bench.sizes(10, 100):
        # Even a tenth of the steps must be enough for the master to take its native loop.
        steps = max(1_000_000 // fmus, 20_000)
        for name, model in MODELS.items():
            system = write_chain(bench.folder, model, fmus, steps)
            native = cost(ours, bench.clock, system, fmus, steps)
            peer = cost(libcosim, bench.clock, system, fmus, 100_000 // fmus)
            what = f"master, one FMU step in a chain of {fmus} {name}"
            row = Row(
                what, duration(native), f"libcosimpy: {duration(peer)}", f"{peer / native:.1f} times faster"
            )
            yield row._replace(target="at least 5", met=peer >= 5 * native) if fmus == 10 else row
        if fmus == 10:
            python = cost(ours_in_python, bench.clock, system, fmus, 2000)
            yield Row(
                "the same in our Python loop",
                duration(python),
                row.beside,
                f"{python / peer:.1f} times slower",
            )
