"""Transitions that a switch forces, because the modes that it leads to have no solution.

When two diodes of a bridge start to conduct before the other two have stopped, they short the source. The
current round that loop is infinite for an instant, and turns the other two off.
"""

from itertools import combinations

from bridge.structure.index.configurations import Configurations
from bridge.structure.lowering.lowered import Configuration, Fired
from bridge.structure.modes.clusters import Cluster
from bridge.structure.modes.impacts import conditions_of


class Commutation:
    def __init__(self, configurations: Configurations, cluster: Cluster) -> None:
        self.configurations, self.cluster = configurations, cluster
        self._watched: dict[tuple[Configuration, int], set[int]] = {}

    def forced(self, before: Configuration, after: Configuration, fired: Fired) -> Fired:
        """The one smallest choice of further transitions that gives a solution; empty if there is none.

        Each must watch a variable that has no bound, and have a way back, which undoes it if it was wrong.
        """
        unbounded = set(self.configurations.faults[after].undetermined.tolist())
        resting = [
            k for k in self.cluster.sets if k not in dict(fired) and self._reads(before, k) & unbounded
        ]
        choices = [(k, t) for k in resting for t in self._reversible(k, before[k])]
        switched = self.configurations.lowered.switched
        for count in range(1, len(resting) + 1):
            found = [
                choice
                for choice in combinations(choices, count)
                if len(dict(choice)) == count and switched(after, choice) in self.configurations.reduced
            ]
            if found:
                return found[0] if len(found) == 1 else ()
        return ()

    def _reads(self, before: Configuration, k: int) -> set[int]:
        """The variables that the conditions of one instance read."""
        if (before, k) not in self._watched:
            store, modes = self.configurations.store, self.configurations.lowered.mode_sets[k]
            watched = conditions_of(store, self.configurations.reduced[before], [modes.fired]).watched
            self._watched[before, k] = set(store.slots.root[watched].tolist())
        return self._watched[before, k]

    def _reversible(self, k: int, mode: int) -> list[int]:
        transitions = self.configurations.lowered.mode_sets[k].transitions
        leaving = [t for t, each in enumerate(transitions) if each.source == mode]
        ways_back = {each.source for each in transitions if each.target == mode}
        return leaving if len(leaving) == 1 and transitions[leaving[0]].target in ways_back else []
