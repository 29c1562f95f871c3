"""Reductions become shallow trees of ordinary equations.

So no later pass knows of them, and the Jacobian keeps a few entries a row however long the array is.
"""

from collections.abc import Callable

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.formula import nodes, padded, substituted, used_columns
from bridge.model.operators import Expr
from bridge.structure.lowering.terms import Terms

FAN_IN = 8

# A larger element gets a variable, so that it is not written out `FAN_IN` times.
_LARGEST_INLINED = 8

_COMBINATIONS: dict[type, Callable[..., Expr]] = {
    op.SumOver: sympy.Add,
    op.ProductOver: sympy.Mul,
    op.VMaxOver: op.VMax,
    op.VMinOver: op.VMin,
}
_EXTREME_OF = {op.ArgVMaxOver: op.VMax, op.ArgVMinOver: op.VMin}


def lower_reduction(terms: Terms, node: op.Reduction, body: Expr, guard: Expr) -> Expr:
    """`body` is already lowered, and is evaluated only where `guard` holds. The result raises no event."""
    is_small = sum(1 for _ in nodes(body)) <= _LARGEST_INLINED
    if not (op.is_placeholder(body) or (is_small and type(node) in _COMBINATIONS)):
        body = terms.define(op.If(guard, body, 0))
    if type(node) in _COMBINATIONS:
        return _tree(terms, node, body, _COMBINATIONS[type(node)], guard)
    extreme = terms.define(_tree(terms, node, body, _EXTREME_OF[type(node)], op.ONE))
    positions = terms.constant(np.arange(1, node.size + 1).reshape((1,) * node.axis + (-1,)))
    return _tree(terms, node, op.If(op.Equal(body, extreme), positions, node.size), op.VMin, op.ONE)


def _tree(terms: Terms, node: op.Reduction, element: Expr, combine: Callable[..., Expr], guard: Expr) -> Expr:
    def picked(places: slice | int) -> Expr:
        """The element at some places along the axis, or at one and without the axis."""
        columns = {}
        for k in used_columns(element):
            column = terms.columns[k]
            if column.ndim > node.axis and (column.shape[-1] > 1 or isinstance(places, int)):
                columns[op.placeholder(k)] = terms.symbol(column[..., places if column.shape[-1] > 1 else 0])
        return substituted(element, columns)

    size = node.size
    while size > FAN_IN:
        whole = size - size % FAN_IN
        groups = [(whole // FAN_IN, [slice(k, whole, FAN_IN) for k in range(FAN_IN)])]
        groups += [(1, [slice(k, k + 1) for k in range(whole, size)])] * (whole < size)
        parts = []
        for count, places in groups:
            value = combine(*map(picked, places))
            part = terms.define(value if op.is_placeholder(element) else op.If(guard, value, 0))
            column = padded(terms.column(part), node.axis + 1)
            parts.append(np.broadcast_to(column, (*column.shape[:-1], count)))
        outer = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        level = np.concatenate([np.broadcast_to(part, (*outer, part.shape[-1])) for part in parts], axis=-1)
        element, size = terms.symbol(level), level.shape[-1]
    return combine(*map(picked, range(size)))
