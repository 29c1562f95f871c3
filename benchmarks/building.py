"""From source to FMU and to result. Each measurement is a fresh process, with only the runtime cached."""

import os
import shutil
import sys
import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
from measuring import EXAMPLES, MOBRIDGE, MODELS, Bench, Row, Usage, duration, in_turns, least

import bridge
from bridge.resources import cache_folder

CLUTCH = EXAMPLES / "clutch.mox"
CLUTCH_END = 4.8023408420
"""w1 at t = 3, from the closed form."""


@cache
def _warm(bench: Bench) -> None:
    """Leaves the runtime in the cache, and Python's bytecode where an installation would have it."""
    bench.process(*MOBRIDGE, "convert", CLUTCH, "-o", "warm.fmu")
    bench.process(*MOBRIDGE, "simulate", CLUTCH)


def _fresh(bench: Bench, *arguments: object) -> Usage:
    """A command that has to build its FMU."""
    _warm(bench)
    for shelf in cache_folder().iterdir():
        if shelf.name != "runtime":
            shutil.rmtree(shelf)
    return bench.process(*MOBRIDGE, *arguments)


def _convert(bench: Bench, source: Path, *options: str) -> Usage:
    """The quickest of a few."""
    runs: list[Usage] = []
    while len(runs) < 3 and sum(run.seconds for run in runs) < 12:
        runs.append(_fresh(bench, "convert", source, *options, "-o", "built.fmu"))
    return min(runs)


def _used(usage: Usage) -> str:
    return f"{duration(usage.seconds)}, {usage.megabytes:,.0f} MB"


def arrays(bench: Bench) -> Iterator[Row]:
    small = _convert(bench, EXAMPLES / "slab.mox", "--set", "n=100")
    for n in bench.sizes(100_000, 1_000_000):
        large = _convert(bench, EXAMPLES / "slab.mox", "--set", f"n={n}")
        ratio = large.seconds / small.seconds
        row = Row(
            f"source to FMU, {n:,} equations", _used(large), f"100: {_used(small)}", f"{ratio:.1f} times"
        )
        is_met = ratio <= 4 and large.megabytes < 1000
        yield row._replace(target="at most 4, under 1 GB", met=is_met) if n == 100_000 else row
    run = bench.process(*MOBRIDGE, "simulate", "built.fmu", "--output", f"T[{n // 2}]")
    middle = float(run.printed.split()[-1].split(",")[-1])
    odd, position = np.arange(1, 100), (n // 2) / (n + 1)
    decay = np.exp(-((odd * np.pi) ** 2) * 237 / (2700 * 900) * 6000)
    exact = 100 - 75 * position - np.sum(150 / (odd * np.pi) * np.sin(odd * np.pi * position) * decay)
    error = abs(middle / exact - 1)
    yield Row(
        f"run of that FMU, {n:,} states",
        _used(run),
        "Fourier series",
        f"error {error:.0e}",
        "runs",
        error < 1e-4,
    )


def ladder_of_names(components: int) -> str:
    """The ladder with a declaration for each component, as a diagram editor would write it."""
    lines = ["model Named Circuit.Source source; Circuit.Ground ground;"]
    stages = range(1, components // 2 + 1)
    lines += [f"Circuit.Resistor r{k}(R = {1 + k % 7}); Circuit.Capacitor c{k};" for k in stages]
    lines.append("equation connect(source.p, r1.p); connect(source.n, ground.p);")
    lines += [f"connect(r{k}.n, c{k}.p); connect(c{k}.n, ground.p);" for k in stages]
    lines += [f"connect(r{k - 1}.n, r{k}.p);" for k in stages[1:]]
    return "\n".join([(MODELS / "ladder.mo").read_text(), *lines, "end Named;"])


def _ladder(bench: Bench, components: int, is_named: bool) -> tuple[Usage, int]:
    if is_named:
        (source := bench.folder / "named.mo").write_text(ladder_of_names(components))
        usage = _convert(bench, source, "--model", "Named")
    else:
        options = ("--model", "Circuit.Ladder", "--set", f"n={components // 2}")
        usage = _convert(bench, MODELS / "ladder.mo", *options)
    with zipfile.ZipFile(bench.folder / "built.fmu") as archive:
        return usage, archive.read("sources/model.c").count(b";")


def ladder(bench: Bench) -> Iterator[Row]:
    for is_named, manner in ((False, "in arrays"), (True, "each declared")):
        small, few = _ladder(bench, 500, is_named)
        for count in bench.sizes(5000, 50_000):
            large, many = _ladder(bench, count, is_named)
            ratio = large.seconds / small.seconds
            what = f"source to FMU, ladder of {count:,} components, {manner}"
            row = Row(what, _used(large), f"500: {_used(small)}", f"{ratio:.1f} times")
            yield row._replace(target="at most 12", met=ratio <= 12) if count == 5000 else row
            if not is_named:
                yield Row(
                    "its C statements", str(many), f"500: {few}", f"{many - few:+}", "no more", many <= few
                )


def _openmodelica(bench: Bench) -> float:
    """It gets the standard Modelica that we write for the clutch, and loads no library."""
    bridge.load(CLUTCH).to_modelica(bench.folder / "clutch.mo")
    script = 'loadFile("clutch.mo"); simulate(Clutch); val(w1, 3);'
    (bench.folder / "clutch.mos").write_text(script)
    run = bench.process("omc", "clutch.mos")
    _check_clutch(float(run.printed.split()[-1]))
    return run.seconds


def _check_clutch(speed: float) -> None:
    if abs(speed - CLUTCH_END) > 1e-3:
        raise RuntimeError(f"the clutch ends at {speed}, not at {CLUTCH_END}")


def start(bench: Bench) -> Iterator[Row]:
    command = ("simulate", CLUTCH, "--output", "w1")

    def first_run() -> float:
        run = _fresh(bench, *command)
        _check_clutch(float(run.printed.split()[-1].split(",")[-1]))
        return run.seconds

    what = "source to result, the clutch"
    if shutil.which("omc"):
        ours, theirs = in_turns(first_run, lambda: _openmodelica(bench))
        beside, lead = f"OpenModelica: {duration(theirs)}", theirs / ours
        yield Row(what, duration(ours), beside, f"{lead:.2f} times as fast", "at least 1", lead >= 1)
    else:
        yield Row(what, duration(*in_turns(first_run)), "no `omc` on the PATH", "")

    before = set(cache_folder().glob("*/*"))
    again = least(lambda: bench.process(*MOBRIDGE, *command).seconds, 2, 5)
    built = len(set(cache_folder().glob("*/*")) - before)
    yield Row("its second run", duration(again), "", f"{built} builds", "none", not built)

    probe = (
        "import sys, bridge.cli; bridge.cli.main(['--help']); print(len({'sympy', 'scipy'} & {*sys.modules}))"
    )
    runs = [bench.process(sys.executable, "-c", probe) for _ in range(3)]
    heavy = int(runs[0].printed.split()[-1])
    outcome = "imports SymPy or SciPy" if heavy else "neither SymPy nor SciPy"
    yield Row("`--help`", duration(min(runs).seconds), "", outcome, "neither", not heavy)

    empty = bench.process(*MOBRIDGE, *command, MOBRIDGE_CACHE=os.fspath(bench.folder / "empty"))
    yield Row("the very first run, which compiles the runtime", duration(empty.seconds), "", "")
