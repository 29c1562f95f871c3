"""The one schedule that evaluates a running model in whichever modes are active."""

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Slots
from bridge.model.variables import Variability
from bridge.structure.index.configurations import Configurations
from bridge.structure.modes.clusters import Cluster, Layout
from bridge.structure.program import Assign, Need, Schedule, Switch
from bridge.structure.sorting.blocks import Scheduler
from bridge.structure.system.equations import Equations, Role
from bridge.structure.system.matching import reachable
from bridge.structure.system.records import distinct, grouped, places_in


def mixed_radix(store: Equations, digits: list[int], sizes: list[int], first: int) -> tuple[int, Assign]:
    """A slot for the number whose digits, counted from `first`, are in these slots; and its step."""
    slot = store.slots.add_one(variability=Variability.DISCRETE, given=True, real=False)
    value = op.ZERO
    for k, size in enumerate(sizes):
        value = value * size + op.placeholder(k) - first
    return slot, Assign(value, np.array([digits]), np.array([slot]), np.zeros(1, np.int64))


def running_schedule(
    configurations: Configurations, layout: Layout, selectors: list[int], goals: dict[Need, Slots]
) -> Schedule:
    """`selectors` hold the number of each cluster's combination; `goals` has the slots of each need."""
    scheduler = Scheduler(configurations.store, _needs(configurations, layout, goals))
    members = dict(grouped(layout.blocks)) if layout.clusters else {}
    switches: dict[int, Schedule] = {}
    for cluster, selector in zip(layout.clusters, selectors, strict=True):
        for block in distinct(layout.blocks[places_in(layout.equations, cluster.region)]).tolist():
            cases = _cases(configurations, scheduler, cluster, layout.equations[members[block]])
            switches[block] = (Switch(selector, cases),)
    return scheduler.ordered(layout.equations, layout.solves, layout.dependencies, layout.blocks, switches)


def _cases(
    configurations: Configurations, scheduler: Scheduler, cluster: Cluster, block: Slots
) -> dict[int, Schedule]:
    cases, made = {}, {}
    for number, configuration in enumerate(cluster.configurations):
        if configuration in configurations.reduced:
            system = configurations.matched(configuration)
            places = places_in(system.equations, block)
            places = places[places >= 0]
            if len(places):
                key = system.equations[places].tobytes()
                if key not in made:
                    made[key] = scheduler.schedule(system.equations[places], system.solves[places])
                cases[number] = made[key]
    return cases


def _needs(configurations: Configurations, layout: Layout, goals: dict[Need, Slots]) -> Slots:
    store, graph = configurations.store, layout.dependencies
    roles = store.role[layout.equations]
    continuous = roles == Role.CONTINUOUS
    need = np.select([continuous, roles == Role.WHEN], [Need.CONTINUOUS, Need.WHEN], Need.DISCRETE)
    followed = continuous[graph.readers] & continuous[graph.sources]
    writer = np.full(store.slots.count, -1)
    for configuration in configurations.reduced:
        system = configurations.matched(configuration)
        writer[system.solves] = system.equations
    for flag, slots in goals.items():
        seeds = places_in(layout.equations, writer[slots[writer[slots] >= 0]])
        need[
            continuous & reachable(graph.readers[followed], graph.sources[followed], graph.count, seeds)
        ] |= flag
    needs = np.zeros(store.count, np.int64)
    needs[layout.equations] = need
    return needs
