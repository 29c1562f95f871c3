"""Groups boxes into separate pieces."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.network import Boxes, Network

_PAIRS_AT_ONCE = 2_000_000


def finest(network: Network) -> Array:
    """The width on each axis below which nothing is cut, and no gap separates pieces."""
    return 1e-10 * np.maximum(np.abs(network.start.lo), np.abs(network.start.hi))[network.axes, 0] + 1e-290


def piece_numbers(boxes: Boxes, axes: Array, gaps: Array) -> Array:
    """For each box its piece, from 0. Boxes within `gaps` of each other on every axis are joined."""
    count = len(boxes)
    if not len(axes) or not count:
        return np.zeros(count, int)
    lo, hi = boxes.lo[axes], boxes.hi[axes] + gaps[:, None]
    # Sweep along the axis on which the fewest boxes overlap.
    reaches = [np.searchsorted(np.sort(a), b, "right").sum() for a, b in zip(lo, hi, strict=True)]
    axis = int(np.argmin(reaches))
    order = np.argsort(lo[axis], kind="stable")
    lo, hi = lo[:, order], hi[:, order]
    partners = np.searchsorted(lo[axis], hi[axis], "right") - np.arange(count)
    links = []
    for block in np.array_split(np.arange(count), 1 + partners.sum() // _PAIRS_AT_ONCE):
        sizes = partners[block]
        first = np.repeat(block, sizes)
        second = first + np.arange(len(first)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        for a, b in zip(lo, hi, strict=True):
            touching = (a[first] <= b[second]) & (a[second] <= b[first])
            first, second = first[touching], second[touching]
        links.append([first, second])
    ends = np.hstack(links)
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    return connected_components(graph, directed=False)[1][np.argsort(order)]


def hulls(boxes: Boxes, pieces: Array) -> Boxes:
    """One box for each piece."""
    order = np.argsort(pieces, kind="stable")
    starts = np.flatnonzero(np.diff(pieces[order], prepend=-1))
    if not len(starts):
        return boxes
    ordered = boxes.take(order)
    return Boxes(
        np.minimum.reduceat(ordered.lo, starts, axis=1), np.maximum.reduceat(ordered.hi, starts, axis=1)
    )


def merged(boxes: Boxes, axes: Array, gaps: Array) -> Boxes:
    """Hulls that cover the boxes and do not meet."""
    while len(fewer := hulls(boxes, piece_numbers(boxes, axes, gaps))) < len(boxes):
        boxes = fewer
    return boxes
