"""Integration in our Co-Simulation FMU beside CasADi's CVODES and IDAS, at equal achieved error.

CasADi runs at a tolerance of 1e-6. Ours is then tightened until our error is no larger than CasADi's.
Of CasADi's settings, the one that leaves us the smallest lead counts.
"""

import math
import multiprocessing
import os
import signal
import statistics
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import casadi_peer as peer
import numpy as np
from casadi_peer import Setting
from measuring import EXAMPLES, MODELS, BareFmu, Bench, Floats, Row, duration, exported, in_turns, least

POINTS = 100
PEER_TOLERANCE, REFERENCE_TOLERANCE = 1e-6, 1e-9
OUR_TOLERANCES = 10 ** -np.arange(4.5, 9.1, 0.25)
PATIENCE = 150
"""Seconds for CasADi to build and run a model in one setting."""
_TURN = 0.1


@dataclass(frozen=True)
class Problem:
    name: str
    source: Path
    peer: peer.Model
    outputs: tuple[str, ...]
    stop: float
    settings: tuple[Setting, ...]
    """The quickest of those that were tried. The first also gives the reference solution."""
    values: dict[str, int] = field(default_factory=dict)
    inputs: dict[str, float] = field(default_factory=dict)
    nominals: tuple[float, ...] = (1.0,)
    is_logarithmic: bool = False

    def sized(self, n: int, **values: int) -> "Problem":
        return replace(self, name=f"{self.name}, n = {n:,}", values={"n": n, **values})

    @property
    def times(self) -> Floats:
        if self.is_logarithmic:
            return np.geomspace(1e-4, self.stop, POINTS)
        return np.linspace(0, self.stop, POINTS + 1)[1:]


def _cvodes(solver: str, symbols: str, compiled: bool = True) -> Setting:
    return Setting("cvodes", solver, symbols, compiled)


SLAB = Problem("slab", EXAMPLES / "slab.mox", peer.slab, ("T",), 6000, (_cvodes("ldl", "MX"),))
GRID = Problem(
    "heat grid", MODELS / "grid.mo", peer.grid, ("T",), 3000, (_cvodes("gmres", "MX"), _cvodes("ldl", "MX"))
)
BED = Problem(
    "fixed bed",
    EXAMPLES / "fixed_bed.mox",
    peer.fixed_bed,
    ("c", "T", "e2"),
    1000,
    (Setting("idas", "csparse", "SX", False), Setting("idas", "csparse", "MX", True)),
)
COLUMN = Problem(
    "column",
    EXAMPLES / "column.mox",
    peer.column,
    ("x",),
    200,
    (_cvodes("qr", "SX"),),
    inputs={"refluxRatio": 2.7},
)
HIRES = Problem(
    "HIRES",
    EXAMPLES / "stiff/hires.mo",
    peer.hires,
    ("y",),
    321.8122,
    (_cvodes("qr", "SX"),),
    nominals=(1e-3,),
)
ROBERTSON = Problem(
    "Robertson",
    EXAMPLES / "stiff/robertson.mo",
    peer.robertson,
    ("y",),
    1e11,
    (_cvodes("qr", "SX"),),
    nominals=(1e-8, 1e-13, 1),
    is_logarithmic=True,
)


class Run(NamedTuple):
    seconds: float
    error: float


class Race(NamedTuple):
    ours: Run
    theirs: Run
    setting: Setting

    @property
    def lead(self) -> float:
        return self.theirs.seconds / self.ours.seconds


class Solved(NamedTuple):
    rows: Floats
    measure: Callable[[], float]


def _run_peer(bench: Bench, problem: Problem, setting: Setting, tolerance: float, pipe: Connection) -> None:
    os.setpgid(0, 0)
    nominals, n = np.array(problem.nominals), problem.values.get("n", 0)
    try:
        with chdir(bench.folder):
            call, rows = peer.integration(problem.peer, n, setting, problem.times, nominals, tolerance)
        call()
    except RuntimeError:
        return
    pipe.send(rows * (nominals / nominals.min()))
    while pipe.recv():
        pipe.send(least(partial(bench.timed, call), _TURN))


@contextmanager
def _peer(bench: Bench, problem: Problem, setting: Setting, tolerance: float) -> Iterator[Solved | None]:
    """In a process of its own, since some settings take hours or all the memory."""
    near, far = multiprocessing.Pipe()
    arguments = (bench, problem, setting, tolerance, far)
    process = multiprocessing.get_context("fork").Process(target=_run_peer, args=arguments)
    process.start()
    far.close()

    def measure() -> float:
        near.send(True)
        return near.recv()

    try:
        rows = None
        with suppress(EOFError):
            rows = near.recv() if near.poll(PATIENCE) else None
        yield Solved(rows, measure) if rows is not None and rows[-1].any() else None
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.join()


def race(bench: Bench, problem: Problem) -> Race | None:
    """None if CasADi fails, or does not finish in time."""
    with _peer(bench, problem, problem.settings[0], REFERENCE_TOLERANCE) as solved:
        if solved is None:
            return None
        reference = solved.rows
    scale = np.abs(reference) + problem.nominals

    def error(rows: Floats) -> float:
        return float(np.sqrt(np.mean(((rows - reference) / scale) ** 2)))

    with exported(problem.source, **problem.values) as fmu:
        bare = BareFmu(bench, fmu, problem.outputs, problem.times, problem.inputs)

        @cache
        def our_error(tolerance: float) -> float:
            bare.run(tolerance)
            return error(bare.rows)

        def against(setting: Setting, solved: Solved) -> Race:
            theirs = error(solved.rows)
            tolerance = next((each for each in OUR_TOLERANCES if our_error(each) <= theirs), None)
            if tolerance is None:
                raise RuntimeError(f"no tolerance brings our error in {problem.name} to {theirs:.1e}")
            seconds = in_turns(partial(least, partial(bare.run, tolerance), _TURN), solved.measure, budget=15)
            print(f"  {problem.name}; {setting}: {duration(seconds[1])}", file=sys.stderr)
            return Race(Run(seconds[0], our_error(tolerance)), Run(seconds[1], theirs), setting)

        races = []
        for setting in peer.ALL_SETTINGS if bench.all_settings else problem.settings:
            with _peer(bench, problem, setting, PEER_TOLERANCE) as solved:
                races += [against(setting, solved)] if solved else []
    return min(races, key=lambda each: each.lead, default=None)


def _row(problem: Problem, result: Race | None, least_lead: float | None) -> Row:
    if result is None:
        return Row(problem.name, "", f"CasADi failed, or took over {PATIENCE} s", "not compared")
    ours, theirs = (f"{duration(run.seconds)}, error {run.error:.1e}" for run in result[:2])
    row = Row(problem.name, ours, f"CasADi ({result.setting}): {theirs}", f"{result.lead:.1f} times faster")
    if least_lead is None:
        return row
    return row._replace(target=f"at least {least_lead:g}", met=result.lead >= least_lead)


def stiff(bench: Bench) -> Iterator[Row]:
    leads = []
    column = COLUMN.sized(32, feedStage=17)
    bed = replace(BED.sized(50), settings=(*BED.settings, Setting("idas", "qr", "SX", True)))
    for problem in (SLAB.sized(1000), SLAB.sized(10_000), bed, column, HIRES, ROBERTSON):
        result = race(bench, problem)
        leads.append(result.lead if result else math.nan)
        yield _row(problem, result, 1)
    mean = statistics.geometric_mean(leads)
    yield Row("geometric mean of these six", "", "", f"{mean:.1f} times faster", "at least 2", mean >= 2)
    for problem in (SLAB.sized(100_000), COLUMN.sized(320, feedStage=161)) if bench.tenfold else ():
        yield _row(problem, race(bench, problem), None)


def fixed_bed(bench: Bench) -> Iterator[Row]:
    """IDAS gives no solution at the reference's tolerance here, so CVODES comes first."""
    for n in bench.sizes(500, 5000):
        problem = replace(BED.sized(n), settings=(_cvodes("gmres", "MX", False), *BED.settings))
        yield _row(problem, race(bench, problem), 5 if n == 500 else None)


def grid(bench: Bench) -> Iterator[Row]:
    for n in bench.sizes(100, 316):
        yield _row(problem := GRID.sized(n), race(bench, problem), 1 if n == 100 else None)
