"""The steady-state equations as a graph of simple operations, and boxes over all its nodes.

A box claims, of every steady state that it stands for: where a node is defined, its value is in the
node's interval. A node under a false guard may be undefined, so only *evaluated* nodes constrain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property

import numpy as np

from bridge.plugins.bounds.intervals import Array, Interval, enclosure


class Kind(Enum):
    VARIABLE = auto()
    CONSTANT = auto()
    """A number known only to lie in its interval."""
    SUM = auto()
    PRODUCT = auto()
    QUOTIENT = auto()
    FUNCTION = auto()
    FLOOR = auto()
    LESS = auto()
    LESS_EQUAL = auto()
    EQUAL = auto()
    IF = auto()
    """Condition, then, otherwise."""
    MAX = auto()
    """Whether the first wins, first, second."""


@dataclass(frozen=True)
class Node:
    kind: Kind
    args: tuple[int, ...] = ()
    weights: tuple[Fraction, ...] = ()
    offset: Fraction = Fraction(0)
    function: str | int = ""
    integer: bool = False

    @cached_property
    def factors(self) -> tuple[float, ...]:
        return tuple(map(float, self.weights))

    @cached_property
    def inverse_factors(self) -> tuple[float, ...]:
        return tuple(float(1 / weight) for weight in self.weights)

    @cached_property
    def shift(self) -> Interval:
        return enclosure(self.offset)


@dataclass
class Boxes:
    """Axis 0 is the node, axis 1 the box."""

    lo: Array
    hi: Array

    def __len__(self) -> int:
        return int(self.lo.shape[1])

    def __getitem__(self, node: Array) -> Interval:
        return Interval(self.lo[node], self.hi[node])

    def take(self, boxes: Array) -> "Boxes":
        """A copy of the boxes with these numbers, or under this mask."""
        chosen = np.flatnonzero(boxes) if np.asarray(boxes).dtype == bool else boxes
        return Boxes(self.lo.take(chosen, axis=1), self.hi.take(chosen, axis=1))

    def copy(self) -> "Boxes":
        return Boxes(self.lo.copy(), self.hi.copy())

    def put(self, boxes: Array, new: "Boxes") -> None:
        self.lo[:, boxes], self.hi[:, boxes] = new.lo, new.hi

    @np.errstate(all="ignore")
    def widths(self, nodes: Array) -> Array:
        return self.hi[nodes] - self.lo[nodes]

    def hull(self) -> "Boxes":
        return Boxes(self.lo.min(axis=1, keepdims=True), self.hi.max(axis=1, keepdims=True))


def joined(parts: Sequence[Boxes]) -> Boxes:
    return Boxes(np.hstack([part.lo for part in parts]), np.hstack([part.hi for part in parts]))


@dataclass(frozen=True, eq=False)
class Network:
    nodes: tuple[Node, ...]
    """Arguments come before what uses them."""
    start: Boxes
    """One box: the search box, with zero for each equation and true for each requirement."""
    roots: tuple[int, ...]
    """The nodes that are evaluated at every steady state."""
    equations: tuple[int, ...]
    axes: Array
    """The variables that a paving divides: the states."""
    parameters: Array
    """The uncertain parameters and inputs."""

    @cached_property
    def variables(self) -> Array:
        return np.array([k for k, node in enumerate(self.nodes) if node.kind is Kind.VARIABLE], int)

    @cached_property
    def integer(self) -> Array:
        return np.array([node.integer for node in self.nodes], bool)

    @cached_property
    def switches(self) -> Array:
        """The nodes whose values tell the cases apart: modes, other discrete variables and conditions."""
        conditions = {node.args[0] for node in self.nodes if node.kind in (Kind.IF, Kind.MAX)}
        steps = {k for k, node in enumerate(self.nodes) if node.kind is Kind.FLOOR}
        return np.array(sorted({*conditions, *steps, *self.variables[self.integer[self.variables]]}), int)

    @cached_property
    def shared(self) -> Array:
        """What is used twice and is not fixed by the states. Intervals forget that both uses agree."""
        uses = np.bincount([arg for node in self.nodes for arg in node.args], minlength=len(self.nodes))
        hidden = np.zeros(len(self.nodes), bool)
        hidden[np.setdiff1d(self.variables, self.axes)] = True
        uses[np.setdiff1d(self.variables, self.parameters)] += 1
        for k, node in enumerate(self.nodes):
            hidden[k] |= hidden[list(node.args)].any()
        return np.flatnonzero(hidden & (uses > 1) & ~self.integer)

    @cached_property
    def _guarded(self) -> bool:
        return any(node.kind is Kind.IF for node in self.nodes)

    @cached_property
    def _always_evaluated(self) -> Array:
        marked = np.zeros(len(self.nodes), bool)
        marked[list(self.roots)] = True
        for k, node in reversed(list(enumerate(self.nodes))):
            marked[list(node.args[:1] if node.kind is Kind.IF else node.args)] |= marked[k]
        return marked

    def evaluated(self, boxes: Boxes) -> Array:
        """For each node and box, whether every steady state in the box evaluates the node."""
        marked = np.repeat(self._always_evaluated[:, None], len(boxes), axis=1)
        for k in reversed(range(len(self.nodes) if self._guarded else 0)):
            node = self.nodes[k]
            guards: Sequence[Array] = [True] * len(node.args)
            if node.kind is Kind.IF:
                guards = (True, boxes.lo[node.args[0]] > 0, boxes.hi[node.args[0]] < 1)
            for arg, guard in zip(node.args, guards, strict=True):
                marked[arg] |= marked[k] & guard
        return marked

    def halves(self, boxes: Boxes, nodes: Array, points: Array) -> tuple[Boxes, Boxes]:
        """Each box cut in two across its own node. Together the halves cover it, wherever the point is."""
        lower, upper, each = boxes.copy(), boxes.copy(), np.arange(len(boxes))
        whole = self.integer[nodes] & (np.abs(points) < 2.0**52)
        lower.hi[nodes, each] = np.fmin(lower.hi[nodes, each], np.where(whole, np.floor(points), points))
        upper.lo[nodes, each] = np.fmax(upper.lo[nodes, each], np.where(whole, np.floor(points) + 1, points))
        return lower, upper


def cut_points(boxes: Boxes, nodes: Array) -> Array:
    """A little off the middle, so that a steady state at a round number seldom lies on a cut."""
    each = np.arange(len(boxes))
    return 0.5078125 * boxes.lo[nodes, each] + 0.4921875 * boxes.hi[nodes, each]
