"""Reductions become shallow trees of ordinary equations.

So no later pass knows of them, and the Jacobian keeps a few entries a row however long the array is.
"""

from collections.abc import Callable

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.formula import padded
from bridge.model.operators import Expr
from bridge.structure.terms import Terms

FAN_IN = 8

_COMBINATIONS: dict[type, Callable[..., Expr]] = {
    op.SumOver: sympy.Add,
    op.ProductOver: sympy.Mul,
    op.VMaxOver: op.VMax,
    op.VMinOver: op.VMin,
}
_EXTREME_OF = {op.ArgVMaxOver: op.VMax, op.ArgVMinOver: op.VMin}


def lower_reduction(terms: Terms, node: op.Reduction, body: Expr) -> Expr:
    """`body` is the node's body, already lowered and guarded. The result raises no event."""
    elements = body if op.is_placeholder(body) else terms.define(body)
    if type(node) in _COMBINATIONS:
        return _tree(terms, node, elements, _COMBINATIONS[type(node)])
    extreme = terms.define(_tree(terms, node, elements, _EXTREME_OF[type(node)]))
    positions = terms.constant(np.arange(1, node.size + 1).reshape((1,) * node.axis + (-1,)))
    winners = terms.define(op.If(op.Equal(elements, extreme), positions, node.size))
    return _tree(terms, node, winners, op.VMin)


def _tree(terms: Terms, node: op.Reduction, elements: Expr, combine: Callable[..., Expr]) -> Expr:
    column = padded(terms.column(elements), node.axis + 1)
    level = np.broadcast_to(column, (*column.shape[:-1], node.size))
    while (size := level.shape[-1]) > FAN_IN:
        whole = size - size % FAN_IN
        groups = [[level[..., k:whole:FAN_IN] for k in range(FAN_IN)]]
        if whole < size:
            groups.append([level[..., k : k + 1] for k in range(whole, size)])
        nodes = [terms.column(terms.define(combine(*map(terms.symbol, group)))) for group in groups]
        level = np.concatenate([np.broadcast_to(n, (*level.shape[:-1], n.shape[-1])) for n in nodes], axis=-1)
    return combine(*(terms.symbol(level[..., k]) for k in range(level.shape[-1])))
