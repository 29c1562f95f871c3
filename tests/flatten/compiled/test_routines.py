"""Loops and recursions whose length only the run can tell."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special

import bridge
from bridge.diagnostics import BridgeWarning, SimulationError, UsageError
from bridge.flatten import limits, statements
from bridge.model import json_form
from bridge.model.routines import stored_in
from tests.support.flat_solver import solution

FUNCTIONS = """
function root input Real a; output Real x = a + 1; algorithm assert(a > 0, "not positive");
  while abs(x*x - a) > 1e-14*a loop x := (x + a/x)/2; end while; end root;
function lambert input Real z; output Real w; protected Real low = 0, high = 10; algorithm
  while high - low > 1e-14 loop w := (low + high)/2; if w*exp(w) > z then high := w; else low := w; end if;
  end while; annotation(derivative = lambertRate); end lambert;
function lambertRate input Real z, dz; output Real dw;
  algorithm dw := dz/(z + exp(lambert(z))); end lambertRate;
function collatz input Integer start; output Integer steps = 0, peak = start; protected Integer n = start;
  algorithm while true loop if n == 1 then break; end if; n := if mod(n, 2) == 0 then div(n, 2) else 3*n + 1;
  steps := steps + 1; peak := max(peak, n); end while; end collatz;
function sine input Real x; output Real y; protected Real s; algorithm
  if abs(x) < 1e-6 then y := x; else s := sine(x/3); y := 3*s - 4*s^3; end if; end sine;
function fibonacci input Integer n; output Integer y; algorithm assert(n >= 0, "negative");
  y := if n == 0 or n == 1 then n else fibonacci(n - 1) + fibonacci(n - 2); end fibonacci;
function compound input Real x; output Real y = 1; algorithm
  for k in 1:1000 loop y := y + y*x/1000; end for; end compound;
function triangle input Integer n; input Real x; output Real y = 0; algorithm
  for i in n:-1:1 loop for j in 1:i loop y := y + j*x; end for; end for; end triangle;
function sorted input Real v[:]; output Real s[size(v, 1)] = v; protected Integer j; Real t; algorithm
  for i in 2:size(v, 1) loop t := s[i]; j := i;
    while j > 1 and s[j - 1] > t loop s[j] := s[j - 1]; j := j - 1; end while; s[j] := t; end for; end sorted;
function above input Real v[:], x; output Integer k = 1; algorithm
  while true loop if v[k] > x then return; end if; k := k + 1; end while; end above;
function endless input Real x; output Real y = x; algorithm while y > 1 loop y := y + 1; end while;
  end endless;
function bottomless input Real x; output Real y; algorithm y := if x > 1 then 1 + bottomless(x) else x;
  end bottomless;
"""
VALUES = """Real u = 1 + time; Integer n = integer(u + 0.05), steps, peak, f = fibonacci(3*n);
  Real r[2] = root({1, 2}*u), s = sine(u), c = compound(u), t = triangle(n, u), v[4] = sorted({3, u, 1.5, 2});
  Real halved; equation (steps, peak) = collatz(9*n);
  algorithm halved := 10*u; while halved > 1 loop halved := halved/2; end while;"""


def expected(time):
    u = 1 + time
    n = int(u + 0.05)
    return {
        "s": math.sin(u),
        "c": (1 + u / 1000) ** 1000,
        "t": u * math.comb(n + 2, 3),
        "r": np.sqrt([u, 2 * u]),
        "v": sorted([3, u, 1.5, 2]),
        "halved": math.frexp(10 * u)[0],
        **dict(zip(("steps", "peak", "f"), [(19, 52, 2), (20, 52, 8), (111, 9232, 34)][n - 1], strict=True)),
    }


@pytest.fixture
def load(tmp_path):
    def loaded(body):
        (tmp_path / "M.mo").write_text(f"{FUNCTIONS} model M {body} end M;")
        return bridge.load(tmp_path / "M.mo")

    return loaded


def test_values_in_the_fmu_and_in_the_stored_model(load):
    model = load(VALUES)
    result = model.simulate(stop=2.5, interval=0.25)
    for time in (0, 0.75, 1.25, 2.5):
        for name, value in expected(time).items():
            np.testing.assert_allclose(result[name][result.time == time][-1], value, 1e-9, err_msg=name)
    stored = pickle.loads(
        pickle.dumps(json_form.loads(json_form.dumps(load("Real s = sine(time), r = root(time);")._flat)))
    )
    found = solution(stored, time=2)
    assert [found["s"], found["r"]] == pytest.approx([math.sin(2), math.sqrt(2)])


def test_derivatives_for_index_reduction_and_for_newton(load):
    result = load(
        """Real s = sine(time), v = der(s), a = der(v), c = der(compound(time)),
        w = lambert(time), dw = der(w), z(start = 0.1), x(start = 1, fixed = true);
        equation sine(z) = time/3; der(x) = -root(x);"""
    ).simulate(start=0.5, stop=2, tolerance=1e-9)
    t = result.time
    w = special.lambertw(t).real
    references = {
        "v": np.cos(t),
        "a": -np.sin(t),
        "c": (1 + t / 1000) ** 999,
        "dw": w / (t * (1 + w)),
        "z": np.arcsin(t / 3),
        "x": integrate.odeint(lambda x, _: -np.sqrt(x), 1, t, rtol=1e-11, atol=1e-11)[:, 0],
    }
    for name, reference in references.items():
        np.testing.assert_allclose(result[name], reference, atol=1e-5, err_msg=name)


def test_the_time_derivative_of_an_iteration_comes_with_a_warning(load):
    with pytest.warns(BridgeWarning, match="`derivative` annotation"):
        result = load("Real r = root(1 + time), v = der(r);").simulate()
    np.testing.assert_allclose(result["v"], 0.5 / np.sqrt(1 + result.time))


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    path = tmp_path_factory.mktemp("routines") / "M.mo"
    path.write_text(f"""{FUNCTIONS} model M parameter Real k[4] = zeros(4); Real e = endless(k[1] + time/2),
      b = bottomless(k[2] + time/2); Integer a = above({{1, 2}}, k[3]*floor(time)),
      f = fibonacci(integer(k[4]*time)); end M;""")
    return bridge.load(path)


@pytest.mark.parametrize(
    ("k", "words"),
    [
        ([2, 0, 0, 0], "was stopped after 10000000 passes"),
        ([0, 2, 0, 0], "bottomless was stopped: it calls itself too deeply"),
        ([0, 0, 5, 0], "a subscript of v is outside 1:2"),
        ([0, 0, 0, -1], "negative|fibonacci"),
    ],
)
def test_a_fault_inside_a_routine_ends_the_run(faulty, k, words):
    with pytest.raises(SimulationError, match=words):
        faulty.simulate(stop=1.5, set={"k": k})


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (
            "output Real y[:]; algorithm while size(y, 1) < x loop y := cat(1, y, {x}); end while;",
            "size of an",
        ),
        (
            "output Real y[600] = zeros(600); algorithm while y[1] < x loop y := y .+ 1; end while;",
            "the limit is 500",
        ),
        (
            "output Real y[1] = {0}; algorithm while y[1] < x loop y := y + f(x - 1); end while;",
            "a recursion through",
        ),
    ],
)
def test_refusals(refuses, function, words):
    refuses("Real z = sum(f(time));", words, f"function f input Real x; {function} end f;")


def summing(passes):
    return f"""function f input Real x; output Real y = 0;
      algorithm for k in 1:{passes} loop y := y + k*x; end for; end f; Real z = f(time);"""


def test_a_loop_too_long_to_write_out_is_compiled(load):
    passes = limits.MAX_PASSES + 1
    assert load(summing(passes)).simulate()["z"][-1] == math.comb(passes + 1, 2)


@pytest.mark.parametrize(("passes", "routines"), [(1200, 0), (1201, 1)])
def test_either_side_of_that_limit(load, monkeypatch, passes, routines):
    monkeypatch.setattr(statements, "MAX_PASSES", 1200)
    model = load(summing(passes))._flat
    assert len(stored_in(each.formula.shape for each in model.section.equations)) == routines
    assert solution(model, time=2)["z"] == pytest.approx(2 * math.comb(passes + 1, 2))


def test_a_stored_call_must_fit_its_routine(load):
    stored = json_form.dumps(load("Real s = sine(time);")._flat)
    with pytest.raises(UsageError, match="damaged"):
        json_form.loads(stored.replace(b'"function",1,', b'"function",0,'))
