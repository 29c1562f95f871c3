"""Matrices over the rational numbers, where rank is not a matter of tolerance."""

from fractions import Fraction
from functools import lru_cache

from scipy import sparse
from sympy import QQ
from sympy.polys.matrices import DomainMatrix

_ROUNDING = Fraction(1, 10**15)


def exact_matrix(matrix: sparse.sparray) -> DomainMatrix:
    rows: dict[int, dict[int, object]] = {}
    for (row, column), value in matrix.todok().items():
        if value:
            meant = _meant(float(value))
            rows.setdefault(int(row), {})[int(column)] = QQ(meant.numerator, meant.denominator)
    return DomainMatrix(rows, matrix.shape, QQ)


@lru_cache(maxsize=1 << 12)
def _meant(value: float) -> Fraction:
    """The number that a double is likely to stand for: 0.1*3 for 3/10, and 0.333... for 1/3."""
    exact = Fraction(value)
    for simple in (Fraction(f"{value:.12e}"), exact.limit_denominator(10**6)):
        if abs(simple - exact) <= _ROUNDING * abs(exact):
            return simple
    return exact
