"""How the cost of a step, of an event and of a long result grows with the size."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import EXAMPLES, MOBRIDGE, MODELS, BareFmu, Bench, Row, duration, exported, least

BOUNCES = 100
LINEAR = 2
"""The cost for each unit of size may rise this much and count as linear: larger models leave the caches."""


def _cost(bench: Bench, source: Path, n: int, stop: float, count: str) -> tuple[float, dict[str, int]]:
    """Seconds for each of the FMU's steps or events."""
    with exported(source, n=n) as fmu:
        bare = BareFmu(bench, fmu, [], np.linspace(0, stop, 101)[1:], {})
        return least(bare.run) / bare.statistics[count], bare.statistics


def _growth(what: str, ours: str, base: tuple[int, float], large: tuple[int, float], is_target: bool) -> Row:
    size, cost = large[0] / base[0], large[1] / base[1]
    row = Row(
        what, ours, f"{base[0]:,}: {duration(base[1])}", f"{cost:,.1f} times for {size:,.0f} times the size"
    )
    return row._replace(target="linear", met=cost <= LINEAR * size) if is_target else row


def _front_passes(n: int) -> float:
    """The time that the feed takes through 100 cells, so that each size makes about as many steps."""
    return 100 / (0.1 * n)


def _have_bounced(n: int) -> float:
    return math.sqrt(2 * (1 + (BOUNCES + 0.5) / n) / 9.81)


def steps(bench: Bench) -> Iterator[Row]:
    source = EXAMPLES / "fixed_bed.mox"
    base = 500, _cost(bench, source, 500, _front_passes(500), "steps")[0]
    for n in bench.sizes(5000, 50_000, 500_000):
        cost, counts = _cost(bench, source, n, _front_passes(n), "steps")
        ours = f"{duration(cost)}, {counts['factor_entries'] / n:.1f} factor entries a cell"
        yield _growth(f"one step of the fixed bed, n = {n:,}", ours, base, (n, cost), n <= 50_000)


def events(bench: Bench) -> Iterator[Row]:
    source = MODELS / "balls.mo"
    base = 100, _cost(bench, source, 100, _have_bounced(100), "events")[0]
    for n in bench.sizes(1000, 10_000):
        cost, counts = _cost(bench, source, n, _have_bounced(n), "events")
        if counts["events"] != 2 * BOUNCES:
            raise RuntimeError(
                f"{BOUNCES} balls, each into the floor and out again, gave {counts['events']} events"
            )
        yield _growth(f"one of {n:,} independent state events", duration(cost), base, (n, cost), True)


def memory(bench: Bench) -> Iterator[Row]:
    def peak(rows: int, file: str) -> float:
        command = ("simulate", EXAMPLES / "slab.mox", "--set", "n=5", "--interval", 6000 / rows, "-o", file)
        return bench.process(*MOBRIDGE, *command).megabytes

    peak(10, "rows.csv")
    for file in ("rows.csv", "rows.mat"):
        short = peak(10_000, file)
        for rows in bench.sizes(100_000, 1_000_000):
            long = peak(rows, file)
            what, beside = (
                f"memory for {rows:,} rows in a {Path(file).suffix} file",
                f"10,000: {short:.0f} MB",
            )
            yield Row(
                what, f"{long:.0f} MB", beside, f"{long - short:+.0f} MB", "no growth", long < short + 16
            )
