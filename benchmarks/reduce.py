"""Reduced models beside their sparse full models, in CPU time; and ISAT, in Python and within the FMU.

Run: python benchmarks/reduce.py [--cells 50 100]

The plate is trained on one table, and measured on another. Both FMUs run at the same tolerance and record
the same three outputs.
"""

import argparse
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np

import bridge
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.run import simulate_fmu

EXAMPLES = Path(__file__).parents[1] / "examples"
REPEATS = 5


def timed(path: Path, **options: object) -> tuple[float, bridge.Result]:
    """The CPU seconds of the quickest run, and its result."""
    seconds = []
    with UnpackedFmu(path) as fmu:
        for _ in range(REPEATS):
            before = time.process_time()
            result = simulate_fmu(fmu, **options)
            seconds.append(time.process_time() - before)
    return min(seconds), result


def plate(folder: Path, cells: int, order: int) -> None:
    model = bridge.load(EXAMPLES / "plate.mo", set={"n": cells})
    model.to_fmu(folder / "full.fmu")
    before = time.process_time()
    bridge.reduce(model, folder / "small.fmu", order=order, inputs=EXAMPLES / "plate_training.csv")
    effort = time.process_time() - before
    options = {"inputs": EXAMPLES / "plate_validation.csv", "outputs": ["spot", "centre", "mean"]}
    (slow, full), (quick, small) = (timed(folder / name, **options) for name in ("full.fmu", "small.fmu"))
    share = max(np.abs(small[name] - full[name]).max() / np.ptp(full[name]) for name in full.names)
    print(
        f"plate, {cells**2} -> {order} states: {1e3 * slow:.0f} ms -> {1e3 * quick:.1f} ms,",
        f"{slow / quick:.0f} times faster; error {share:.2%} of an output's range; reduced in {effort:.1f} s",
    )


def flowsheet(folder: Path) -> None:
    model = bridge.load(EXAMPLES / "flowsheet.mo", "Flowsheet.Plant")
    model.to_fmu(folder / "full.fmu")
    times = np.arange(0, 100_001, 1000)
    inputs = {"time": times, "Tsteam": 470 + 20 * np.sin(times), "lightFlow": 5 + np.cos(2 * times)}
    options = {"inputs": inputs, "stop": 100_000, "interval": 1000, "outputs": "Tflash"}
    slow, full = timed(folder / "full.fmu", **options)
    for tolerance in (None, 1e-6, 1e-4):
        bridge.reduce(model, folder / "small.fmu", tabulate=tolerance)
        quick, small = timed(folder / "small.fmu", **options)
        label = f"tabulated to {tolerance:g}" if tolerance else "pruned"
        error = np.abs(small["Tflash"] - full["Tflash"]).max()
        print(f"flowsheet, {label}: {1e3 * slow:.1f} ms -> {1e3 * quick:.1f} ms; Tflash off by {error:.1g} K")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[50, 100], help="along a side of the plate")
    parser.add_argument("--order", type=int, default=8)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for cells in arguments.cells:
            plate(Path(folder), cells, arguments.order)
        flowsheet(Path(folder))
    runpy.run_path(str(EXAMPLES / "membrane.py"), run_name="__main__")


if __name__ == "__main__":
    main()
