"""A variable that parameters alone determine, such as the potential of a ground, is treated as a parameter.

Otherwise every set of modes that differentiates it would seem to act on every other that does.
"""

from dataclasses import replace

import numpy as np

from bridge.model import operators as op
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Slots, substituted, used_columns
from bridge.model.variables import Variability
from bridge.structure.lowering.lowered import Lowered, fixed_slots
from bridge.structure.system.algebra import has_fixed_slope, solution
from bridge.structure.system.equations import Role
from bridge.structure.system.records import grouped, joined


def without_prescribed(lowered: Lowered) -> Lowered:
    store, slots = lowered.store, lowered.store.slots
    own = np.arange(store.model.slot_count)
    eligible = np.zeros(slots.count, bool)
    eligible[own] = slots.continuous(own) & ~slots.given[own] & ~fixed_slots(store.model)
    eligible &= (slots.derivative < 0) | ~np.isin(
        slots.derivative, store.reads(np.flatnonzero(store.order == 0))
    )
    eligible &= slots.previous < 0
    base, bindings = lowered.base, [lowered.bindings]
    while True:
        rows, read = store.entries(base)
        moving = ~slots.is_constant(read)
        ready = moving & eligible[read] & (np.bincount(rows, moving, len(base)) == 1)[rows]
        ready &= store.initial[base[rows]] < 0
        targets, first = np.unique(read[ready], return_index=True)
        eligible[targets] = False
        used = _bind(lowered, base[rows[ready][first]], targets, bindings)
        if not len(used):
            return replace(lowered, base=base, bindings=joined(bindings))
        base = np.setdiff1d(base, used, assume_unique=True)


def _bind(lowered: Lowered, equations: Slots, targets: Slots, bindings: list[Slots]) -> Slots:
    """Turn those of the equations that are explicit into bindings, and return them."""
    store, slots = lowered.store, lowered.store.slots
    used = []
    for shape, table, places in store.groups(equations):
        for column, rows in grouped((table == targets[places, None]).argmax(axis=1)):
            if has_fixed_slope(shape, column):
                value, bound = solution(shape, column), table[rows, column]
                slots.value[bound] = evaluate_shape(value, slots.value[table[rows]].T)
                slots.variability[bound], slots.given[bound] = Variability.PARAMETER, True
                shifted = substituted(
                    value, {op.placeholder(k): op.placeholder(k + 1) for k in used_columns(value)}
                )
                origins = store.origin[equations[places[rows]]]
                bindings.append(
                    store.add(
                        op.placeholder(0) - shifted, np.column_stack([bound, table[rows]]), origins, Role.HELD
                    )
                )
                used.append(equations[places[rows]])
    return joined(used)
