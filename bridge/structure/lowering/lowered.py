"""A model as numbered equations, sorted into what always holds and what holds in a mode."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bridge.model import operators as op
from bridge.model.equations import ModeSet, Origin, Transition
from bridge.model.formula import Formula, Mask, Slots
from bridge.model.model import Model
from bridge.model.values import defining_value
from bridge.model.variables import Variability
from bridge.structure.lowering.delays import refuse_delays
from bridge.structure.lowering.formulas import Events, Lowering
from bridge.structure.lowering.mistakes import refuse_mistakes
from bridge.structure.lowering.scope import Scope, Shared
from bridge.structure.lowering.sections import lower_equations, lower_section, lower_values, silent_condition
from bridge.structure.program import Require, no_slots
from bridge.structure.system.equations import Equations, Role
from bridge.structure.system.matching import match_by_rank
from bridge.structure.system.records import distinct, joined

Configuration = tuple[int, ...]
"""The active mode of each set of modes."""

Fired = tuple[tuple[int, int], ...]
"""Transitions, each as a set of modes and a place in it."""


@dataclass(frozen=True, eq=False)
class LoweredTransition:
    source: int
    target: int
    name: str
    origin: Origin
    body: Slots
    support: Slots
    """The equations of the variables that lowering added for the body."""
    natural: bool = False
    remedy: str = ""
    """Only where the modes are the branches of an `if` equation: the text that spells them out."""


@dataclass(frozen=True, eq=False)
class LoweredModes:
    active: int
    fired: int
    """Holds the number, from 1, of the transition that fires."""
    names: tuple[str, ...]
    origins: tuple[Origin, ...]
    equations: tuple[Slots, ...]
    transitions: tuple[LoweredTransition, ...]
    initial: int
    declared: ModeSet | None = None
    """None for the branches of an `if` equation."""
    relaxed: int = 0
    """Of such branches, one of the lowest index."""
    conditions: tuple[int, ...] = ()
    """For each such branch, the slot that says whether it holds."""


@dataclass(frozen=True, eq=False)
class Lowered:
    shared: Shared
    base: Slots
    mode_sets: tuple[LoweredModes, ...]
    initial: Slots
    initial_checks: tuple[Require, ...]
    bindings: Slots
    starts: Slots
    reinits: Slots
    """Rows of a variable, its flag, its new value, and the origin."""
    checks: tuple[Require, ...]
    held: Slots = field(default_factory=no_slots)
    """The discrete variables that transitions alone set."""
    aliases: Slots = field(default_factory=lambda: no_slots(3))
    """Rows of a variable, the one that stands for it, and the sign between them."""

    @property
    def store(self) -> Equations:
        return self.shared.equations

    @property
    def initial_configuration(self) -> Configuration:
        return tuple(modes.initial for modes in self.mode_sets)

    def equations(self, configuration: Configuration) -> Slots:
        active = (modes.equations[mode] for modes, mode in zip(self.mode_sets, configuration, strict=True))
        return joined([self.base, *active])

    def switched(self, configuration: Configuration, fired: Fired) -> Configuration:
        targets = {k: self.mode_sets[k].transitions[t].target for k, t in fired}
        return tuple(targets.get(k, mode) for k, mode in enumerate(configuration))

    def describe(self, configuration: Configuration, sets: tuple[int, ...]) -> str:
        return ", ".join(self.mode_sets[k].names[configuration[k]] for k in sets)

    def mapped(self, change: Callable[[Slots], Slots]) -> "Lowered":
        """The same with `change` applied to each list of equations that may hold unknowns."""

        def changed(modes: LoweredModes) -> LoweredModes:
            transitions = (
                replace(t, body=change(t.body), support=change(t.support)) for t in modes.transitions
            )
            return replace(
                modes, equations=tuple(map(change, modes.equations)), transitions=tuple(transitions)
            )

        mode_sets = tuple(map(changed, self.mode_sets))
        return replace(self, base=change(self.base), initial=change(self.initial), mode_sets=mode_sets)


def lower(model: Model) -> Lowered:
    shared = Shared(Equations(model))
    base, initial, bindings, starts = (Scope(shared) for _ in range(4))
    refuse_mistakes(shared.equations.slots)
    lower_section(base, model.section)
    mode_sets = tuple(_lower_modes(shared, modes) for modes in model.mode_sets)
    running_checks = len(shared.checks)
    lower_section(initial, model.initial_section, Events.NONE)
    lower_values(bindings, _value_formulas(model, bound=True))
    lower_values(starts, _value_formulas(model, bound=False))
    lowered = Lowered(
        shared,
        base=joined(base.equations),
        mode_sets=mode_sets,
        initial=joined(initial.equations + shared.initial),
        initial_checks=tuple(shared.checks[running_checks:]),
        bindings=joined(bindings.equations + shared.bindings),
        starts=joined(starts.equations),
        reinits=joined(shared.reinits).reshape(-1, 4),
        checks=tuple(shared.checks[:running_checks]),
    )
    held = _set_by_transitions_only(lowered)
    shared.equations.slots.given[held] = True
    return replace(lowered, held=held)


def firing_equation(scope: Scope, fired: int, conditions: dict[int, int]) -> None:
    """`fired` is the first number whose condition, a slot, holds."""
    terms = Lowering(scope, np.zeros(1, np.int64)).terms
    value = op.ZERO
    for number, condition in reversed(conditions.items()):
        value = op.If(terms.symbol(condition), number, value)
    terms.add_equation(value, Role.HELD, gives=terms.symbol(fired))


def fixed_slots(model: Model) -> Mask:
    fixed = model.per_slot(lambda variable: variable.fixed is True)
    for variable in model.variables:
        if not isinstance(variable.fixed, bool):
            fixed[variable.span] = variable.fixed
    return fixed


def _value_formulas(model: Model, bound: bool) -> Iterator[tuple[Formula, Origin]]:
    for variable in model.variables:
        value = defining_value(variable)
        if isinstance(value, tuple):
            is_binding = variable.variability <= Variability.PARAMETER and (
                variable.binding is not None or bool(np.all(variable.fixed))
            )
            if is_binding == bound:
                yield from ((formula, Origin(variable.position)) for formula in value)


def _lower_modes(shared: Shared, modes: ModeSet) -> LoweredModes:
    store = shared.equations
    fired = store.slots.add_one(variability=Variability.DISCRETE, real=False)
    scopes = [Scope(shared) for _ in modes.modes]
    for place, (mode, scope) in enumerate(zip(modes.modes, scopes, strict=True)):
        refuse_delays((mode.section, modes.transitions), mode.origin)
        lower_section(scope, mode.section)
        leaving = {k: each for k, each in enumerate(modes.transitions, 1) if each.source == place}
        firing_equation(scope, fired, {k: _condition(scope, each) for k, each in leaving.items()})
    for scope in scopes:
        for value in (0, 1):
            others = (idle for other in scopes if other is not scope for idle in other.idle)
            resting = distinct(joined(slots for slots, rest in others if rest == value))
            scope.equations.append(store.add(op.placeholder(0) - value, resting[:, None]))
    return LoweredModes(
        modes.active,
        fired,
        names=tuple(map(modes.mode_name, range(len(modes.modes)))),
        origins=tuple(mode.origin for mode in modes.modes),
        equations=tuple(joined(scope.equations) for scope in scopes),
        transitions=tuple(_lower_transition(shared, modes, each) for each in modes.transitions),
        initial=modes.initial,
        declared=modes,
    )


def _condition(scope: Scope, transition: Transition) -> int:
    lowering = Lowering(scope, np.array([scope.shared.equations.add_origin(transition.origin)]))
    condition = lowering.lower(transition.condition, Events.WITH_DEAD_BAND)
    if lowering.terms.is_continuous(condition):
        raise silent_condition("a transition", transition.origin)
    return int(lowering.terms.slots_of(condition, real=False, boolean=True)[0])


def _lower_transition(shared: Shared, modes: ModeSet, transition: Transition) -> LoweredTransition:
    scope = Scope(shared)
    body = lower_equations(scope, transition.equations, Events.NONE)
    return LoweredTransition(
        transition.source,
        transition.target,
        modes.transition_name(transition),
        transition.origin,
        body,
        np.setdiff1d(joined(scope.equations), body),
        transition.natural,
    )


def _set_by_transitions_only(lowered: Lowered) -> Slots:
    """A discrete variable that stands alone on one side in a transition, and is given by no other equation,
    keeps its value between transitions."""
    store, slots = lowered.store, lowered.store.slots
    read = store.reads(
        joined(each.body for modes in lowered.mode_sets for each in modes.transitions), live=True
    )
    candidates: Slots = read[~slots.given[read] & ~slots.continuous(read) & slots.is_users(read)]
    if not len(candidates):
        return candidates
    running = joined([lowered.base, *(each for modes in lowered.mode_sets for each in modes.equations)])
    running = running[~store.is_continuous(running)]
    unknowns = store.reads(running, live=True)
    unknowns = unknowns[~slots.given[unknowns]]
    others = np.setdiff1d(unknowns, candidates)
    ordered = joined([others, np.intersect1d(unknowns, candidates)])
    matched = match_by_rank(
        store.incidence(running, ordered), (np.arange(len(ordered)) >= len(others)).astype(int)
    )
    return candidates[~np.isin(candidates, ordered[matched[matched >= 0]])]
