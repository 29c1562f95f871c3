"""Residuals and Jacobians of a few equations, for the questions that structure alone cannot answer."""

import numpy as np
from scipy import sparse

from bridge.model.differentiate import partial
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Numbers, Slots
from bridge.structure.algebra import is_linear, live_columns
from bridge.structure.equations import Equations
from bridge.structure.records import joined, places_in

LARGEST_DENSE = 600
"""Beyond this many unknowns no dense matrix is formed."""

_RANK_TOLERANCE = 1e-12
_MOST_ITERATIONS = 60


class NumericSystem:
    def __init__(self, store: Equations, equations: Slots, unknowns: Slots) -> None:
        self.unknowns = unknowns
        self.size = (len(equations), len(unknowns))
        self._nominal = store.slots.nominal[unknowns]
        self._groups = [
            (shape, table, rows, places_in(unknowns, table)) for shape, table, rows in store.groups(equations)
        ]

    def is_linear(self) -> bool:
        return all(
            is_linear(shape, frozenset(np.flatnonzero(unknown).tolist()))
            for shape, _, _, places in self._groups
            for unknown in np.unique(places >= 0, axis=0)
        )

    def residuals(self, values: Numbers) -> Numbers:
        residuals = np.empty(self.size[0])
        for shape, table, rows, _ in self._groups:
            residuals[rows] = evaluate_shape(shape, values[table].T)
        return residuals

    def jacobian(self, values: Numbers) -> sparse.csr_array:
        rows, columns, entries = [], [], [np.empty(0)]
        for shape, table, own_rows, places in self._groups:
            for k in sorted(live_columns(shape)):
                if (used := places[:, k] >= 0).any():
                    slopes = evaluate_shape(partial(shape, k), values[table[used]].T)
                    entries.append(np.broadcast_to(slopes, used.sum()))
                    rows.append(own_rows[used])
                    columns.append(places[used, k])
        return sparse.csr_array((np.concatenate(entries), (joined(rows), joined(columns))), shape=self.size)

    def solve(self, values: Numbers) -> Numbers | None:
        """The values with the unknowns at a root next to them, by damped Gauss-Newton steps."""
        values = values.copy()
        for _ in range(_MOST_ITERATIONS):
            sizes = np.abs(values[self.unknowns]) + self._nominal
            matrix, residuals = self.jacobian(values).toarray() * sizes, self.residuals(values)
            if not (np.isfinite(matrix).all() and np.isfinite(residuals).all()):
                return None
            weights = 1 / np.abs(matrix).max(axis=1, initial=1e-100)
            error = np.linalg.norm(weights * residuals)
            step = np.linalg.lstsq(weights[:, None] * matrix, -weights * residuals)[0]
            if np.abs(step).max(initial=0) < 1e-11:
                return values if error < 1e-8 else None
            start = values[self.unknowns]
            for damping in 0.5 ** np.arange(12):
                values[self.unknowns] = start + damping * step * sizes
                if np.linalg.norm(weights * self.residuals(values)) < error:
                    break
            else:
                return values if error < 1e-8 else None
        return None


def equilibrated(matrix: Numbers) -> Numbers:
    """Scaled so that units do not pass for a loss of rank."""
    for axis in (1, 0, 1, 0):
        largest = np.abs(matrix).max(axis=axis, keepdims=True, initial=0)
        matrix = matrix / np.where(largest > 0, largest, 1)
    return matrix


def dependent_rows(matrix: Numbers, tolerance: float = _RANK_TOLERANCE) -> Slots:
    """The rows that take part in a linear dependence. A matrix that is not finite tells nothing."""
    if not len(matrix) or not np.isfinite(matrix).all():
        return np.empty(0, np.int64)
    left, singular, _ = np.linalg.svd(equilibrated(matrix))
    rank = np.count_nonzero(singular > tolerance * max(singular.max(initial=0), 1))
    return np.flatnonzero(np.abs(left[:, rank:]).max(axis=1, initial=0) > 1e-6)


def generic_values(store: Equations, random: np.random.Generator, spread: float = 0.1) -> Numbers:
    """The start values, with all that is continuous moved off any special point."""
    slots = store.slots
    values: Numbers = slots.value.copy()
    moving = np.flatnonzero(slots.continuous(np.arange(slots.count)))
    sizes = np.where(values[moving] == 0, slots.nominal[moving], np.abs(values[moving]))
    values[moving] += spread * sizes * random.uniform(0.2, 1, len(moving))
    return values
