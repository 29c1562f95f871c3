"""In situ adaptive tabulation of the first eigenfunction of the L-shaped membrane.

Run it: python examples/membrane.py
"""

import numpy as np
from scipy import linalg, special

import bridge

EIGENVALUE = 9.6397238440219
# Each term vanishes on the two edges at the inner corner, and has the symmetry of the first mode.
ORDERS = 2 / 3 * np.array([k for k in range(1, 30, 2) if k % 3])


def terms(points):
    """Fourier-Bessel solutions of the Helmholtz equation around the inner corner."""
    x, y = np.moveaxis(np.asarray(points, float)[..., None], -2, 0)
    angle = np.arctan2(y, x) % (2 * np.pi)
    return special.jv(ORDERS, np.sqrt(EIGENVALUE) * np.hypot(x, y)) * np.sin(ORDERS * angle)


def random_points(count, seed):
    """Evenly spread over the square from -1 to 1, less its lower right quarter."""
    random = np.random.default_rng(seed)
    corners = np.array([[0, 0], [-1, 0], [-1, -1]])
    return corners[random.integers(3, size=count)] + random.random((count, 2))


def _weights():
    """The combination that vanishes on the outer edges too, with a peak of 1."""
    along, ones = np.linspace(0.01, 1, 40), np.ones(40)
    edges = terms(np.vstack([np.c_[ones, along], np.c_[along, ones], np.c_[-along, ones]]))
    sizes = np.linalg.norm(edges, axis=0)
    weights = linalg.svd(edges / sizes)[2][-1] / sizes
    diagonal = terms(np.outer(np.linspace(0, 1, 2001), [-1, 1])) @ weights
    return weights / diagonal[np.abs(diagonal).argmax()]


WEIGHTS = _weights()


def membrane(points):
    return terms(points) @ WEIGHTS


def tabulated(tolerance, queries=20_000, fresh=2_000, seed=0):
    """The table after so many queries; the share of fresh ones that it answers, and its errors on those."""
    table = bridge.Isat(membrane, tolerance)
    for point in random_points(queries, seed):
        table(point)
    answers = [(point, table.retrieve(point)) for point in random_points(fresh, seed + 1000)]
    errors = np.array([abs(value - membrane(point)) for point, value in answers if value is not None])
    return table, len(errors) / fresh, errors


if __name__ == "__main__":
    for tolerance in (0.5, 0.1, 0.01):
        table, answered, errors = tabulated(tolerance)
        print(
            f"tolerance {tolerance}: {table.records} records, {table.evaluations} evaluations;",
            f"{answered:.1%} of fresh queries retrieved,",
            f"{np.mean(errors <= tolerance):.1%} of those within tolerance,",
            f"the worst off by {errors.max():.2g}",
        )
