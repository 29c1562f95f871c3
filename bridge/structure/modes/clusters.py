"""Groups the sets of modes that must be analysed together.

Each group is analysed in all its combinations, with every other set in its initial mode. Its region is the
equations that come and go in these. The results of different groups can be combined freely if each slot has
its writers in one group and no loop runs through two; otherwise the groups are merged.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from bridge.diagnostics import ModelError, listed
from bridge.model.formula import Slots
from bridge.structure.index.configurations import Configurations
from bridge.structure.lowering.lowered import Configuration, Lowered
from bridge.structure.sorting.blocks import Dependencies
from bridge.structure.system.matching import components
from bridge.structure.system.records import distinct, grouped, joined, places_in

MOST_COMBINATIONS = 256


@dataclass(frozen=True, eq=False)
class Cluster:
    sets: tuple[int, ...]
    configurations: tuple[Configuration, ...]
    """Every combination; its place here is its number, with the last set counting fastest."""
    region: Slots
    written: Slots
    """What the region is solved for, in any combination."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The equations of all configurations at once, in blocks that hold for every one of them."""

    clusters: tuple[Cluster, ...]
    plain_states: Slots
    equations: Slots
    solves: Slots
    """Valid outside the blocks that depend on modes."""
    dependencies: Dependencies
    blocks: Slots


def combinations(lowered: Lowered, sets: tuple[int, ...]) -> tuple[Configuration, ...]:
    sizes = [len(lowered.mode_sets[k].names) for k in sets]
    if math.prod(sizes) > MOST_COMBINATIONS and len(sets) > 1:
        raise too_entangled(lowered, sets, f"{math.prod(sizes)} combinations of modes", MOST_COMBINATIONS)
    found = []
    for modes in product(*map(range, sizes)):
        chosen = dict(zip(sets, modes, strict=True))
        found.append(tuple(chosen.get(k, mode) for k, mode in enumerate(lowered.initial_configuration)))
    return tuple(found)


def too_entangled(lowered: Lowered, sets: tuple[int, ...], amount: str, limit: int) -> ModelError:
    origins = [lowered.mode_sets[k].origins[0] for k in sets]
    names = [
        origin.instance or lowered.mode_sets[k].names[0] for k, origin in zip(sets, origins, strict=True)
    ]
    return ModelError(
        f"the modes of {listed(names)} act on each other, which gives {amount}; the limit is {limit}",
        origins[0].position,
        "Part them with something that stores energy, such as a spring between clutches or a capacitor",
        "between switches, or use components that are not ideal for some.",
    )


def lay_out(configurations: Configurations, groups: list[tuple[int, ...]]) -> Layout:
    """Merge the groups until they are independent."""
    while True:
        members = [combinations(configurations.lowered, sets) for sets in groups]
        for configuration in joined_configurations(configurations.lowered, members):
            configurations.reduce(configuration)
        plain_states = configurations.assign_carriers()
        clusters = tuple(_cluster(configurations, *pair) for pair in zip(groups, members, strict=True))
        layout = _union(configurations, clusters, plain_states)
        merged = merge_groups(groups, list(_meetings(configurations, layout)))
        if len(merged) == len(groups):
            return layout
        groups = merged


def joined_configurations(lowered: Lowered, members: list[tuple[Configuration, ...]]) -> list[Configuration]:
    return list(
        dict.fromkeys([lowered.initial_configuration, *(each for group in members for each in group)])
    )


def merge_groups(groups: list[tuple[int, ...]], marks: list[list[Slots]]) -> list[tuple[int, ...]]:
    """Each of `marks` has an array for each group; groups whose arrays share a value become one."""
    sources, targets = [], []
    for arrays in marks:
        owners = np.repeat(np.arange(len(groups)), [len(array) for array in arrays])
        values = joined(arrays)
        any_owner = np.zeros(values.max(initial=0) + 1, np.int64)
        any_owner[values] = owners
        sources.append(owners)
        targets.append(any_owner[values])
    labels = components(joined(sources), joined(targets), len(groups))
    return sorted(
        tuple(sorted(k for place in places for k in groups[place])) for _, places in grouped(labels)
    )


def _cluster(
    configurations: Configurations, sets: tuple[int, ...], members: tuple[Configuration, ...]
) -> Cluster:
    systems = [configurations.matched(each) for each in members if each in configurations.reduced]
    equations, solves = joined(each.equations for each in systems), joined(each.solves for each in systems)
    comes_and_goes = np.bincount(equations)[equations] < len(systems)
    own = joined(each for k in sets for each in configurations.lowered.mode_sets[k].equations)
    comes_and_goes |= np.isin(equations, own)
    return Cluster(sets, members, distinct(equations[comes_and_goes]), distinct(solves[comes_and_goes]))


def _union(configurations: Configurations, clusters: tuple[Cluster, ...], plain_states: Slots) -> Layout:
    store = configurations.store
    base = configurations.matched(configurations.lowered.initial_configuration)
    base_solves = np.full(store.count, -1)
    base_solves[base.equations] = base.solves
    writers, written = [base.equations], [base.solves]
    for configuration in (each for cluster in clusters for each in cluster.configurations):
        if configuration in configurations.reduced:
            system = configurations.matched(configuration)
            differs = base_solves[system.equations] != system.solves
            writers.append(system.equations[differs])
            written.append(system.solves[differs])
    equations = joined([base.equations, distinct(joined(cluster.region for cluster in clusters))])
    equations = equations[(np.arange(len(equations)) < len(base.equations)) | (base_solves[equations] < 0)]
    writer_places, slots = places_in(equations, joined(writers)), joined(written)
    # One writer stands for a slot, and waits for the others: that joins them all in one block.
    stands_for = np.full(store.slots.count, -1)
    stands_for[slots] = writer_places
    rows, read = store.entries(equations)
    readers, sources = joined([rows, stands_for[slots]]), joined([stands_for[read], writer_places])
    dependencies = Dependencies(readers[sources >= 0], sources[sources >= 0], len(equations))
    return Layout(
        clusters, plain_states, equations, base_solves[equations], dependencies, dependencies.blocks()
    )


def _meetings(configurations: Configurations, layout: Layout) -> Iterator[list[Slots]]:
    store = configurations.store
    if len(layout.clusters) < 2:
        return
    yield [store.root[cluster.region] for cluster in layout.clusters]
    yield [layout.blocks[places_in(layout.equations, cluster.region)] for cluster in layout.clusters]
    # A derivative that one group computes in some of its modes only is of no use to another.
    unreliable = np.zeros(store.slots.count, bool)
    for cluster in layout.clusters:
        systems = [
            configurations.matched(each) for each in cluster.configurations if each in configurations.reduced
        ]
        counts = np.bincount(joined(each.solves for each in systems))
        unreliable[np.flatnonzero((counts > 0) & (counts < len(systems)))] = True
    yield [read[unreliable[read]] for read in (store.reads(cluster.region) for cluster in layout.clusters)]
