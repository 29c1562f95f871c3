"""The values of shapes, for all rows at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Column, Formula, Numbers, holds_slots, nodes, padded, used_columns
from bridge.model.operators import Expr


def _across(combine: Callable[..., Any], offset: int = 0) -> Callable[..., Any]:
    return lambda *args: combine(np.broadcast_arrays(*args), axis=0) + offset


FUNCTIONS: dict[type, Callable[..., Any]] = {
    op.Sin: np.sin,
    op.Cos: np.cos,
    op.Tan: np.tan,
    op.Asin: np.arcsin,
    op.Acos: np.arccos,
    op.Atan: np.arctan,
    op.Atan2: np.arctan2,
    op.Sinh: np.sinh,
    op.Cosh: np.cosh,
    op.Tanh: np.tanh,
    op.Exp: np.exp,
    op.Log: np.log,
    op.Log10: np.log10,
    op.Sqrt: np.sqrt,
    op.Power: np.power,
    op.Abs: np.abs,
    op.Sign: np.sign,
    op.Max: np.maximum,
    op.Min: np.minimum,
    op.Floor: np.floor,
    op.Ceil: np.ceil,
    op.Div: lambda x, y: np.trunc(x / y),
    op.Mod: lambda x, y: x - np.floor(x / y) * y,
    op.Rem: lambda x, y: x - np.trunc(x / y) * y,
    op.Less: np.less,
    op.LessEqual: np.less_equal,
    op.Greater: np.greater,
    op.GreaterEqual: np.greater_equal,
    op.Equal: np.equal,
    op.Unequal: np.not_equal,
    op.Not: np.logical_not,
    op.And: _across(np.all),
    op.Or: _across(np.any),
    op.If: np.where,
    op.NoEvent: lambda x: x,
    op.Homotopy: lambda actual, _: actual,
    op.VMax: _across(np.max),
    op.VMin: _across(np.min),
    op.ArgVMax: _across(np.argmax, 1),
    op.ArgVMin: _across(np.argmin, 1),
    op.Equate: np.subtract,
    op.Delay: lambda value, *_: value,
    op.Rated: lambda value, _: value,
    op.Past: lambda *_: np.nan,
}

_REDUCTIONS: dict[type, tuple[Callable[..., Any], int]] = {
    op.SumOver: (np.sum, 0),
    op.ProductOver: (np.prod, 0),
    op.VMaxOver: (np.max, 0),
    op.VMinOver: (np.min, 0),
    op.ArgVMaxOver: (np.argmax, 1),
    op.ArgVMinOver: (np.argmin, 1),
}


def evaluate(
    formula: Formula,
    values: Numbers,
    *,
    time: float = 0.0,
    derivatives: Numbers | None = None,
    previous: Numbers | None = None,
) -> Numbers:
    """One number for each row, with `values[slot]` for each variable. An equation gives its residual."""
    axes = 1 + max((node.axis for node in nodes(formula.shape) if isinstance(node, op.Reduction)), default=0)
    leaves: dict[Expr, Any] = {op.TIME: time, op.Initial(): 0.0, op.Terminal(): 0.0}
    for k in used_columns(formula.shape):
        column, symbol = padded(formula.columns[k], axes), op.placeholder(k)
        leaves[symbol] = values[column] if holds_slots(column) else column
        for node, source in ((op.Der, derivatives), (op.Pre, previous)):
            if source is not None and holds_slots(column):
                leaves[node(symbol)] = source[column]
    result = _value(formula.shape, leaves, axes)
    return np.broadcast_to(result.reshape(-1), formula.rows).copy()


def evaluate_shape(shape: Expr, columns: Sequence[Column] | Column) -> Numbers:
    """A shape without reductions, where `columns[k]` has the values of `placeholder(k)`."""
    return _value(shape, {op.placeholder(k): columns[k] for k in used_columns(shape)}, 1)


def as_float(constant: Expr) -> float:
    """The nearest double. What a division by a literal zero left behind is NaN."""
    if not constant.is_Rational:
        return np.nan
    try:
        return int(constant.p) / int(constant.q)
    except OverflowError:
        return np.inf if constant.p > 0 else -np.inf


def as_fraction(product: Expr) -> tuple[list[Expr], list[Expr]]:
    """The factors above and below the line: dividing rounds once, multiplying by an inverse twice."""
    above, below = [], []
    for factor in product.args if product.is_Mul else [product]:
        if factor.is_Pow and factor.exp.is_negative:
            below.append(factor.base**-factor.exp)
        elif factor.is_Rational and abs(factor.p) == 1 and 1 < factor.q < 2**53:
            above += [op.number(-1)] if factor.p < 0 else []
            below.append(op.number(int(factor.q)))
        else:
            above.append(factor)
    return above, below


def _value(shape: Expr, leaves: Mapping[Expr, Any], axes: int) -> Numbers:
    done = dict(leaves)

    def visit(node: Expr) -> Any:
        if node not in done:
            done[node] = np.asarray(compute(node), float)
        return done[node]

    def compute(node: Expr) -> Any:
        if node.is_Atom and not node.is_Symbol:
            return as_float(node)
        if node.is_Add:
            return reduce(np.add, map(visit, node.args))
        if node.is_Mul:
            above, below = (reduce(np.multiply, map(visit, part), 1.0) for part in as_fraction(node))
            return np.divide(above, below)
        if node.is_Pow:
            return np.power(visit(node.base), visit(node.exp))
        if isinstance(node, op.Reduction):
            combine, offset = _REDUCTIONS[type(node)]
            body = padded(np.asarray(visit(node.body)), axes)
            full = (*body.shape[: node.axis], node.size, *body.shape[node.axis + 1 :])
            return combine(np.broadcast_to(body, full), axis=node.axis, keepdims=True) + offset
        if isinstance(node, op.Applied):
            return node.args[0].value(node, *map(visit, node.args[1:]))
        return FUNCTIONS[type(node)](*map(visit, node.args))

    with np.errstate(all="ignore"):
        return np.asarray(visit(shape), float)
