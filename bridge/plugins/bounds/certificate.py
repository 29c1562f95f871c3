"""Checks a dual certificate in integer arithmetic. It needs no solver, and no other part of this package.

The variables z lie in the cube [-1, 1]ⁿ. A certificate lists products of constraints and squares, none
of which can be negative at a feasible point. So, with

    objective = products + squares + residual,

the objective is at least the least value of the residual on the cube. Any certificate gives a true bound,
and a poor one gives a poor bound.
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

Monomial = tuple[int, ...]
"""The numbers of its variables, in rising order; () is 1."""
Polynomial = dict[Monomial, int]
"""Coefficients, in multiples of 1/UNIT."""

UNIT = 2**52
WEIGHT_UNIT = 2**40
SQUARE_UNIT = 2**36


class Constraint(NamedTuple):
    """`polynomial >= 0`, or for an equation `|polynomial| <= slack`."""

    polynomial: Polynomial
    equation: bool = False
    slack: int = 0


class Certificate(NamedTuple):
    products: Sequence[tuple[int, int, int]]
    """A weight in multiples of 1/WEIGHT_UNIT, and the numbers of two constraints."""
    squares: Sequence[tuple[Sequence[int], Sequence[int]]]
    """Variables, and the coefficients of 1 and of each of them, in multiples of 1/SQUARE_UNIT."""


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(int)
    for left, a in first.items():
        for right, b in second.items():
            product[tuple(sorted(left + right))] += a * b
    return product


def lower_bound(constraints: Sequence[Constraint], objective: Polynomial, proof: Certificate) -> Fraction:
    """What the objective is sure to reach wherever the constraints hold. Above 0 for 0, they never do."""
    scale = UNIT * UNIT * WEIGHT_UNIT
    residual: Polynomial = defaultdict(int, multiply(objective, {(): scale // UNIT}))
    for weight, i, j in proof.products:
        first, second = constraints[i], constraints[j]
        if not first.equation and (weight < 0 or second.equation):
            raise ValueError("a product may be negative")
        for monomial, coefficient in multiply(first.polynomial, second.polynomial).items():
            residual[monomial] -= weight * coefficient
        residual[()] -= abs(weight) * first.slack * sum(map(abs, second.polynomial.values()))
    for variables, coefficients in proof.squares:
        base = dict(zip([(), *((k,) for k in variables)], coefficients, strict=True))
        for monomial, coefficient in multiply(base, base).items():
            residual[monomial] -= coefficient * (scale // SQUARE_UNIT**2)
    return Fraction(residual.pop((), 0) - sum(map(abs, residual.values())), scale)


def proves_empty(constraints: Sequence[Constraint], proof: Certificate) -> bool:
    return lower_bound(constraints, {}, proof) > 0
