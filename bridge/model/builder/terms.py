"""Splits a scalar expression into a template and the slots and numbers that fill it.

Expressions with equal templates are the rows of one formula.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.formula import Column, Formula
from bridge.model.operators import Expr
from bridge.model.variables import Type, Variability

SLOT, NUMBER = "slot", "number"

Template = Any
"""`SLOT`, `NUMBER`, a SymPy atom, `(head, argument, ...)` or `(reduction, size, body)`."""


class Term(NamedTuple):
    template: Template
    leaves: tuple[Any, ...]
    """One for each `SLOT` and `NUMBER`. In the body of a reduction, it is a tuple over the elements."""
    type: Type
    level: Variability


def number(value: Fraction) -> Term:
    kind = Type.INTEGER if value.denominator == 1 else Type.REAL
    return Term(NUMBER, (value,), kind, Variability.CONSTANT)


def literal(value: Expr, kind: Type) -> Term:
    return Term(value, (), kind, Variability.CONSTANT)


def applied(head: Callable[..., Expr], kind: Type, *arguments: Term) -> Term:
    return Term(
        (head, *(each.template for each in arguments)),
        tuple(leaf for each in arguments for leaf in each.leaves),
        kind,
        max((each.level for each in arguments), default=Variability.DISCRETE),
    )


def reduced(reduction: type[op.Reduction], kind: Type, elements: Sequence[Term]) -> Term:
    """The elements have one template."""
    leaves = tuple(zip(*(each.leaves for each in elements), strict=True))
    level = max(each.level for each in elements)
    return Term((reduction, len(elements), elements[0].template), leaves, kind, level)


def formula_of(terms: Sequence[Term], *, has_target: bool = False) -> Formula:
    """A row for each of the terms, which have one template. With a target, column 0 is that alone."""
    fillings = iter(zip(*(term.leaves for term in terms), strict=True))
    columns: list[Column] = []
    known: dict[object, Expr] = {}

    def leaf(kind: str) -> Expr:
        rows = next(fillings)
        is_target = has_target and not columns
        rows = rows[:1] if all(row is rows[0] for row in rows) and not is_target else rows
        column = np.array(rows, np.int64 if kind == SLOT else float)
        if kind == NUMBER and (column == column.flat[0]).all():
            return sympy.Rational(np.array(rows[0], object).flat[0])
        column = column if is_target else _squeezed(column)
        key = (kind, is_target, column.shape, column.tobytes())
        if key not in known:
            known[key] = op.placeholder(len(columns))
            columns.append(column)
        return known[key]

    def shape(template: Template, axis: int) -> Expr:
        if not isinstance(template, tuple):
            return leaf(template) if isinstance(template, str) else template
        head, *arguments = template
        if isinstance(head, type) and issubclass(head, op.Reduction):
            return head(shape(arguments[1], axis + 1), axis + 1, arguments[0])
        return head(*(shape(each, axis) for each in arguments))

    return Formula(shape(terms[0].template, 0), tuple(columns), len(terms))


def _squeezed(column: Column) -> Column:
    """With length 1 along each axis that it does not vary along."""
    for axis in range(column.ndim):
        first = column.take([0], axis)
        if (column == first).all():
            column = first
    while column.ndim > 1 and column.shape[-1] == 1:
        column = column[..., 0]
    return column
