"""`connect`: connection sets, with equal potentials and flows that sum to zero."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import control, terms, values
from bridge.flatten.equations import structural_truth
from bridge.flatten.faults import Mistake, blame, fault
from bridge.flatten.flat import Flat
from bridge.flatten.frames import Frame, Run
from bridge.flatten.instances import Instance
from bridge.flatten.lookup import find_first, find_member
from bridge.flatten.reductions import reduce
from bridge.flatten.references import Absent
from bridge.flatten.shapes import plain_slots
from bridge.flatten.terms import Rows
from bridge.flatten.values import BOOLEAN, STRING, Data, Record, Value
from bridge.model import operators as op
from bridge.model.equations import Origin
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.walk import descendants

_LONGEST_WRITTEN_OUT = 16

Visit = Callable[[tree.Connect, Frame], None]


def visit_connects(instances: Iterable[Instance], run: Run, visit: Visit) -> None:
    """`visit` may be called again with fewer rows, so it must change nothing until it cannot fail."""
    for instance in instances:
        for section, scope in instance.sections():
            if _has_connect(section.body) and not section.initial:
                _visit_body(section.body, run.declarations.frame(scope), visit)


@lru_cache(maxsize=4096)
def _has_connect(body: tree.Body) -> bool:
    nested = (clause for clause in body if isinstance(clause, tree.For | tree.If))
    return any(isinstance(clause, tree.Connect) for clause in (*body, *descendants(tuple(nested))))


def _visit_body(body: tree.Body, frame: Frame, visit: Visit) -> None:
    for clause in body:
        if isinstance(clause, tree.Connect) or _has_connect((clause,)):
            try:
                frame.in_groups(lambda rows: _visit_clause(clause, rows, visit))  # noqa: B023
            except ModelError as error:
                blame(error, clause.at)
                raise


def _visit_clause(clause: tree.Clause, frame: Frame, visit: Visit) -> None:
    if isinstance(clause, tree.Connect):
        if not any(_ends(clause) == _ends(removed) for removed in frame.scope.removed_connections):
            visit(clause, frame)
    elif isinstance(clause, tree.For):
        first, *rest = clause.iterators
        items = control.loop_values(first, clause.body, frame)
        if items.shape[0]:
            body = (replace(clause, iterators=tuple(rest)),) if rest else clause.body
            _visit_body(body, control.looping(frame, first.name, items), visit)
    elif isinstance(clause, tree.If):
        for condition, body in clause.branches:
            holds = structural_truth(frame.condition(condition), frame)
            if holds is not False:
                # A connect under a condition that the run decides is refused with the other equations.
                _visit_body(body if holds else (), frame, visit)
                return
        _visit_body(clause.otherwise, frame, visit)


def _ends(clause: tree.Connect) -> set[tuple[object, ...]]:
    return {
        (str(end), *(node.value for node in descendants(end) if isinstance(node, tree.Literal)))
        for end in (clause.left, clause.right)
    }


def instances_along(reference: tree.Reference, frame: Frame) -> list[Instance]:
    """What each part of a connector's name stands for."""
    found = find_first(reference, frame.scope)
    path: list[Instance] = []
    for place in range(len(reference.parts)):
        if not isinstance(found, Instance):
            break
        path.append(found.target)
        if place + 1 < len(reference.parts):
            found = find_member(found.target, reference.parts[place + 1].name, reference.at)
    return path


class Connections:
    """A node is a slot as seen from inside (even) or outside (odd) of its component."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._edges: list[Rows] = []
        """For each clause, the two nodes of each edge as a column."""
        self._origins: list[Origin] = []

    def add(self, clause: tree.Connect, frame: Frame) -> None:
        try:
            left, right = frame.evaluate(clause.left), frame.evaluate(clause.right)
        except Absent:
            return
        sides = [int(_is_outside(end, frame)) for end in (clause.left, clause.right)]
        pairs = list(self._paired(left, right, frame, clause))
        if pairs:
            self._edges.append(2 * np.concatenate(pairs, axis=1) + np.array(sides)[:, None])
            self._origins.append(replace(frame.origin(clause.at, clause.description), loops=()))

    def _paired(
        self, left: Data, right: Data, frame: Frame, clause: tree.Connect
    ) -> Iterable[tuple[Rows, Rows]]:
        values.same_shape([left.shape, right.shape], "Connect arrays of the same size.")
        if isinstance(left, Record) or isinstance(right, Record):
            for one, other in values.paired_fields([left, right]).values():
                yield from self._paired(one, other, frame, clause)
            return
        if not left.size:
            return
        values.converted(left, right.kind, "the other end")
        values.converted(right, left.kind, "the other end")
        left, right = values.spread(left, frame.rows), values.spread(right, frame.rows)
        fixed = [side.term.level <= Variability.PARAMETER for side in (left, right)]
        if all(fixed):
            _check_equal(left, right, frame, clause)
            return
        slots = plain_slots(left.term, left.count), plain_slots(right.term, right.count)
        if any(fixed) or min(slots[0].min(), slots[1].min()) < 0:
            raise fault("only variables can be connected to variables", "Use parameters as subscripts.")
        first, second = (self._run.variable_at(int(side[0])) for side in slots)
        if first.prefixes.connection != second.prefixes.connection:
            raise fault(
                f"of {first.path} and {second.path}, only one is a flow", "Connect connectors of one kind."
            )
        yield slots

    def counts(self) -> Rows:
        """How many connections each slot has."""
        return np.bincount(self._nodes().ravel() // 2, minlength=self._run.offsets[-1])

    def _nodes(self) -> Rows:
        return np.concatenate([np.empty((2, 0), np.int64), *self._edges], axis=1)

    def equations(self, flows: list[Instance]) -> list[Flat]:
        declarations, edges = self._run.declarations, self._nodes()
        is_flow = np.zeros(self._run.offsets[-1], bool)
        is_connected = is_flow.copy()
        is_connected[edges[edges % 2 == 0] // 2] = True
        flats = []
        for variable in flows:
            slots = declarations.offset(variable) + np.arange(declarations.count(variable))
            is_flow[slots] = True
            if len(loose := slots[~is_connected[slots]]):
                assert variable.parent
                holder = variable.parent
                origin = Origin(holder.element.at.position, f"{holder.path} is not connected", holder.path)
                flats.append(Flat(_variables(loose), terms.ZERO, len(loose), origin))
        return (self._of_sets(edges, is_flow) if edges.size else []) + flats

    def _of_sets(self, edges: Rows, is_flow: np.ndarray) -> list[Flat]:
        # SciPy is slow to import, and a model without connections needs none of it here.
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        nodes, first, ends = np.unique(edges.T.ravel(), return_index=True, return_inverse=True)
        graph = coo_array((np.ones(edges.shape[1], bool), (ends[::2], ends[1::2])), shape=(len(nodes),) * 2)
        labels = connected_components(graph, directed=False)[1]
        clauses = np.repeat(np.arange(len(self._edges)), [len(left) for left, _ in self._edges])[first // 2]
        order = np.lexsort((first, nodes % 2 * is_flow[nodes // 2], labels))
        nodes, clauses = nodes[order], clauses[order]
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
        sizes = np.diff(starts, append=len(nodes))
        roots = np.repeat(nodes[starts], sizes)
        equal = np.flatnonzero(~is_flow[nodes // 2] & (nodes // 2 != roots // 2))
        flats = [
            Flat(
                _variables(roots[own] // 2),
                _variables(nodes[own] // 2),
                len(own),
                self._origins[clauses[own[0]]],
            )
            for own in (equal[rows] for rows in (terms.partition(clauses[equal]) if len(equal) else ()))
        ]
        sums = np.flatnonzero(is_flow[nodes[starts] // 2])
        kinds = np.stack([clauses[starts], sizes, np.add.reduceat(nodes % 2, starts)], axis=1)[sums]
        for rows in (
            terms.partition(np.unique(kinds, axis=0, return_inverse=True)[1].ravel()) if len(sums) else ()
        ):
            clause, size, outside = kinds[rows[0]].tolist()
            table = nodes[starts[sums[rows], None] + np.arange(size)] // 2
            inwards, outwards = (
                reduce(op.SumOver, _variables(part.ravel()), len(rows), part.shape[1], _LONGEST_WRITTEN_OUT)
                for part in (table[:, : size - outside], table[:, size - outside :])
            )
            flats.append(Flat(inwards, outwards, len(rows), self._origins[clause]))
        return flats


def _variables(slots: Rows) -> terms.Term:
    return terms.leaf(terms.SLOT, slots, Variability.CONTINUOUS)


def _is_outside(reference: tree.Reference, frame: Frame) -> bool:
    """Whether the connector is the class's own, not that of one of its components."""
    path = instances_along(reference, frame)
    if not any(instance.of.alias.is_connector for instance in path):
        raise Mistake(f"{reference} is not a connector", reference.at.position, "Use an equation instead.")
    return path[0].of.alias.is_connector


def _check_equal(left: Value, right: Value, frame: Frame, clause: tree.Connect) -> None:
    message = f"the parameters of {clause.left} and {clause.right} differ"
    if left.kind is STRING:
        equal = values.scalar(BOOLEAN, np.array_equal(left.table(), right.table()))
    else:
        differs = values.elementwise(op.Unequal, BOOLEAN, left, right)
        count = reduce(op.SumOver, differs.term, differs.rows, differs.size)
        equal = Value(BOOLEAN, (), terms.apply(op.Equal, count, terms.ZERO), differs.rows)
    frame.check(equal, message, clause.at)
