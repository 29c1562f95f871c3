"""Finds actual steady states, by Gauss-Newton from many starts at once.

No bound rests on them. They show how tight a bound is, steer the search, and refute claims.
"""

import numpy as np

from bridge.plugins.bounds.contraction import contract, enclose
from bridge.plugins.bounds.functions import function
from bridge.plugins.bounds.intervals import Array, point
from bridge.plugins.bounds.network import Boxes, Kind, Network, Node, joined
from bridge.plugins.bounds.slicing import cases

_Gradient = dict[int, Array]
_LARGEST_JACOBIAN = 4_000_000
_MOST_VARIABLES = 600
_FAR = 1e3
"""How far a start may lie in a direction that has no bound."""
_TOLERANCE = 1e-12
_NEIGHBOURHOOD = 1e-9


@np.errstate(all="ignore")
def solve(network: Network, boxes: Boxes, shares: Array, pinned: Array, steps: int) -> tuple[Array, Array]:
    """Look for a steady state in each box. Returns the value of every node, and where one was found.

    `shares` has each variable's start, from 0 to 1 across the box. The `pinned` variables stay there.
    """
    variables = network.variables
    lo, hi = _finite(boxes.lo[variables], boxes.hi[variables])
    x = np.clip(lo + shares * (hi - lo), lo, hi)
    x = np.where(network.integer[variables, None], np.rint(x), x)
    still = pinned | network.integer[variables, None]
    lo, hi = np.where(still, x, lo), np.where(still, x, hi)
    found = np.zeros(len(boxes), bool)
    batch = max(1, _LARGEST_JACOBIAN // max(1, len(variables) * len(network.equations)))
    for first in range(0, len(boxes) if len(variables) <= _MOST_VARIABLES else 0, batch):
        busy = np.arange(first, min(first + batch, len(boxes)))
        for _ in range(steps):
            found[busy], x[:, busy] = _step(network, x[:, busy], lo[:, busy], hi[:, busy])
            if not len(busy := busy[~found[busy]]):
                break
    values = np.array(_evaluate(network, x)[0]).reshape(len(network.nodes), len(boxes))
    others = np.setdiff1d(network.roots, network.equations).astype(int)
    inside = (values[others] >= network.start.lo[others]) & (values[others] <= network.start.hi[others])
    return values, found & inside.all(axis=0)


def sample(network: Network, boxes: Boxes, count: int, seed: int = 0) -> Array:
    """Steady states from `count` starts spread over the boxes: the value of every node at each.

    Every other start has its parameters at a corner, where the extremes usually are.
    """
    parts = cases(network, boxes)[0] if len(boxes) else boxes
    if not len(parts):
        return np.empty((len(network.nodes), 0))
    random = np.random.default_rng(seed)
    starts = parts.take(np.resize(random.permutation(len(parts)), count))
    shares = random.random((len(network.variables), count))
    is_parameter = np.isin(network.variables, network.parameters)[:, None]
    pinned = is_parameter & (np.arange(count) % 2 == 0)
    shares = np.where(pinned, np.rint(shares), np.where(np.arange(count) % 4 < 2, 0.5, shares))
    values, found = solve(network, starts, shares, pinned, 30)
    return values[:, found][:, contract(network, around(network, values[:, found]))]


def extremes(network: Network, boxes: Boxes, nodes: Array, count: int) -> Array:
    """Samples all over the boxes, and in those that reach furthest along each of the nodes."""
    ranks = np.unique(np.geomspace(1, len(boxes), 24).astype(int) - 1) if len(boxes) else np.empty(0, int)
    outer = np.unique([np.argsort(ends[k])[ranks] for ends in (boxes.lo, -boxes.hi) for k in nodes]).astype(
        int
    )
    spread = np.random.default_rng(0).permutation(len(boxes))[:count]
    chosen = joined([boxes.take(outer), boxes.take(spread)])
    return sample(network, chosen, max(count, 2 * len(chosen)))


def counterexample(network: Network, samples: Array, comparison: int) -> Array | None:
    """The sample that breaks the comparison by most, if one breaks it by more than its own error."""
    broken = samples[:, samples[comparison] == 0]
    neighbourhoods = around(network, broken)
    enclose(network, neighbourhoods)
    broken = broken[:, neighbourhoods.hi[comparison] < 1]
    sides = network.nodes[comparison].args or (comparison, comparison)
    return broken[:, np.argmax(broken[sides[0]] - broken[sides[1]])] if broken.size else None


def around(network: Network, values: Array) -> Boxes:
    """A tiny box about each point. If intervals can rule that out, Newton's method was misled."""
    boxes, variables = network.start.take(np.zeros(values.shape[1], int)), network.variables
    lo, hi = _finite(boxes.lo[variables], boxes.hi[variables])
    radius = _NEIGHBOURHOOD * (np.abs(values[variables]) + 1e-3 * np.minimum(hi - lo, 1))
    radius[network.integer[variables]] = 0
    boxes.lo[variables] = np.maximum(boxes.lo[variables], values[variables] - radius)
    boxes.hi[variables] = np.minimum(boxes.hi[variables], values[variables] + radius)
    return boxes


def _finite(lo: Array, hi: Array) -> tuple[Array, Array]:
    near_lo = np.where(np.isfinite(lo), lo, np.minimum(hi, 0) - _FAR)
    return near_lo, np.where(np.isfinite(hi), hi, np.maximum(near_lo, 0) + _FAR)


def _step(network: Network, x: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    """Which points have converged, and the others after the shortest step in units of their boxes."""
    values, gradients = _evaluate(network, x)
    residual = np.zeros((x.shape[1], len(network.equations), 1))
    jacobian = np.zeros((x.shape[1], len(network.equations), len(x)))
    for row, k in enumerate(network.equations):
        residual[:, row, 0] = values[k]
        for column, slope in gradients[k].items():
            jacobian[:, row, column] = slope
    jacobian[~np.isfinite(jacobian)] = 0
    widths = (hi - lo).T[:, None, :]
    sizes = np.abs(jacobian) @ (np.abs(x) + np.minimum(hi - lo, 1)).T[:, :, None]
    converged = (np.abs(residual) <= _TOLERANCE * sizes).all(axis=(1, 2))
    jacobian *= widths
    norms = np.abs(jacobian).sum(axis=2, keepdims=True) + 1e-300
    jacobian, residual = jacobian / norms, np.nan_to_num(residual / norms, nan=0).clip(-1e9, 1e9)
    move = _shortest(jacobian, residual)
    blocked = ((x <= lo) & (move < 0)) | ((x >= hi) & (move > 0))
    if (again := blocked.any(axis=0) & ~converged).any():
        move[:, again] = _shortest(jacobian[again] * ~blocked.T[again, None, :], residual[again])
    return converged, np.where(converged, x, np.clip(x + np.nan_to_num(move) * (hi - lo), lo, hi))


def _shortest(jacobian: Array, residual: Array) -> Array:
    transposed = jacobian.transpose(0, 2, 1)
    normal = jacobian @ transposed + 1e-13 * np.eye(jacobian.shape[1])
    return -(transposed @ np.linalg.solve(normal, residual))[:, :, 0].T


def _evaluate(network: Network, x: Array) -> tuple[list[Array], list[_Gradient]]:
    values: list[Array] = []
    gradients: list[_Gradient] = []
    column = 0
    for node in network.nodes:
        gradient: _Gradient = {}
        if node.kind is Kind.VARIABLE:
            value, gradient[column] = x[column], 1.0
            column += 1
        else:
            value, slopes = _value_and_slopes(node, [values[arg] for arg in node.args])
            for arg, slope in zip(node.args, slopes, strict=False):
                for key, inner in gradients[arg].items():
                    # A branch that is not taken may be NaN.
                    term = np.where(slope, inner, 0) if node.kind is Kind.IF else slope * inner
                    gradient[key] = gradient[key] + term if key in gradient else term
        values.append(value if node.args else np.broadcast_to(value, x.shape[1:]))
        gradients.append(gradient)
    return values, gradients


def _value_and_slopes(node: Node, args: list[Array]) -> tuple[Array, tuple[Array, ...]]:
    if node.kind is Kind.CONSTANT:
        return float(node.offset), ()
    a, b = args[0], args[-1]
    match node.kind:
        case Kind.SUM:
            return sum(map(np.multiply, node.factors, args), float(node.offset)), node.factors
        case Kind.PRODUCT:
            return a * b, (b, a)
        case Kind.QUOTIENT:
            return a / b, (1 / b, -a / b**2)
        case Kind.FUNCTION:
            return function(node.function).value(a), (function(node.function).slope(point(a)).lo,)
        case Kind.FLOOR:
            return np.floor(a), ()
        case Kind.IF | Kind.MAX:
            return np.where(a > 0, args[1], b) + 0 * a, (0, a > 0, a <= 0)
    holds = a < b if node.kind is Kind.LESS else a <= b if node.kind is Kind.LESS_EQUAL else a == b
    return np.where(np.isnan(a) | np.isnan(b), np.nan, holds), ()
