"""The rows that the benchmarks of the master and of sweeps give."""

from collections.abc import Iterator
from functools import partial

import master
import sweep
from measuring import Bench, Row, duration

import bridge


def chain(bench: Bench) -> Iterator[Row]:
    for fmus in bench.sizes(10, 100):
        # Even a tenth of the steps must be enough for the master to take its native loop.
        steps = max(1_000_000 // fmus, 20_000)
        for name, model in master.MODELS.items():
            system = master.write_chain(bench.folder, model, fmus, steps)
            ours = master.cost(master.ours, bench.clock, system, fmus, steps)[0]
            theirs = master.cost(master.libcosim, bench.clock, system, fmus, 100_000 // fmus)[0]
            row = Row(
                f"master, one FMU step in a chain of {fmus} {name}",
                duration(ours / 1e6),
                f"libcosimpy: {duration(theirs / 1e6)}",
                f"{theirs / ours:.1f} times faster",
            )
            yield row._replace(target="at least 5", met=theirs >= 5 * ours) if fmus == 10 else row


def sweeps(bench: Bench) -> Iterator[Row]:
    bridge.load(sweep.EXAMPLES / "column.mox").to_fmu(path := bench.folder / "column.fmu")
    run = partial(bridge.sweep, bridge.load(path), sweep.VARY, inputs=sweep.INPUTS)
    for runs in bench.sizes(1000, 10_000):
        (table, one, _), (_, two, _) = (sweep.timed(partial(run, samples=runs, workers=k)) for k in (1, 2))
        values = table["alpha"].tolist(), table["xF"].tolist()
        bare = sweep.timed(partial(sweep.bare, path, str(bench.folder / f"bare{runs}"), *values, 1))[1]
        what = f"sweep, {runs:,} runs of the column"
        cost = Row(what, duration(one), f"bare loop: {duration(bare)}", f"{one / bare:.2f} times")
        gain = Row(
            "with two workers", duration(two), f"one: {duration(one)}", f"{one / two:.2f} times faster"
        )
        yield cost._replace(target="at most 1.5", met=one <= 1.5 * bare)
        yield gain._replace(target="at least 1.7", met=one >= 1.7 * two)
