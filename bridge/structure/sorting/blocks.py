"""Sorts matched equations into blocks, and turns the blocks into steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Mask, Slots, renumbered
from bridge.model.operators import Expr
from bridge.structure.program import Assign, Iterate, Need, Schedule, Solve, Step
from bridge.structure.sorting.ordering import runs
from bridge.structure.sorting.tearing import Tearing, tear
from bridge.structure.system.algebra import solution
from bridge.structure.system.balance import IllPosed
from bridge.structure.system.equations import Equations
from bridge.structure.system.matching import components
from bridge.structure.system.records import distinct, grouped, places_in

_NEED_SETS = 1 << len(Need)


@dataclass(frozen=True, eq=False)
class Dependencies:
    """Equation `readers[k]` needs equation `sources[k]`; both are places in a list of equations."""

    readers: Slots
    sources: Slots
    count: int

    @staticmethod
    def of(store: Equations, equations: Slots, solves: Slots) -> "Dependencies":
        rows, read = store.entries(equations)
        sources = places_in(solves, read)
        return Dependencies(rows[sources >= 0], sources[sources >= 0], len(equations))

    def blocks(self) -> Slots:
        """The block of each equation. Blocks are numbered in the order of their first equations."""
        labels = components(self.readers, self.sources, self.count, "strong")
        firsts = np.full(labels.max(initial=-1) + 1, self.count)
        np.minimum.at(firsts, labels, np.arange(self.count))
        renumbered_labels: Slots = np.argsort(np.argsort(firsts))[labels]
        return renumbered_labels


class Scheduler:
    """Makes steps. `needs`, if given, has the `Need` of each equation in the store."""

    def __init__(self, store: Equations, needs: Slots | None = None, starting: bool = False) -> None:
        self.store = store
        self._needs = needs
        self._starting = starting

    def schedule(self, equations: Slots, solves: Slots) -> Schedule:
        dependencies = Dependencies.of(self.store, equations, solves)
        return self.ordered(equations, solves, dependencies, dependencies.blocks(), {})

    def ordered(
        self,
        equations: Slots,
        solves: Slots,
        dependencies: Dependencies,
        labels: Slots,
        ready: dict[int, Schedule],
    ) -> Schedule:
        """`ready` has the steps of those blocks that the caller has dealt with."""
        sizes = np.bincount(labels)
        kinds = np.empty(len(sizes), np.int64)
        members = np.argsort(labels, kind="stable")
        firsts = np.cumsum(sizes) - sizes
        makers: list[Callable[[Slots, Slots], Schedule]] = []
        is_open = ~np.isin(np.arange(len(sizes)), list(ready))
        for blocks, maker in self._kinds(equations, solves, labels, is_open, sizes):
            kinds[blocks] = len(makers)
            makers.append(maker)
        kinds[~is_open] = len(makers)
        readers, sources = labels[dependencies.readers], labels[dependencies.sources]
        steps: list[Step] = []
        for run in runs(readers[readers != sources], sources[readers != sources], kinds):
            if is_open[run[0]]:
                places = members[firsts[run][:, None] + np.arange(sizes[run[0]])]
                steps += makers[kinds[run[0]]](equations[places], solves[places])
            else:
                steps += (step for block in run.tolist() for step in ready[block])
        return tuple(steps)

    def _kinds(
        self, equations: Slots, solves: Slots, labels: Slots, is_open: Mask, sizes: Slots
    ) -> Iterator[tuple[Slots, Callable[[Slots, Slots], Schedule]]]:
        """Blocks that are solved alike, and what makes the steps for a run of them, given a row a block."""
        store = self.store
        looped = is_open[labels]
        single = np.flatnonzero(looped & (sizes[labels] == 1))
        for shape, table, places in store.groups(equations[single]):
            rows = single[places]
            is_target = table == solves[rows, None]
            columns = np.where(is_target.sum(axis=1) == 1, is_target.argmax(axis=1) + 1, 0)
            for key, alike in grouped(columns * _NEED_SETS + self._need(equations[rows])):
                column = key // _NEED_SETS - 1
                if column >= 0 and (value := solution(shape, column)) is not None:
                    looped[rows[alike]] = False
                    yield labels[rows[alike]], partial(self._assignments, value)
                elif column >= 0 and not self._is_iterated(equations[rows[alike]], solves[rows[alike]]).any():
                    looped[rows[alike]] = False
                    yield labels[rows[alike]], partial(self._loops, Tearing((0,), (), (0,), False))
        alike_loops: dict[object, tuple[list[int], Tearing]] = {}
        remaining = np.flatnonzero(looped)
        for block, places in grouped(labels[remaining]):
            own, unknowns = equations[remaining[places]], solves[remaining[places]]
            if self._is_iterated(own, unknowns).any():
                yield np.array([block]), self._mixed
                continue
            where = {slot: k for k, slot in enumerate(unknowns.tolist())}
            layout = tuple(where.get(slot, -1) for slot in store.entries(own)[1].tolist())
            guessed = tuple(store.slots.guessed[unknowns].tolist())
            signature = (store.shape[own].tobytes(), layout, guessed, self._need(own).tobytes())
            if signature not in alike_loops:
                alike_loops[signature] = [], self._tearing(own, iter(layout), guessed)
            alike_loops[signature][0].append(block)
        for blocks, tearing in alike_loops.values():
            yield np.array(blocks), partial(self._loops, tearing)

    def _tearing(self, equations: Slots, layout: Iterator[int], guessed: tuple[bool, ...]) -> Tearing:
        widths = self.store.width[equations].tolist()
        columns = [{k: unknown for k in range(width) if (unknown := next(layout)) >= 0} for width in widths]
        return tear([self.store.shapes[shape] for shape in self.store.shape[equations]], columns, guessed)

    def _need(self, equations: Slots) -> Slots:
        return np.full(len(equations), Need.CONTINUOUS) if self._needs is None else self._needs[equations]

    def _is_iterated(self, equations: Slots, solves: Slots) -> Mask:
        """What Newton's method cannot find. At the start, a discrete Real is an unknown like any other."""
        if self._starting:
            return ~self.store.slots.real[solves]
        return ~self.store.is_continuous(equations)

    def _assign(self, value: Expr, equations: Slots, writes: Slots) -> Assign:
        shape, used = renumbered(value)
        reads = self.store.table(equations)[:, list(used)]
        need = Need(int(np.bitwise_or.reduce(self._need(equations))))
        return Assign(shape, reads, writes, self.store.origin[equations], need)

    def _assignments(self, value: Expr, equations: Slots, solves: Slots) -> Schedule:
        return (self._assign(value, equations[:, 0], solves[:, 0]),)

    def _loops(self, tearing: Tearing, equations: Slots, solves: Slots) -> Schedule:
        store, copies = self.store, len(equations)
        steps = []
        # Rows of one shape that follow each other, or all its residuals, are one step.
        for (shape, column), own in _consecutive(store.shape[equations[0]], tearing.assignments):
            rows = equations[:, own].ravel()
            steps.append(
                self._assign(solution(store.shapes[shape], column), rows, store.table(rows)[:, column])
            )
        residuals = store.slots.add(copies * len(tearing.residuals), given=True).reshape(copies, -1)
        tested = equations[:, list(tearing.residuals)]
        for shape, places in grouped(store.shape[tested[0]]):
            steps.append(
                self._assign(store.shapes[shape], tested[:, places].ravel(), residuals[:, places].ravel())
            )
        return (
            Solve(solves[:, list(tearing.unknowns)], residuals, tuple(steps), tearing.linear, steps[0].need),
        )

    def _mixed(self, equations: Slots, solves: Slots) -> Schedule:
        store, (equations,), (solves,) = self.store, equations, solves
        iterated = self._is_iterated(equations, solves)
        discrete, targets = equations[iterated], solves[iterated]
        dependencies = Dependencies.of(store, discrete, targets)
        labels = dependencies.blocks()
        on_itself = np.bincount(dependencies.readers[dependencies.readers == dependencies.sources]) > 1
        circular = labels.max() + 1 < len(discrete) or on_itself.any()
        if circular:
            last: Schedule = tuple(self._explicit(*pair) for pair in zip(discrete, targets, strict=True))
        else:
            last = self.schedule(discrete, targets)
        guesses = targets if circular else np.intersect1d(targets, store.reads(equations[~iterated]))
        first = self.schedule(equations[~iterated], solves[~iterated])
        return (Iterate(distinct(guesses), store.slots.boolean[distinct(guesses)], first + last),)

    def _explicit(self, equation: int, target: int) -> Assign:
        shape, row = self.store.row(equation)
        column = int(np.argmax(row == target))
        value = solution(shape, column)
        if value is None:
            raise IllPosed(
                f"this equation cannot be solved for the discrete variable `{self.store.slots.name(target)}`",
                self.store.position(equation),
                "Write it with that variable alone on one side; its value before the event is `pre` of it.",
            )
        return self._assign(value, np.array([equation]), np.array([target]))


def _consecutive(
    shapes: Slots, assignments: tuple[tuple[int, int], ...]
) -> Iterator[tuple[tuple[int, int], list[int]]]:
    for kind, members in groupby(assignments, key=lambda each: (int(shapes[each[0]]), each[1])):
        yield kind, [equation for equation, _ in members]


def copies(targets: Slots, sources: Slots, sign: int = 1) -> Schedule:
    """`v[targets] = sign*v[sources]`."""
    step = Assign(sign * op.placeholder(0), sources[:, None], targets, np.zeros(len(targets), np.int64))
    return (step,) if len(targets) else ()
