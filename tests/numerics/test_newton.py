import ctypes as c

import numpy as np
import pytest
from scipy.special import wrightomega

from tests.numerics.native import INT, SOLVE, VECTOR, Lu, P, filled, library, structure, view

OK, ABORTED, UNDEFINED, SINGULAR, NO_CONVERGENCE = range(5)
Equations = structure(
    n=INT,
    context=P,
    nominal=P,
    residual=c.CFUNCTYPE(INT, P, VECTOR, VECTOR),
    factor=c.CFUNCTYPE(INT, P, VECTOR),
    solve=SOLVE,
)


def newton(function, jacobian, guess, nominal=1.0, abort=False):
    """The status, x and the number of residuals; checks what every solve promises."""
    x = np.array(guess, float, ndmin=1)
    n, points, lu, nominals = len(x), [], Lu(np.ones((len(x), len(x)))), np.full(len(x), nominal, float)

    def residual(_, at, r):
        points.append(view(at, n).copy())
        view(r, n)[:] = function(*points[-1])
        return -abort

    def factor(_, at):
        return lu.factor(np.ravel(jacobian(*points[-1]))) if np.array_equal(view(at, n), points[-1]) else -1

    def solve(_, b):
        view(b, n)[:] = lu.solve(view(b, n))

    equations = filled(Equations, n, None, nominals.ctypes.data, residual, factor, solve)
    with np.errstate(all="ignore"):
        status = library().mb_newton_solve(c.byref(equations), x.ctypes, np.empty(6 * n).ctypes)
    np.testing.assert_array_equal(x, points[-1] if status == OK else guess)
    return status, x, len(points)


@pytest.mark.parametrize(("offset", "residuals"), [(0, 1), (1e-8, 2), (1e-5, 3), (1e-3, 4), (0.1, 5)])
def test_warm_starts_take_few_residuals(offset, residuals):
    status, x, count = newton(lambda x: x * x - 2, lambda x: 2 * x, np.sqrt(2) + offset)
    assert (status, x[0]) == (OK, pytest.approx(np.sqrt(2), rel=1e-14, abs=0))
    assert count <= residuals


@pytest.mark.parametrize("root", [1e-30, 0.5, 1e30])
def test_a_linear_equation_of_any_size(root):
    status, x, count = newton(lambda x: 3 * (x - root), lambda x: 3, 0)
    assert (status, x[0]) == (OK, pytest.approx(root, rel=1e-15, abs=0))
    assert count <= 4


@pytest.mark.parametrize("supply", [-5, 0.7, 5, 1e4])
@pytest.mark.parametrize("guess", [-10, 0, 0.6, 5, 15])
def test_a_diode_behind_a_resistor(supply, guess):
    drop, thermal = 1e-14 * 100, 0.025
    expected = supply + drop - thermal * wrightomega(np.log(drop / thermal) + (supply + drop) / thermal)
    status, x, count = newton(
        lambda v: v + drop * np.expm1(v / thermal) - supply,
        lambda v: 1 + drop / thermal * np.exp(v / thermal),
        guess,
    )
    assert (status, x[0]) == (OK, pytest.approx(expected, rel=1e-10))
    assert count < 100


@pytest.mark.parametrize("guess", [-2, 0, 30])
def test_a_diode_on_a_current_source(guess):
    status, x, _ = newton(lambda v: 1e-14 * np.expm1(40 * v) - 1, lambda v: 4e-13 * np.exp(40 * v), guess)
    assert (status, x[0]) == (OK, pytest.approx(np.log1p(1e14) / 40, rel=1e-13))


def test_the_root_next_to_the_guess_is_found():
    for guess in np.linspace(-1.55, 1.55, 63):
        status, x, _ = newton(np.sin, np.cos, guess)
        assert (status, x[0]) == (OK, pytest.approx(0, abs=1e-14))


def test_scaling_the_equations_changes_nothing():
    def solved(k):
        return newton(
            lambda x, y: [k * 10 * (y - x * x), (1 - x) / k],
            lambda x, y: [[-20 * k * x, 10 * k], [-1 / k, 0]],
            [-1.2, 1],
        )

    (status, x, count), (_, scaled_x, scaled_count) = solved(1), solved(2.0**100)
    assert (status, x) == (OK, pytest.approx([1, 1], rel=1e-14))
    assert (scaled_x.tolist(), scaled_count) == (x.tolist(), count)


@pytest.mark.parametrize(
    ("function", "jacobian", "guess", "nominal", "root"),
    [
        (lambda x: x * x - 4, lambda x: 2 * x, 0, 1, 2),
        (lambda x: x * abs(x) + 4, lambda x: 2 * abs(x), 0, 1, -2),
        (lambda x: x * abs(x), lambda x: 2 * abs(x), 1, 1, 0),
        (lambda x: np.log(x) + 20, lambda x: 1 / x, 0, 1e-9, np.exp(-20)),
        (lambda x: np.log(x) + 20, lambda x: 1 / x, 1, 1, np.exp(-20)),
        (lambda x: np.sqrt(x) - 3, lambda x: 0.5 / np.sqrt(x), 0, 1, 9),
        (np.sqrt, lambda x: 0.5 / np.sqrt(x), 1, 1, 0),
        (lambda x: np.cbrt(x) - 1, lambda x: np.cbrt(x) ** -2 / 3, 1e-60, 1, 1),
        (lambda x: np.arctan(x - 1), lambda x: 1 / (1 + (x - 1) ** 2), 1000, 1, 1),
        (lambda x: np.clip(x, -1, 1) - 0.5, lambda x: abs(x) < 1, 1.5, 1, 0.5),
        (lambda x, y: [x * y - 6, x * x - 4], lambda x, y: [[y, x], [2 * x, 0]], [0, 0], 1, [2, 3]),
    ],
)
def test_awkward_guesses(function, jacobian, guess, nominal, root):
    status, x, _ = newton(function, lambda *x: np.array(jacobian(*x), float), guess, nominal)
    assert (status, x) == (OK, pytest.approx(root, rel=1e-13, abs=1e-13 * nominal))


def test_an_ill_conditioned_block_stops_at_its_rounding_error():
    matrix = 1 / (np.arange(1, 6)[:, None] + np.arange(5))
    b = matrix @ np.sqrt(np.arange(1, 6))
    for guess in np.linspace(0.5, 3, 20):
        status, x, count = newton(
            lambda *x: matrix @ np.exp(x) - b, lambda *x: matrix * np.exp(x), [guess] * 5
        )
        assert (status, x) == (OK, pytest.approx(np.log(np.arange(1, 6)) / 2, abs=1e-9))
        assert count < 25


@pytest.mark.parametrize(
    ("function", "jacobian", "guess", "status"),
    [
        (lambda x: x * x + 1, lambda x: 2 * x, 0.7, NO_CONVERGENCE),
        (lambda x: x * x + 1, lambda x: 2 * x, 0, NO_CONVERGENCE),
        (lambda x: np.exp(x), np.exp, 0, NO_CONVERGENCE),
        (lambda x: np.sqrt(x) + 1, lambda x: 0.5 / np.sqrt(x), 1, NO_CONVERGENCE),
        (lambda x: np.sqrt(abs(x)) + 1, lambda x: 0.5 * np.sign(x) / np.sqrt(abs(x)), 0.3, NO_CONVERGENCE),
        (lambda x, y: [x + y - 1, 2 * x + 2 * y], lambda x, y: [[1.0, 1], [2, 2]], [0, 0], SINGULAR),
        (lambda x: np.nan, lambda x: 1.0, 0, UNDEFINED),
    ],
)
def test_failures_are_told_apart(function, jacobian, guess, status):
    assert newton(function, jacobian, guess)[0] == status


def test_a_callback_can_abort():
    assert newton(np.sin, np.cos, 1, abort=True)[::2] == (ABORTED, 1)
