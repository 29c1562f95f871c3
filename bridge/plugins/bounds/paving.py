"""Bisection across a few states, with contraction first and the solver where that stalls."""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from bridge.plugins.bounds.duals import Task, exclude
from bridge.plugins.bounds.effort import Effort, Settings
from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.ledger import Contract, Cut, Ledger, Rules
from bridge.plugins.bounds.network import Boxes, cut_points
from bridge.plugins.bounds.pieces import finest, hulls, piece_numbers
from bridge.plugins.bounds.sampling import solve
from bridge.plugins.bounds.slicing import widest

RESOLUTION = 1 / 256
_MOST_BOXES = 40_000
_MOST_NUMBERS = 5_000_000
"""Boxes times nodes: a large model gets fewer boxes."""
_CHUNK = 2048
_SMALL_BATCH = 8000
"""Boxes times nodes. Less than this costs hardly more to contract than one box."""
_LARGEST_FULL_BOX = 1 / 64
"""As a share of the volume of its piece's hull. A larger box might hide a gap."""
_MOST_FULL_AXES = 4
_MOST_PROGRAMS = 128


class Examined(NamedTuple):
    boxes: Boxes
    alive: Array
    suspect: Array
    """Contraction has stalled, yet no steady state was found in the box."""
    full: Array


def examine(rules: Rules, item: tuple[Array, Boxes, Array]) -> Examined:
    _, boxes, small = item
    network, boxes = rules.network, boxes.copy()
    before = boxes.widths(network.axes)
    alive = rules.contract(boxes)
    unmoved = small & alive & ((boxes.widths(network.axes) >= before) & (before > 0)).all(axis=0)
    # One batch: the middle of each box, and with the states pinned, each corner of those that may be full.
    corners = np.array(list(product((0.0, 1.0), repeat=min(len(network.axes), _MOST_FULL_AXES))))
    tried = np.append(np.flatnonzero(alive), np.repeat(np.flatnonzero(unmoved), len(corners)))
    pinned = np.isin(network.variables, network.axes)[:, None] & (np.arange(len(tried)) >= alive.sum())
    shares = np.full(pinned.shape, 0.5)
    shares[pinned] = np.tile(np.resize(corners.T, (len(network.axes), len(corners))), unmoved.sum()).ravel()
    found = solve(network, boxes.take(tried), shares, pinned, rough=True)[1]
    hits = np.bincount(tried[found], minlength=len(boxes))
    return Examined(boxes, alive, alive & (hits == 0), unmoved & (hits > len(corners)))


def _slice(rules: Rules, item: tuple[Array, Boxes]) -> tuple[Boxes, Array]:
    boxes = item[1].copy()
    return boxes, rules.contract(boxes, sliced=True)


class Pruner:
    """The steps that remove boxes, cheapest first."""

    def __init__(self, ledger: Ledger, settings: Settings, effort: Effort) -> None:
        self._ledger, self._settings, self._effort = ledger, settings, effort
        self._allowances = dict.fromkeys(settings.solvers, 4)
        """How many boxes each solver gets in a round. It grows while the solver pays."""

    def prune(self, numbers: Array, small: Array) -> Array:
        """Returns the boxes that are full of steady states. Only `small` ones count as that."""
        ledger = self._ledger
        items = [(numbers[part], ledger.boxes(numbers[part]), small[part]) for part in _chunks(len(numbers))]
        suspects, full = [numbers[:0]], [numbers[:0]]
        for (chunk, _, _), result in self._effort.run(partial(examine, ledger.rules), items):
            ledger.record(Contract(chunk, False), result.boxes, result.alive)
            suspects.append(chunk[result.suspect])
            full.append(chunk[result.full])
        self._slice(np.concatenate(suspects))
        for solver in self._settings.solvers:
            self._exclude(ledger.living(np.concatenate(suspects)), solver)
        return np.concatenate(full)

    def _slice(self, numbers: Array) -> None:
        ledger, network = self._ledger, self._ledger.rules.network
        if {"slices", "intervals"} <= self._settings.steps and len(network.shared) + len(network.switches):
            items = [
                (numbers[part], ledger.boxes(numbers[part])) for part in _chunks(len(numbers), _CHUNK // 8)
            ]
            for (chunk, _), result in self._effort.run(partial(_slice, ledger.rules), items):
                ledger.record(Contract(chunk, True), *result)

    def _exclude(self, numbers: Array, solver: str) -> None:
        ledger = self._ledger
        if ledger.rules.use_intervals:
            axes = ledger.rules.network.axes
            sizes = ledger.boxes(numbers).widths(axes).prod(axis=0)
            numbers = numbers[np.argsort(-sizes, kind="stable")[: self._allowances[solver]]]
        tasks = [Task(int(number), ledger.boxes([number]), solver) for number in numbers]
        steps = [step for _, step in self._effort.run(partial(exclude, ledger.rules), tasks) if step]
        for step in steps:
            ledger.accept(step)
        if tasks:
            self._allowances[solver] = min(1 + 2 * len(steps), _MOST_PROGRAMS)


def _chunks(count: int, size: int = _CHUNK) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def room(ledger: Ledger, settings: Settings) -> int:
    """How many more cuts the budget allows. Boxes that go make room for others, but not without end."""
    most = settings.max_boxes or min(_MOST_BOXES, _MOST_NUMBERS // len(ledger.rules.network.nodes))
    return max(0, min(most - len(ledger.living()), 4 * most - ledger.count))


def pave(ledger: Ledger, settings: Settings, effort: Effort) -> tuple[int, bool]:
    """Cut until each box is full, or small beside its own piece.

    Returns the number of full boxes, and whether the budget of boxes was enough.
    """
    network, pruner = ledger.rules.network, Pruner(ledger, settings, effort)
    axes, resolution = network.axes, settings.resolution or RESOLUTION
    full = pruner.prune(ledger.living(), np.zeros(len(ledger.living()), bool))
    while len(living := ledger.living()) and len(axes) and not effort.is_over():
        boxes = ledger.boxes(living)
        pieces = piece_numbers(boxes, axes, finest(network))
        scales = np.maximum(
            hulls(boxes, pieces).widths(axes)[:, pieces], finest(network)[:, None] / resolution
        )
        sizes = np.where(np.isin(living, full), 0, (boxes.widths(axes) / scales).max(axis=0))
        # The largest first, so that a budget that runs out leaves boxes of one size.
        spare = room(ledger, settings)
        chosen = np.argsort(-sizes, kind="stable")[: min(spare, (sizes > resolution).sum())]
        if not len(chosen) or spare <= len(living) // 100:
            return len(full), bool(sizes.max() <= resolution)
        effort.report(np.log(sizes.max()) / np.log(resolution))
        numbers, sizes = _divide(ledger, living[chosen], scales[:, chosen], settings)
        small = (sizes ** len(axes) <= _LARGEST_FULL_BOX) & (sizes > resolution) & ("full" in settings.steps)
        full = np.concatenate([full, pruner.prune(numbers, small)])
    return len(full), True


def _divide(ledger: Ledger, numbers: Array, scales: Array, settings: Settings) -> tuple[Array, Array]:
    """Cut each box, and again while they are few. Returns the parts, and their sizes on their scales."""
    network = ledger.rules.network
    most = _SMALL_BATCH // len(network.nodes) if ledger.rules.use_intervals else 0
    cut = np.ones(len(numbers), bool)
    while True:
        parents = ledger.boxes(numbers[cut])
        nodes = widest(parents, network.axes, scales[:, cut])
        numbers = np.append(numbers, ledger.cut(Cut(numbers[cut], nodes, cut_points(parents, nodes))))
        scales = np.hstack([scales, scales[:, cut]])
        sizes = (ledger.boxes(numbers).widths(network.axes) / scales).max(axis=0)
        cut = sizes > (settings.resolution or RESOLUTION)
        if not 0 < cut.sum() <= min(most - len(numbers), room(ledger, settings) // 2):
            return numbers, sizes
