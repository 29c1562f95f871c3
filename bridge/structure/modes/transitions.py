"""The equations that give the states after a switch."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from bridge.model.formula import Slots
from bridge.structure.index.configurations import Configurations, Reduced
from bridge.structure.lowering.lowered import Configuration, Fired, LoweredTransition
from bridge.structure.modes.clusters import Cluster, too_entangled
from bridge.structure.modes.impacts import conditions_of
from bridge.structure.modes.natural import Natural, NoNaturalTransition, natural_system
from bridge.structure.modes.touched import Touched, touched_by
from bridge.structure.program import no_slots
from bridge.structure.system.equations import Equations
from bridge.structure.system.matching import reachable
from bridge.structure.system.records import joined, places_in
from bridge.structure.system.wording import named

MOST_SWITCHES = 5000


@dataclass(frozen=True)
class Switch:
    """One or several transitions of a cluster that fire at once."""

    before: Configuration
    after: Configuration
    fired: Fired


@dataclass(frozen=True, eq=False)
class Jump:
    """What a switch solves. Switches that differ in nothing that matters here share one."""

    store: Equations
    after: Reduced
    transitions: tuple[LoweredTransition, ...]
    """Those that have a body, or must keep every state."""
    is_natural: bool
    new: Slots
    """The equations of the new configuration that did not hold before."""
    unsolved: Slots
    """These, and the derivatives of old equations that were not taken before."""
    resumed: Slots
    """The variables that become states."""
    released: Slots
    """The variables that a constraint lets go of."""
    watched: dict[int, Slots]
    """For each set of modes, if the cluster has several, what the conditions of its transitions read."""
    body: Slots = field(default_factory=no_slots)
    """The equations of the bodies, except those that set a discrete variable."""
    touched: Touched | None = None
    equations: Slots = field(default_factory=no_slots)
    unknowns: Slots = field(default_factory=no_slots)
    steady: Slots = field(default_factory=no_slots)
    """The variables that must not jump; the run stops if one does."""
    applied: Natural | None = None

    @cached_property
    def natural(self) -> Natural | NoNaturalTransition:
        if self.applied:
            return self.applied
        try:
            return natural_system(
                self.store, self.after, self.unsolved, self.new, joined(self.watched.values())
            )
        except NoNaturalTransition as refusal:
            return refusal

    @property
    def keeps_states(self) -> bool:
        """Whether this is a change of branch in an `if` equation."""
        return (
            not self.is_natural and bool(self.transitions) and all(each.remedy for each in self.transitions)
        )


def switches(configurations: Configurations, cluster: Cluster) -> Iterator[Switch]:
    sets = configurations.lowered.mode_sets
    choices = {
        before: [
            [None, *((k, t) for t, each in enumerate(sets[k].transitions) if each.source == before[k])]
            for k in cluster.sets
        ]
        for before in cluster.configurations
        if before in configurations.reduced
    }
    count = sum(int(np.prod([len(each) for each in options])) - 1 for options in choices.values())
    if count > MOST_SWITCHES and len(cluster.sets) > 1:
        raise too_entangled(configurations.lowered, cluster.sets, f"{count} ways to switch", MOST_SWITCHES)
    for before, options in choices.items():
        for choice in product(*options):
            if fired := tuple(filter(None, choice)):
                yield Switch(before, configurations.lowered.switched(before, fired), fired)


class Jumps:
    """Works out the jumps of one cluster."""

    def __init__(self, configurations: Configurations, cluster: Cluster) -> None:
        self.configurations, self.cluster = configurations, cluster
        self.store, self.lowered = configurations.store, configurations.lowered
        self._made: dict[object, Jump] = {}
        self._views: dict[Configuration, _View] = {}

    def of(self, switch: Switch) -> Jump:
        """Natural transitions of several instances share one jump for each configuration that they lead to.

        It imposes every constraint there, which changes nothing for those that held before. So the work
        grows with the configurations, not with the ways to switch between them.
        """
        fired = [self.lowered.mode_sets[k].transitions[t] for k, t in switch.fired]
        if len(self.cluster.sets) > 1 and all(each.natural and not len(each.body) for each in fired):
            shared = self._jump(switch, _NOTHING)
            if shared.applied and not len(shared.steady):
                return shared
        return self.exactly(switch)

    def exactly(self, switch: Switch) -> Jump:
        """The jump that solves for nothing but what this switch changes."""
        return self._jump(switch, self._view(switch.before))

    def _jump(self, switch: Switch, before: "_View") -> Jump:
        after = self._view(switch.after)
        fired = [self.lowered.mode_sets[k].transitions[t] for k, t in switch.fired]
        unsolved = after.equations - before.equations
        new = {each for each in unsolved if after.meanings[each] not in before.held}
        resumed = (after.states - before.states) | (after.coordinates - before.coordinates)
        written = tuple(each for each in fired if len(each.body) or each.remedy or not each.natural)
        is_natural = any(each.natural for each in fired)
        key = (switch.after, written, is_natural, frozenset(unsolved), frozenset(new), frozenset(resumed))
        if key not in self._made:
            reduced = self.configurations.reduced[switch.after]
            dropped = _sorted((before.equations - after.equations) & before.constraints)
            released = np.intersect1d(self.store.reads(dropped), reduced.lower)
            flags = {
                k: self.lowered.mode_sets[k].fired for k in self.cluster.sets if len(self.cluster.sets) > 1
            }
            watched = {k: conditions_of(self.store, reduced, [flag]).watched for k, flag in flags.items()}
            changes = _sorted(new), _sorted(unsolved), _sorted(resumed), released, watched
            jump = Jump(self.store, reduced, written, is_natural, *changes)
            self._made[key] = self._keeping(jump, switch) if jump.keeps_states else self._solving(jump)
        return self._made[key]

    def _view(self, configuration: Configuration) -> "_View":
        if configuration not in self._views:
            self._views[configuration] = _view_of(
                self.store, self.configurations.reduced[configuration], self.cluster
            )
        return self._views[configuration]

    def _solving(self, jump: Jump) -> Jump:
        store, system = self.store, jump.after.system
        body = joined(each.body for each in jump.transitions)
        support = joined(each.support for each in jump.transitions)
        sets_held = np.isin(store.first_slots(body), self.lowered.held) & (store.width[body] > 0)
        settings = joined([support, body[sets_held]])
        is_new = np.isin(system.constraints, jump.new)
        natural = jump.natural if jump.is_natural and isinstance(jump.natural, Natural) else None
        seeds = is_new & (not jump.is_natural)
        touched = touched_by(store, jump.after, is_new, seeds, store.reads(joined([body, support])))

        equations = joined([body[~sets_held], settings, touched.constraints])
        unknowns = joined([touched.slots, store.first_slots(settings)])
        definers = touched.definers.copy()
        local = np.isin(system.discrete, jump.unsolved)
        definers[system.discrete_solves[local]] = system.discrete[local]
        read = store.reads(equations)
        if natural:
            own = store.reads(natural.equations)
            read = joined([read, own[~store.slots.continuous(own)]])
            equations = joined([equations, natural.equations])
            unknowns = joined([unknowns, natural.jumps, list(natural.impulses.values())])
        definers[unknowns[unknowns < len(definers)]] = -1
        defined = np.flatnonzero(definers >= 0)
        needed = self._needed(definers[defined], defined, read)
        return replace(
            jump,
            body=body[~sets_held],
            touched=touched,
            equations=joined([equations, definers[defined[needed]]]),
            unknowns=joined([unknowns, defined[needed]]),
            steady=natural.steady if natural else no_slots(),
            applied=natural,
        )

    def _keeping(self, jump: Jump, switch: Switch) -> Jump:
        """Keep the new mode's states, and see what its constraints make of the old ones."""
        is_new = np.isin(jump.after.system.constraints, jump.new)
        touched = touched_by(self.store, jump.after, is_new, is_new, no_slots())
        system = self.configurations.matched(switch.after)
        tied = np.isin(system.equations, jump.unsolved) | self.store.is_continuous(system.equations)
        equations, solves = system.equations[tied], system.solves[tied]
        needed = self._needed(equations, solves, touched.slots)
        steady = np.intersect1d(touched.slots, self.configurations.reduced[switch.before].lower)
        steady = steady[steady < self.store.model.slot_count]
        return replace(
            jump, touched=touched, equations=equations[needed], unknowns=solves[needed], steady=steady
        )

    def _needed(self, equations: Slots, solves: Slots, wanted: Slots) -> Slots:
        rows, read = self.store.entries(equations)
        seeds = places_in(solves, wanted)
        return np.flatnonzero(reachable(rows, places_in(solves, read), len(equations), seeds[seeds >= 0]))


@dataclass(frozen=True)
class _View:
    """A configuration as one cluster sees it, in sets that are quick to compare."""

    equations: set[int] = field(default_factory=set)
    constraints: set[int] = field(default_factory=set)
    states: set[int] = field(default_factory=set)
    coordinates: set[int] = field(default_factory=set)
    meanings: dict[int, object] = field(default_factory=dict)
    """What each equation says; None for a derivative of one that always holds."""
    held: set[object] = field(default_factory=lambda: {None})


_NOTHING = _View()


def _view_of(store: Equations, reduced: Reduced, cluster: Cluster) -> _View:
    equations = np.intersect1d(reduced.system.equations, cluster.region)
    roots = store.root[equations]
    own, tied = np.isin(roots, cluster.region), np.isin(roots, store.root[reduced.system.constraints])
    # Two modes may spell out the same constraint.
    meanings: dict[int, object] = {
        equation: None if not is_own else _meaning(store, root) if is_tied else root
        for equation, root, is_own, is_tied in zip(equations.tolist(), roots.tolist(), own, tied, strict=True)
    }
    return _View(
        set(equations.tolist()),
        set(reduced.system.constraints.tolist()),
        set(np.intersect1d(reduced.selection.states, cluster.written).tolist()),
        set(np.intersect1d(reduced.coordinates, cluster.written).tolist()),
        meanings,
        {None, *meanings.values(), *roots.tolist()},
    )


def _sorted(numbers: set[int]) -> Slots:
    return np.array(sorted(numbers), np.int64)


def _meaning(store: Equations, equation: int) -> object:
    residual = named(store, *store.row(equation))
    return frozenset([residual, -residual])
