"""Of variables tied by `a = b` or `a = -b`, one stands for all; the others are only computed for output."""

from dataclasses import replace

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Slots, substituted
from bridge.structure.lowering.lowered import Lowered, fixed_slots
from bridge.structure.system.equations import Equations, Role
from bridge.structure.system.matching import components
from bridge.structure.system.records import grouped, joined

_A, _B = op.placeholder(0), op.placeholder(1)
_SIGN_BETWEEN = {_A - _B: 1, _B - _A: 1, _A + _B: -1, -_A - _B: -1}


def without_aliases(lowered: Lowered) -> Lowered:
    store, slots = lowered.store, lowered.store.slots
    ties, pairs, signs = _ties(store, lowered.base)
    if not len(ties):
        return lowered
    count = store.model.slot_count
    group = components(pairs[:, 0], pairs[:, 1], count)
    # A circle of ties has an equation too many, or forces zero: both are for the later passes to find.
    is_tree = np.bincount(group[pairs[:, 0]], minlength=count) == np.bincount(group, minlength=count) - 1
    kept = is_tree[group[pairs[:, 0]]]
    ties, pairs, signs = ties[kept], pairs[kept], signs[kept]

    order = np.lexsort((-np.arange(count), _preference(lowered)))
    leaders = np.empty(count, np.int64)
    leaders[group[order]] = order
    aliases = np.flatnonzero(is_tree[group] & (leaders[group] != np.arange(count)))
    leader = leaders[group[aliases]]
    sign = _signs(pairs, signs, count, aliases, leader)
    np.maximum.at(slots.state_select, leader, slots.state_select[aliases] * (slots.state_select[aliases] > 3))
    scaled = (slots.nominal[aliases] != 1) & (slots.nominal[leader] == 1)
    slots.nominal[leader[scaled]] = slots.nominal[aliases[scaled]]

    moving = slots.derivative[aliases] >= 0
    old = joined([aliases, slots.derivative[aliases[moving]]])
    new = joined([leader, slots.derivatives(leader[moving])])
    slot_map, sign_map = np.arange(slots.count), np.ones(slots.count, np.int64)
    slot_map[old], sign_map[old] = new, joined([sign, sign[moving]])

    lowered = replace(lowered, base=np.setdiff1d(lowered.base, ties, assume_unique=True))
    lowered = lowered.mapped(lambda equations: _rewritten(store, equations, slot_map, sign_map))
    outputs = [store.equate(aliases[sign == s], leader[sign == s], s) for s in (1, -1)]
    table = np.column_stack([aliases, leader, sign])
    return replace(lowered, base=joined([lowered.base, *outputs]), aliases=table)


def _ties(store: Equations, equations: Slots) -> tuple[Slots, Slots, Slots]:
    ties, pairs, signs = [], [], []
    candidates = equations[(store.width[equations] == 2) & (store.initial[equations] < 0)]
    for shape, table, places in store.groups(candidates):
        if shape in _SIGN_BETWEEN:
            free = (
                (table < store.model.slot_count) & store.slots.continuous(table) & ~store.slots.given[table]
            )
            rows = free.all(axis=1) & store.is_continuous(candidates[places])
            ties.append(candidates[places[rows]])
            pairs.append(table[rows])
            signs.append(np.full(rows.sum(), _SIGN_BETWEEN[shape]))
    return joined(ties), joined(pairs).reshape(-1, 2), joined(signs)


def _preference(lowered: Lowered) -> Slots:
    slots, model = lowered.store.slots, lowered.store.model
    own = slice(model.slot_count)
    reset = np.isin(np.arange(model.slot_count), lowered.reinits[:, 0])
    preference = np.zeros(model.slot_count, np.int64)
    for trait in (reset, slots.derivative[own] >= 0, fixed_slots(model), slots.guessed[own]):
        preference = 2 * preference + trait
    return 8 * preference + slots.state_select[own].astype(np.int64)


def _signs(pairs: Slots, signs: Slots, count: int, aliases: Slots, leaders: Slots) -> Slots:
    """Nodes `x` and `x + count` stand for x and -x; an alias meets one of its leader's two."""
    a, b = pairs.T
    flip = np.where(signs < 0, count, 0)
    side = components(joined([a, a + count]), joined([b + flip, b + count - flip]), 2 * count)
    return np.where(side[aliases] == side[leaders], 1, -1)


def _rewritten(store: Equations, equations: Slots, slot_map: Slots, sign_map: Slots) -> Slots:
    result = equations.copy()
    for shape, table, places in store.groups(equations):
        changed = (slot_map[table] != table).any(axis=1) | (store.initial[equations[places]] >= 0)
        table, places = table[changed], places[changed]
        if not len(places):
            continue
        roles = store.role[equations[places]]
        kinds, kind_of_row = np.unique(np.column_stack([roles, sign_map[table]]), axis=0, return_inverse=True)
        for kind, rows in grouped(kind_of_row.ravel()):
            role, *signs = kinds[kind].tolist()
            flips = {op.placeholder(k): -op.placeholder(k) for k, sign in enumerate(signs) if sign < 0}
            origins = store.origin[equations[places[rows]]]
            result[places[rows]] = store.add(
                substituted(shape, flips), slot_map[table[rows]], origins, Role(role)
            )
    starting = store.initial[equations] >= 0
    if starting.any():
        initial = _rewritten(store, store.initial[equations[starting]], slot_map, sign_map)
        store.initial[result[starting]] = initial
    return result
