"""What the rows of the speed table share: clocks, fresh processes and the bare run of an FMU."""

import ctypes
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import bridge
from bridge.simulate.fmi.access import pointer, set_scalars
from bridge.simulate.fmi.interfaces import initializing
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.run import plan_run
from bridge.simulate.settings import resolve_settings
from bridge.toolchain import host_compiler

HERE = Path(__file__).resolve().parent
EXAMPLES, MODELS = HERE.parent / "examples", HERE / "models"
MOBRIDGE = (sys.executable, "-m", "bridge")

Floats = NDArray[np.float64]


class Row(NamedTuple):
    what: str
    ours: str
    beside: str
    outcome: str
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Bench:
    folder: Path
    tenfold: bool
    """Measure each row at ten times its size as well."""
    cpu_time: bool
    all_settings: bool

    def clock(self) -> float:
        return time.process_time() if self.cpu_time else time.perf_counter()

    def sizes(self, *sizes: int) -> tuple[int, ...]:
        """The last size is the tenfold one."""
        return sizes if self.tenfold else sizes[:-1]

    def timed(self, work: Callable[[], object]) -> float:
        began = self.clock()
        work()
        return self.clock() - began

    def process(self, *command: object, **environment: str) -> "Usage":
        """Runs a command to its end. A small process starts it, since a child inherits the peak memory."""
        done = subprocess.run(
            [sys.executable, "-S", "-c", _WATCHER, *map(str, command)],
            cwd=self.folder,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
        *printed, last = done.stdout.splitlines()
        wall, cpu, kilobytes = map(float, last.split())
        return Usage(cpu if self.cpu_time else wall, kilobytes / 1000, "\n".join(printed))


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


_WATCHER = """
import os, sys, time
began = time.perf_counter()
_, status, used = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
kilobytes = used.ru_maxrss / (1000 if sys.platform == "darwin" else 1)
print(f"\\n{time.perf_counter() - began} {used.ru_utime + used.ru_stime} {kilobytes}")
sys.exit(status != 0)
"""


def least(measure: Callable[[], float], budget: float = 0.5, most: int = 200) -> float:
    """The shortest of as many measurements as fit in `budget` seconds, or of three if 20 budgets allow."""
    times = [measure()]
    while sum(times) < budget * (20 if len(times) < 3 else 1) and len(times) < most:
        times.append(measure())
    return min(times)


def in_turns(*measures: Callable[[], float], rounds: int = 7, budget: float = 30) -> list[float]:
    """The shortest time of each. They take turns, since a shared machine's speed changes by the minute."""
    times = [[measure() for measure in measures]]
    while len(times) < rounds and sum(map(sum, times)) < budget:
        times.append([measure() for measure in measures])
    return [min(each) for each in zip(*times, strict=True)]


def duration(seconds: float) -> str:
    unit, scale = next((pair for pair in (("s", 1), ("ms", 1e-3)) if seconds >= pair[1]), ("µs", 1e-6))
    return f"{float(f'{seconds / scale:.3g}'):g} {unit}"


class BareFmu:
    """Runs the Co-Simulation interface from C, and records `outputs` at `times`."""

    def __init__(
        self,
        bench: Bench,
        fmu: UnpackedFmu,
        outputs: Sequence[str],
        times: Floats,
        inputs: Mapping[str, float],
    ) -> None:
        self._bench, self._fmu, self._times = bench, fmu, times
        self._inputs = resolve_settings(fmu, inputs).inputs
        variables = [each for name in outputs for each in plan_run(fmu, {"outputs": name}).recorded]
        self._references = np.array([each.reference for each in variables], np.uint32)
        self._drive = _driver(bench.folder)
        self.rows = np.zeros((len(times), len(variables)))
        self.statistics: dict[str, int] = {}

    def run(self, tolerance: float = 1e-6) -> float:
        """The seconds from the end of initialisation, where `inputs` take their values, to the last row."""
        plan = plan_run(self._fmu, {"stop": self._times[-1], "tolerance": tolerance, "outputs": []})
        with initializing(self._fmu, "cs", "bench", plan.settings, plan.experiment) as instance:
            instance.exit_initialization()
            instance.library.mobridge_stop_at_events(instance.handle, 0)
            set_scalars(instance, self._inputs)
            arguments = (
                *(instance.handle, instance.library.fmi2DoStep, instance.library.fmi2GetReal),
                *(pointer(self._times), ctypes.c_size_t(len(self._times))),
                *(pointer(self._references), ctypes.c_size_t(len(self._references)), pointer(self.rows)),
            )
            began = self._bench.clock()
            status = self._drive(*arguments)
            seconds = self._bench.clock() - began
            instance.check(status, "DoStep")
            self.statistics = instance.statistics()
        return seconds


def _driver(folder: Path) -> Callable[..., int]:
    if not (library := folder / "driver.so").exists():
        host_compiler().run(["-O2", "-shared", "-fPIC", "-o", library.name, str(HERE / "driver.c")], folder)
    return ctypes.CDLL(str(library)).drive


@contextmanager
def exported(source: Path, **values: object) -> Iterator[UnpackedFmu]:
    with tempfile.TemporaryDirectory() as folder:
        bridge.load(source, set=values).to_fmu(path := Path(folder, "model.fmu"))
        with UnpackedFmu(path) as fmu:
            yield fmu
