"""Finds actual steady states, by Gauss-Newton from many starts at once.

No bound rests on them. They show how tight a bound is, steer the search, and refute claims.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bridge.plugins.bounds.contraction import contract, enclose
from bridge.plugins.bounds.functions import function
from bridge.plugins.bounds.intervals import Array, point
from bridge.plugins.bounds.network import Boxes, Kind, Network, Node, joined
from bridge.plugins.bounds.slicing import cases

_Gradient = dict[int, Array]
_LARGEST_JACOBIAN = 4_000_000
_SAMPLING_WORK = 300_000
"""Samples times variables squared."""
_MOST_VARIABLES = 1500
_LARGEST_DENSE_SYSTEM = 48
_MOST_NODES_TO_SPLIT = 100
_DAMPING = 1e-13
_UNBOUNDED = 1e100
_FAR = 1e3
"""How far a start may lie in a direction that has no bound."""
_STEPS, _TOLERANCE = 16, 1e-12
_ROUGH_STEPS, _ROUGH_TOLERANCE = 6, 1e-3
_NEIGHBOURHOOD = 1e-9


@np.errstate(all="ignore")
def solve(network: Network, boxes: Boxes, shares: Array, pinned: Array, rough: bool) -> tuple[Array, Array]:
    """Look for a steady state in each box. Returns the value of every node, and where one was found.

    `shares` has each variable's start, from 0 to 1 across the box. The `pinned` variables stay there.
    A `rough` solution is good to a thousandth of the box.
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
        for _ in range(_ROUGH_STEPS if rough else _STEPS):
            old, ends = x[:, busy], (lo[:, busy], hi[:, busy])
            found[busy], new = _step(network, old, *ends, _ROUGH_TOLERANCE * rough)
            x[:, busy] = new
            # A point that has converged, or is caught on a face of its box, does not move.
            if not len(busy := busy[(np.abs(new - old) > _TOLERANCE * (ends[1] - ends[0])).any(axis=0)]):
                break
    values = np.empty((len(network.nodes), len(boxes)))
    for k, value in enumerate(_evaluate(network, x)[0]):
        values[k] = value
    others = np.setdiff1d(network.roots, network.equations).astype(int)
    inside = (values[others] >= network.start.lo[others]) & (values[others] <= network.start.hi[others])
    return values, found & inside.all(axis=0)


def sample(network: Network, boxes: Boxes, count: int, seed: int = 0) -> Array:
    """Steady states from `count` starts spread over the boxes: the value of every node at each.

    Every other start has its parameters at a corner, where the extremes usually are.
    """
    # Newton's method finds its own way through conditionals, but not from one mode to another.
    is_split = network.integer[network.variables].any() or len(network.nodes) <= _MOST_NODES_TO_SPLIT
    parts = cases(network, boxes)[0] if len(boxes) and is_split else boxes
    if not len(parts):
        return np.empty((len(network.nodes), 0))
    count = min(count, 8 + _SAMPLING_WORK // (1 + len(network.variables)) ** 2)
    random = np.random.default_rng(seed)
    starts = parts.take(np.resize(random.permutation(len(parts)), count))
    shares = random.random((len(network.variables), count))
    is_parameter = np.isin(network.variables, network.parameters)[:, None]
    pinned = is_parameter & (np.arange(count) % 2 == 0)
    shares = np.where(pinned, np.rint(shares), np.where(np.arange(count) % 4 < 2, 0.5, shares))
    values, found = solve(network, starts, shares, pinned, rough=False)
    return values[:, found][:, contract(network, around(network, values[:, found]), passes=1)]


def promising(boxes: Boxes, nodes: Array, count: int) -> Boxes:
    """Where to sample: the boxes that reach furthest along each node, `count` others, and their hull."""
    if not len(boxes):
        return boxes
    ranks = np.unique(np.geomspace(1, len(boxes), 12).astype(int) - 1)
    outer = np.unique([np.argsort(ends)[ranks] for k in nodes for ends in (boxes.lo[k], -boxes.hi[k])])
    spread = np.random.default_rng(0).permutation(len(boxes))[:count]
    return joined(
        [boxes.take(np.append(outer, spread).astype(int)), boxes.hull().take(np.zeros(2 * count, int))]
    )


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
    near_lo = np.where(lo > -_UNBOUNDED, lo, np.minimum(hi, 0) - _FAR)
    return near_lo, np.where(hi < _UNBOUNDED, hi, np.maximum(near_lo, 0) + _FAR)


def _step(network: Network, x: Array, lo: Array, hi: Array, roughness: float) -> tuple[Array, Array]:
    """Which points have converged, and the others after the shortest step in units of their boxes."""
    values, gradients = _evaluate(network, x)
    residual = np.zeros((len(network.equations), x.shape[1]))
    jacobian = np.zeros((len(network.equations), *x.shape))
    for row, k in enumerate(network.equations):
        residual[row] = values[k]
        for column, slope in gradients[k].items():
            jacobian[row, column] = slope
    jacobian[~np.isfinite(jacobian)] = 0
    widths, magnitudes = hi - lo, np.abs(jacobian)
    sizes, norms = (
        np.einsum("evp,vp->ep", magnitudes, v) for v in (np.abs(x) + np.minimum(widths, 1), widths)
    )
    converged = (np.abs(residual) <= _TOLERANCE * sizes + roughness * norms).all(axis=0)
    if converged.all():
        return converged, x
    jacobian *= widths
    jacobian /= norms[:, None] + 1e-300
    residual = np.fmax(np.fmin(residual / (norms + 1e-300), 1e9), -1e9)
    move = _shortest(jacobian, residual)
    blocked = ((x <= lo) & (move < 0)) | ((x >= hi) & (move > 0))
    if (again := blocked.any(axis=0) & ~converged).any():
        move[:, again] = _shortest(jacobian[..., again] * ~blocked[:, again], residual[:, again])
    return converged, np.where(converged, x, np.fmin(np.fmax(x + move * widths, lo), hi))


def _shortest(jacobian: Array, residual: Array) -> Array:
    """The last axis is the point."""
    if len(residual) > _LARGEST_DENSE_SYSTEM:
        return _shortest_sparse(jacobian, residual)
    stacked = np.ascontiguousarray(jacobian.transpose(2, 0, 1))
    normal = stacked @ stacked.transpose(0, 2, 1) + _DAMPING * np.eye(len(residual))
    return -np.einsum("evp,pe->vp", jacobian, np.linalg.solve(normal, residual.T[..., None])[..., 0])


def _shortest_sparse(jacobian: Array, residual: Array) -> Array:
    """All points as one block-diagonal system, bordered so that a shared parameter causes no fill."""
    rows, columns, points = jacobian.shape
    row, column, place = where = np.nonzero(jacobian)
    entries = jacobian[where], (place * rows + row, place * columns + column)
    slopes = sparse.coo_array(entries, (points * rows, points * columns))
    corners = sparse.eye_array(points * columns), -_DAMPING * sparse.eye_array(points * rows)
    system = sparse.block_array([[corners[0], slopes.T], [slopes, corners[1]]], format="csc")
    try:
        solution = splu(system).solve(np.append(np.zeros(points * columns), -residual.T))
    except RuntimeError:
        return np.zeros((columns, points))
    return solution[: points * columns].reshape(points, columns).T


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
        values.append(value)
        gradients.append(gradient)
    return values, gradients


def _value_and_slopes(node: Node, args: list[Array]) -> tuple[Array, tuple[Array, ...]]:
    if node.kind is Kind.CONSTANT:
        return np.float64(node.offset), ()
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
