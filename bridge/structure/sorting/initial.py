"""The initial system: equations, initial equations, and start values for what these leave open."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import linalg, sparse

from bridge.diagnostics import counted, listed
from bridge.model.equations import Origin
from bridge.model.formula import Mask, Slots
from bridge.model.variables import Variability
from bridge.structure.index.configurations import Configurations, Reduced
from bridge.structure.lowering.lowered import Lowered, fixed_slots
from bridge.structure.program import Require, Schedule
from bridge.structure.sorting.blocks import Scheduler, copies
from bridge.structure.system.balance import IllPosed, imbalance, source_lines
from bridge.structure.system.equations import Equations, pattern
from bridge.structure.system.matching import edges, match, match_by_rank, overdetermined, reachable
from bridge.structure.system.numeric import LARGEST_DENSE, NumericSystem
from bridge.structure.system.records import distinct, joined, places_in, without
from bridge.structure.system.sameness import SAME, sameness


class _Rank(IntEnum):
    """The higher its rank, the sooner an unknown that the equations leave open takes its start value."""

    SOLVED = 0
    DUMMY = 1
    STATE = 2
    GUESSED_DUMMY = 3
    GUESSED_STATE = 4
    PRE = 5
    FIXED_DUMMY = 6
    FIXED = 7


@dataclass(frozen=True, eq=False)
class InitialSystem:
    equations: Slots
    solves: Slots
    fixed: Slots
    assumed: Slots
    """The unknowns that take their start value although the user did not fix it."""
    repeated: Slots
    """The fixed ones that follow from the others. Their start values are checked, not used."""
    bindings: Slots
    starts: Slots
    """Of the definitions of parameters and start values, those that need no unknown of this system."""


def initial_system(lowered: Lowered, reduced: Reduced) -> InitialSystem:
    store, slots = lowered.store, lowered.store.slots
    late = slots.found_at_start
    late_starts = _reading(store, lowered.starts, late)
    bindings, starts = (
        lowered.bindings[~late[store.first_slots(lowered.bindings)]],
        lowered.starts[~late_starts],
    )
    running = joined([reduced.system.equations, lowered.initial])
    equations = np.where(store.initial[running] < 0, running, store.initial[running])
    equations = joined([equations, _acausal(store, without(lowered.bindings, bindings))])

    fixed = _fixed(lowered)
    computed = lowered.starts[late_starts]
    computed = computed[np.isin(store.first_slots(computed), fixed)]
    fixed = without(fixed, store.first_slots(computed))
    equations = joined([equations, computed])
    # A discrete variable is fixed through its `pre`, if it has one.
    fixed = np.where(slots.continuous(fixed) | (slots.previous[fixed] < 0), fixed, slots.previous[fixed])
    read = store.reads(equations)
    pres = read[slots.pre_of[read] >= 0]
    moving = pres[slots.continuous(slots.pre_of[pres])]
    equations = joined([equations, store.equate(moving, slots.pre_of[moving])])
    held = lowered.held
    present = joined([np.arange(store.model.slot_count), read, reduced.lower])
    unknowns = distinct(joined([present[~slots.given[present] | late[present]], pres, held]))
    fixed = fixed[slots.continuous(fixed) | (slots.pre_of[fixed] >= 0) | slots.given[fixed]]

    ranks = _ranks(store, reduced, unknowns, fixed, joined([without(pres, moving), held]))
    incidence = _incidence(store, equations, unknowns)
    matched = match_by_rank(incidence, ranks)
    is_open = np.ones(len(unknowns), bool)
    is_open[matched[matched >= 0]] = False
    if (matched < 0).any():
        raise _fault(store, equations, unknowns, incidence, ranks, is_open)
    assumed = unknowns[is_open & (ranks < _Rank.FIXED_DUMMY)]
    is_fixed = ranks >= _Rank.FIXED_DUMMY
    system = InitialSystem(
        equations,
        unknowns[matched],
        unknowns[is_fixed],
        assumed,
        unknowns[is_fixed & ~is_open],
        bindings,
        starts,
    )
    if (is_open & (ranks == _Rank.SOLVED)).any() or _is_contradictory(store, system):
        raise _fault(store, equations, unknowns, incidence, ranks, is_open)
    return system


def part_for(store: Equations, system: InitialSystem, wanted: Slots) -> tuple[Slots, NumericSystem] | None:
    """The equations that some unknowns depend on; None if they are too many, or not all in Reals."""
    rows, read = store.entries(system.equations)
    seeds = places_in(system.solves, wanted)
    needed = reachable(rows, places_in(system.solves, read), len(system.solves), seeds[seeds >= 0])
    equations, unknowns = system.equations[needed], system.solves[needed]
    if not 0 < len(equations) <= LARGEST_DENSE or not store.slots.real[unknowns].all():
        return None
    return equations, NumericSystem(store, equations, unknowns)


def _is_contradictory(store: Equations, system: InitialSystem) -> bool:
    """What cannot be told here is told when the model starts."""
    slots, repeated = store.slots, system.repeated
    part = part_for(store, system, repeated) if len(repeated) else None
    root = part[1].solve(slots.value) if part else None
    if root is None:
        return False
    given = slots.value[repeated]
    return bool((np.abs(root[repeated] - given) > SAME * (np.abs(given) + slots.nominal[repeated])).any())


def _acausal(store: Equations, definitions: Slots) -> Slots:
    """Definitions as equations that may be solved for any of their variables."""
    groups = store.groups(definitions)
    return joined(store.add(shape, table, store.origin[definitions[rows]]) for shape, table, rows in groups)


def initial_schedules(
    configurations: Configurations, system: InitialSystem
) -> tuple[Schedule, Schedule, Schedule]:
    """`bindings`, `starts` and `initial` of the program."""
    store, slots, lowered = configurations.store, configurations.store.slots, configurations.lowered
    scheduler = Scheduler(store, starting=True)
    bindings, starts = (
        scheduler.schedule(each, store.first_slots(each)) for each in (system.bindings, system.starts)
    )
    alias, leader, sign = lowered.aliases.T
    for side in (1, -1):
        lends = (sign == side) & slots.guessed[alias] & ~slots.guessed[leader]
        starts += copies(leader[lends], alias[lends], side)
    pres = np.flatnonzero(slots.pre_of >= 0)
    starts += copies(pres, slots.pre_of[pres])
    variables, carriers = configurations.carriers_of(np.array(list(configurations.carriers), np.int64))
    initial = scheduler.schedule(system.equations, system.solves) + copies(carriers, variables)
    if len(system.repeated):
        saved = slots.add(len(system.repeated), given=True)
        starts += copies(saved, system.repeated)
        initial += _repeated_checks(store, system.repeated, saved)
    return bindings, starts, initial + lowered.initial_checks


def _repeated_checks(store: Equations, repeated: Slots, saved: Slots) -> Schedule:
    tests = sameness(store, repeated, saved)
    holds = store.first_slots(tests)
    positions = (store.model.variable_at(slot).position for slot in store.slots.owners(repeated))
    origins = np.array([store.add_origin(Origin(position)) for position in positions])
    message = (
        "the initial system is overdetermined: this variable has `fixed = true`, but the other initial "
        "conditions give it another value; set `fixed = false`, or make the start values agree"
    )
    return (*Scheduler(store).schedule(tests, holds), Require(holds, origins, message))


def mark_found_at_start(lowered: Lowered) -> None:
    """Parameters with `fixed = false`, and those bound to them."""
    store, model = lowered.store, lowered.store.model
    is_parameter = model.per_slot(lambda variable: variable.variability == Variability.PARAMETER)
    free = np.flatnonzero(is_parameter & ~fixed_slots(model))
    rows, read = store.entries(lowered.bindings)
    store.slots.found_at_start[:] = reachable(
        read, store.first_slots(lowered.bindings)[rows], store.slots.count, free
    )


def _reading(store: Equations, equations: Slots, marked: Mask) -> Mask:
    rows, read = store.entries(equations)
    operands = read != store.first_slots(equations)[rows]
    return np.bincount(rows, marked[read] & operands, len(equations)) > 0


def _fixed(lowered: Lowered) -> Slots:
    slots, model = lowered.store.slots, lowered.store.model
    own = slice(model.slot_count)
    fixed = fixed_slots(model) & (slots.variability[own] > Variability.PARAMETER)
    fixed &= ~slots.given[own] | np.isin(np.arange(model.slot_count), lowered.held)
    return np.flatnonzero(fixed)


def _incidence(store: Equations, equations: Slots, unknowns: Slots) -> sparse.csr_array:
    """An Integer or a Boolean cannot be the answer to an equation with a continuous variable."""
    rows, read = store.entries(equations, live=True)
    slots = store.slots
    has_continuous = np.bincount(rows, slots.continuous(read), len(equations)) > 0
    allowed = slots.real[read] | ~has_continuous[rows]
    return pattern(np.where(allowed, rows, -1), places_in(unknowns, read), (len(equations), len(unknowns)))


def _ranks(store: Equations, reduced: Reduced, unknowns: Slots, fixed: Slots, pres: Slots) -> Slots:
    slots = store.slots
    ranks = np.zeros(slots.count, np.int64)
    guessed = slots.guessed[reduced.lower]
    ranks[reduced.lower] = np.where(guessed, _Rank.GUESSED_DUMMY, _Rank.DUMMY)
    ranks[joined(each.dummies + each.coordinates for each in reduced.selection.manifolds)] = _Rank.DUMMY
    states = joined([reduced.selection.states, _best_coordinates(store, reduced, fixed)])
    ranks[states] = np.where(slots.guessed[states], _Rank.GUESSED_STATE, _Rank.STATE)
    ranks[pres] = _Rank.PRE
    ranks[fixed] = np.where(np.isin(fixed, states), _Rank.FIXED, _Rank.FIXED_DUMMY)
    return ranks[unknowns]


def _best_coordinates(store: Equations, reduced: Reduced, fixed: Slots) -> Slots:
    """The coordinates from which the others follow best at the start values."""
    best = []
    for manifold in reduced.selection.manifolds:
        unknowns = np.array(manifold.dummies + manifold.coordinates)
        matrix = NumericSystem(store, np.array(manifold.constraints), unknowns).jacobian(store.slots.value)
        # The heavier a column, the sooner it is solved for.
        kinds = [np.isin(unknowns, fixed), store.slots.guessed[unknowns], np.isin(unknowns, manifold.dummies)]
        weights = np.select(kinds, [1e-8, 0.05, 1e8], 1.0)
        scaled = np.nan_to_num(matrix.toarray(), posinf=0, neginf=0) * weights * store.slots.nominal[unknowns]
        best.append(unknowns[linalg.qr(scaled, mode="r", pivoting=True)[1][len(manifold.constraints) :]])
    return joined(best)


def _fault(
    store: Equations,
    equations: Slots,
    unknowns: Slots,
    incidence: sparse.csr_array,
    ranks: Slots,
    is_open: Mask,
) -> IllPosed:
    kept = np.flatnonzero((ranks < _Rank.FIXED_DUMMY) & ~(is_open & (ranks > _Rank.SOLVED)))
    part = incidence[:, kept]
    matched = match(part)
    error = imbalance(store, equations, unknowns[kept], part, matched, "the initial system")
    rows, columns = edges(incidence)
    excess = overdetermined(part, matched).rows
    culprits = unknowns[distinct(columns[excess[rows] & (ranks[columns] >= _Rank.FIXED_DUMMY)])]
    if len(culprits) and error.verdict == "overdetermined":
        too_many = counted(int(np.count_nonzero(matched < 0)), "condition")
        owners = store.slots.owners(culprits)
        error = IllPosed(
            f"the initial system has {too_many} too many",
            store.model.variable_at(owners[-1]).position,
            f"`fixed = true` gives {listed(store.slots.names(owners))}, but these equations do too:",
            source_lines(store, equations[excess]),
            f"Drop {too_many}: set `fixed = false`, or remove an initial equation.",
        )
        error.verdict = "overdetermined"
    return error
