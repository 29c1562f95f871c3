"""Cutting a box across what the report does not show: its cases, parameters and algebraic variables."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bridge.plugins.bounds.contraction import contract
from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.network import Boxes, Network, cut_points, joined

Shrink = Callable[[Network, Boxes], Array]
_Choice = Callable[[Boxes], Array]

_CASE_DEPTH = 6
_CASE_WORK = 2000
"""Depth times nodes."""
_SLICE_DEPTH = 3


def open_switch(network: Network, boxes: Boxes) -> Array:
    """For each box, the first switch that can take several values, or -1."""
    switches = network.switches
    if not len(switches):
        return np.full(len(boxes), -1)
    widths = boxes.widths(switches)
    undecided = (widths > 0) & np.isfinite(widths) & network.evaluated(boxes)[switches]
    return np.where(undecided.any(axis=0), switches[undecided.argmax(axis=0)], -1)


def widest(boxes: Boxes, nodes: Array, scales: Array) -> Array:
    """For each box, the node that is widest on its scale, or -1 if none can be cut."""
    if not len(nodes):
        return np.full(len(boxes), -1)
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(boxes.widths(nodes) / scales, nan=0, posinf=0)
    return np.where(shares.max(axis=0) > 0, nodes[shares.argmax(axis=0)], -1)


def cases(network: Network, boxes: Boxes, shrink: Shrink = contract) -> tuple[Boxes, Array]:
    """The cases that the boxes can reach, and the box of each.

    Beyond 64 for a box, or fewer in a large model, cases stay merged.
    """
    depth = max(2, min(_CASE_DEPTH, _CASE_WORK // (1 + len(network.nodes))))
    return _divide(network, boxes.copy(), np.arange(len(boxes)), partial(open_switch, network), depth, shrink)


def contract_by_slices(network: Network, boxes: Boxes, scales: Array) -> Array:
    """Like `contract`: each box becomes the hull of what is left of its slices."""
    shared = network.shared
    parts, owners = cases(network, boxes)
    parts, owners = _divide(
        network,
        parts,
        owners,
        lambda parts: widest(parts, shared, scales[shared, None]),
        _SLICE_DEPTH,
        contract,
    )
    boxes.lo[:], boxes.hi[:] = np.inf, -np.inf
    np.minimum.at(boxes.lo.T, owners, parts.lo.T)
    np.maximum.at(boxes.hi.T, owners, parts.hi.T)
    return np.isin(np.arange(len(boxes)), owners)


def _divide(
    network: Network, parts: Boxes, owners: Array, choose: _Choice, depth: int, shrink: Shrink
) -> tuple[Boxes, Array]:
    for _ in range(depth):
        nodes = choose(parts)
        cut = nodes >= 0
        if not cut.any():
            break
        chosen = parts.take(cut)
        halves = joined(network.halves(chosen, nodes[cut], cut_points(chosen, nodes[cut])))
        alive = shrink(network, halves)
        parts = joined([parts.take(~cut), halves.take(alive)])
        owners = np.concatenate([owners[~cut], np.tile(owners[cut], 2)[alive]])
    return parts, owners
