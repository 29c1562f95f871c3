"""The order in which values are passed on, and the order in which components step."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from bridge.cosim.parts import Part
from bridge.cosim.wiring import Link

Graph = dict[int, set[int]]
"""What each node needs first."""


@dataclass(frozen=True)
class Stage:
    """Links, by number, that need only those of earlier stages; or else one algebraic loop."""

    links: list[int]
    is_loop: bool = False


def _graph(links: Sequence[Link], chosen: Sequence[int], is_initial: bool) -> Graph:
    """Links are nodes. So is each list of dependencies, which keeps the graph of large arrays small."""
    graph: Graph = {number: set() for number in chosen}
    entering: dict[Part, dict[int, int]] = defaultdict(dict)
    leaving: dict[Part, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for number in chosen:
        entering[links[number].target.part][links[number].target.place] = number
        leaving[links[number].source.part][links[number].source.place].append(number)

    def add(readers: list[int], needs: set[int]) -> None:
        if readers and needs:
            node = len(links) + len(graph)
            graph[node] = needs
            for reader in readers:
                graph[reader].add(node)

    for part, sources in leaving.items():
        description, inputs = part.description, entering[part]
        declared: set[int] = set()
        for unknown in description.outputs + description.initial_unknowns * is_initial:
            if places := [place for place in description.scalars(unknown.key) if place in sources]:
                known = description.dependencies(unknown)
                needs = {inputs[place] for place in (inputs if known is None else known) if place in inputs}
                add([number for place in places for number in sources[place]], needs)
                declared.update(places)
        # Of a local variable, nothing is declared.
        others = [
            place for place in sources if place not in declared and description.variables[place].is_varying
        ]
        add([number for place in others for number in sources[place]], set(inputs.values()))
    return graph


def _strong_components(graph: Graph) -> dict[int, int]:
    """A label for each node, shared by the nodes of a loop."""
    try:
        TopologicalSorter(graph).prepare()
    except CycleError:
        from scipy.sparse import coo_array, csgraph

        edges = tuple(zip(*((node, need) for node, needs in graph.items() for need in needs), strict=True))
        matrix = coo_array(([1] * len(edges[0]), edges), shape=(max(graph) + 1,) * 2)
        labels = csgraph.connected_components(matrix, connection="strong")[1]
        return {node: int(labels[node]) for node in graph}
    return {node: node for node in graph}


def plan_stages(links: Sequence[Link], chosen: Sequence[int], is_initial: bool = False) -> list[Stage]:
    graph = _graph(links, chosen, is_initial)
    labels = _strong_components(graph)
    members: dict[int, list[int]] = defaultdict(list)
    condensed: Graph = defaultdict(set)
    for node, needs in graph.items():
        members[labels[node]].append(node)
        condensed[labels[node]] |= {labels[need] for need in needs} - {labels[node]}
    sorter = TopologicalSorter(condensed)
    sorter.prepare()
    stages = []
    while ready := sorter.get_ready():
        groups = [members[label] for label in ready]
        if plain := sorted(group[0] for group in groups if len(group) == 1 and group[0] < len(links)):
            stages.append(Stage(plain))
        stages += [
            Stage([node for node in group if node < len(links)], True) for group in groups if len(group) > 1
        ]
        sorter.done(*ready)
    return stages


def feeding_through(links: Sequence[Link]) -> set[int]:
    """The links to inputs on which some output of their component depends at once."""
    direct: dict[Part, set[int] | None] = {}
    for part in {link.target.part for link in links}:
        lists = [part.description.dependencies(unknown) for unknown in part.description.outputs]
        direct[part] = None if None in lists else {place for places in lists for place in places or []}
    return {
        number
        for number, link in enumerate(links)
        if (places := direct[link.target.part]) is None or link.target.place in places
    }


def stepping_order(parts: Sequence[Part], links: Sequence[Link]) -> list[Part]:
    """Sources come first. A cycle is cut where the fewest inputs feed through."""
    direct = feeding_through(links)
    waiting = {part: [0, 0] for part in parts}
    readers: dict[Part, list[tuple[Part, bool]]] = defaultdict(list)
    for number, link in enumerate(links):
        if link.source.part is not link.target.part:
            readers[link.source.part].append((link.target.part, number in direct))

    def count(source: Part, change: int) -> None:
        for reader, is_direct in readers[source]:
            if reader in waiting:
                waiting[reader][not is_direct] += change

    for part in parts:
        count(part, 1)
    order = []
    while waiting:
        order.append(min(waiting, key=waiting.__getitem__))
        del waiting[order[-1]]
        count(order[-1], -1)
    return order
