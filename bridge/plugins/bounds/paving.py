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
_NEWTON_STEPS = 6
_LARGEST_FULL_BOX = 1 / 8
"""As a share of its piece. A larger box might hide a gap between the points that are tried."""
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
    suspect = alive.copy()
    suspect[alive] = ~solve(network, boxes.take(alive), 0.5, False, _NEWTON_STEPS)[1]
    full = small & alive & ~suspect & (boxes.widths(network.axes) >= before).all(axis=0) & before.all(axis=0)
    is_axis = np.isin(network.variables, network.axes)
    for corner in product((0.0, 1.0), repeat=min(len(network.axes), _MOST_FULL_AXES)):
        if full.any():
            shares = np.full((len(is_axis), 1), 0.5)
            shares[is_axis, 0] = np.resize(corner, is_axis.sum())
            full[full] = solve(network, boxes.take(full), shares, is_axis[:, None], _NEWTON_STEPS)[1]
    return Examined(boxes, alive, suspect, full)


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
        parents = boxes.take(chosen)
        nodes = widest(parents, axes, scales[:, chosen])
        numbers = np.concatenate(
            [living[chosen], ledger.cut(Cut(living[chosen], nodes, cut_points(parents, nodes)))]
        )
        small = np.tile(sizes[chosen] <= _LARGEST_FULL_BOX, 2) & ("full" in settings.steps)
        full = np.concatenate([full, pruner.prune(numbers, small)])
    return len(full), True
