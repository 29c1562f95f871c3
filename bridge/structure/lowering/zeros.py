"""A derivative whose coefficient is a variable with the equation `c = 0` is no derivative of the model.

So a transistor whose capacitances are set to 0 has no states.
"""

from dataclasses import replace

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Slots, substituted, used_columns
from bridge.structure.lowering.lowered import Lowered
from bridge.structure.system.equations import Equations
from bridge.structure.system.records import joined

_IS_ZERO = (op.placeholder(0), -op.placeholder(0))


def without_vanishing_derivatives(lowered: Lowered) -> Lowered:
    store, base = lowered.store, lowered.base
    plain = base[(store.initial[base] < 0) & store.is_continuous(base)]
    is_zero = np.zeros(store.slots.count, bool)
    for shape, table, _ in store.groups(plain[store.width[plain] == 1]):
        is_zero[table[:, 0]] |= shape in _IS_ZERO
    rows, read = store.entries(plain)
    suspects = np.intersect1d(rows[is_zero[read]], rows[store.slots.order[read] > 0])
    changes = [
        (each, new) for each in plain[suspects].tolist() if len(new := _simplified(store, each, is_zero))
    ]
    if not changes:
        return lowered
    kept = np.setdiff1d(base, [old for old, _ in changes], assume_unique=True)
    return replace(lowered, base=joined([kept, *(new for _, new in changes)]))


def _simplified(store: Equations, equation: int, is_zero: np.ndarray) -> Slots:
    """The equation without its zeros, if a derivative goes with them; else none."""
    shape, row = store.row(equation)
    zeros = is_zero[row] & (store.slots.order[row] == 0)
    shorter = substituted(shape, {op.placeholder(k): op.ZERO for k in np.flatnonzero(zeros).tolist()})
    lost = np.delete(row, used_columns(shorter))
    if not used_columns(shorter) or not store.slots.order[lost].any():
        return np.empty(0, np.int64)
    return store.add(shorter, row[None], store.origin[equation])
