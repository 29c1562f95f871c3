"""Puts blocks in an order that respects what they read, with long runs of one kind."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bridge.model.formula import Slots
from bridge.structure.system.equations import pattern
from bridge.structure.system.matching import components
from bridge.structure.system.records import grouped, places_in


def runs(readers: Slots, sources: Slots, kinds: Slots) -> Iterator[Slots]:
    """Runs of blocks of one kind. Block `readers[k]` comes after block `sources[k]`; there is no cycle.

    Where kinds do not wait for each other in a circle, each is one run and no block is looked at singly.
    """
    if not len(readers):
        yield from (blocks for _, blocks in grouped(kinds))
        return
    family_of_kind = components(kinds[readers], kinds[sources], int(kinds.max(initial=-1)) + 1, "strong")
    family = family_of_kind[kinds]
    members = dict(grouped(family))
    inside = family[readers] == family[sources]
    inner_edges = {key: np.flatnonzero(inside)[places] for key, places in grouped(family[readers[inside]])}
    count = len(family_of_kind)
    for run in _greedy(family[readers[~inside]], family[sources[~inside]], np.zeros(count, np.int64)):
        for key in (key for key in run if key in members):
            blocks = members[key]
            edges = inner_edges.get(key)
            if edges is None or (
                (kinds[blocks] == kinds[blocks[0]]).all() and (sources[edges] < readers[edges]).all()
            ):
                yield blocks
            else:
                local = _greedy(
                    places_in(blocks, readers[edges]), places_in(blocks, sources[edges]), kinds[blocks]
                )
                yield from (blocks[each] for each in local)


def _greedy(readers: Slots, sources: Slots, kinds: Slots) -> Iterator[list[int]]:
    """Kahn's algorithm, staying with one kind for as long as any of it is ready."""
    followers = pattern(sources, readers, (len(kinds), len(kinds)))
    starts, targets = followers.indptr.tolist(), followers.indices.tolist()
    waiting = np.bincount(followers.indices, minlength=len(kinds)).tolist()
    kind_of = kinds.tolist()
    ready: dict[int, list[int]] = defaultdict(list)
    for block in (block for block, count in enumerate(waiting) if not count):
        ready[kind_of[block]].append(block)
    while ready:
        kind = next(iter(ready))
        for block in ready[kind]:  # Grows while it is read.
            for follower in targets[starts[block] : starts[block + 1]]:
                waiting[follower] -= 1
                if not waiting[follower]:
                    ready[kind_of[follower]].append(follower)
        yield ready.pop(kind)
