"""The system of each configuration, and which equations of different configurations share a line."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bridge.model.formula import Slots
from bridge.structure.analysis import Analysis
from bridge.structure.index.configurations import Matched, Reduced
from bridge.structure.lowering.lowered import Configuration
from bridge.structure.modes.clusters import Cluster
from bridge.structure.system.algebra import is_linear
from bridge.structure.system.records import distinct, joined, places_in


@dataclass(frozen=True)
class Unused:
    """`slot = 0`: the equation of an unknown in the configurations that do not have it."""

    slot: int


Member = int | Unused


@dataclass
class Line:
    """One written equation: what it is in each configuration, and what that is solved for."""

    members: dict[Member, list[Configuration]] = field(default_factory=dict)
    solves: set[int] = field(default_factory=set)


class Systems:
    """Where `keeps_states`, a mode's constraints are replaced by their derivatives and need no carriers."""

    def __init__(self, analysis: Analysis) -> None:
        self.configurations, self.layout = analysis.configurations, analysis.layout
        self.lowered, self.store = self.configurations.lowered, self.configurations.store
        self.start = self.configurations.reduced[self.lowered.initial_configuration]
        self.regions = joined(cluster.region for cluster in self.layout.clusters)
        self.keeps_states = all(map(self._cannot_drift, self.configurations.reduced.values()))
        self.carriers = {} if self.keeps_states else self.configurations.carriers
        states = self.start.lower if self.keeps_states else self.layout.plain_states
        self.states = {*states.tolist(), *self.carriers.values()}

    def of(self, configuration: Configuration) -> Matched:
        """The continuous equations."""
        if self.keeps_states:
            system = self.configurations.reduced[configuration].system
            return Matched(system.top, system.solves)
        matched = self.configurations.matched(configuration)
        continuous = self.store.is_continuous(matched.equations)
        return Matched(matched.equations[continuous], matched.solves[continuous])

    def stateful(self, reduced: Reduced) -> Slots:
        return reduced.lower if self.keeps_states else reduced.stateful

    def feasible(self, cluster: Cluster) -> list[Configuration]:
        return [each for each in cluster.configurations if each in self.configurations.reduced]

    def common(self) -> Slots:
        """The continuous equations that hold in every configuration."""
        return np.setdiff1d(self.of(self.lowered.initial_configuration).equations, self.regions)

    def lines(self, cluster: Cluster) -> Iterator[Line]:
        """Equations share a line only within a block, so that the blocks stay as small as they are."""
        blocks: dict[int, dict[Configuration, dict[Member, int]]] = defaultdict(lambda: defaultdict(dict))
        systems = {each: self.of(each) for each in self.feasible(cluster)}
        writer = np.full(self.store.slots.count, -1)
        for system in systems.values():
            writer[system.solves] = system.equations
        block_of = np.full(self.store.count, -1)
        block_of[self.layout.equations] = self.layout.blocks
        for configuration, system in systems.items():
            own = places_in(cluster.region, system.equations) >= 0
            for equation, slot in zip(
                system.equations[own].tolist(), system.solves[own].tolist(), strict=True
            ):
                blocks[block_of[equation]][configuration][equation] = slot
            for slot in np.setdiff1d(np.flatnonzero(writer >= 0), system.solves).tolist():
                blocks[block_of[writer[slot]]][configuration][Unused(slot)] = slot
        for block in sorted(blocks):
            yield from self._paired(blocks[block])

    def _paired(self, block: dict[Configuration, dict[Member, int]]) -> list[Line]:
        lines = [Line() for _ in next(iter(block.values()))]
        for configuration, members in block.items():
            assert len(members) == len(lines), "a block has the same size in every configuration"
            free, waiting = list(lines), dict(members)
            for suits in (self._has, self._solves_same, self._is_of_same_instance, lambda *_: True):
                for member, slot in list(waiting.items()):
                    place = next((k for k, line in enumerate(free) if suits(line, member, slot)), None)
                    if place is not None:
                        line = free.pop(place)
                        line.members.setdefault(member, []).append(configuration)
                        line.solves.add(waiting.pop(member))
        return lines

    def _has(self, line: Line, member: Member, slot: int) -> bool:
        return member in line.members

    def _solves_same(self, line: Line, member: Member, slot: int) -> bool:
        return (
            line.solves == {slot}
            and not self._instance(member)
            and not any(map(self._instance, line.members))
        )

    def _is_of_same_instance(self, line: Line, member: Member, slot: int) -> bool:
        return self._instance(member) in map(self._instance, line.members)

    def _instance(self, member: Member) -> tuple[str, ...]:
        """The component, if the user wrote this equation; else nothing."""
        if isinstance(member, Unused) or self.store.written_row[member] < 0:
            return ()
        return (self.store.origins[self.store.origin[member]].instance,)

    def _cannot_drift(self, reduced: Reduced) -> bool:
        """Integrators keep a constraint to rounding if it is linear in states, with fixed coefficients."""
        store, slots, constraints = self.store, self.store.slots, reduced.system.constraints
        if not np.array_equal(distinct(reduced.lower), distinct(self.start.lower)):
            return False
        if not np.isin(constraints, self.regions).all() or (store.written_row[constraints] < 0).any():
            return False
        for shape, row in map(store.row, constraints):
            moving = ~slots.is_constant(row)
            if not is_linear(shape, frozenset(np.flatnonzero(moving).tolist())):
                return False
            if not np.isin(row[moving], np.setdiff1d(reduced.lower, self.lowered.reinits[:, 0])).all():
                return False
        return True
