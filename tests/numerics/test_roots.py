import ctypes as c

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.numerics.native import AT_TIME, INT, D, P, filled, library, structure, view

NONE, FOUND, FAILED = range(3)
Indicators = structure(count=INT, context=P, evaluate=AT_TIME, look_inside=INT)


def search(indicators, start, end, look_inside=False, fail_after=np.inf):
    """The status, the time and the number of evaluations; checks what every search promises."""
    g = np.array(indicators(start), float, ndmin=1)
    before, times, root = g > 0, [], D()

    def evaluate(_, t, values):
        times.append(t)
        view(values, len(g))[:] = indicators(t)
        return t > fail_after

    callbacks = filled(Indicators, len(g), None, evaluate, look_inside)
    status = library().mb_find_root(
        c.byref(callbacks), start, end, g.ctypes, np.empty(3 * len(g)).ctypes, c.byref(root)
    )
    assert times[-1] == root.value
    assert all(start < t <= end for t in times)
    if status != FAILED:
        np.testing.assert_array_equal(g, indicators(root.value))
        assert np.any((g > 0) != before) == (status == FOUND)
    return status, root.value, len(times)


@pytest.mark.parametrize("origin", [0, -1, 1e7])
@pytest.mark.parametrize("shape", [lambda t: t - 0.3, lambda t: np.cos(2 * t), lambda t: np.exp(3 * t) - 2])
def test_smooth_crossings_are_located_to_rounding(shape, origin):
    status, t, evaluations = search(lambda t: shape(t - origin), origin, origin + 1)
    assert status == FOUND
    assert t - origin == pytest.approx(brentq(shape, 0, 1, xtol=1e-16), abs=1e-15 * max(1, origin))
    assert evaluations <= 13


@pytest.mark.parametrize(
    "awkward",
    [
        lambda t: 1 if t > 0.3 else -1e-200,
        lambda t: -1e-200 if t > 0.3 else 1,
        lambda t: np.inf if t > 0.3 else -np.inf,
        lambda t: np.nan if t > 0.3 else 1,
        lambda t: (t - 0.3) ** 9,
        lambda t: max(t - 0.3, 0),
        lambda t: np.cbrt(t - 0.3),
    ],
)
def test_jumps_and_flat_crossings_take_bounded_work(awkward):
    status, t, evaluations = search(awkward, 0, 1)
    assert (status, t) == (FOUND, pytest.approx(0.3, abs=3e-16))
    assert evaluations < 130


def test_the_first_of_many_crossings_wins():
    rng = np.random.default_rng(0)
    roots, rates = rng.uniform(0.1, 2, 1000), rng.uniform(-5, 5, 1000)
    status, t, evaluations = search(lambda t: np.expm1(rates * (t - roots)), 0, 1)
    assert (status, t) == (FOUND, pytest.approx(roots.min(), abs=2e-16))
    assert evaluations < 20


def test_no_crossing_costs_one_evaluation():
    assert search(lambda t: [1 + t, -1], 0, 1) == (NONE, 1, 1)
    assert search(lambda t: [1 + t, -1], 0, 1, look_inside=True) == (NONE, 1, 2)


@pytest.mark.parametrize("centre", [0.1, 0.5, 0.8])
@pytest.mark.parametrize("side", [1, -1])
def test_looking_inside_finds_a_crossing_that_returns(centre, side):
    def indicators(t):
        return [side * ((t - centre) ** 2 - 1e-6), t - 0.9]

    assert search(indicators, 0, 1, look_inside=True)[:2] == (FOUND, pytest.approx(centre - 1e-3, abs=1e-14))


def test_a_near_miss_is_no_crossing():
    assert search(lambda t: (t - 0.3) ** 2 + 1e-6, 0, 1, look_inside=True)[:2] == (NONE, 1)


def test_a_failing_evaluation_is_reported():
    assert search(lambda t: t - 0.3, 0, 1, fail_after=0.5)[0] == FAILED
