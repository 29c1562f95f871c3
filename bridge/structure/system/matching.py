"""Matchings of equations (rows) to unknowns (columns), and what they leave over."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bridge.model.formula import Mask, Slots
from bridge.structure.system.equations import pattern
from bridge.structure.system.records import distinct


@dataclass(frozen=True)
class Part:
    rows: Mask
    columns: Mask


def match(incidence: sparse.csr_array) -> Slots:
    """For each row its column in a largest matching, or -1."""
    if 0 in incidence.shape:
        return np.full(incidence.shape[0], -1)
    matched: Slots = csgraph.maximum_bipartite_matching(incidence, perm_type="column").astype(np.int64)
    return matched


def is_perfect(incidence: sparse.csr_array, matched: Slots) -> bool:
    return bool(incidence.shape[0] == incidence.shape[1] and (matched >= 0).all())


def inverse(matched: Slots, columns: int) -> Slots:
    rows = np.full(columns, -1)
    rows[matched[matched >= 0]] = np.flatnonzero(matched >= 0)
    return rows


def edges(matrix: sparse.csr_array) -> tuple[Slots, Slots]:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices.astype(np.int64)


def reachable(sources: Slots, targets: Slots, size: int, seeds: Slots) -> Mask:
    """The nodes that can be reached from `seeds` along the edges; an end of -1 drops its edge."""
    if not len(seeds):
        return np.zeros(size, bool)
    graph = pattern(np.append(sources, np.full(len(seeds), size)), np.append(targets, seeds), (size + 1,) * 2)
    found = np.zeros(size + 1, bool)
    found[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


def components(sources: Slots, targets: Slots, size: int, connection: str = "weak") -> Slots:
    if (sources == targets).all():
        return np.arange(size)
    graph = pattern(sources, targets, (size, size))
    labels: Slots = csgraph.connected_components(graph, connection=connection)[1].astype(np.int64)
    return labels


def overdetermined(incidence: sparse.csr_array, matched: Slots) -> Part:
    """Dulmage and Mendelsohn's part with more rows than columns."""
    rows, columns = edges(incidence)
    owners = inverse(matched, incidence.shape[1])
    found = reachable(rows, owners[columns], len(matched), np.flatnonzero(matched < 0))
    touched = np.zeros(incidence.shape[1], bool)
    touched[columns[found[rows]]] = True
    return Part(found, touched)


def underdetermined(incidence: sparse.csr_array, matched: Slots) -> Part:
    part = overdetermined(incidence.T.tocsr(), inverse(matched, incidence.shape[1]))
    return Part(part.columns, part.rows)


def match_by_rank(incidence: sparse.csr_array, ranks: np.ndarray) -> Slots:
    """A largest matching that uses columns of a low rank before those of a higher one."""
    rows, columns = edges(incidence)
    count = incidence.shape[0]
    matched = np.full(count, -1)
    for rank in distinct(ranks):
        if (matched >= 0).all():
            break
        wider = match(pattern(rows, np.where(ranks[columns] <= rank, columns, -1), incidence.shape))
        # Taking over only the paths that enlarge the matching keeps every column that it had.
        ends = np.concatenate([matched, wider])
        path = components(
            np.tile(np.arange(count), 2), np.where(ends < 0, -1, ends + count), sum(incidence.shape)
        )
        gain = np.bincount(path[:count], (wider >= 0).astype(int) - (matched >= 0), len(path))
        matched = np.where(gain[path[:count]] > 0, wider, matched)
    return matched
