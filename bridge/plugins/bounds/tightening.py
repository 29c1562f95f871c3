"""For many states: bound each variable over the relaxation, and relax again on the smaller box."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bridge.plugins.bounds.duals import Task, limits
from bridge.plugins.bounds.effort import Effort, Settings
from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.ledger import Contract, Cut, Ledger, Limit, Narrow
from bridge.plugins.bounds.network import Boxes, Kind, Network, cut_points
from bridge.plugins.bounds.sampling import sample
from bridge.plugins.bounds.slicing import open_switch, widest

RESOLUTION = 0.1
MOST_BOXES = 8
_MOST_ROUNDS = 40
_WORTH_ANOTHER_ROUND = 0.97
_OBJECTIVES_AT_ONCE = {"lp": 32, "sdp": 8}
_TRIAL_OBJECTIVES = 6
_WORTH_A_SEMIDEFINITE_ROUND = 0.1
"""What a trial must take off some end, on the cube of width 2."""
_SAMPLES = 128
_LEAST_GAP = 0.25
_SOLVER_ACCURACY = 1e-7


class Tightener:
    def __init__(self, ledger: Ledger, settings: Settings, effort: Effort, targets: Array) -> None:
        """`targets` are the nodes that matter in the end."""
        self._ledger, self._settings, self._effort = ledger, settings, effort
        self._network = network = ledger.rules.network
        nodes = np.unique([*targets, *network.variables, *_nonlinear_sums(network)]).astype(int)
        self._nodes = nodes[~network.integer[nodes]]

    def tighten(self, number: int, is_enough: Callable[[Boxes], bool]) -> None:
        """Use each solver until it stalls. After a gain, go back to the cheapest."""
        ledger, solvers, level = self._ledger, self._settings.solvers, 0
        self._contract(number)
        for _ in range(_MOST_ROUNDS):
            box = ledger.boxes(ledger.living(np.array([number])))
            if not len(box) or level == len(solvers) or self._effort.is_over() or is_enough(box):
                return
            self._narrow(number, box, solvers[level])
            self._contract(number)
            level = 0 if self._has_gained(box, ledger.boxes([number])) else level + 1

    def branch(self, is_enough: Callable[[Boxes], bool], goes_on: Callable[[], bool] = lambda: True) -> bool:
        """Tighten and cut, breadth first. Returns whether every box was tight enough, or went."""
        ledger, most = self._ledger, self._settings.max_boxes or MOST_BOXES
        waiting = [(int(number), 0) for number in ledger.living()]
        cuts, complete = 0, True
        while waiting and goes_on() and not self._effort.is_over():
            number, depth = waiting.pop(0)
            self.tighten(number, is_enough)
            self._effort.report((cuts + 1) / (most + 1))
            box = ledger.boxes(ledger.living(np.array([number])))
            if not len(box) or self._effort.is_over() or is_enough(box):
                continue
            node, where = self._cut(box, depth)
            # Boxes that go make room for others, but not without end.
            if node[0] < 0 or len(ledger.living()) >= most or cuts >= 4 * most:
                complete = False
                continue
            upper = ledger.cut(Cut(np.array([number]), node, where))
            waiting += [(number, depth + 1), (int(upper[0]), depth + 1)]
            cuts += 1
        return complete

    def _contract(self, number: int) -> None:
        self._ledger.take(Contract(np.array([number]), False))
        may_slice = {"slices", "intervals"} <= self._settings.steps and not self._effort.is_over()
        if may_slice and len(self._network.switches):
            self._ledger.take(Contract(self._ledger.living(np.array([number])), True))

    def _narrow(self, number: int, box: Boxes, solver: str) -> None:
        nodes = self._nodes[_is_wide(box, self._nodes)]
        objectives = [(int(k), sign) for sign in (1, -1) for k in nodes]
        found: list[Limit] = []
        if solver == "sdp" and "lp" in self._settings.steps and len(objectives) > 4 * _TRIAL_OBJECTIVES:
            # A round costs some twenty linear ones, so try a few ends first.
            found = self._limits(number, box, solver, objectives[:: 1 + len(objectives) // _TRIAL_OBJECTIVES])
            if all(limit.reach + 1 < _WORTH_A_SEMIDEFINITE_ROUND for limit in found):
                objectives = []
        if found := found + self._limits(number, box, solver, objectives):
            self._ledger.accept(Narrow(number, solver, found))

    def _limits(self, number: int, box: Boxes, solver: str, objectives: list[tuple[int, int]]) -> list[Limit]:
        # The time limit is looked at between tasks, so those of a large model are shorter.
        size = max(2, _OBJECTIVES_AT_ONCE[solver] // (1 + len(self._network.nodes) // 1000))
        tasks = [Task(number, box, solver, objectives[k : k + size]) for k in range(0, len(objectives), size)]
        results = self._effort.run(partial(limits, self._ledger.rules), tasks)
        return [limit for _, some in results for limit in some]

    def _has_gained(self, before: Boxes, after: Boxes) -> bool:
        nodes = np.setdiff1d(self._nodes[_is_wide(before, self._nodes)], self._network.parameters)
        ratios = after.widths(nodes) / before.widths(nodes)
        return len(nodes) > 0 and bool(ratios.mean() < _WORTH_ANOTHER_ROUND or ratios.min() < 0.8)

    def _cut(self, box: Boxes, depth: int) -> tuple[Array, Array]:
        network = self._network
        if gap := _gap(network, box, sample(network, box, _SAMPLES)):
            return gap
        node = self._cut_node(box, depth)
        return node, cut_points(box, node)

    def _cut_node(self, box: Boxes, depth: int) -> Array:
        """A switch if one is open. Otherwise states and parameters take turns."""
        network, scales = self._network, self._ledger.rules.scales
        continuous = network.variables[_is_wide(box, network.variables)]
        groups = [
            np.setdiff1d(continuous, network.parameters),
            np.intersect1d(continuous, network.parameters),
        ]
        options = [widest(box, nodes, scales[nodes, None]) for nodes in groups[:: -1 if depth % 2 else 1]]
        return next((node for node in [open_switch(network, box), *options] if node[0] >= 0), options[0])


def tighten_all(ledger: Ledger, settings: Settings, effort: Effort, targets: Array) -> bool:
    """Go on until the boxes reach little further than the steady states that have been found."""
    network, resolution = ledger.rules.network, settings.resolution or RESOLUTION
    found = np.empty((len(targets), 0))

    def is_enough(box: Boxes) -> bool:
        nonlocal found
        inside = sample(network, box, _SAMPLES, seed=found.shape[1])
        found = np.hstack([found, inside[targets]])
        lo, hi = box.lo[targets], box.hi[targets]
        near = found[:, ((found >= lo - (hi - lo)) & (found <= hi + (hi - lo))).all(axis=0)]
        if not near.size:
            return False
        margin = resolution / 2 * np.ptp(near, axis=1, keepdims=True) + _SOLVER_ACCURACY * (np.abs(hi) + 1e-3)
        close = (lo >= near.min(axis=1, keepdims=True) - margin) & (
            hi <= near.max(axis=1, keepdims=True) + margin
        )
        return bool((close[:, 0] | ~_is_wide(box, targets)).all()) and not _gap(network, box, inside)

    return Tightener(ledger, settings, effort, targets).branch(is_enough)


def _gap(network: Network, box: Boxes, samples: Array) -> tuple[Array, Array] | None:
    """A state and a point between two groups of steady states, if the samples fall into groups."""
    nodes = network.axes[_is_wide(box, network.axes)]
    if samples.shape[1] < 2 or not len(nodes):
        return None
    ordered = np.sort(samples[nodes])
    shares = np.diff(ordered) / box.widths(nodes)
    row, place = np.unravel_index(shares.argmax(), shares.shape)
    below, above = ordered[row, place : place + 2]
    between = box.copy()
    between.lo[nodes[row]], between.hi[nodes[row]] = (3 * below + above) / 4, (below + 3 * above) / 4
    if shares[row, place] < _LEAST_GAP or sample(network, between, _SAMPLES // 4).size:
        return None
    return nodes[[row]], np.array([(below + above) / 2])


def _is_wide(box: Boxes, nodes: Array) -> Array:
    """Bounded, and wider than the solver can resolve."""
    widths = box.widths(nodes)[:, 0]
    return np.isfinite(widths) & (widths > 1e-8 * np.abs(box.hi[nodes, 0]) + 1e-12)


def _nonlinear_sums(network: Network) -> list[int]:
    """Sums inside nonlinear terms, such as a temperature difference: their width decides the relaxation's."""
    used = {arg for node in network.nodes if node.kind in (Kind.PRODUCT, Kind.FUNCTION) for arg in node.args}
    return [k for k in sorted(used) if network.nodes[k].kind is Kind.SUM and len(network.nodes[k].args) > 1]
