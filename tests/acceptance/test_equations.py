"""Loops, initial systems, high index and built-in functions, run through the FMU and held to closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, special


def test_linear_and_nonlinear_loops(run):
    result = run(
        """
        parameter Real M[2, 2] = [2, 1; 1, 3], K[2, 2] = [1, -1; 0, 2];
        Real x[2](start = {1, 2}, each fixed = true);
        Real w(start = 0), growth(start = 1);
        equation
          M*der(x) = -K*x;
          w*growth = time;
          log(growth) = w;
        """,
        2,
    )
    flow = linalg.expm(-2 * linalg.solve([[2, 1], [1, 3]], [[1, -1], [0, 2]]))
    assert result["x"][-1] == approx(flow @ [1, 2], abs=1e-7)
    assert result["w"] == approx(special.lambertw(result.time).real, abs=1e-8)


def test_start_value_chooses_the_root(run):
    result = run("Real a(start = 3), b(start = -3); equation a^2 = 1 + time; b^2 = 1 + time;", 3)
    assert (result["a"][-1], result["b"][-1]) == approx((2, -2))


@pytest.mark.parametrize("target", [2, 3])
def test_initial_equations_find_a_parameter(run, target):
    result = run(
        """
        parameter Real target = 1;
        parameter Real k(fixed = false, start = 1);
        parameter Real rate = 2*k;
        Real x;
        initial equation
          der(x) = 0;
          x = target;
        equation
          der(x) = (if time < 1 then 12 else 0) - rate*x;
        """,
        1.25,
        set={"target": target},
    )
    assert result["x"][0] == approx(target)
    assert result["x"][-1] == approx(target * np.exp(-3 / target), abs=1e-7)


def test_bound_parameters_follow_a_value_set_for_the_run(run):
    result = run(
        """
        constant Real two = 2;
        parameter Real c = two*b, b = a + 1, a = 1;
        Real x(start = c, fixed = true);
        equation
          der(x) = -b*x;
        """,
        1,
        set={"a": 2},
    )
    assert result["x"] == approx(6 * np.exp(-3 * result.time), abs=1e-7)


def test_pendulum_of_index_three_swings_past_the_horizontal(run):
    # From rest at 120 degrees, so that neither x nor y can be the state throughout.
    period = 4 * special.ellipk(0.75) / np.sqrt(9.81)
    result = run(
        """
        Real x(start = sqrt(0.75), fixed = true), y(start = 0.5), vx(start = 0, fixed = true), vy, force;
        equation
          der(x) = vx;
          der(y) = vy;
          der(vx) = -force*x;
          der(vy) = -force*y - 9.81;
          x^2 + y^2 = 1;
        """,
        1.5 * period,
    )
    x, y, vx, vy = (result[name] for name in ("x", "y", "vx", "vy"))
    assert (x[-1], y[-1]) == approx((-np.sqrt(0.75), 0.5), abs=1e-5)
    assert x**2 + y**2 == approx(1, abs=1e-8)
    assert (vx**2 + vy**2) / 2 + 9.81 * y == approx(4.905, abs=1e-5)


def test_prescribed_motion_gives_the_force_and_tied_states_share_one(run):
    result = run(
        """
        Real x, v, force, u1(start = 0, fixed = true), u2, i1, i2;
        equation
          x = sin(2*time);
          der(x) = v;
          3*der(v) = force;
          der(u1) = i1;
          3*der(u2) = i2;
          u1 = u2;
          i1 + i2 = 1 - u1;
        """,
        2,
    )
    assert result["force"] == approx(-12 * np.sin(2 * result.time), abs=1e-9)
    assert result["i2"] == approx(0.75 * np.exp(-result.time / 4), abs=1e-7)


def test_functions_and_array_operations(run):
    result = run(
        """
        Real t = 0.1 + time;
        Real f[:] = {sin(t), cos(t), tan(t), asin(t), acos(t), atan(t), atan2(t, -1), sinh(t), cosh(t),
          tanh(t), exp(t), log(t), log10(t), sqrt(t), t^t, abs(t - 0.5), sign(t - 0.55), -t^2, 1/2*t};
        Real v[3] = {1, t, t^2};
        Real A[3, 3] = outerProduct(v, {1, 2, 3}) + diagonal(v) + identity(3);
        Real g[:] = cat(1, A*v, (transpose(A))[2, :], cross(v, {1, 0, 2}), v[end:-1:1], linspace(0, t, 3),
          {sum(A), product(v), min(A), max(v[2:3]), v*v, sum(v[i]*i for i in 1:3)});
        """,
        0.8,
        interval=0.8,
    )
    t = 0.9
    named = "sin cos tan arcsin arccos arctan".split(), "sinh cosh tanh exp log log10 sqrt".split()  # noqa: SIM905
    first, second = ([getattr(np, name)(t) for name in names] for names in named)
    assert result["f"][-1] == approx([*first, np.arctan2(t, -1), *second, t**t, 0.4, 1, -(t**2), t / 2])
    v = np.array([1, t, t**2])
    a = np.outer(v, [1, 2, 3]) + np.diag(v) + np.eye(3)
    totals = [a.sum(), v.prod(), a.min(), t, v @ v, v @ [1, 2, 3]]
    assert result["g"][-1] == approx(
        [*a @ v, *a[:, 1], *np.cross(v, [1, 0, 2]), *v[::-1], 0, t / 2, t, *totals]
    )
