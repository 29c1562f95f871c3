"""The blocks that a running model solves in its initial modes, in their order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bridge.info.plot import MOST_LABELS, Incidence
from bridge.info.report import BlockInfo
from bridge.model.formula import Slots
from bridge.structure.index.configurations import Configurations
from bridge.structure.program import Assign, Iterate, Schedule, Solve
from bridge.structure.sorting.blocks import Scheduler
from bridge.structure.system.records import joined, places_in


class _Run(NamedTuple):
    """Blocks of one pattern: a row of unknowns for each. An explicit one has nothing `iterated`."""

    unknowns: Slots
    iterated: int = 0
    linear: bool = True


class Blocks:
    def __init__(self, configurations: Configurations) -> None:
        self._store = configurations.store
        self._system = configurations.matched(configurations.lowered.initial_configuration)
        runs = _runs(Scheduler(self._store).schedule(self._system.equations, self._system.solves))
        # What translation adds, such as event indicators, is shown only where it is part of a loop.
        is_users = self._store.slots.is_users
        self._runs = [
            run if run.iterated else _Run(run.unknowns[is_users(run.unknowns[:, 0])]) for run in runs
        ]

    @property
    def explicit_count(self) -> int:
        return sum(len(run.unknowns) for run in self._runs if not run.iterated)

    def loops(self) -> tuple[BlockInfo, ...]:
        """The largest first."""
        alike: dict[tuple[int, bool, int], BlockInfo] = {}
        for run in (run for run in self._runs if run.iterated):
            (count, size), first = run.unknowns.shape, np.sort(run.unknowns[0])
            key = (size, run.linear, run.iterated)
            known = alike.get(key) or BlockInfo(0, *key, tuple(self._store.slots.names(first)))
            alike[key] = replace(known, count=known.count + count)
        return tuple(sorted(alike.values(), key=lambda block: -block.size))

    def incidence(self) -> Incidence:
        store, system = self._store, self._system
        unknowns = joined(run.unknowns.ravel() for run in self._runs)
        equations = system.equations[places_in(system.solves, unknowns)]
        rows, columns = store.incidence(equations, unknowns, live=False).nonzero()
        sizes = joined(np.full(*run.unknowns.shape) for run in self._runs)
        is_loop = joined(np.full(len(run.unknowns), run.iterated) for run in self._runs) > 0
        places, names = [""] * len(unknowns), [""] * len(unknowns)
        if len(unknowns) <= MOST_LABELS:
            places = [f"line {at.line}" if (at := store.position(each)) else "" for each in equations]
            names = [store.slots.name(slot) for slot in unknowns]
        loops = np.column_stack([np.cumsum(sizes) - sizes, sizes])[is_loop]
        return Incidence(
            f"{store.model.name}: equations and unknowns in block order", rows, columns, places, names, loops
        )


def _runs(schedule: Schedule) -> Iterator[_Run]:
    for step in schedule:
        if isinstance(step, Assign):
            yield _Run(step.writes[:, None])
        elif isinstance(step, Solve):
            copies, iterated = step.unknowns.shape
            written = np.hstack([each.writes.reshape(copies, -1) for each in step.steps])
            torn = written[:, ~np.isin(written[0], step.residuals[0])]
            yield _Run(np.hstack([torn, step.unknowns]), iterated, step.linear)
        elif isinstance(step, Iterate):
            parts = list(_runs(step.steps))
            iterated = len(step.slots) + sum(part.iterated * len(part.unknowns) for part in parts)
            yield _Run(joined(part.unknowns.ravel() for part in parts)[None], max(iterated, 1), False)
