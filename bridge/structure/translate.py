"""From a flat model to its program."""

import numpy as np

from bridge.diagnostics import listed
from bridge.model import operators as op
from bridge.model.formula import Slots
from bridge.model.model import Model
from bridge.model.variables import Causality, Variability
from bridge.structure.analysis import Analysis, analyse
from bridge.structure.index.configurations import Configurations
from bridge.structure.modes.switching import transition_schedule
from bridge.structure.program import Assign, Firing, Need, Program, Require, Schedule, Solve, walk
from bridge.structure.reinits import reinit_schedule
from bridge.structure.sorting.initial import initial_schedules
from bridge.structure.sorting.running import mixed_radix, running_schedule
from bridge.structure.system.records import distinct, joined


def translate(model: Model) -> Program:
    """Raises `ModelError` for a model that is not well posed, and warns of a doubtful transition."""
    analysis = analyse(model)
    analysis.require_well_posed()
    return program_of(analysis)


def program_of(analysis: Analysis) -> Program:
    configurations, layout, system = analysis.configurations, analysis.layout, analysis.initial
    lowered, store = configurations.lowered, configurations.store
    shared, slots = lowered.shared, store.slots
    assert system is not None

    owners = joined([layout.plain_states, list(configurations.carriers)])
    states = joined([layout.plain_states, list(configurations.carriers.values())])
    derivatives = slots.derivatives(states)
    indicators = joined(shared.indicators)
    outputs = np.flatnonzero(store.model.per_slot(lambda variable: variable.causality == Causality.OUTPUT))
    selectors = [
        mixed_radix(store, [modes.active for modes in sets], [len(modes.names) for modes in sets], 1)
        for sets in ([lowered.mode_sets[k] for k in cluster.sets] for cluster in layout.clusters)
    ]
    selector_slots, select = [slot for slot, _ in selectors], tuple(step for _, step in selectors)
    goals = {
        Need.DERIVATIVES: derivatives,
        Need.INDICATORS: indicators,
        Need.CHECKS: joined(check.slots for check in lowered.checks),
        Need.OUTPUTS: outputs,
    }
    equations = running_schedule(configurations, layout, selector_slots, goals)
    transitions = transition_schedule(analysis, selector_slots) + select
    reinits = reinit_schedule(configurations)
    bindings, starts, initial = initial_schedules(configurations, system)

    checks = _frozen_parameters(configurations) + lowered.checks
    everything = np.arange(slots.count)
    varying = slots.continuous(everything)
    varying[_iterated(initial + transitions)] = True
    exact = np.zeros(store.model.slot_count, bool)
    given = slots.owners(joined([system.fixed, system.assumed]))
    exact[given[given < len(exact)]] = True
    remembered = everything[slots.previous >= 0]
    pairs = np.column_stack([remembered, slots.previous[remembered]])
    return Program(
        store.model,
        tuple(store.origins),
        values=slots.value.copy(),
        nominals=slots.nominal.copy(),
        varying=varying,
        discrete=everything[(slots.variability == Variability.DISCRETE) & (slots.pre_of < 0)],
        exact=exact,
        time=slots.time,
        states=states,
        derivatives=derivatives,
        state_owners=owners,
        bindings=bindings,
        starts=starts,
        initial=select + initial,
        equations=equations,
        checks=checks,
        reinits=reinits,
        transitions=transitions,
        indicators=indicators,
        outputs=outputs,
        timers=joined(shared.timers),
        samples=joined(shared.samples).reshape(-1, 3),
        continuous_pre=pairs[slots.continuous(remembered)],
        discrete_pre=pairs[~slots.continuous(remembered)],
        reinit_flags=distinct(lowered.reinits[:, 1]),
        firings=tuple(
            Firing(modes.fired, tuple(t.name for t in modes.transitions)) for modes in lowered.mode_sets
        ),
        delays=joined(shared.delays).reshape(-1, 4),
        terminal=shared.terminal,
        homotopy=store.homotopy,
    )


def _frozen_parameters(configurations: Configurations) -> Schedule:
    """Where coefficients cancel, the structure holds for these values of their parameters only."""
    slots = configurations.store.slots
    frozen = np.array(sorted(configurations.regularity.frozen), np.int64)
    frozen = frozen[slots.variability[frozen] == Variability.PARAMETER]
    if not len(frozen):
        return ()
    origins = np.zeros(len(frozen), np.int64)
    holds = slots.add(len(frozen), variability=Variability.DISCRETE, given=True, value=1.0)
    value, assumed = op.placeholder(0), op.placeholder(1)
    same = op.LessEqual(op.Abs(value - assumed), op.number(1e-14) * op.Abs(assumed))
    message = (
        f"coefficients cancel for the values of {listed(slots.names(frozen))} that the model was translated "
        "with, which shaped its equations; to change one, set it on the source file and export again"
    )
    reads = np.column_stack([frozen, slots.constants(slots.value[frozen])])
    return Assign(same, reads, holds, origins), Require(holds, origins, message)


def _iterated(schedule: Schedule) -> Slots:
    loops = [step for step in walk(schedule) if isinstance(step, Solve)]
    return joined(
        [*(loop.unknowns for loop in loops), *(step.writes for loop in loops for step in loop.steps)]
    )
