"""Factors of the Gramians of a linearised model, in scaled states."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bridge.model.formula import Numbers
from bridge.plugins.reduce.linearisation import LARGEST_DENSE, Linearisation

_SHIFTS_A_DECADE = 3
_MOST_SHIFTS = 30


@dataclass(frozen=True, eq=False)
class Gramians:
    """Each Gramian is its factor times the transpose of that."""

    controllability: Numbers
    observability: Numbers
    is_exact: bool
    """A is stable, and small enough for a dense solution."""


def gramians(
    linear: Linearisation, scale: Numbers, b: Numbers, c_transposed: Numbers, span: float
) -> Gramians:
    """Where A is not stable, the future is discounted so that it becomes so."""
    b, c_transposed = b / scale[:, None], c_transposed * scale[:, None]
    is_small = len(scale) <= LARGEST_DENSE
    space = np.eye(len(scale)) if is_small else _rational_krylov(linear, scale, b, c_transposed, span)
    a = space.T @ (linear.times(space * scale[:, None]) / scale[:, None])
    growth = np.linalg.eigvals(a).real.max()
    is_stable = bool(growth * span < -1e-6)
    if not is_stable:
        a -= (max(growth, 0) + 1 / span) * np.eye(len(a))
    reached, seen = (
        space @ _lyapunov_factor(*pair) for pair in ((a, space.T @ b), (a.T, space.T @ c_transposed))
    )
    return Gramians(reached, seen, is_exact=is_small and is_stable)


def _lyapunov_factor(a: Numbers, b: Numbers) -> Numbers:
    values, vectors = linalg.eigh(linalg.solve_continuous_lyapunov(a, -b @ b.T))
    kept = values > 1e-18 * values[-1]
    factor: Numbers = vectors[:, kept] * np.sqrt(values[kept])
    return factor


def _rational_krylov(
    linear: Linearisation, scale: Numbers, b: Numbers, c_transposed: Numbers, span: float
) -> Numbers:
    """An orthonormal basis of the direct and adjoint responses, over all frequencies of the model."""
    weights = scale[:, None]
    probe = np.cos(np.arange(len(scale)) ** 2.0)[:, None]
    fastest = 1 / span
    for _ in range(8):
        probe = linear.times(probe * weights) / weights / np.linalg.norm(probe)
        if not (size := float(np.linalg.norm(probe))):
            break
        fastest = max(fastest, size)
    count = min(_MOST_SHIFTS, int(_SHIFTS_A_DECADE * np.log10(10 * fastest * span)) + 1)
    parts = []
    for frequency in np.geomspace(0.1 / span, fastest, count):
        solve = linear.solver(frequency * (0.3 + 1j))
        for response in (solve(b * weights) / weights, solve(c_transposed / weights, "T") * weights):
            parts += [response.real, response.imag]
    stacked = np.hstack(parts)
    basis: Numbers = linalg.orth(stacked / np.maximum(np.linalg.norm(stacked, axis=0), 1e-300), 1e-10)
    return basis
