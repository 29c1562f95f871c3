"""Each construct of the language, on models whose steady states are known in closed form."""

import math

import numpy as np
import pytest

from bridge import load
from bridge.diagnostics import ModelError, UsageError
from bridge.plugins.bounds.analysis import bound
from tests.support.models import EXAMPLES, loaded
from tests.support.steady_states import bounded

X = "Real x(min = -5, max = 5);"
THERMOSTAT = """
  parameter Real power = 3; Real x(min = -5, max = 9);
equation
  initial mode Heating der(x) = power - x; end mode;
  mode Cooling der(x) = 2 - x; end mode;
  transition Heating -> Cooling when x > 4 then continuous x; end transition;
  transition Cooling -> Heating when x < 1 then continuous x; end transition;
"""


def assert_pieces(case, expected, name="x", slack=1e-6):
    found = np.array([piece.hull[name] for piece in case.pieces]).reshape(-1, 2)
    expected = np.array([ends if isinstance(ends, tuple) else (ends, ends) for ends in expected]).reshape(
        -1, 2
    )
    assert found == pytest.approx(expected, abs=slack)
    assert (found[:, 0] <= expected[:, 0]).all() and (found[:, 1] >= expected[:, 1]).all()


@pytest.mark.parametrize(
    ("rate", "roots"),
    [
        ("x^2 + 1", []),
        ("abs(x) - 2", [-2, 2]),
        ("max(x, -2*x) - 2", [-1, 2]),
        ("min(x, 1) - x/4", [0, 4]),
        ("if x > 0 then log(x) else x + 3", [-3, 1]),
        ("if x > 0 and log(x) > 1 then x - 4 else x + 1", [-1, 4]),
        ("if x < 0 or sqrt(x) < 1 then x + 1 else 1/(x - 1) - 1", [-1, 2]),
        ("if x >= 1 then x - 1 else 7", [1]),
        ("vmax((x - i)^2 for i in 1:3) - 4", [1, 3]),
        ("x - argvmax({1, x, 2*x - 2.5})", [1, 2, 3]),
        ("sum(vmin(i*x + j for j in 1:2) for i in 1:3) - 9", [1]),
        ("sin(x)", [-math.pi, 0, math.pi]),
        ("cosh(x) - 2", [-math.acosh(2), math.acosh(2)]),
        ("x^1.5 - 8", [4]),
        ("x^1.5", [0]),
        ("x^floor(abs(x)) - 6.25", [-2.5, 2.5]),
        ("1/x - x", [-1, 1]),
        ("1 - delay(x, 2)", [1]),
        ("atan2(1, x) - 3*atan(1)", [-1]),
    ],
)
def test_roots(rate, roots):
    assert_pieces(bounded(f"{X} equation der(x) = {rate};", without=["lp", "sdp"]), roots)


def test_conditionals_with_the_solver_alone():
    body = f"{X} equation der(x) = if x > 0 then abs(x - 2) - 1 else x + 3;"
    case = bounded(body, without=["intervals", "lp"], resolution=0.3, max_boxes=6)
    assert_pieces(case, [-3, 1, 3], slack=0.3)


def test_a_mode_is_bounded_where_no_transition_fires():
    assert_pieces(bounded(THERMOSTAT), [2, 3])
    assert_pieces(bounded(THERMOSTAT, "power=5"), [2])
    assert_pieces(bounded(THERMOSTAT, "power=3:6"), [2, (3, 4)])
    claim = bounded(THERMOSTAT, prove="x < 2.5").claims[0]
    assert claim.state == pytest.approx({"x": 3, "activeMode": 1})


def test_modes_that_depend_on_time():
    clutch = load(EXAMPLES / "clutch.mox", set={"tau2": -1})
    options = {"resolution": 1 / 16, "workers": 1}
    with pytest.warns(UserWarning, match="edge"):
        locked = bound(clutch, ranges=["w*=0:5", "time=1.2:1.8"], **options)
        both = bound(clutch, ranges="w*=0:5", **options)
    assert len(locked.cases[0].pieces) == 1 and "`time`" in str(locked)
    slips = np.sort([round(np.mean(np.subtract(*piece.hull.values()))) for piece in both.cases[0].pieces])
    assert slips.tolist() == [0, 2]


def test_parameters_and_limits_follow_an_uncertain_parameter():
    body = "parameter Real a = 1, b = 2*a, c = b^2; Real x(min = 0, max = 10*a); equation der(x) = c - x;"
    assert_pieces(bounded(body, "a=1:2"), [(4, 16)])


def test_each_element_of_an_array_varies_on_its_own():
    body = f"""parameter Real k[2] = {{1, 1}}; input Real u(start = 2); {X}
      equation der(x) = k[1] - k[2] + u - x;"""
    assert_pieces(bounded(body, "k=25%", "u=50%"), [(0.5, 3.5)])


def test_cases_of_booleans_and_enumerations():
    body = f"""type Size = enumeration(Small, Large);
      input Size size(start = Size.Small); input Boolean on; {X}
      equation der(x) = (if on then 1 else 0) + (if size == Size.Large then 2 else 0) - x;"""
    cases = bound(loaded(body), {"on": [False, True], "size": "Small,Size.Large"}, workers=1).cases
    assert [np.mean(case.hull["x"]) for case in cases] == pytest.approx([0, 2, 1, 3])


def test_a_folded_constant_is_rounded_outward():
    body = "parameter Real p = exp(1); Real x(min = 0, max = 9); equation der(x) = p - x;"
    assert bounded(body, prove="x <= 2.718281828459045").claims[0].verdict == "undecided"


def test_a_multiple_of_a_rounded_constant_is_rounded_outward():
    body = "constant Real pi = 2*asin(1); Real x(min = 0, max = 9); equation der(x) = 2*pi/3 - x;"
    lo, hi = bounded(body).hull["x"]
    assert lo < 2 * math.pi / 3 - 1e-13 and 2 * math.pi / 3 + 1e-13 < hi < lo + 1e-9


def test_an_algebraic_loop_is_torn():
    body = f"""parameter Real p = 1; {X} Real a(min = -9, max = 9), b(min = -9, max = 9);
      equation der(x) = a - x; a = 3*p - 2*b; b = 2*a - p;"""
    case = bounded(body, "p=1:2", outputs="b", resolution=0.05)
    assert_pieces(case, [(1, 2)], slack=1e-3)
    assert_pieces(case, [(1, 2)], "b", slack=1e-3)


def test_a_model_without_states():
    assert_pieces(bounded(f"{X} Real y = 2*x; equation x*y = 8;"), [-2, 2])
    assert_pieces(bounded("parameter Real p = 1; Real x = 2*p;", "p=1:2"), [(2, 4)])


def test_a_long_chain_of_definitions():
    body = f"{X} Real y[1500]; equation y[1] = x; y[2:end] = y[1:end - 1] .+ 0.001; der(x) = y[end];"
    assert_pieces(bounded(body, without=["lp", "sdp"]), [-1.499])


def test_a_held_variable_takes_any_value_and_refutes_nothing():
    body = f"""{X} discrete Real u(min = 0, max = 2, start = 1);
      equation der(x) = u - x; when x > 3 then u = 1; end when;"""
    case = bounded(body, prove=["x < 1.5", "x < 3"], resolution=0.1)
    assert_pieces(case, [(0, 2)])
    assert [claim.verdict for claim in case.claims] == ["undecided", "proven"]


def test_a_compiled_loop_is_refused_by_name():
    body = f"""function halved input Real x; output Real y; algorithm
        y := x; while y > 1 loop y := y/2; end while; end halved;
      {X} equation der(x) = halved(x);"""
    with pytest.raises(ModelError, match=r":3:.*cannot enclose a compiled loop"):
        bounded(body)


@pytest.mark.parametrize(
    ("body", "vary", "error", "message"),
    [
        ("Real x(min = 0); equation der(x) = -x;", [], UsageError, r"(?s):1:.*for `x`.*--range x=LO:HI"),
        (f"{X} Real z; equation der(x) = -x; sin(z) = x;", [], UsageError, "no range to search for `z`"),
        (f"{X} equation der(x*time) = -x;", [], ModelError, ":1:.*`der` of an expression in `time`"),
        (f"{X} equation der(x) = 1e300*x;", [], ModelError, "beyond 1e"),
        (
            f"{X} parameter Real p(fixed = false); initial equation p = x; equation der(x) = p - x;",
            [],
            ModelError,
            "`p`, which the initial equations determine",
        ),
        (
            "parameter Integer n = 2; Real x[n](each min = 0, each max = 1); equation der(x) = -x;",
            ["n=2,3"],
            UsageError,
            "`n`: it shapes",
        ),
        (f"{X} parameter Real p = 0; equation der(x) = p - x;", ["p=5%"], UsageError, "its value is 0"),
    ],
)
def test_what_cannot_be_enclosed_is_refused_by_name(body, vary, error, message):
    with pytest.raises(error, match=message):
        bounded(body, *vary)
