"""Enclosures against exact rationals and against mpmath at 60 digits."""

import operator
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.plugins.bounds.functions import function
from bridge.plugins.bounds.intervals import EVERYTHING, Interval, enclosure, point, quotient

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

numbers = st.floats(allow_nan=False, allow_infinity=False)
ends = st.floats(allow_nan=False)
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


@st.composite
def members(draw):
    """A number, and an interval around it."""
    x = draw(numbers)
    return x, Interval(np.float64(min(x, draw(ends))), np.float64(max(x, draw(ends))))


def holds(interval, exact):
    return not float(interval.lo) > exact and not float(interval.hi) < exact


@seeded
@given(members(), members())
def test_arithmetic_holds_the_exact_result(first, second):
    (x, a), (y, b) = first, second
    for operation in (operator.add, operator.sub, operator.mul, operator.truediv)[: 4 if y else 3]:
        exact = operation(Fraction(x), Fraction(y))
        assert holds(operation(a, b), exact)
        assert holds(operation(point(np.float64(x)), point(np.float64(y))), exact)
    assert holds(quotient(a * b, b, a), x)


@seeded
@given(members(), st.fractions(-1000, 1000).filter(lambda factor: abs(factor) > 1e-9))
def test_scaling_allows_for_a_rounded_factor(member, factor):
    assert holds(point(member[0]).scaled(float(factor)), Fraction(member[0]) * factor)
    assert holds(member[1].scaled(float(factor)), Fraction(member[0]) * factor)


@pytest.mark.parametrize(
    "value", [Fraction(1, 10), Fraction(-1, 3), Fraction(10) ** 400, Fraction(10) ** -400]
)
def test_a_constant_that_is_no_double_lies_strictly_inside(value):
    interval = enclosure(value)
    assert interval.lo < value < interval.hi == np.nextafter(interval.lo, np.inf)


def test_a_divisor_that_spans_zero_leaves_a_gap():
    result = quotient(Interval(1.0, 2.0), Interval(-1.0, 0.5), Interval(-0.5, 10.0))
    assert (result.lo, result.hi) == pytest.approx((2, 10))


@pytest.mark.parametrize(
    "name", ["exp", "log", "sqrt", "sin", "asin", "atan", "sinh", "cosh", "tanh", 2, 3, 4, 7]
)
def test_a_function_its_inverse_and_its_derivatives_are_enclosed(name):
    random = np.random.default_rng(1)
    x = random.choice([-1, 1], 120) * 10 ** random.uniform(-4, 2.9, 120)
    x = np.append(x, [1.0, -1.0, np.pi, np.pi / 2, 710.0, -746.0, 1e22])
    x = np.abs(x) if name in ("log", "sqrt") else x[np.abs(x) < 1] if name == "asin" else x
    spread = np.abs(x) * random.choice([0, 0, 1e-12, 0.3, 3], (2, len(x)))
    around = Interval(x - spread[0], x + spread[1])
    f, true = function(name), getattr(mpmath, name) if isinstance(name, str) else lambda x: x**name
    enclosures = [f.image(around), f.slope(around), f.curvature(around)]
    with mpmath.workdps(60):
        for k, value in enumerate(x):
            for order, interval in enumerate(enclosures[: 3 if abs(value) < 30 else 1]):
                exact = mpmath.diff(true, mpmath.mpf(value), order)
                lo, hi = (np.broadcast_to(end, x.shape)[k] for end in (interval.lo, interval.hi))
                assert not lo > exact and not hi < exact, (value, order)
    back = f.preimage(f.image(point(x)), EVERYTHING)
    assert not (back.lo > x).any() and not (back.hi < x).any()


def test_the_library_is_not_taken_to_be_exact():
    interval = function("exp").image(point(1.0))
    assert interval.lo < np.e - 100 * np.spacing(np.e) and interval.hi - interval.lo < 1e-12
