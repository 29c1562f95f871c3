"""The projected equations, at a cost that does not grow with the full model.

With f = f₀ + A x + B u + g, the linear part is projected once. The remainder g is fitted to a few of its
rows: discrete empirical interpolation, with the rows from a pivoted QR factorisation and some to spare.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bridge.model.formula import Numbers, Slots
from bridge.plugins.reduce.bases import Basis
from bridge.plugins.reduce.training import Training

_MOST_SNAPSHOTS = 400
_NEGLIGIBLE = 1e-7
_SPARE_SHARE = 1.4


@dataclass(frozen=True, eq=False)
class Projection:
    """The matrices act on the terms (z, u, the derivatives in the sampled rows, 1)."""

    basis: Basis
    rows: Slots
    """The places of the sampled states."""
    full_rates: Numbers
    """The derivatives of all states."""
    slopes: Numbers
    """Of all slots, by z."""

    @property
    def order(self) -> int:
        return int(self.basis.v.shape[1])

    @property
    def rates(self) -> Numbers:
        return self.basis.w.T @ self.full_rates


def projection(training: Training, basis: Basis) -> Projection:
    slopes, rates = training.linear.slopes(training.states, basis.v), training.linear.rates
    linear = np.hstack([slopes[rates], training.by_inputs[rates], training.centre[rates, None]])
    rows, lift = _interpolation(training, basis, linear)
    rest = linear - lift @ linear[rows]
    # So far the inputs were counted from the centre.
    constant = rest[:, -1] - rest[:, slopes.shape[1] : -1] @ training.centre[training.inputs]
    return Projection(basis, rows, np.column_stack([rest[:, :-1], lift, constant]), slopes)


def _interpolation(training: Training, basis: Basis, linear: Numbers) -> tuple[Slots, Numbers]:
    """The rows to sample, and the matrix that gives all of g from them."""
    curved, count = training.curved, len(training.states)
    most = 2 * basis.v.shape[1] + 6
    if len(curved) <= _SPARE_SHARE * most:
        lift = np.zeros((count, len(curved)))
        lift[curved, np.arange(len(curved))] = 1
        return curved, lift
    scale = training.scale[curved, None]
    modes, sizes, _ = linalg.svd(_remainders(training, basis, linear)[curved] / scale, full_matrices=False)
    used = min(most, int(np.count_nonzero(sizes > _NEGLIGIBLE * sizes[0])))
    wider = modes[:, : int(np.ceil(_SPARE_SHARE * used))]
    places = np.sort(linalg.qr(wider.T, mode="r", pivoting=True)[1][: wider.shape[1]]) if used else curved[:0]
    lift = np.zeros((count, len(places)))
    lift[curved] = scale * (modes[:, :used] @ np.linalg.pinv(modes[places, :used])) / scale[places].T
    return curved[places], lift


def _remainders(training: Training, basis: Basis, linear: Numbers) -> Numbers:
    """g at the projected snapshots, where the reduced model will be; failing that, at the true ones."""
    chosen = np.unique(np.linspace(0, len(training.times) - 1, _MOST_SNAPSHOTS).astype(int))
    x = training.x[:, chosen]
    z = basis.w.T @ x
    expected = linear @ np.vstack([z, training.u[:, chosen], np.ones(len(chosen))])
    remainders = training.rates_at(chosen, basis.v @ z) - expected
    if (failed := ~np.isfinite(remainders).all(axis=0)).any():
        rest = training.linear.times(x[:, failed] - basis.v @ z[:, failed])
        remainders[:, failed] = training.rates_at(chosen[failed], x[:, failed]) - expected[:, failed] - rest
    return np.asarray(np.nan_to_num(remainders, posinf=0, neginf=0))
