"""ModelStructure: the unknowns of an FMU, and the knowns that each is computed from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bridge.export.fmu.flow import Graph, graph_of, incidence, joined, marked, reached_by_rows
from bridge.export.fmu.listing import Entry
from bridge.export.fmu.ports import Access, Ports
from bridge.model.formula import Mask, Slots

_ROWS_TO_A_CHUNK = 10_000


@dataclass(frozen=True, slots=True)
class Unknowns:
    """Variables by their labels, each with a row of `knowns`. An open row stands for all knowns."""

    labels: Slots
    knowns: Graph
    open_rows: Mask

    def __len__(self) -> int:
        return len(self.labels)

    def elements(self, opening: str) -> Iterator[str]:
        """Chunks of XML. Each is formatted in one go, which is several times quicker than line by line."""
        for first in range(0, len(self), _ROWS_TO_A_CHUNK):
            rows = slice(first, first + _ROWS_TO_A_CHUNK)
            knowns, lengths = self.knowns[rows], np.diff(self.knowns[rows].indptr)
            numbers = np.insert(knowns.indices, knowns.indptr[:-1], self.labels[rows])
            kinds = np.where(self.open_rows[rows], -1, lengths).tolist()
            forms = {
                kind: f'<{opening}="%d" dependencies="{" ".join(["%d"] * kind)}"/>' for kind in set(kinds)
            }
            forms[-1] = f'<{opening}="%d"/>'
            yield "\n    ".join(map(forms.__getitem__, kinds)) % tuple(numbers.tolist())


@dataclass(frozen=True, slots=True)
class Structure:
    outputs: Unknowns
    derivatives: Unknowns
    initial_unknowns: Unknowns
    indicators: Unknowns


def structure(ports: Ports, entries: Sequence[Entry], labels: Slots) -> Structure:
    """`labels` has for each port what ModelStructure calls its variable."""
    program, size = ports.program, len(ports.program.values)
    outputs = joined([entry.variable.slots for entry in entries if entry.causality == "output"])
    derivatives = np.arange(ports.first_derivative, ports.time)
    inputs = ports.with_access(Access.INPUT, Access.DISCRETE_INPUT)
    parameters = ports.with_access(Access.FIXED, Access.TUNABLE)
    starts = np.setdiff1d(ports.with_access(Access.START), np.flatnonzero(ports.guesses), assume_unique=True)
    time = np.array([ports.time])

    # FMI 2 does not count parameters among the knowns of a run.
    knowns = joined([inputs, ports.state_ports, time, *([parameters] if ports.arrays else [])])
    running = _Finder(ports, labels, graph_of(program.bindings + program.equations, size), knowns)
    initial_graph = graph_of(program.bindings + program.starts + program.initial, size)
    initial = _Finder(ports, labels, initial_graph, joined([inputs, parameters, starts, time]))
    unknown = marked(
        len(labels), outputs, derivatives, ports.state_ports, ports.with_access(Access.DEPENDENT)
    )
    unknown[joined([starts, ports.with_access(Access.CONSTANT)])] = False
    indicators = np.arange(ports.time + 1, len(labels)) if ports.arrays else time[:0]
    return Structure(
        running.unknowns(outputs),
        running.unknowns(derivatives),
        initial.unknowns(np.flatnonzero(unknown)),
        running.unknowns(indicators),
    )


class _Finder:
    def __init__(self, ports: Ports, labels: Slots, graph: Graph, knowns: Slots) -> None:
        self._slots, self._labels, self._graph = ports.slots, labels, graph
        self._knowns = incidence(ports.slots[knowns], labels[knowns], (graph.shape[0], len(labels) + 1))

    def unknowns(self, chosen: Slots) -> Unknowns:
        labels, rows = np.unique(self._labels[chosen], return_inverse=True)
        if not len(chosen):
            return Unknowns(labels, None, np.empty(0, bool))
        starts = incidence(rows, self._slots[chosen], (len(labels), self._graph.shape[0]))
        found, open_rows = reached_by_rows(self._graph, starts)
        knowns = found @ self._knowns
        knowns.sort_indices()
        return Unknowns(labels, knowns, open_rows)
