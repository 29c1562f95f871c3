"""How a shape depends on its columns. All of it is asked once for each shape."""

from functools import lru_cache

from bridge.model import operators as op
from bridge.model.differentiate import PIECEWISE_CONSTANT, partial
from bridge.model.formula import contains, substituted, used_columns
from bridge.model.operators import Expr

_NONLINEAR = 2


@lru_cache(maxsize=1 << 16)
def live_columns(shape: Expr) -> frozenset[int]:
    """The columns that the shape could be solved for: not those that only choose a branch."""
    if op.is_placeholder(shape):
        return frozenset([op.column_of(shape)])
    if isinstance(shape, (*PIECEWISE_CONSTANT, op.Rated)):
        return frozenset()
    return frozenset().union(*map(live_columns, shape.args[1:] if isinstance(shape, op.If) else shape.args))


def is_linear(shape: Expr, columns: frozenset[int]) -> bool:
    return _degree(shape, columns) < _NONLINEAR


@lru_cache(maxsize=1 << 16)
def _degree(node: Expr, columns: frozenset[int]) -> int:
    if op.is_placeholder(node):
        return int(op.column_of(node) in columns)
    degrees = [_degree(arg, columns) for arg in node.args]
    if not any(degrees):
        return 0
    if node.is_Mul:
        return min(sum(degrees), _NONLINEAR)
    if node.is_Add or isinstance(node, op.NoEvent) or (isinstance(node, op.If) and not degrees[0]):
        return max(degrees)
    return _NONLINEAR


@lru_cache(maxsize=1 << 16)
def solution(residual: Expr, column: int) -> Expr | None:
    """The value of a column that makes the residual zero, if the residual is linear in it."""
    if not is_linear(residual, frozenset([column])) or (slope := partial(residual, column)) == 0:
        return None
    rest = substituted(residual, {op.placeholder(column): op.ZERO})
    return rest / -slope if slope.could_extract_minus_sign() else -rest / slope


def has_fixed_slope(residual: Expr, column: int) -> bool:
    """Whether solving for the column can never divide by zero."""
    return solution(residual, column) is not None and not used_columns(partial(residual, column))


@lru_cache(maxsize=1 << 16)
def sure_columns(shape: Expr) -> frozenset[int]:
    """The live columns that stand in every branch."""
    if isinstance(shape, op.If):
        return sure_columns(shape.args[1]) & sure_columns(shape.args[2])
    if not contains(shape, op.If) or isinstance(shape, (*PIECEWISE_CONSTANT, op.Rated)):
        return live_columns(shape)
    return frozenset().union(*map(sure_columns, shape.args))
