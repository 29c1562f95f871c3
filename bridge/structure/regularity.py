"""Structure counts equations; only numbers show that coefficients cancel."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bridge.model.differentiate import partial
from bridge.model.formula import Mask, Slots, used_columns
from bridge.structure.algebra import live_columns
from bridge.structure.blocks import Dependencies
from bridge.structure.equations import Equations
from bridge.structure.numeric import LARGEST_DENSE, NumericSystem, dependent_rows
from bridge.structure.pantelides import Differentiated
from bridge.structure.records import grouped, places_in
from bridge.structure.selection import cancelling


def require_regular(store: Equations, system: Differentiated, subject: str, passed: set[bytes]) -> None:
    """Refuse a block with constant coefficients that is singular. Others are watched at run time."""
    labels = Dependencies.of(store, system.top, system.solves).blocks()
    varying = np.bincount(labels, ~_has_constant_slopes(store, system.top, system.solves, labels)) > 0
    rows = np.flatnonzero(~varying[labels])
    equations, labels = system.top[rows], labels[rows]
    matrix = NumericSystem(store, equations, system.solves[rows]).jacobian(store.slots.value)
    alone = np.bincount(labels)[labels] == 1
    if (vanishes := alone & (matrix.diagonal() == 0)).any():
        raise cancelling(store, equations[vanishes][:1], subject)
    for _, places in grouped(labels[~alone]):
        block = np.flatnonzero(~alone)[places]
        part = matrix[block][:, block]
        if (key := part.data.tobytes() + part.indices.tobytes() + part.indptr.tobytes()) not in passed:
            if len(
                dependent := dependent_rows(part.toarray())
                if len(block) <= LARGEST_DENSE
                else _sparse_test(part)
            ):
                raise cancelling(store, equations[block[dependent]], subject)
            passed.add(key)


def _has_constant_slopes(store: Equations, equations: Slots, solves: Slots, labels: Slots) -> Mask:
    constant = np.ones(len(equations), bool)
    for shape, table, rows in store.groups(equations):
        owners = places_in(solves, table)
        inside = (owners >= 0) & (labels[owners] == labels[rows, None])
        moves = ~store.slots.is_constant(table)
        for k in np.flatnonzero(inside.any(axis=0)).tolist():
            varies = moves[:, list(used_columns(partial(shape, k)))].any(axis=1) | (
                k not in live_columns(shape)
            )
            constant[rows] &= ~(inside[:, k] & varies)
    return constant


def _sparse_test(matrix: sparse.csr_array) -> Slots:
    try:
        splu(matrix.tocsc())
    except RuntimeError:
        return np.arange(matrix.shape[0])
    return np.empty(0, np.int64)
