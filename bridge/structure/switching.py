"""The schedule that carries out whichever transitions fire."""

import numpy as np

from bridge.diagnostics import listed
from bridge.model.formula import Slots
from bridge.structure.analysis import Analysis, Outcome
from bridge.structure.blocks import Scheduler, copies
from bridge.structure.clusters import Cluster
from bridge.structure.configurations import Configurations
from bridge.structure.impacts import conditions_of, impulses_on, trial
from bridge.structure.matching import match
from bridge.structure.program import Iterate, Require, Schedule, Scope, Switch
from bridge.structure.records import joined
from bridge.structure.running import mixed_radix
from bridge.structure.sameness import sameness
from bridge.structure.transitions import Jump
from bridge.structure.verdicts import suggestion

_MOST_SHOWN = 8


def transition_schedule(analysis: Analysis, selectors: list[int]) -> Schedule:
    """A switch has the number whose digits are its cluster's combination, and what fires in each set."""
    configurations = analysis.configurations
    lowered, store = configurations.lowered, configurations.store
    steps: Schedule = ()
    solved: dict[Jump, tuple[Schedule, Schedule]] = {}
    tried: dict[object, Schedule] = {}
    for cluster, selector, outcomes in zip(
        analysis.layout.clusters, selectors, analysis.outcomes, strict=True
    ):
        sets = [lowered.mode_sets[k] for k in cluster.sets]
        sizes = [len(cluster.configurations), *(len(modes.transitions) + 1 for modes in sets)]
        slot, numbering = mixed_radix(store, [selector, *(modes.fired for modes in sets)], sizes, 0)
        cases, trials = {}, {}
        for outcome in outcomes:
            fired = dict(outcome.switch.fired)
            digits = [
                cluster.configurations.index(outcome.switch.before),
                *(fired.get(k, -1) + 1 for k in cluster.sets),
            ]
            number = int(np.ravel_multi_index(digits, sizes))
            cases[number] = _case(configurations, outcome, solved)
            if outcome.jump and (struck := set_off(configurations, cluster, outcome)):
                key = (outcome.jump, struck)
                if key not in tried:
                    tried[key] = trial_steps(configurations, outcome.jump, struck, solved[outcome.jump][0])
                trials[number] = tried[key]
        flags = np.array([modes.fired for modes in sets])
        if trials:
            steps += (Iterate(flags, np.zeros(len(flags), bool), (numbering, Switch(slot, trials))),)
        steps += (numbering, Switch(slot, cases))
    return steps


def set_off(configurations: Configurations, cluster: Cluster, outcome: Outcome) -> tuple[int, ...]:
    """The instances at rest whose conditions feel an impulse of this switch."""
    store, sets, jump = configurations.store, configurations.lowered.mode_sets, outcome.jump
    if not (jump and jump.applied) or outcome.verdict.is_error:
        return ()
    resting = [k for k in cluster.sets if k not in dict(outcome.switch.fired)]
    if not resting or not impulses_on(store, jump.applied.impulses, jump.watched):
        return ()
    watched = {k: conditions_of(store, jump.after, [sets[k].fired]).watched for k in resting}
    return tuple(k for k in resting if impulses_on(store, jump.applied.impulses, watched[k]))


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
    configurations: Configurations, outcome: Outcome, solved: dict[Jump, tuple[Schedule, Schedule]]
) -> Schedule:
    store, slots, jump = configurations.store, configurations.store.slots, outcome.jump
    origin = np.array([store.add_origin(outcome.origin)])
    if jump is None or outcome.verdict.is_error:
        message = "\n".join([f"{outcome.name} {outcome.verdict.complaint}", *outcome.verdict.notes])
        return (Require(np.array([slots.zero]), origin, message),)
    if jump not in solved:
        solved[jump] = jump_steps(configurations, jump), _guard(configurations, jump, origin)
    solution, guard = solved[jump]
    if solution:
        place = f"{outcome.origin.position.line}" if outcome.origin.position else "unknown"
        message = f"{outcome.name} (line {place}) is singular, or has no solution"
        solution = (Scope(message, _shown(configurations, slots.pres(_moved(jump))), solution),)
    sets = [k for k, _ in outcome.switch.fired]
    active = np.array([configurations.lowered.mode_sets[k].active for k in sets])
    modes = slots.constants(np.array([outcome.switch.after[k] + 1.0 for k in sets]))
    return solution + guard + copies(active, modes)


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
