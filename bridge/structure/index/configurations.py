"""Each configuration of modes, reduced to index 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bridge.model.formula import Slots
from bridge.model.variables import StateSelect
from bridge.structure.index.pantelides import Differentiated, differentiate_constraints, lower_derivatives
from bridge.structure.index.projection import projection_equations
from bridge.structure.index.regularity import Regularity
from bridge.structure.index.selection import Dependent, Manifold, Selection, select_states
from bridge.structure.lowering.lowered import Configuration, Lowered
from bridge.structure.system.balance import IllPosed
from bridge.structure.system.matching import match
from bridge.structure.system.records import distinct, joined, places_in, without


@dataclass(frozen=True, eq=False)
class Reduced:
    system: Differentiated
    selection: Selection
    lower: Slots
    """The variables and derivatives below the highest: the states, and what the constraints give."""
    stages: Slots
    """How far below the highest derivative each of `lower` is."""
    has_algebraics: bool

    @cached_property
    def coordinates(self) -> Slots:
        return joined(manifold.coordinates for manifold in self.selection.manifolds)

    @cached_property
    def stateful(self) -> Slots:
        """The variables that have a state: they are one, or are projected from one."""
        return joined([self.selection.states, self.coordinates])

    @property
    def index(self) -> int:
        """The structural index."""
        return int(self.system.stages.max(initial=0)) + self.has_algebraics

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.lower) - len(self.system.constraints)


@dataclass(frozen=True, eq=False)
class Matched:
    equations: Slots
    solves: Slots


class Configurations:
    """Reduces configurations on demand, and keeps one vector of states for all of them.

    A variable that is a state in every configuration is its own entry of that vector. Any other has an entry
    of its own, a carrier, whose derivative is zero while it is not in use.
    """

    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.store = lowered.store
        self.reduced: dict[Configuration, Reduced] = {}
        self.faults: dict[Configuration, IllPosed] = {}
        self.carriers: dict[int, int] = {}
        self._links: dict[int, tuple[int, int, int]] = {}
        self._projections: dict[Manifold, Slots] = {}
        self._matched: dict[Configuration, tuple[int, Matched]] = {}
        self.regularity = Regularity(self.store)
        running = [lowered.base, *(each for modes in lowered.mode_sets for each in modes.equations)]
        slots, read = self.store.slots, self.store.reads(joined(running), live=True)
        self.differentiated = distinct(slots.root[read[slots.order[read] > 0]])
        """The variables whose derivatives stand in the user's equations."""

    def reduce(self, configuration: Configuration) -> Reduced | None:
        """None where the configuration has no solution; `faults` then says why."""
        if configuration not in self.reduced and configuration not in self.faults:
            try:
                self.reduced[configuration] = self._reduce(configuration)
            except IllPosed as fault:
                self.faults[configuration] = fault
        return self.reduced.get(configuration)

    def subject(self, configuration: Configuration) -> str:
        lowered = self.lowered
        sets = tuple(range(len(configuration)))
        moved = tuple(k for k in sets if configuration[k] != lowered.initial_configuration[k])
        return f"mode {lowered.describe(configuration, moved or sets[:4])}" if sets else "the model"

    def assign_carriers(self) -> Slots:
        """Give a carrier to each variable that needs one by now, and return the variables that need none."""
        everywhere = np.bincount(joined(each.selection.states for each in self.reduced.values()), minlength=1)
        plain = np.flatnonzero(everywhere == len(self.reduced))
        carried = without(
            joined(each.stateful for each in self.reduced.values()), joined([plain, list(self.carriers)])
        )
        store, slots = self.store, self.store.slots
        carriers = slots.add(
            len(carried), given=True, nominal=slots.nominal[carried], value=slots.value[carried]
        )
        speeds = slots.derivatives(carriers)
        links = zip(
            store.equate(carried, carriers).tolist(),
            store.equate(speeds, slots.derivatives(carried)).tolist(),
            store.equate(speeds, np.full(len(speeds), slots.zero)).tolist(),
            strict=True,
        )
        self._links.update(zip(carried.tolist(), links, strict=True))
        self.carriers.update(zip(carried.tolist(), carriers.tolist(), strict=True))
        return plain

    def carriers_of(self, variables: Slots) -> tuple[Slots, Slots]:
        """Those of the variables that have a carrier, and the carriers."""
        carried = variables[np.isin(variables, list(self.carriers))]
        return carried, np.array([self.carriers[slot] for slot in carried.tolist()], np.int64)

    def projections(self, reduced: Reduced) -> Slots:
        for manifold in reduced.selection.manifolds:
            if manifold not in self._projections:
                states = self.carriers_of(np.array(manifold.coordinates))[1]
                self._projections[manifold] = projection_equations(self.lowered.shared, manifold, states)
        return joined(self._projections[manifold] for manifold in reduced.selection.manifolds)

    def matched(self, configuration: Configuration) -> Matched:
        """All that a running model solves in this configuration, given the vector of states."""
        if self._matched.get(configuration, (-1,))[0] != len(self.carriers):
            self._matched[configuration] = len(self.carriers), self._match(self.reduced[configuration])
        return self._matched[configuration][1]

    def _match(self, reduced: Reduced) -> Matched:
        store, system = self.store, reduced.system
        in_use = self.carriers_of(reduced.selection.states)[0].tolist()
        unused = sorted(set(self.carriers).difference(in_use, reduced.coordinates.tolist()))
        links = joined(
            [[self._links[slot][:2] for slot in in_use], [self._links[slot][2] for slot in unused]]
        )
        rest = joined([system.constraints, self.projections(reduced)])
        unknowns = store.reads(rest)
        solved = joined([system.solves, reduced.selection.states])
        unknowns = unknowns[
            store.slots.continuous(unknowns)
            & ~store.slots.given[unknowns]
            & (places_in(solved, unknowns) < 0)
        ]
        matching = match(store.incidence(rest, unknowns))
        assert len(rest) == len(unknowns) and (matching >= 0).all(), (
            "the selected states leave no square system"
        )
        return Matched(
            joined([system.top, system.discrete, rest, links]),
            joined([system.solves, system.discrete_solves, unknowns[matching], store.first_slots(links)]),
        )

    def _reduce(self, configuration: Configuration) -> Reduced:
        subject = self.subject(configuration)
        system = self._differentiated(configuration, subject)
        lower, stages = lower_derivatives(self.store, system.solves)
        self.regularity.confirm_ranks(system, lower, subject)
        try:
            selection = select_states(self.store, system, self._preferences())
        except Dependent as dependent:
            raise self.regularity.singular(dependent.args[0], subject) from None
        algebraic = bool((system.solves < self.store.model.slot_count).any())
        return Reduced(system, selection, lower, stages, algebraic)

    def _differentiated(self, configuration: Configuration, subject: str) -> Differentiated:
        equations, wanted = self.lowered.equations(configuration), self.wanted(configuration)
        system = differentiate_constraints(self.lowered.shared, equations, wanted, subject)
        while replacements := self.regularity.replacements(system, subject):
            combinations = np.array(list(replacements.values()))
            equations[places_in(equations, np.array(list(replacements)))] = combinations
            try:
                system = differentiate_constraints(self.lowered.shared, equations, wanted, subject)
            except IllPosed as imbalance:
                fault = self.regularity.singular(combinations, subject)
                fault.undetermined = imbalance.undetermined
                raise fault from None
        return system

    def _preferences(self) -> Slots:
        slots = self.store.slots
        preferred = np.zeros(slots.count, np.int64)
        preferred[self.differentiated] = 1
        preferred[self.lowered.reinits[:, 0]] = 2
        return preferred

    def _rates_of_preferred(self) -> Slots:
        """A `reinit` leaves the other states as they are, so its result depends on which those are.

        A variable that asks to be one can be chosen only if the constraints give its derivative.
        """
        slots, lowered = self.store.slots, self.lowered
        own = np.arange(self.store.model.slot_count if len(lowered.reinits) else 0)
        asks = (slots.state_select[own] >= StateSelect.PREFER) & slots.continuous(own) & ~slots.given[own]
        return slots.derivatives(without(own[asks], lowered.aliases[:, 0]))

    def wanted(self, configuration: Configuration) -> Slots:
        """The derivatives that the initial equations and the transitions read in this configuration."""
        store, slots, lowered = self.store, self.store.slots, self.lowered
        read = []
        if all(
            modes.initial == mode or not modes.declared
            for modes, mode in zip(lowered.mode_sets, configuration, strict=True)
        ):
            read.append(store.reads(lowered.initial))
        for modes, mode in zip(lowered.mode_sets, configuration, strict=True):
            for transition in modes.transitions:
                own = store.reads(joined([transition.body, transition.support]))
                read += [own] * (transition.target == mode) + [slots.pre_of[own]] * (
                    transition.source == mode
                )
        wanted = distinct(joined([*read, self._rates_of_preferred()]))
        return wanted[(wanted >= 0) & (slots.order[wanted] > 0)]
