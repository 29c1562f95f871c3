"""Sums, products and reducers over runs of rows."""

import numpy as np

from bridge.flatten import rounding, terms
from bridge.flatten.terms import CONSTANT, MIXED, Head, Term
from bridge.model import operators as op
from bridge.model.evaluate import evaluate
from bridge.model.formula import Formula

OF_ARGUMENTS = {
    op.SumOver: terms.ADD,
    op.ProductOver: terms.MULTIPLY,
    op.VMaxOver: op.VMax,
    op.VMinOver: op.VMin,
    op.ArgVMaxOver: op.ArgVMax,
    op.ArgVMinOver: op.ArgVMin,
}
POSITIONS = (op.ArgVMaxOver, op.ArgVMinOver)
ARITHMETIC = (op.SumOver, op.ProductOver)

_LONGEST_WRITTEN_OUT = 4


def reduce(head: Head, term: Term, count: int, size: int, written_out: int = _LONGEST_WRITTEN_OUT) -> Term:
    """`count` rows, each of which combines `size` consecutive rows of `term`."""
    if size == 0 or count == 0:
        return terms.constant(head is op.ProductOver)
    if size == 1:
        return terms.ONE if head in POSITIONS else term
    if term.head is CONSTANT:
        table = term.data.reshape(count, size) if term.varies else np.array([[term.data]])
        formula = Formula(head(op.placeholder(0), 1, size), (table,), len(table))
        numbers = evaluate(formula, np.empty(0))
        if np.isfinite(numbers).all() and (head not in ARITHMETIC or rounding.may_compute(table, numbers)):
            return terms.constant(numbers)
    if head in ARITHMETIC and size <= written_out:
        return _of_runs(head, term, count, size, np.arange(size))
    if term.head is not MIXED:
        return Term(head, (terms.map_leaves(term, lambda old: _with_axis(old, size), "has_arrays"),), size)
    which = term.data[0].reshape(count, size)
    if head in ARITHMETIC:
        parts = [_of_chosen(head, term, which == k) for k in range(len(term.args))]
        return terms.apply(OF_ARGUMENTS[head], *parts)
    # Runs keep the order of positions, which decides a tie.
    changes = np.flatnonzero((which[:, 1:] != which[:, :-1]).any(axis=0)) + 1
    if head in POSITIONS or not (which == which[0]).all():
        changes = np.arange(1, size)
    return _of_runs(head, term, count, size, np.append(0, changes))


def _of_runs(head: Head, term: Term, count: int, size: int, starts: terms.Rows) -> Term:
    runs = []
    for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), size], strict=True):
        rows = (np.arange(count)[:, None] * size + np.arange(start, stop)).ravel()
        run = terms.take(term, rows)
        runs.append(run if stop - start == 1 else reduce(head, run, count, stop - start))
    return terms.apply(OF_ARGUMENTS[head], *runs)


def _of_chosen(head: Head, term: Term, chosen: np.ndarray) -> Term:
    """Combine in each row the chosen elements, which have one form but may differ in number."""
    sizes, pieces = chosen.sum(axis=1), []
    for rows in terms.partition(sizes):
        inner_rows, places = np.nonzero(chosen[rows])
        elements = terms.take(term, rows[inner_rows] * chosen.shape[1] + places)
        pieces.append((rows, reduce(head, elements, len(rows), int(sizes[rows[0]]))))
    return terms.assembled(pieces)


def _with_axis(leaf: Term, size: int) -> Term:
    data = leaf.data.reshape(-1, size, *leaf.data.shape[1:]) if leaf.varies else leaf.data[:, None]
    if (data[0] == data[0, :1]).all() and (data == data[:, :1]).all():
        data = data[:, :1]
    return terms.leaf(leaf.head, data, leaf.level)
