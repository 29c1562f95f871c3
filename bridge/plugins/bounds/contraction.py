"""Interval contraction (HC4) of many boxes at once: values go up the graph, what they imply comes down."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from bridge.plugins.bounds.functions import function
from bridge.plugins.bounds.intervals import EVERYTHING, Array, Interval, choose, point, quotient
from bridge.plugins.bounds.network import Boxes, Kind, Network, Node

_MOST_PASSES = 12
_WORTH_ANOTHER_PASS = 0.9


@np.errstate(all="ignore")
def contract(network: Network, boxes: Boxes, passes: int = _MOST_PASSES) -> Array:
    """Shrink the boxes in place, and tell which may still hold a steady state.

    A box's result does not depend on the boxes beside it.
    """
    watched = np.union1d(network.variables, network.switches)
    alive = np.ones(len(boxes), bool)
    busy = np.arange(len(boxes))
    _forward(network, boxes)
    for _ in range(passes):
        part = boxes.take(busy)
        before = part.widths(watched)
        evaluated = network.evaluated(part)
        _backward(network, part, evaluated)
        _forward(network, part)
        alive[busy] = _consistent(network, part, evaluated)
        boxes.put(busy, part)
        busy = busy[alive[busy] & (part.widths(watched) < _WORTH_ANOTHER_PASS * before).any(axis=0)]
        if not len(busy):
            break
    return alive


@np.errstate(all="ignore")
def enclose(network: Network, boxes: Boxes) -> Array:
    """Like `contract`, but only enclose each term anew, and make no use of the equations."""
    _forward(network, boxes, frozenset(network.equations))
    return _consistent(network, boxes, network.evaluated(boxes))


def _consistent(network: Network, boxes: Boxes, evaluated: Array) -> Array:
    evaluated[network.variables] = True
    empty = (boxes.lo > boxes.hi) | (boxes.lo == np.inf) | (boxes.hi == -np.inf)
    return ~(empty & evaluated).any(axis=0)


def _forward(network: Network, boxes: Boxes, skipped: frozenset[int] = frozenset()) -> None:
    for k, node in enumerate(network.nodes):
        if node.args and k not in skipped:
            _narrow(network, boxes, k, _image(node, boxes[k], [boxes[arg] for arg in node.args]), True)


def _backward(network: Network, boxes: Boxes, evaluated: Array) -> None:
    everywhere, somewhere = evaluated.all(axis=1), evaluated.any(axis=1)
    for k in np.flatnonzero(somewhere)[::-1]:
        node = network.nodes[k]
        if node.args:
            implied = _preimages(node, boxes[k], [boxes[arg] for arg in node.args])
            for arg, interval in zip(node.args, implied, strict=True):
                _narrow(network, boxes, arg, interval, True if everywhere[k] else evaluated[k])


def _narrow(network: Network, boxes: Boxes, k: int, new: Interval, where: Array) -> None:
    lo, hi = (np.ceil(new.lo), np.floor(new.hi)) if network.nodes[k].integer else (new.lo, new.hi)
    np.fmax(boxes.lo[k], lo, out=boxes.lo[k], where=where)
    np.fmin(boxes.hi[k], hi, out=boxes.hi[k], where=where)


def _image(node: Node, y: Interval, args: Sequence[Interval]) -> Interval:
    a, b = args[0], args[-1]
    match node.kind:
        case Kind.SUM:
            return sum(map(Interval.scaled, args, node.factors), node.shift)
        case Kind.PRODUCT:
            return a * b
        case Kind.QUOTIENT:
            return quotient(a, b, y)
        case Kind.FUNCTION:
            return function(node.function).image(a)
        case Kind.FLOOR:
            return Interval(np.floor(a.lo), np.floor(a.hi))
        case Kind.LESS:
            return _truth(a.hi < b.lo, a.lo < b.hi)
        case Kind.LESS_EQUAL:
            return _truth(a.hi <= b.lo, a.lo <= b.hi)
        case Kind.EQUAL:
            return _truth((a.hi <= b.lo) & (b.hi <= a.lo), a.meets(b))
        case Kind.MAX:
            return Interval(np.maximum(args[1].lo, b.lo), np.maximum(args[1].hi, b.hi))
    nothing = Interval(np.inf, -np.inf)
    then, otherwise = map(choose, _open_branches(y, args), args[1:], (nothing, nothing))
    return Interval(np.minimum(then.lo, otherwise.lo), np.maximum(then.hi, otherwise.hi))


def _preimages(node: Node, y: Interval, args: Sequence[Interval]) -> Sequence[Interval]:
    """What the value `y` of an evaluated node implies for each argument."""
    a, b = args[0], args[-1]
    match node.kind:
        case Kind.SUM:
            return _summands(node, y, args)
        case Kind.PRODUCT:
            return quotient(y, b, a), quotient(y, a, b)
        case Kind.QUOTIENT:
            return y * b, quotient(a, y, b)
        case Kind.FUNCTION:
            return [function(node.function).preimage(y, a)]
        case Kind.FLOOR:
            return [Interval(y.lo, (y + point(1.0)).hi)]
        case Kind.LESS | Kind.LESS_EQUAL:
            true, false = y.lo > 0, y.hi < 1
            return _beside(b, below=true, above=false), _beside(a, below=false, above=true)
        case Kind.EQUAL:
            return choose(y.lo > 0, b, EVERYTHING), choose(y.lo > 0, a, EVERYTHING)
    then, otherwise = _open_branches(y, args)
    loser = Interval(-np.inf, y.hi) if node.kind is Kind.MAX else EVERYTHING
    return _truth(~otherwise, then), choose(otherwise, loser, y), choose(then, loser, y)


def _summands(node: Node, y: Interval, args: Sequence[Interval]) -> list[Interval]:
    terms = list(map(Interval.scaled, args, node.factors))
    rest = list(accumulate(terms[:-1], Interval.__sub__, initial=y - node.shift))
    for k, later in enumerate(accumulate(terms[:0:-1]), 2):
        rest[-k] = rest[-k] - later
    return [share.scaled(inverse) for share, inverse in zip(rest, node.inverse_factors, strict=True)]


def _open_branches(y: Interval, args: Sequence[Interval]) -> tuple[Array, Array]:
    condition, then, otherwise = args
    return (condition.hi > 0) & then.meets(y), (condition.lo < 1) & otherwise.meets(y)


def _truth(certain: Array, possible: Array) -> Interval:
    return Interval(certain.astype(float), possible.astype(float))


def _beside(other: Interval, below: Array, above: Array) -> Interval:
    return Interval(np.where(above, other.lo, -np.inf), np.where(below, other.hi, np.inf))
