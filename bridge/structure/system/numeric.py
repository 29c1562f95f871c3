"""Residuals and Jacobians of a few equations, for the questions that structure alone cannot answer."""

import numpy as np
import sympy
from scipy import sparse

from bridge.model.differentiate import partial
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Numbers, Slots
from bridge.model.operators import Expr
from bridge.structure.system.algebra import is_linear, live_columns
from bridge.structure.system.equations import Equations
from bridge.structure.system.records import joined, places_in

LARGEST_DENSE = 600
"""Beyond this many unknowns no dense matrix is formed."""

_RANK_TOLERANCE = 1e-12
_CANCELLED = 1e-14
_MOST_ITERATIONS = 60
_MOST_MIRRORED = 6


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
                    slopes = slope_values(partial(shape, k), values[table[used]].T)
                    entries.append(np.broadcast_to(slopes, used.sum()))
                    rows.append(own_rows[used])
                    columns.append(places[used, k])
        return sparse.csr_array((np.concatenate(entries), (joined(rows), joined(columns))), shape=self.size)

    def dependent_at(self, values: Numbers, at_root: bool) -> Slots:
        """The rows that depend on each other. A multiple root is found only roughly, so less shows there."""
        return dependent_rows(self.jacobian(values).toarray(), 1e-7 if at_root else _RANK_TOLERANCE)

    def other_root(self, root: Numbers) -> Numbers | None:
        """One more solution, if mirrored or far-off guesses lead to any."""
        found = root[self.unknowns]
        mirrors = 1 - 2 * np.eye(min(len(found), _MOST_MIRRORED), len(found))
        for guess in [-found, *(found * mirrors), 5 * found + 3, -5 * found - 3, found / 20]:
            start = root.copy()
            start[self.unknowns] = guess
            other = self.solve(start)
            if other is not None and len(self.differing(root, other)):
                return other
        return None

    def differing(self, root: Numbers, other: Numbers) -> Slots:
        same = np.isclose(root[self.unknowns], other[self.unknowns], rtol=1e-4, atol=1e-6 * self._nominal)
        slots: Slots = self.unknowns[~same]
        return slots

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


def slope_values(slope: Expr, columns: Numbers) -> Numbers:
    """A sum whose terms cancel to within rounding is zero."""
    terms = np.broadcast_arrays(*(evaluate_shape(term, columns) for term in sympy.Add.make_args(slope)))
    with np.errstate(all="ignore"):
        total = np.sum(terms, axis=0)
        return np.where(np.abs(total) < _CANCELLED * np.abs(terms).sum(axis=0), 0.0, total)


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


def consistent_values(
    store: Equations, constraints: Slots, lower: Slots, random: np.random.Generator
) -> Numbers:
    """A point near the start values, but off any special one, and on the constraints if they can be solved.

    Each `pre` has the value of its variable.
    """
    slots = store.slots
    values: Numbers = slots.value.copy()
    moving = np.flatnonzero(slots.continuous(np.arange(slots.count)))
    sizes = np.where(values[moving] == 0, slots.nominal[moving], np.abs(values[moving]))
    values[moving] += sizes * random.uniform(0.02, 0.1, len(moving))
    if len(constraints) and len(lower) <= LARGEST_DENSE:
        root = NumericSystem(store, constraints, lower).solve(values)
        values = values if root is None else root
    pres = np.flatnonzero(slots.pre_of >= 0)
    values[pres] = values[slots.pre_of[pres]]
    return values
