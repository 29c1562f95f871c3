"""The schedule that carries out whichever transitions fire."""

from collections import defaultdict

import numpy as np

from bridge.diagnostics import listed
from bridge.model.formula import Slots
from bridge.structure.analysis import Analysis, Outcome
from bridge.structure.index.configurations import Configurations
from bridge.structure.modes.clusters import Cluster
from bridge.structure.modes.impacts import conditions_of, impulses_on, trial
from bridge.structure.modes.transitions import Jump
from bridge.structure.modes.verdicts import suggestion
from bridge.structure.program import Iterate, Require, Schedule, Scope, Switch
from bridge.structure.sorting.blocks import Scheduler, copies
from bridge.structure.sorting.running import mixed_radix
from bridge.structure.system.matching import match
from bridge.structure.system.records import joined
from bridge.structure.system.sameness import sameness

_MOST_SHOWN = 8


def transition_schedule(analysis: Analysis, selectors: list[int]) -> Schedule:
    clusters = zip(analysis.layout.clusters, selectors, analysis.outcomes, strict=True)
    return tuple(step for each in clusters for step in _cluster_steps(analysis.configurations, *each))


def _cluster_steps(
    configurations: Configurations, cluster: Cluster, selector: int, outcomes: tuple[Outcome, ...]
) -> Schedule:
    """A switch has the number whose digits are its cluster's combination, and what fires in each set."""
    slots, sets = configurations.store.slots, configurations.lowered.mode_sets
    flags = np.array([sets[k].fired for k in cluster.sets])
    sizes = [len(cluster.configurations), *(len(sets[k].transitions) + 1 for k in cluster.sets)]
    slot, numbering = mixed_radix(configurations.store, [selector, *flags.tolist()], sizes, 0)
    cases: dict[int, Schedule] = {}
    trials: dict[int, Schedule] = {}
    alike: dict[object, dict[int, Outcome]] = defaultdict(dict)
    for outcome in outcomes:
        fired = dict(outcome.switch.fired)
        digits = [
            cluster.configurations.index(outcome.switch.before),
            *(fired.get(k, -1) + 1 for k in cluster.sets),
        ]
        number = int(np.ravel_multi_index(digits, sizes))
        if outcome.forced:
            forced = np.array([(sets[k].fired, t + 1) for k, t in outcome.forced])
            trials[number] = copies(forced[:, 0], slots.constants(forced[:, 1].astype(float)))
        else:
            alike[outcome.jump, outcome.switch.after, outcome.verdict.is_error][number] = outcome
    for members in alike.values():
        first = next(iter(members.values()))
        solution = jump_steps(configurations, first.jump) if first.jump and not first.verdict.is_error else ()
        cases |= dict.fromkeys(members, _case(configurations, cluster, list(members.values()), solution))
        tried: dict[tuple[int, ...], Schedule] = {}
        for number, outcome in members.items():
            if outcome.jump and (struck := set_off(configurations, cluster, outcome)):
                if struck not in tried:
                    tried[struck] = trial_steps(configurations, outcome.jump, struck, solution)
                trials[number] = tried[struck]
    settling = Iterate(flags, np.zeros(len(flags), bool), (numbering, Switch(slot, trials)))
    return (*[settling] * bool(trials), numbering, Switch(slot, cases))


def set_off(configurations: Configurations, cluster: Cluster, outcome: Outcome) -> tuple[int, ...]:
    """The instances at rest whose conditions feel an impulse of this switch."""
    store, jump = configurations.store, outcome.jump
    if not (jump and jump.applied) or outcome.verdict.is_error:
        return ()
    resting = [k for k in cluster.sets if k not in dict(outcome.switch.fired)]
    return tuple(k for k in resting if impulses_on(store, jump.applied.impulses, jump.watched[k]))


def trial_steps(
    configurations: Configurations, jump: Jump, sets: tuple[int, ...], solution: Schedule
) -> Schedule:
    assert jump.applied is not None
    store = configurations.store
    fired = [configurations.lowered.mode_sets[k].fired for k in sets]
    conditions = conditions_of(store, jump.after, fired)
    struck = impulses_on(store, jump.applied.impulses, conditions.watched)
    changed = joined([jump.unknowns, jump.resumed])
    changed = joined([changed, configurations.carriers_of(changed)[1]])
    states = np.intersect1d(jump.applied.jumps, configurations.differentiated)
    return trial(
        store,
        solution,
        changed,
        sameness(store, states, store.slots.pres(states)),
        conditions,
        struck,
        np.array(fired),
    )


def _case(
    configurations: Configurations, cluster: Cluster, members: list[Outcome], solution: Schedule
) -> Schedule:
    """The steps that switches with one jump share."""
    store, slots, lowered = configurations.store, configurations.store.slots, configurations.lowered
    outcome, jump = members[0], members[0].jump
    origin = np.array([store.add_origin(outcome.origin)])
    is_one = len({each.switch.fired for each in members}) == 1
    name = outcome.name if is_one else f"the switch to {lowered.describe(outcome.switch.after, cluster.sets)}"
    if jump is None or outcome.verdict.is_error:
        subject = name if is_one or jump else "a transition"
        message = "\n".join([f"{subject} {outcome.verdict.complaint}", *outcome.verdict.notes])
        return (Require(np.array([slots.zero]), origin, message),)
    if solution:
        place = f" (line {outcome.origin.position.line})" if is_one and outcome.origin.position else ""
        shown = _shown(configurations, slots.pres(_moved(jump)))
        solution = (Scope(f"{name}{place} is singular, or has no solution", shown, solution),)
    active = np.array([lowered.mode_sets[k].active for k in cluster.sets])
    modes = slots.constants(np.array([outcome.switch.after[k] + 1.0 for k in cluster.sets]))
    return solution + _guard(configurations, jump, origin) + copies(active, modes)


def jump_steps(configurations: Configurations, jump: Jump) -> Schedule:
    store, slots = configurations.store, configurations.store.slots
    stateful = np.intersect1d(joined([jump.unknowns, jump.resumed]), jump.after.stateful)
    variables, carriers = configurations.carriers_of(stateful)
    impulses = joined([list(jump.applied.impulses.values())] if jump.applied else [])
    steps = copies(jump.resumed, slots.pres(jump.resumed))
    steps += copies(impulses, np.full(len(impulses), slots.zero))
    if jump.keeps_states:
        steps += copies(carriers, variables)
    solves = jump.unknowns[match(store.incidence(jump.equations, jump.unknowns))]
    steps += Scheduler(store, starting=True).schedule(jump.equations, solves)
    return steps + copies(carriers, variables)


def _guard(configurations: Configurations, jump: Jump, origin: Slots) -> Schedule:
    store = configurations.store
    if not len(jump.steady):
        return ()
    tests = sameness(store, jump.steady, store.slots.pres(jump.steady))
    holds = store.first_slots(tests)
    shown = _shown(configurations, np.column_stack([store.slots.pres(jump.steady), jump.steady]).ravel())
    guard = Require(holds, np.resize(origin, len(holds)), "\n".join(on_a_jump(jump)), shown=shown)
    return (*Scheduler(store).schedule(tests, holds), guard)


def on_a_jump(jump: Jump) -> tuple[str, ...]:
    """What to tell the user if one of the variables that must stay as they are does jump."""
    names = jump.store.slots.names(jump.steady)
    subject = listed(names) if len(names) == 1 else f"one of {listed(names)}"
    if not jump.keeps_states:
        return (
            f"`natural;` has no answer here: {subject} would jump, and the impulses depend on it",
            "Switch where the new constraint already holds, or write the equations of the switch.",
        )
    return (
        f"this `if` equation changes branch, and {subject} has to jump",
        "How a state jumps is the modeller's choice. Replace the equation by:",
        *dict.fromkeys(each.remedy for each in jump.transitions),
        *suggestion(jump),
    )


def _moved(jump: Jump) -> Slots:
    moved = np.intersect1d(jump.unknowns, jump.after.lower)
    return moved[moved < jump.store.model.slot_count][:_MOST_SHOWN]


def _shown(configurations: Configurations, slots: Slots) -> tuple[tuple[str, int], ...]:
    return tuple((configurations.store.slots.name(slot), slot) for slot in slots[:_MOST_SHOWN].tolist())
