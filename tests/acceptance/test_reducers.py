"""Reducers in every place that they may stand, run through the FMU and held to closed forms."""

import numpy as np
import pytest
from pytest import approx

from tests.support.results import jump_times


def test_change_of_winner_is_an_event_and_the_first_wins_a_tie(run):
    result = run(
        """
        Real x[3] = {2, 1 + time, 3*time - 3};
        Integer best = argvmax(x), worst = argvmin(x[i] for i in 1:3);
        Integer tied = argvmax({time - 1, time, time}), tiedLow = argvmin(time for i in 1:3);
        Real area(start = 0, fixed = true);
        equation
          der(area) = best;
        """,
        3,
        interval=0.7,
    )
    assert jump_times(result, "best") == approx([1, 2])
    assert jump_times(result, "worst") == approx([5 / 3])
    assert (set(result["tied"]), set(result["tiedLow"])) == ({2}, {1})
    assert result["area"][-1] == approx(6)


def test_nested_in_loops_and_in_bindings(run):
    result = run(
        """
        parameter Real w[3, 4] = {{sin(i + 3*j) for j in 1:4} for i in 1:3};
        parameter Real largest = vmax(w);
        Real A[3, 4] = {{cos(w[i, j]*time + j) for j in 1:4} for i in 1:3};
        Real saddle = vmax(vmin(A[i, j] for j in 1:4) for i in 1:3);
        Real scaled = largest*vmin(A[i, j]*i for i in 1:3, j in 1:4);
        Real rows[3], sofar[4];
        equation
          for i in 1:3 loop rows[i] = vmax(A[i, j] - vmin(A[:, j]) for j in 1:4); end for;
          for j in 1:4 loop sofar[j] = vmax(A[1, k] for k in 1:j); end for;
        """,
        6,
        interval=0.25,
    )
    i, j = np.mgrid[1:4, 1:5]
    w = np.sin(i + 3 * j)
    a = np.cos(w * result.time[:, None, None] + j)
    assert result.statistics["events"] == 0
    assert result["saddle"] == approx(a.min(axis=2).max(axis=1))
    assert result["scaled"] == approx(w.max() * (a * i).min(axis=(1, 2)))
    assert result["rows"] == approx((a - a.min(axis=1, keepdims=True)).max(axis=2))
    assert result["sofar"] == approx(np.maximum.accumulate(a[:, 0], axis=1))


def test_reducer_in_an_algebraic_loop(run):
    result = run(
        """
        Real b[3] = {2, 1 + time, 3*time - 3};
        Real x[3], top, area(start = 0, fixed = true);
        equation
          for i in 1:3 loop x[i] = b[i] - 3*top; end for;
          top = vmax(x);
          der(area) = top;
        """,
        3,
    )
    assert result["top"] == approx(result["b"].max(axis=1) / 4, abs=1e-8)
    assert result["area"][-1] == approx((2 + 2.5 + 4.5) / 4, abs=1e-6)


def test_derivative_of_a_reducer_is_that_of_its_winner(run):
    result = run(
        """
        Real x[3](start = {2, 1, -3}, each fixed = true), top, slope;
        Integer alarms(start = 0, fixed = true);
        equation
          der(x) = {0, 1, 3};
          top = vmax(x);
          der(top) = slope;
          when vmin(x) > 0 then alarms = pre(alarms) + 1; end when;
        """,
        3,
        interval=0.7,
    )
    assert jump_times(result, "slope") == approx([1, 2])
    assert (result["top"][-1], result["slope"][-1]) == approx((6, 3))
    assert jump_times(result, "alarms") == approx([1])


def test_reducer_in_a_transition(run):
    result = run(
        """
        Real x[3](start = {1, 2, 3}, each fixed = true);
        equation
          initial mode Rising
            der(x) = {3, 1, 0};
          end mode;
          mode Resting
            der(x) = zeros(3);
          end mode;
          transition Rising -> Resting when vmax(x) > 7 then
            for i in 1:3 loop x[i] = pre(x[i]) - vmin(pre(x[j]) for j in 1:3); end for;
          end transition;
        """,
        3,
    )
    assert result["x"][-1] == approx([4, 1, 0], abs=1e-6)


@pytest.mark.parametrize("n", [9, 15, 64, 65, 71, 520])
def test_any_length_leaves_out_no_element_and_counts_none_twice(run, n):
    result = run(
        f"""
        Real x[{n}] = {{1 + sin(i*i + time)/{n} for i in 1:{n}}};
        Real A[2, {n}] = {{x, -x}};
        Real total = sum(x), squares = sum(x[i]*x[i] for i in 1:{n}), all = product(x);
        Real least = vmin(x), rows[2] = {{vmax(A[i, :]) for i in 1:2}};
        Real last = vmax(x[i] + i for i in 1:{n}), rate = der(last);
        """,
        1,
        interval=0.25,
    )
    angles = np.arange(1, n + 1) ** 2 + result.time[:, None]
    x = 1 + np.sin(angles) / n
    expected = {"total": x.sum(1), "squares": (x * x).sum(1), "all": x.prod(1), "least": x.min(1)}
    expected |= {"rows[1]": x.max(1), "rows[2]": -x.min(1), "rate": np.cos(angles[:, -1]) / n}
    for name, values in expected.items():
        assert result[name] == approx(values, rel=1e-9), name
