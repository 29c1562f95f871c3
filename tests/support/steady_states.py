"""Models for the tests of `bound`, and the reactor's true steady states."""

import warnings

import numpy as np

from bridge.plugins.bounds.analysis import bound
from tests.support.models import loaded

TOLERANCES = {"Tf": (295, 301), "Cp": "5%", "cAf": "5%", "kInf": "5%", "dH": "5%"}


def bounded(body, *vary, **options):
    """The only case, on one core and without warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (case,) = bound(loaded(body), vary, workers=1, **options).cases
    return case


def covered(boxes, points):
    """For each point, whether some box holds it."""
    inside = np.zeros(len(points), bool)
    order = np.argsort(points[:, 0])
    firsts = points[order, 0]
    for box in boxes:
        near = order[np.searchsorted(firsts, box[0, 0]) : np.searchsorted(firsts, box[0, 1], "right")]
        inside[near] |= ((points[near] >= box[:, 0]) & (points[near] <= box[:, 1])).all(axis=1)
    return inside


def reactor_band(theta, T):
    """The least and the greatest steady cA at each temperature; there is none where they cross.

    The converted amount r must fit the feed (cAf - cA), the rate (theta*k*cA) and the heat balance at once.
    Three intervals share a point if each two do, and each such condition is linear in cA.
    """
    slow, fast = (theta * 5e8 * share * np.exp(-8000 / T) for share in (0.95, 1.05))
    least = (T - 301) * np.where(T > 301, 3800 / 3.15e5, 4200 / 2.85e5)
    most = (T - 295) * np.where(T > 295, 4200 / 2.85e5, 3800 / 3.15e5)
    return (
        np.max([1.9 / (1 + fast), 1.9 - most, least / fast], axis=0),
        np.min([2.1 / (1 + slow), 2.1 - least, most / slow], axis=0),
    )


def reactor_truth(theta, count=200_001):
    """The true area, and steady states on both edges and in the middle of the true set."""
    T, step = np.linspace(290, 490, count, retstep=True)
    lo, hi = reactor_band(theta, T)
    T, lo, hi = (values[lo < hi] for values in (T, lo, hi))
    points = [np.column_stack([lo + share * (hi - lo), T]) for share in (1e-9, 0.3, 0.7, 1 - 1e-9)]
    return (hi - lo).sum() * step, np.vstack(points)


def area(boxes):
    return np.diff(boxes).prod(axis=1).sum()
