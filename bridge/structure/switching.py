"""The schedule that carries out whichever transitions fire."""

import numpy as np

from bridge.diagnostics import listed
from bridge.model.formula import Slots
from bridge.structure.analysis import Analysis, Outcome
from bridge.structure.blocks import Scheduler, copies
from bridge.structure.configurations import Configurations
from bridge.structure.matching import match
from bridge.structure.program import Require, Schedule, Scope, Switch
from bridge.structure.records import joined
from bridge.structure.running import mixed_radix
from bridge.structure.transitions import Jump, steadiness
from bridge.structure.verdicts import suggestion

_MOST_SHOWN = 8


def transition_schedule(analysis: Analysis, selectors: list[int]) -> Schedule:
    """A switch has the number whose digits are its cluster's combination, and what fires in each set."""
    configurations = analysis.configurations
    lowered, store = configurations.lowered, configurations.store
    steps: Schedule = ()
    solved: dict[Jump, tuple[Schedule, Schedule]] = {}
    for cluster, selector, outcomes in zip(
        analysis.layout.clusters, selectors, analysis.outcomes, strict=True
    ):
        sets = [lowered.mode_sets[k] for k in cluster.sets]
        sizes = [len(cluster.configurations), *(len(modes.transitions) + 1 for modes in sets)]
        slot, numbering = mixed_radix(store, [selector, *(modes.fired for modes in sets)], sizes, 0)
        cases = {}
        for outcome in outcomes:
            fired = dict(outcome.switch.fired)
            digits = [
                cluster.configurations.index(outcome.switch.before),
                *(fired.get(k, -1) + 1 for k in cluster.sets),
            ]
            cases[int(np.ravel_multi_index(digits, sizes))] = _case(configurations, outcome, solved)
        steps += (numbering, Switch(slot, cases))
    return steps


def _case(
    configurations: Configurations, outcome: Outcome, solved: dict[Jump, tuple[Schedule, Schedule]]
) -> Schedule:
    store, slots, jump = configurations.store, configurations.store.slots, outcome.jump
    origin = np.array([store.add_origin(outcome.origin)])
    if jump is None or outcome.verdict.is_error:
        message = "\n".join([f"{outcome.name} {outcome.verdict.complaint}", *outcome.verdict.notes])
        return (Require(np.array([slots.zero]), origin, message),)
    if jump not in solved:
        solved[jump] = _solution(configurations, jump), _guard(configurations, jump, origin)
    solution, guard = solved[jump]
    if solution:
        place = f"{outcome.origin.position.line}" if outcome.origin.position else "unknown"
        message = f"{outcome.name} (line {place}) is singular, or has no solution"
        solution = (Scope(message, _shown(configurations, slots.pres(_moved(jump))), solution),)
    sets = [k for k, _ in outcome.switch.fired]
    active = np.array([configurations.lowered.mode_sets[k].active for k in sets])
    modes = slots.constants(np.array([outcome.switch.after[k] + 1.0 for k in sets]))
    return solution + guard + copies(active, modes)


def _solution(configurations: Configurations, jump: Jump) -> Schedule:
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
    tests = steadiness(store, jump.steady)
    holds = store.first_slots(tests)
    shown = _shown(configurations, np.column_stack([store.slots.pres(jump.steady), jump.steady]).ravel())
    guard = Require(holds, np.resize(origin, len(holds)), _on_a_jump(jump), shown=shown)
    return (*Scheduler(store).schedule(tests, holds), guard)


def _on_a_jump(jump: Jump) -> str:
    names = listed(jump.store.slots.names(jump.steady))
    if jump.keeps_states:
        return "\n".join(
            jump_remedy(jump, f"this `if` equation changes branch, and one of {names} has to jump")
        )
    return (
        f"`natural;` has no answer here: one of {names} would jump, and the coefficients of the impulses "
        "depend on them; switch where the new constraint already holds, or write the equations of the switch"
    )


def jump_remedy(jump: Jump, fault: str) -> tuple[str, ...]:
    """For a change of branch that makes a state jump: the modes and transitions to write instead."""
    texts = dict.fromkeys(each.remedy for each in jump.transitions)
    return (
        fault,
        "How a state jumps is the modeller's choice. Replace the equation by:",
        *texts,
        *suggestion(jump),
    )


def _moved(jump: Jump) -> Slots:
    moved = np.intersect1d(jump.unknowns, jump.after.lower)
    return moved[moved < jump.store.model.slot_count][:_MOST_SHOWN]


def _shown(configurations: Configurations, slots: Slots) -> tuple[tuple[str, int], ...]:
    return tuple((configurations.store.slots.name(slot), slot) for slot in slots[:_MOST_SHOWN].tolist())
