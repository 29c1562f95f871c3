"""Which slots are computed from which, in any case of any switch."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from bridge.model.formula import Mask, Slots, used_columns
from bridge.structure.program import Assign, Require, Schedule, Solve, Switch, walk

Graph = Any
"""A sparse matrix with an entry at [written, read]."""

_MOST_LEVELS = 40
_ENTRY_BUDGET = 2_000_000
_SEARCH_BUDGET = 30_000_000
_LONGEST_CHEAP_ROW = 64


def joined(arrays: list[Slots]) -> Slots:
    return np.concatenate([np.empty(0, np.int64), *(array.ravel() for array in arrays)])


def written_slots(schedule: Schedule) -> Slots:
    steps = [step for step in walk(schedule) if isinstance(step, Assign | Solve)]
    return joined([step.writes if isinstance(step, Assign) else step.unknowns for step in steps])


def read_slots(schedule: Schedule) -> Slots:
    required = [step.slots for step in walk(schedule) if isinstance(step, Require)]
    return joined([*required, *(read for _, read in _edges(schedule))])


def marked(size: int, *slots: Slots) -> Mask:
    mask = np.zeros(size, bool)
    mask[joined(list(slots))] = True
    return mask


def _edges(schedule: Schedule) -> Iterator[tuple[Slots, Slots]]:
    for step in walk(schedule):
        if isinstance(step, Assign):
            columns = used_columns(step.shape)
            yield step.writes.repeat(len(columns)), step.reads[:, columns].ravel()
        elif isinstance(step, Solve):
            # The first unknown stands for its system, which keeps the edges few.
            first = step.unknowns[:, 0].repeat(step.unknowns.shape[1])
            yield step.unknowns.ravel(), first
            yield first, step.residuals.ravel()
        elif isinstance(step, Switch):
            chosen = written_slots((step,))
            yield chosen, np.full(len(chosen), step.slot)


def incidence(rows: Slots, columns: Slots, shape: tuple[int, int]) -> Graph:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def graph_of(schedule: Schedule, size: int) -> Graph:
    edges = list(_edges(schedule))
    return incidence(joined([edge[0] for edge in edges]), joined([edge[1] for edge in edges]), (size, size))


def reached(graph: Graph, starts: Slots) -> Mask:
    """The starts, and all that they are computed from."""
    size, graph = graph.shape[0], graph.tocsr()
    indices = np.append(graph.indices, starts).astype(np.int32)
    pointers = np.append(graph.indptr, len(indices)).astype(np.int32)
    rooted = sparse.csr_array((np.ones(len(indices)), indices, pointers), shape=(size + 1, size + 1))
    return marked(size + 1, breadth_first_order(rooted, size, return_predecessors=False))[:size]


def _without(rows: Mask, matrix: Graph) -> Graph:
    return sparse.diags_array(~rows, dtype=bool) @ matrix if rows.any() else matrix


def reached_by_rows(graph: Graph, starts: Graph) -> tuple[Graph, Mask]:
    """`reached` for each row of `starts`, and the rows that are left empty as too costly.

    Most rows reach few slots in a few levels, and are expanded together. The others are searched singly.
    """
    count = starts.shape[0]
    most = np.diff(starts.indptr) * _LONGEST_CHEAP_ROW + _ENTRY_BUDGET // max(count, 1)
    degrees, open_rows = np.diff(graph.indptr), np.zeros(count, bool)
    found = frontier = starts
    for _ in range(_MOST_LEVELS):
        open_rows |= np.diff(found.indptr) + frontier @ degrees > most
        found, frontier = _without(open_rows, found), _without(open_rows, frontier)
        frontier = (frontier @ graph) > found
        if not frontier.nnz:
            break
        found = found + frontier
    open_rows |= np.diff(frontier.indptr) > 0
    searched = np.flatnonzero(open_rows)[: _SEARCH_BUDGET // (graph.nnz + graph.shape[0] + 10_000)]
    rows, slots, entries = [], [], 0
    for row in searched:
        if entries > _ENTRY_BUDGET + graph.shape[0]:
            break
        slots.append(
            np.flatnonzero(reached(graph, starts.indices[starts.indptr[row] : starts.indptr[row + 1]]))
        )
        rows.append(np.full(len(slots[-1]), row))
        entries += len(slots[-1])
        open_rows[row] = False
    return _without(open_rows, found) + incidence(joined(rows), joined(slots), starts.shape), open_rows
