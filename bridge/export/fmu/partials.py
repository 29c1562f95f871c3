"""Partial derivatives by every column of a shape, in a time that long sums do not square."""

from collections import defaultdict
from functools import lru_cache

import sympy

from bridge.model.differentiate import differentiate
from bridge.model.formula import used_columns
from bridge.model.operators import ONE, Expr, placeholder

_LONG_SUM = 16


@lru_cache(maxsize=1 << 16)
def partial(shape: Expr, column: int) -> Expr:
    """Of a long sum, it differentiates only the terms that have the column."""
    rates = {
        long: sympy.Add(*(partial(term, column) for term in terms.get(column, ())))
        for long, terms in _long_sums(shape).items()
    }
    return differentiate(shape, {placeholder(column): ONE, **rates})


@lru_cache(maxsize=1 << 14)
def _long_sums(shape: Expr) -> dict[Expr, dict[int, list[Expr]]]:
    """The outermost ones, with their terms by column."""
    sums: dict[Expr, dict[int, list[Expr]]] = defaultdict(dict)
    seen, waiting = {shape}, [shape]
    while waiting:
        node = waiting.pop()
        if node.is_Add and len(node.args) >= _LONG_SUM:
            for term in node.args:
                for column in used_columns(term):
                    sums[node].setdefault(column, []).append(term)
        else:
            waiting += set(node.args) - seen
            seen.update(node.args)
    return sums
