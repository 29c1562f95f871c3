"""Arrays of intervals, rounded outward.

An end that comes out as NaN says nothing, and `meet` ignores it. An interval is empty where lo > hi.
Callers silence NumPy's floating-point warnings.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

Array = Any
"""A NumPy array, or one number that stands for all its elements."""

LARGEST = sys.float_info.max
_TINY = 1e-300
"""More than any underflow loses."""
_LIBRARY_ERROR = 2.0**-43
"""The relative error allowed to libm and NumPy: over 500 units in the last place, where they claim 4."""
_TWO_ROUNDINGS = 2.0**-50


@dataclass(slots=True)
class Interval:
    lo: Array
    hi: Array

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __add__(self, other: "Interval") -> "Interval":
        return _rounded(self.lo + other.lo, self.hi + other.hi)

    def __sub__(self, other: "Interval") -> "Interval":
        return _rounded(self.lo - other.hi, self.hi - other.lo)

    def __mul__(self, other: "Interval") -> "Interval":
        return self._corners(np.multiply, other)

    def __truediv__(self, other: "Interval") -> "Interval":
        return quotient(self, other, EVERYTHING)

    def _corners(self, operation: Callable[[Array, Array], Array], other: "Interval") -> "Interval":
        # 0*inf and inf/inf are NaN; the corners next to such a one cover its limits.
        corners = [operation(a, b) for a in (self.lo, self.hi) for b in (other.lo, other.hi)]
        return _rounded(reduce(np.fmin, corners), reduce(np.fmax, corners))

    def scaled(self, factor: float) -> "Interval":
        """The product with any number that rounds to `factor`."""
        ends = (self.lo * factor, self.hi * factor) if factor > 0 else (self.hi * factor, self.lo * factor)
        return widened(*ends, _TWO_ROUNDINGS)

    def meet(self, other: "Interval") -> "Interval":
        return Interval(np.fmax(self.lo, other.lo), np.fmin(self.hi, other.hi))

    def meets(self, other: "Interval") -> Array:
        both = self.meet(other)
        return both.lo <= both.hi

    def magnitude(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.lo, -self.hi), 0.0), np.maximum(-self.lo, self.hi))


EVERYTHING = Interval(-np.inf, np.inf)
NONNEGATIVE = Interval(0.0, np.inf)


def point(value: Array) -> Interval:
    return Interval(value, value)


def enclosure(value: Fraction) -> Interval:
    """The closest doubles on both sides."""
    if abs(value) > LARGEST:
        return Interval(LARGEST, math.inf) if value > 0 else Interval(-math.inf, -LARGEST)
    nearest = float(value)
    return Interval(
        nearest if nearest <= value else math.nextafter(nearest, -math.inf),
        nearest if nearest >= value else math.nextafter(nearest, math.inf),
    )


def widened(lo: Array, hi: Array, error: float = _LIBRARY_ERROR) -> Interval:
    """What is sure to hold two results that have this relative error, or that overflowed."""
    lo, hi = np.minimum(lo, LARGEST), np.maximum(hi, -LARGEST)
    return Interval(lo - (np.abs(lo) * error + _TINY), hi + (np.abs(hi) * error + _TINY))


def quotient(product: Interval, factor: Interval, within: Interval) -> Interval:
    """Every x in `within` for which x*factor can equal `product`."""
    regular = np.logical_or(factor.lo > 0, factor.hi < 0)
    plain = product._corners(np.divide, factor)
    if regular.all():
        return plain.meet(within)
    least = product.magnitude().lo
    above = np.where(product.lo > 0, factor.hi, -factor.lo)
    below = np.where(product.lo > 0, -factor.lo, factor.hi)
    left = np.where(below > 0, np.nextafter(-least / below, np.inf), -np.inf)
    right = np.where(above > 0, np.nextafter(least / above, -np.inf), np.inf)
    rays = choose(least > 0, outside(within, left, right), within)
    return choose(regular, plain, rays).meet(within)


def outside(within: Interval, left: Array, right: Array) -> Interval:
    """The hull of `within` without the open gap from `left` to `right`."""
    keeps_left = np.logical_and(within.lo <= left, left > -np.inf)
    keeps_right = np.logical_and(within.hi >= right, right < np.inf)
    return Interval(np.where(keeps_left, within.lo, right), np.where(keeps_right, within.hi, left))


def choose(condition: Array, then: Interval, otherwise: Interval) -> Interval:
    return Interval(np.where(condition, then.lo, otherwise.lo), np.where(condition, then.hi, otherwise.hi))


def _rounded(lo: Array, hi: Array) -> Interval:
    """IEEE 754 rounds + - * / correctly, so the next double outward is enough."""
    return Interval(np.nextafter(lo, -np.inf), np.nextafter(hi, np.inf))
