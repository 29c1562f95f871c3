"""The bases of a projection: `x = V z` and `der(z) = Wᵀ der(x)`, with `WᵀV = I`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bridge.model.formula import Numbers
from bridge.plugins.reduce.gramians import Gramians, gramians
from bridge.plugins.reduce.linearisation import LARGEST_DENSE
from bridge.plugins.reduce.training import Training

_MOST_DIRECTIONS = 150
_MOST_WATCHED_OUTPUTS = 200
_MOST_OUTPUT_DIRECTIONS = 8
_MOST_LINEARISATIONS = 3
_TUNING_ROUNDS = 25
_FLOOR = 0.01
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True, eq=False)
class Basis:
    method: str
    v: Numbers
    w: Numbers
    weights: Numbers | None = None
    """Of the snapshots, if they were tuned."""


class Bases:
    """Works on the scaled snapshots in the coordinates of their own singular vectors, which are few."""

    def __init__(self, training: Training, order: int = 0) -> None:
        self._training, self._scale = training, training.scale[:, None]
        scaled = training.x / self._scale
        self._space = linalg.svd(scaled, full_matrices=False)[0][:, : max(order, _MOST_DIRECTIONS)]
        self._snapshots = self._space.T @ scaled
        self._outputs = training.subject.output_slots
        self._slopes = training.linear.slopes(training.states, self._space * self._scale)[self._outputs]

    def plain(self, method: str, order: int) -> Basis | None:
        """From the even snapshots, or a linear model's Gramians. None if they hold too few directions."""
        if method == "balanced" and self._training.is_linear:
            return self._scaled_back(method, self._balanced(self._gramians.controllability, order))
        return self._scaled_back(method, self._pair(method, self._training.even.astype(float), order))

    def widest(self, most: int) -> Basis:
        """The POD of all snapshots, with every direction that they have."""
        space = self._space[:, :most]
        return Basis("pod", space * self._scale, space / self._scale)

    def tuned(self, method: str, order: int) -> Basis | None:
        """With weights on all snapshots that lower the worst error of projection: Lawson's iteration."""
        count = self._snapshots.shape[1]
        weights, best, lowest = np.full(count, 1 / count), None, np.inf
        for _ in range(_TUNING_ROUNDS):
            if (pair := self._pair(method, weights + _FLOOR / count, order)) is None:
                break
            errors = self._errors(*pair)
            if errors.max() < lowest:
                best, lowest = self._scaled_back(method, pair, weights), errors.max()
            if not errors.any():
                break
            weights = _raised(weights, np.sqrt(errors / errors.max() + 1e-3))
        return best

    def retuned(self, basis: Basis, errors: Numbers) -> Basis | None:
        """One more round, with the errors that a run of the basis has had at the snapshots."""
        assert basis.weights is not None
        weights = _raised(basis.weights + _FLOOR / len(errors), (errors / errors.max()) ** 2 + 0.1)
        return self._scaled_back(basis.method, self._pair(basis.method, weights, basis.v.shape[1]), weights)

    def projection_error(self, basis: Basis) -> float:
        """What the outputs lose if the snapshots are only projected. A run seldom does much better."""
        return float(self._errors(basis.v / self._scale, basis.w * self._scale).max())

    def hankel_singular_values(self) -> Numbers | None:
        """Only of a model that is linear, stable, and not too large for exact Gramians."""
        if not (self._training.is_linear and self._training.opened.affine[self._outputs].all()):
            return None
        factors = self._gramians
        return linalg.svdvals(factors.observability.T @ factors.controllability) if factors.is_exact else None

    def _pair(self, method: str, weights: Numbers, order: int) -> tuple[Numbers, Numbers] | None:
        space = self._space[:, : 3 * order + 20]
        left, sizes, _ = linalg.svd(self._snapshots[: space.shape[1]] * np.sqrt(weights), full_matrices=False)
        if method == "balanced":
            return self._balanced(space @ (left * sizes), order)
        v = space @ left[:, :order]
        return (v, v) if v.shape[1] == order else None

    def _balanced(self, reached: Numbers, order: int) -> tuple[Numbers, Numbers] | None:
        """The square-root method."""
        seen = self._observability
        left, sizes, right = np.linalg.svd(seen.T @ reached, full_matrices=False)
        if len(sizes) < order or sizes[order - 1] <= _NEGLIGIBLE * sizes[0]:
            return None
        root = np.sqrt(sizes[:order])
        return reached @ right[:order].T / root, seen @ left[:, :order] / root

    def _errors(self, v: Numbers, w: Numbers) -> Numbers:
        every = 1 + len(self._outputs) // _MOST_WATCHED_OUTPUTS
        kept = (self._space.T @ v) @ (w.T @ self._space)
        slopes = (
            self._slopes[::every]
            if self._slopes.any()
            else self._space[:: 1 + len(v) // _MOST_WATCHED_OUTPUTS]
        )
        errors: Numbers = np.abs((slopes - slopes @ kept) @ self._snapshots).max(axis=0)
        return errors

    def _scaled_back(
        self, method: str, pair: tuple[Numbers, Numbers] | None, weights: Numbers | None = None
    ) -> Basis | None:
        """One unit of a new state moves no old one by more than its scale, so tolerances still hold."""
        if pair is None:
            return None
        v, w = pair
        peaks = v[np.abs(v).argmax(axis=0), np.arange(v.shape[1])]
        return Basis(method, v / peaks * self._scale, w * peaks / self._scale, weights)

    @cached_property
    def _output_weights(self) -> Numbers:
        """Many outputs of a large model count through the few combinations that move most."""
        count = len(self._outputs)
        if count <= _MOST_OUTPUT_DIRECTIONS or len(self._space) <= LARGEST_DENSE:
            return np.eye(count)
        moves = self._slopes * np.linalg.norm(self._snapshots, axis=1)
        return np.linalg.svd(moves, full_matrices=False)[0][:, :_MOST_OUTPUT_DIRECTIONS]

    @cached_property
    def _gramians(self) -> Gramians:
        training = self._training
        seen = training.linear.gradients(self._outputs, self._output_weights)
        return gramians(training.linear, training.scale, self._drives(), seen, training.span)

    def _drives(self) -> Numbers:
        """B, in nominal inputs. What drives the start, and no input could, is one more column."""
        training = self._training
        b = training.by_inputs[training.linear.rates] * training.subject.program.nominals[training.inputs]
        start = training.centre[training.linear.rates, None]
        rest = start - b @ np.linalg.lstsq(b, start)[0]
        is_covered = training.is_at_rest or np.abs(rest).max() <= 1e-9 * np.abs(start).max()
        return b if is_covered and b.any() else np.hstack([b, rest])

    @cached_property
    def _observability(self) -> Numbers:
        """For a nonlinear model, the sum over the reference point and the ends of the first runs."""
        training, factors = self._training, [self._gramians.observability]
        for run in () if training.is_linear else training.runs[:_MOST_LINEARISATIONS]:
            linear = training.linearised(run, -1)
            seen = linear.gradients(self._outputs, self._output_weights)
            factors.append(
                gramians(linear, training.scale, self._drives(), seen, training.span).observability
            )
        left, sizes, _ = np.linalg.svd(np.hstack(factors), full_matrices=False)
        factor: Numbers = left * sizes
        return factor


def _raised(weights: Numbers, factors: Numbers) -> Numbers:
    raised: Numbers = weights * factors / (weights @ factors)
    return raised
