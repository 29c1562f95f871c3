import math

import numpy as np
import pytest

from bridge.model.evaluate import evaluate
from tests.support.flat_solver import named, start_values

A = np.array([[1.0, 2, 3], [4, 5, 6]])
V = np.array([2.0, -1, 5])
W = np.array([1.0, 4, 2, 9, 9, 3, 0])
OPERANDS = """{0} Real A[2, 3] = [1, 2, 3; 4, 5, 6]; {0} Real v[3] = {{2, -1, 5}};
  {0} Real w[7] = {{1, 4, 2, 9, 9, 3, 0}}; {0} Real s = 0.5; {0} Integer k = 2;
  type E = enumeration(a, b, c);"""

CASES = {
    "-s^2 + 7/2 - k*3": -2.75,
    "{sin(s), cos(s), tan(s), asin(s), acos(s), atan(s), atan2(s, -1)}": [
        *(f(0.5) for f in (math.sin, math.cos, math.tan, math.asin, math.acos, math.atan)),
        math.atan2(0.5, -1),
    ],
    "{sinh(s), cosh(s), tanh(s), exp(s), log(s), log10(s), sqrt(s)}": [
        f(0.5) for f in (math.sinh, math.cosh, math.tanh, math.exp, math.log, math.log10, math.sqrt)
    ],
    "{abs(-s), sign(-s), floor(-s), ceil(s), integer(-s), min(s, k), max(s, k)}": [
        0.5,
        -1,
        -1,
        1,
        -1,
        0.5,
        2,
    ],
    "{div(-7, k), mod(-7, k), rem(-7, k), mod(3, s - 1.9), rem(3, 0.9 + s)}": [-3, 1, -1, -1.2, 0.2],
    "{semiLinear(-s, 2, 3), homotopy(s, 1), smooth(0, s), noEvent(if s > 1 then 1 else 2)}": [
        -1.5,
        0.5,
        0.5,
        2,
    ],
    "if s > 1 or not s >= 0 then 1 elseif k <> 2 and true then 2 else 3": 3,
    "exp(v)": np.exp(V),
    "A*v": A @ V,
    "{1, 2}*A": [1, 2] @ A,
    "v*v": V @ V,
    "w*w": W @ W,
    "transpose(A)*A": A.T @ A,
    "(A*transpose(A))^3": np.linalg.matrix_power(A @ A.T, 3),
    "A .* A ./ (1 .+ A) .^ 2 .- s": A * A / (1 + A) ** 2 - 0.5,
    "A[:, end]": A[:, -1],
    "A[2]": A[1],
    "A[{2, 1}, 1:2:3]": A[::-1, ::2],
    "w[end:-3:1]": W[::-3],
    "(2*v)[end - 1]": -2,
    "v[E.c]": 5,
    "A[k, :]": A[1],
    "[A; {{7, 8, 9}}]": np.vstack([A, [7, 8, 9]]),
    "[v, 2*v]": np.column_stack([V, 2 * V]),
    "cat(2, A, s*A[:, 1:1], zeros(2, 0))": np.hstack([A, 0.5 * A[:, :1]]),
    "{s*i + 10*j for i in 1:3, j in 1:2}": [[10.5, 11, 11.5], [20.5, 21, 21.5]],
    "{v[i]*i for i}": V * [1, 2, 3],
    "array(if i == 1 then s else v[i - 1] for i in 1:3)": [0.5, 2, -1],
    "{sum(w[j] for j in 1:i) for i in 1:7}": np.cumsum(W),
    "sum(i*j*s for i in 1:3, j in 1:i)": 12.5,
    "sum(A[i, :] for i in 1:2)": A.sum(axis=0),
    "{sum(A), product(A), max(A), min(w), sum(v[2:1]), product(v[i] for i in 2:1)}": [21, 720, 6, 0, 0, 1],
    "sum(cat(1, {s*s, 3}, w, exp(v)))": 3.25 + W.sum() + np.exp(V).sum(),
    "fill(v, 2) + ones(2, 3) - zeros(2, 3)": [V + 1, V + 1],
    "diagonal(w)*w + identity(7)*w": W * W + W,
    "linspace(s, 2, 4)": [0.5, 1, 1.5, 2],
    "0:0.1:0.3": [0, 0.1, 0.2, 0.3],
    "outerProduct(v, {1, s})": np.outer(V, [1, 0.5]),
    "cross(v, A[1])": np.cross(V, A[0]),
    "skew(v)*A[2]": np.cross(V, A[1]),
    "symmetric(A[:, 1:2])": [[1, 2], [2, 5]],
    "{scalar(A[1:1, 2:2]), ndims(A), size(A, 2), Integer(E.b), Integer(E(k))}": [2, 2, 3, 2, 2],
    "matrix(vector(A[:, 2:2]))": [[2], [5]],
    "{der(i) + s for i in 1:2}": [0.5, 0.5],
    "size(A)": [2, 3],
    "{if e >= E.b then s else 0 for e in E}": [0, 0.5, 0.5],
    "{vmax(w), vmin(A), argvmax(w), argvmin(v), argvmax(A), argvmax({s})}": [9, 1, 4, 2, 6, 1],
    "{argvmax({s, 2*s, 1, s + s}), vmax(cat(1, v, {20*s}, w)), argvmin(cat(1, 2*w, {s - s}))}": [2, 10, 7],
    "vmax(vmin(A[i, j]*v[j] for j in 1:3) for i in 1:2)": -2,
    "{vmax(w[j] - i*j for j in 1:7) for i in 0:2}": [max(W - i * np.arange(1, 8)) for i in range(3)],
    "{vmax(w[i:i + 2])/vmax(w) for i in 1:5}": np.array([4, 9, 9, 9, 9]) / 9,
    "vmax(w[j]*sum(w) - vmax(v) for j in 1:7)": 9 * W.sum() - 5,
    "argvmax(-abs(A[i, j] - 4) for i in 1:2, j in 1:3)": 2,
    "w[argvmin(v)]": 4,
    "((1:100)*s)[argvmax(w)]": 2,
}


@pytest.mark.parametrize("prefix", ["constant", "parameter", ""])
@pytest.mark.parametrize("expression", CASES)
def test_value(flat, prefix, expression):
    """Folded, symbolic in parameters, and over variables, an expression has the value that NumPy gives."""
    expected = np.array(CASES[expression], float)
    sizes = str(list(expected.shape)) if expected.shape else ""
    model = flat(f"{OPERANDS.format(prefix)} Real y{sizes} = {expression};")
    values = start_values(model)
    for equation in model.section.equations:
        formula = equation.formula
        values[formula.columns[0]] = evaluate(formula.with_shape(formula.shape.args[1]), values)
    np.testing.assert_allclose(named(model, values)["y"], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("declaration", "words"),
    [
        ("Real y = ss;", "Did you mean s?"),
        ("Real y = sine(s);", "Did you mean sin?"),
        ("parameter Boolean b = true; Real y = if b then s else ss;", "unknown name ss"),
        ("Real y = s.re;", "has no part re"),
        ("Real y = E;", "must be Real"),
        ("E y = E.d;", "has no value d"),
        ("Real y = true;", "must be Real, but is Boolean"),
        ("Integer y = 4/2;", "div(a, b)"),
        ("Boolean y = s and true;", "must be Boolean"),
        ("Real y = if k then 1 else 2;", "a condition must be Boolean"),
        ("Real y = if s > 1 then 1 else false;", "do not go together"),
        ("Boolean y = s == 1;", "cannot compare Reals"),
        ("Boolean y = v > v;", "compares scalars"),
        ("Real y[3] = v + 1;", "`.+`"),
        ("Real y[3] = v .* w;", "size [3] and size [7]"),
        ("Real y[2] = A*w;", "cannot be multiplied"),
        ("Real y[3] = 1/v;", "`./`"),
        ("Real y[2] = v;", "must have size [2], but is Real[3]"),
        ("Real y[2] = s;", "fill("),
        ("Real y = v;", "must be a scalar"),
        ("Real y[2] = {v, s};", "do not match"),
        ("Real y[2, 2] = [1, 2; 3];", "same length"),
        ("Real y = v[4];", "subscript 4 is outside v"),
        ("Real y = v[1, 1];", "2 subscripts"),
        ("Real y = v[s];", "must be an Integer"),
        ("Real y[k];", "depends on k"),
        ("Real y[-1];", "this size is -1"),
        ("Real y[:];", "is open"),
        ("Real y = sum(1:0:3);", "step"),
        ("Real y = vmax(v[i] for i in 1:0);", "empty range"),
        ("Real y = vmax(s);", "takes an array"),
        ("Real y = sin(1, 2);", "takes 1 argument, not 2"),
        ("Real y = s/0;", "division by zero"),
        ("Real y = sqrt(-1);", "not a finite number"),
        ("Real y = der(k);", "k is discrete"),
        ("Real y = pre(2*s);", "takes a variable"),
        ("Real y = spatialDistribution(s, 1);", "--engine openmodelica"),
        ("Real y = previous(s);", "clocks"),
        ("parameter Real y = s;", "varies in time"),
        ("Real y(start = s);", "varies in time"),
        ("Real y(strat = 1);", "Did you mean start?"),
        ("Real y(start = 1, start = 2);", "modified twice"),
        ("Real s;", "declared twice"),
    ],
)
def test_fault(refuses, declaration, words):
    assert refuses(f"{OPERANDS.format('')}\n{declaration}", words).position.line == 4


def test_an_error_blames_the_smallest_expression(refuses):
    error = refuses("Real v[2], y;\nequation y = 1 + 2*sin(v[3]);", "outside")
    assert error.position.text[error.position.column - 1 :].startswith("3]")


def test_a_variable_does_not_hide_a_reducer_but_a_function_does(gives):
    gives("Real vmax = 3; Real y = vmax({1, vmax});", {"y": 3})
    function = "function vmax input Real x[:]; output Real y = -1; end vmax;"
    gives("Real y = vmax({1, time});", {"y": -1}, function)


def test_a_subscript_that_the_run_chooses_is_checked(flat):
    (assertion,) = flat("Real v[2] = {1, 2}; Integer k = integer(time); Real y = v[k];").section.assertions
    assert "outside 1:2" in assertion.message


def test_a_constant_zero_leaves_no_dependency(flat):
    model = flat("Real x[6]; equation identity(6)*x = 1:6;")
    assert sorted(np.concatenate([each.formula.slots() for each in model.section.equations])) == [*range(6)]
