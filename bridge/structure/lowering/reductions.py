"""Reductions become shallow trees of ordinary equations.

So no later pass knows of them, and the Jacobian keeps a few entries a row however long the array is.
"""

from collections.abc import Callable

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.formula import Slots, nodes, padded, substituted, used_columns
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
# What fills a group. A greatest or least element is not changed by repeating one.
_NEUTRAL: dict[Callable[..., Expr], float] = {sympy.Add: 0.0, sympy.Mul: 1.0}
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
    """Every group has `FAN_IN` members, so that the shapes do not depend on the length."""

    def picked(places: slice | int) -> Expr:
        """The element at some places along the axis, or at one and without the axis."""
        columns = {}
        for k in used_columns(element):
            column = terms.columns[k]
            if column.ndim > node.axis and (column.shape[-1] > 1 or isinstance(places, int)):
                columns[op.placeholder(k)] = terms.symbol(column[..., places if column.shape[-1] > 1 else 0])
        return substituted(element, columns)

    def held(value: Expr, count: int) -> Slots:
        column = padded(terms.column(terms.define(value)), node.axis + 1)
        return np.broadcast_to(column, (*column.shape[:-1], count))

    size, is_high = node.size, node.size > FAN_IN**2
    # Fillers would spoil a shape that is more than a variable, or one whose aliases will change its signs.
    if is_high or (size > FAN_IN and not op.is_placeholder(element)):
        guard = op.ONE if op.is_placeholder(element) else guard
        whole = size - size % FAN_IN
        groups = combine(*(picked(slice(k, whole, FAN_IN)) for k in range(FAN_IN)))
        parts = [held(op.If(guard, groups, 0), whole // FAN_IN)]
        if whole < size:
            parts.append(held(op.If(guard, picked(slice(whole, size)), 0), size - whole))
        element, size = terms.symbol(_in_line(parts)), whole // FAN_IN + size - whole
    # The top of a low tree is written out, which saves it an equation.
    while size > (1 if is_high else FAN_IN):
        column = padded(terms.column(element), node.axis + 1)
        column = np.broadcast_to(column, (*column.shape[:-1], size))
        filler = (
            terms.slots.constants(np.array([_NEUTRAL[combine]])) if combine in _NEUTRAL else column[..., -1:]
        )
        level = _in_line([column, filler.repeat(-size % FAN_IN, -1)])
        size = level.shape[-1] // FAN_IN
        members = [terms.append(level[..., k::FAN_IN]) for k in range(FAN_IN)]
        element = terms.symbol(held(combine(*members), size))
    return picked(0) if is_high else combine(*map(picked, range(size)))


def _in_line(parts: list[Slots]) -> Slots:
    """Joined along the last axis."""
    outer = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*outer, part.shape[-1])) for part in parts], axis=-1)
