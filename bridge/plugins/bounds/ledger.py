"""The boxes that may still hold a steady state, and the only steps that can change them.

Each step keeps every steady state, whatever its arguments are. The search chooses steps, and checking a
proof takes the same steps again. So nothing that chooses a step has to be trusted.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bridge.plugins.bounds.certificate import UNIT, Certificate, lower_bound, proves_empty
from bridge.plugins.bounds.contraction import contract, enclose
from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.network import Boxes, Network, joined
from bridge.plugins.bounds.quadratic import QuadraticSystem, unscaled
from bridge.plugins.bounds.slicing import Shrink, cases, contract_by_slices


class Cut(NamedTuple):
    """Each box keeps its lower half. The upper halves get the next free numbers."""

    boxes: Array
    nodes: Array
    points: Array


class Contract(NamedTuple):
    boxes: Array
    sliced: bool


class Exclude(NamedTuple):
    """One certificate of emptiness for each case that the box can reach."""

    box: int
    solver: str
    certificates: Sequence[Certificate]


class Limit(NamedTuple):
    """`sign*z[node]` is at least `reach`, on the box's cube. Above 1, the box is empty."""

    node: int
    sign: int
    reach: float
    certificate: Certificate


class Narrow(NamedTuple):
    box: int
    solver: str
    limits: Sequence[Limit]


Step = Cut | Contract | Exclude | Narrow


@dataclass(frozen=True)
class Rules:
    """The steps as functions of boxes alone, so that workers can take them."""

    network: Network
    use_intervals: bool
    scales: Array
    """The width of each node in the search box, once contracted."""

    @property
    def shrink(self) -> Shrink:
        return contract if self.use_intervals else enclose

    def contract(self, boxes: Boxes, sliced: bool = False) -> Array:
        return (
            contract_by_slices(self.network, boxes, self.scales)
            if sliced
            else self.shrink(self.network, boxes)
        )

    def systems(self, box: Boxes) -> list[QuadraticSystem]:
        parts, _ = cases(self.network, box, self.shrink)
        return [QuadraticSystem(self.network, parts.take([k])) for k in range(len(parts))]

    def check(self, box: Boxes, step: Exclude | Narrow) -> None:
        if isinstance(step, Exclude):
            pairs = zip(self.systems(box), step.certificates, strict=True)
            holds = all(proves_empty(system.constraints, proof) for system, proof in pairs)
        else:
            constraints = QuadraticSystem(self.network, box).constraints
            holds = all(
                lower_bound(constraints, {(limit.node,): limit.sign * UNIT}, limit.certificate) >= limit.reach
                for limit in step.limits
            )
        if not holds:
            raise ValueError(f"a certificate for box {step.box} does not hold")


class Ledger:
    def __init__(self, rules: Rules, boxes: Boxes) -> None:
        self.rules = rules
        self.steps: list[Step] = []
        self.removed = Counter[str]()
        self.narrowed = Counter[str]()
        self._store = boxes.copy()
        self._alive = np.ones(len(boxes), bool)
        self.count = len(boxes)
        """How many numbers have been given out."""

    @classmethod
    def opened(cls, network: Network, use_intervals: bool) -> "Ledger":
        contracted = network.start.copy()
        contract(network, contracted)
        with np.errstate(all="ignore"):
            return cls(Rules(network, use_intervals, (contracted.hi - contracted.lo)[:, 0]), network.start)

    def denying(self, comparison: int) -> "Ledger":
        """A new ledger, for those steady states in these boxes at which the comparison is false."""
        network, boxes = self.rules.network, self.boxes(self.living())
        start = network.start.copy()
        start.hi[comparison] = boxes.hi[comparison] = 0
        denied = replace(network, start=start, roots=(*network.roots, comparison))
        return Ledger(replace(self.rules, network=denied), boxes.take(boxes.lo[comparison] <= 0))

    def living(self, among: Array = None) -> Array:
        return np.flatnonzero(self._alive) if among is None else among[self._alive[among]]

    def boxes(self, numbers: Array) -> Boxes:
        return self._store.take(numbers)

    def take(self, step: Step) -> None:
        """Take a step that has not been checked or computed yet."""
        if isinstance(step, Cut):
            self.cut(step)
        elif isinstance(step, Contract):
            boxes = self.boxes(step.boxes)
            self.record(step, boxes, self.rules.contract(boxes, step.sliced))
        elif self._alive[step.box]:
            self.rules.check(self.boxes([step.box]), step)
            self.accept(step)

    def cut(self, step: Cut) -> Array:
        """Returns the numbers of the upper halves."""
        lower, upper = self.rules.network.halves(self.boxes(step.boxes), step.nodes, step.points)
        numbers = np.arange(self.count, self.count + len(upper))
        self.count += len(upper)
        if self.count > len(self._store):
            self._store = joined([self._store, self._store.take(np.zeros(self.count, int))])
            self._alive = np.pad(self._alive, (0, self.count))
        self._store.put(step.boxes, lower)
        self._store.put(numbers, upper)
        self._alive[numbers] = self._alive[step.boxes]
        self.steps.append(step)
        return numbers

    def record(self, step: Contract, boxes: Boxes, alive: Array) -> None:
        """Note what `Rules.contract` gave."""
        axes = self.rules.network.axes
        before, after = self.boxes(step.boxes[alive])[axes], boxes.take(alive)[axes]
        self._store.put(step.boxes, boxes)
        cause = "slices" if step.sliced else "intervals" if self.rules.use_intervals else "domains"
        self.narrowed[cause] += int((after.lo > before.lo).sum() + (after.hi < before.hi).sum())
        self.removed[cause] += int((self._alive[step.boxes] & ~alive).sum())
        self._alive[step.boxes] &= alive
        self.steps.append(step)

    def accept(self, step: Exclude | Narrow) -> None:
        """Take a step whose certificates have been checked."""
        self.steps.append(step)
        lo, hi = self._store.lo[:, step.box], self._store.hi[:, step.box]
        before = lo.copy(), hi.copy()
        empty = isinstance(step, Exclude) or any(limit.reach > 1 for limit in step.limits)
        for limit in step.limits if isinstance(step, Narrow) and not empty else ():
            k = limit.node
            value = unscaled(before[0][k], before[1][k], limit.sign * Fraction(limit.reach))
            lo[k], hi[k] = (max(lo[k], value.lo), hi[k]) if limit.sign > 0 else (lo[k], min(hi[k], value.hi))
            empty |= lo[k] > hi[k]
            self.narrowed[step.solver] += 1
        self.removed[step.solver] += int(empty)
        self._alive[step.box] &= not empty
