"""Models built in Python, against closed forms; and what the builder refuses."""

import enum
import inspect

import numpy as np
import pytest
import sympy as sp
from pytest import approx
from scipy import linalg

import bridge
from bridge import ModelBuilder, ModelError
from tests.support.results import jump_times


class Light(enum.IntEnum):
    Red = 1
    Green = 2


@pytest.fixture
def m():
    return ModelBuilder("M")


def test_sympy_functions_keep_their_values(m):
    t = sp.Symbol("t", real=True)
    unary = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt cot sec csc coth sech asinh atanh"
    formulas = [getattr(sp, name)(t) for name in unary.split()]
    formulas += [
        sp.atan2(t, -1),
        sp.acosh(1 + t),
        sp.log(t, 10),
        1 / sp.sqrt(t),
        sp.cbrt(t),
        t**t,
        2**t,
        t**-2.0,
    ]
    formulas += [
        abs(t - 0.5),
        sp.sign(t - 0.55),
        sp.floor(3 * t),
        sp.ceiling(3 * t),
        sp.Mod(-t, 0.45),
        sp.pi * t / 3,
    ]
    formulas += [sp.Max(t, 0.5, 2 - 4 * t), sp.Min(t, 0.5), sp.Heaviside(t - 0.55), sp.E * sp.sqrt(2) * t]
    formulas += [sp.Piecewise((1, t < 0.3), (t, (t < 0.7) ^ (t > 0.5)), (-t, True))]
    formulas += [abs(sp.exp(sp.sqrt(t))), abs(sp.log(t) + t)]
    s = m.variable("s", 0.12 + m.time)
    m.variable("f", [formula.subs(t, s) for formula in formulas])
    result = m.build().simulate(stop=0.8, interval=0.1)
    for row in np.flatnonzero(np.isin(result.time, np.arange(9) / 10)):
        assert result["f"][row] == approx([float(each.subs(t, result["s"][row])) for each in formulas])


def test_arrays_bound_parameters_and_initial_equations(m):
    gain = m.parameter("gain", 1)
    half = m.constant("half", sp.Rational(1, 2))
    a = m.parameter("A", np.array([[-1, half], [0, -2]]) * gain)
    level = m.parameter("level", fixed=False, start=1)
    x = m.output("x", shape=2, start=[gain, 0], fixed=[True, False], nominal=2, min=-10, unit="m")
    m.equation(m.der(x), a @ x)
    m.initial_equation(sp.Eq(x[1], level))
    m.initial_equation(level**2, 9)
    result = m.build().simulate(tolerance=1e-9, set={"gain": 2})
    assert result["x"][-1] == approx(linalg.expm(np.array([[-2, 1], [0, -4]])) @ [2, 3], abs=1e-7)


def test_derivatives_and_matrices_as_sympy_writes_them(m):
    x = m.variable("x", shape=2, start=1, fixed=True)
    y = m.variable("y", shape=(2, 1))
    m.equation([sp.Eq(x[0].diff(m.time), -x[0]), sp.Eq(sp.Derivative(x[1], m.time), 2)])
    m.equation(sp.Eq(sp.Matrix([[1, 1], [0, 1]]) * sp.Matrix(y), sp.Matrix(x)))
    assert m.build().simulate(tolerance=1e-9)["y"][-1, :, 0] == approx([np.exp(-1) - 3, 3])


def test_sympy_differentiates_any_expression_in_time(m):
    t, gain = m.time, m.parameter("gain", 3)
    x, y = m.variable("x", sp.sin(t)), m.variable("y", t**2)
    rates = [(gain * x * y).diff(t), sp.diff(t * y, t, 2), sp.Derivative(sp.exp(x), t).doit()]
    m.variable("rates", [*rates, *sp.Matrix([x + y, gain]).diff(t), (x * y).diff(x)])
    sin, cos = np.sin(2), np.cos(2)
    expected = [3 * (4 * cos + 4 * sin), 12, np.exp(sin) * cos, cos + 4, 0, 4]
    assert m.build().simulate(stop=2)["rates"][-1] == approx(expected)


def test_lagranges_equation_of_an_oscillator(m):
    x, v = m.variable("x", start=1, fixed=True), m.variable("v", start=0, fixed=True)
    lagrangian = x.diff(m.time) ** 2 / 2 - 2 * x**2
    m.equation(lagrangian.diff(x.diff(m.time)).diff(m.time), lagrangian.diff(x))
    m.equation(v, m.der(x))
    assert m.build().simulate(tolerance=1e-9)["x"][-1] == approx(np.cos(2))


def test_symbols_can_be_looked_up_and_other_sympy_code_is_unaffected(m):
    x, y, plain = m.variable("x"), m.variable("y"), sp.Symbol("plain")
    assert [x, y, x + y].index(y + x) == 2
    assert y not in [x]
    assert {x: 1, y: 2}[y] == 2
    assert sp.solve(2 * x - y, x) == [y / 2]
    assert plain + 1 != 2
    assert plain + 1


def test_events(m):
    h = m.variable("h", shape=2, start=[5, 20], fixed=True)
    v = m.variable("v", shape=2, start=0, fixed=True)
    low = m.variable("low", h[0] < 1.25, start=False, fixed=True)
    dips = m.variable("dips", type=int, start=0, fixed=True)
    flips = m.variable("flips", type=int, start=0, fixed=True)
    light = m.variable("light", type=Light, start=Light.Red, fixed=True)
    held = m.variable("held")
    m.variable("guarded", m.no_event(sp.Piecewise((sp.sqrt(1.7 - m.time), m.time < 1.7), (0, True))))
    m.equation(m.der(h), v)
    m.equation(m.der(v), -10)
    for i in range(2):
        with m.when(h[i] < 0):
            m.reinit(v[i], -0.75 * m.pre(v[i]))
    with m.when(m.edge(low)):
        m.equation(dips, m.pre(dips) + 1)
    with m.when([m.change(low), m.change(light)]):
        m.equation(flips, m.pre(flips) + 1)
    with m.when(m.initial()):
        m.equation(held, h[1])
    with m.elsewhen(m.sample(0.5, 1)):
        m.equation(held, sp.Piecewise((h[1], h[1] > 0), (0, True)))
    with m.when(sp.Eq(dips, 1) & ~m.pre(low) & ~low):
        m.equation(light, Light.Green)
    with m.when(m.time > 2.2):
        m.terminate("enough")
    m.assertion([each > -1 for each in h], "fell through")
    model = m.build()
    with pytest.warns(bridge.BridgeWarning, match="enough"):
        result = model.simulate(stop=5, tolerance=1e-9)
    assert jump_times(result, "v[1]") == approx([1])
    assert jump_times(result, "v[2]") == approx([2])
    assert [result[name][-1] for name in ("time", "dips", "flips", "light")] == approx(
        [2.2, 1, 3, Light.Green]
    )
    assert sorted(set(result["held"].round(5))) == [8.75, 18.75, 20]
    assert len(model._flat.section.whens[0].branches[0].conditions[0].columns[0]) == 2


def test_reducers(m):
    weights = np.sin(np.arange(1.0, 28.0)).reshape(3, 9)
    a = m.variable("A", [[sp.cos(w * m.time + 2) for w in row] for row in weights])
    m.variable("saddle", m.vmax(m.vmin(row) for row in a))
    m.variable("rows", [m.vmax(row * np.arange(2, 11)) - m.vmin(a) for row in a])
    m.variable("total", [sum(row**2) for row in a])
    m.variable("mixed", m.vmin([a[0, 0], m.time - 1, 0]))
    m.variable("winners", [m.argvmax(a[:, 0]), m.argvmin([m.time, m.time])], type=int)
    result = m.build().simulate(stop=3, interval=0.25, outputs="*")
    values = np.cos(weights * result.time[:, None, None] + 2)
    assert result["saddle"] == approx(values.min(axis=2).max(axis=1))
    assert result["rows"] == approx(
        (values * np.arange(2, 11)).max(axis=2) - values.min(axis=(1, 2))[:, None]
    )
    assert result["total"] == approx((values**2).sum(axis=2))
    assert result["mixed"] == approx(np.minimum(np.minimum(values[:, 0, 0], result.time - 1), 0))
    assert list(result["winners"][-1]) == [values[-1, :, 0].argmax() + 1, 1]


def test_natural_transition_conserves_charge(m):
    u = m.variable("u", shape=2, start=[4, 0], fixed=True)
    i = m.variable("i")
    m.equation([m.der(u[0]), 3 * m.der(u[1])], [-i, i])
    with m.mode("Closed"):
        m.equation(u[0], u[1])
    with m.mode("Open", initial=True):
        m.equation(i, 0)
    with m.transition("Open", "Closed", when=m.time > 0.5):
        m.natural()
    m.variable("isOpen", sp.Eq(m.active_mode, 2))
    result = m.build().simulate()
    assert result["u"][-1] == approx([1, 1])
    assert list(result["isOpen"][[0, -1]]) == [1, 0]


def test_rows_of_a_loop_share_one_shape(m):
    x = m.variable("x", shape=120)
    for i in range(2, 119):
        m.equation(m.der(x[i]), (i + 0.5) * x[i - 1] - 3 * x[i] * x[i + 1])
    (equation,) = m.build()._flat.section.equations
    assert equation.formula.rows == 117
    assert len(equation.formula.columns) == 4


def test_loop_stays_a_loop_in_modelica_beside_its_boundary(m):
    inlet, x = m.input("inlet"), m.variable("x", shape=20)
    m.equation(m.der(x), [inlet, *x[:-1]] - x)
    assert m.build().to_modelica().count("der(") == 2


def test_later_passes_point_at_the_python_line(m):
    x = m.variable("x")
    m.equation(x, 1)
    m.equation(x, m.time)
    line = inspect.currentframe().f_lineno - 1
    with pytest.raises(ModelError) as caught:
        m.build().simulate()
    assert f"test_builder.py:{line}: m.equation(x, m.time)" in str(caught.value)


def in_when(m, action):
    with m.when(m.time > 1):
        action()


MISTAKES = {
    "Python's True": lambda m, x, b: m.when(x == x),
    r"decide at once that Der\(x\) is not -x": lambda m, x, b: m.equation(m.der(x) == -x),
    r"decide at once that 2\*x is not 1": lambda m, x, b: m.when(2 * x != 1),
    r"decide at once that x \+ 1 is not 2": lambda m, x, b: sp.Piecewise((1, x + 1 == 2), (0, True)),
    r"decide at once that floor\(time\) is not 3": lambda m, x, b: (x > 0) | (sp.floor(m.time) == 3),
    "decide at once that x is not b": lambda m, x, b: sp.Piecewise((1, x == b), (0, True)),
    r"decide at once that Mod\(x, 2\) is not 0": lambda m, x, b: np.where(np.array([x % 2]) == 0, 1, 2),
    "decide at once that x is not 4": lambda m, x, b: x in (4, 5),
    "cannot wait for the value of ~b": lambda m, x, b: sp.Piecewise((1, ~b and x > 0), (0, True)),
    "cannot wait for the value of b &": lambda m, x, b: not (b & (x > 0)),
    "cannot wait for the value of x - 1": lambda m, x, b: 1 if x - 1 else 0,
    "not the model's time": lambda m, x, b: x.diff(sp.Symbol("t")),
    "must be one in time": lambda m, x, b: m.equation(x, m.vmax([x, 1]).diff(m.time)),
    "decide at once that x is not 1": lambda m, x, b: sp.Piecewise((1, x == 1), (0, True)),
    "decide at once that x is not 2": lambda m, x, b: x != 2,
    "cannot wait for the value of b": lambda m, x, b: b and x > 0,
    "SymPy has decided": lambda m, x, b: m.equation(sp.Eq(x, x)),
    "not an equation": lambda m, x, b: m.equation(x + 1),
    "found str": lambda m, x, b: m.equation(x, "2*x"),
    "symbol y is not declared": lambda m, x, b: m.equation(x, sp.Symbol("y")),
    "another model": lambda m, x, b: m.equation(x, ModelBuilder("N").variable("x")),
    "gamma is not supported": lambda m, x, b: m.equation(x, sp.gamma(x)),
    "not a finite real": lambda m, x, b: m.equation(x, x / 0),
    "no condition holds": lambda m, x, b: m.equation(x, sp.Piecewise((1, b))),
    "mix a Boolean and a number": lambda m, x, b: m.equation(b, x),
    "b is Boolean": lambda m, x, b: m.equation(x, 2 * b),
    "x is a number": lambda m, x, b: m.when(x),
    "for equality": lambda m, x, b: m.when(sp.Eq(x, 1)),
    "Integer a Real value": lambda m, x, b: m.variable("k", 0.5, type=int),
    r"shapes \(2,\) and \(3,\)": lambda m, x, b: m.equation([x, x], [1, 2, 3]),
    "differ in length": lambda m, x, b: m.parameter("p", [[1, 2], [3]]),
    "start of y has the shape": lambda m, x, b: m.variable("y", shape=3, start=[1, 2]),
    "parameters only": lambda m, x, b: m.parameter("p", 2 * x),
    "p has no value": lambda m, x, b: m.parameter("p"),
    "not finite": lambda m, x, b: m.parameter("p", float("nan")),
    "no attribute strat": lambda m, x, b: m.variable("y", strat=1),
    "must be True or False": lambda m, x, b: m.variable("y", fixed=2.5),
    "declared twice": lambda m, x, b: m.input("x"),
    "reserved word": lambda m, x, b: m.variable("flow"),
    "not a name": lambda m, x, b: m.variable("y; z"),
    "not a type": lambda m, x, b: m.variable("y", type=str),
    "not a shape": lambda m, x, b: m.variable("y", shape=-1),
    "pre takes a variable": lambda m, x, b: m.equation(x, m.pre(2 * x)),
    "no derivative": lambda m, x, b: m.equation(x, m.der(b)),
    "not empty": lambda m, x, b: m.vmax([]),
    "sample cannot vary": lambda m, x, b: m.when(m.sample(0, x)),
    "`reinit` cannot stand": lambda m, x, b: m.reinit(x, 0),
    "follows no `when`": lambda m, x, b: m.elsewhen(b),
    "must be a variable": lambda m, x, b: in_when(m, lambda: m.equation(2 * x, 1)),
    "takes a continuous variable": lambda m, x, b: in_when(m, lambda: m.reinit(b, b)),
    "two values": lambda m, x, b: (in_when(m, lambda: m.equation([x, x], 1)), m.build()),
    "other variables than its": lambda m, x, b: (
        in_when(m, lambda: m.equation(x, 1)),
        m.elsewhen(b),
        m.build(),
    ),
    "no mode is initial": lambda m, x, b: (m.mode("A"), m.build()),
    "each initial": lambda m, x, b: (m.mode("A", initial=True), m.mode("B", initial=True)),
    "there is no mode A": lambda m, x, b: (m.transition("A", "B", when=b), m.build()),
    "finite numbers": lambda m, x, b: m.experiment(stop=x),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake_is_refused_at_the_callers_line(m, message):
    with pytest.raises(ModelError, match=message) as caught:
        MISTAKES[message](m, m.variable("x"), m.variable("b", type=bool))
    position = caught.value.position
    assert position.file == __file__
    assert "m." in position.text or "lambda" in position.text
    assert caught.value.notes
