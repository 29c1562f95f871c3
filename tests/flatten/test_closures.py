"""Functions as arguments."""

import math

import numpy as np
import pytest
from scipy import special

import bridge

FUNCTIONS = """
partial function Scalar input Real u; output Real y; end Scalar;
partial function Surface input Real u, v; output Real y; end Surface;
function square extends Scalar; algorithm y := u^2; end square;
function line input Real a, u; input Real b[2] = {0, 0}; output Real y = a*u + sum(b); end line;
function saddle extends Surface; algorithm y := u*v^2; end saddle;
function growth extends Scalar; input Real z; algorithm y := u*exp(u) - z; end growth;
function wave extends Scalar; input Real w; algorithm y := cos(w*u); end wave;
function simpson input Scalar f = square; input Real a = 0, b = 1; output Real y;
  algorithm y := (b - a)*(f(a) + 4*f(u = (a + b)/2) + f(b))/6; end simpson;
function strip extends Scalar; input Surface g; algorithm y := simpson(function g(v = u), 0, 2); end strip;
function bisect input Scalar f; output Real u; protected Real low = 0, high = 10; algorithm
  while high - low > 1e-13 loop u := (low + high)/2; if f(u) > 0 then high := u; else low := u; end if;
  end while; end bisect;
function adaptive input Scalar f; input Real a, b; output Real y; protected Real m = (a + b)/2; algorithm
  y := simpson(f, a, m) + simpson(f, m, b);
  if abs(y - simpson(f, a, b)) > 1e-11 then y := adaptive(f, a, m) + adaptive(f, m, b); end if; end adaptive;
function f input Real u; output Real y = 1000; end f;
"""


def test_each_form_of_argument(gives):
    model = gives(
        """parameter Real k = 3; Real a = simpson(square, b = time), b = simpson(), d[3],
        c = simpson(function line(a = k, b = {time, 1})), e = simpson(function strip(g = saddle), 0, time),
        v[2] = simpson(function square(), 0, {1, time});
        equation for i in 1:3 loop d[i] = simpson(function line(a = i*time)); end for;""",
        {"a": 8 / 3, "b": 1 / 3, "c": 4.5, "d": [1, 2, 3], "e": 16 / 3, "v": [1 / 3, 8 / 3]},
        FUNCTIONS,
        time=2,
    )
    assert not model.by_name["k"].structural


def test_in_compiled_loops_and_recursions(tmp_path):
    (tmp_path / "M.mo").write_text(f"""{FUNCTIONS} model M Real w = bisect(function growth(z = time)),
      s = adaptive(function wave(w = time), 0, 1), rate = der(s); end M;""")
    result = bridge.load(tmp_path / "M.mo").simulate(start=1, stop=3, interval=0.5)
    t = result.time
    np.testing.assert_allclose(result["w"], special.lambertw(t).real, atol=1e-9)
    np.testing.assert_allclose(result["s"], np.sin(t) / t, atol=1e-8)
    np.testing.assert_allclose(result["rate"], np.cos(t) / t - np.sin(t) / t**2, atol=1e-7)


def test_on_constants(gives):
    gives(
        "constant Real c = adaptive(function wave(w = 1), 0, 1); Real s = c;", {"s": math.sin(1)}, FUNCTIONS
    )


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("simpson(1)", "must be a function, but is Integer"),
        ("square(square)", "must be Real, but is the function square"),
        ("square", "must be Real, but is the function square"),
        ("simpson(wave)", "needs a value for w"),
        ("simpson(function wave(q = 1))", "has no input q"),
        ("simpson(function wave(1))", "bound by name"),
        ("simpson(function wave(u = 1, w = 1))", "takes 0 arguments"),
        ("simpson(Scalar)", "has no algorithm"),
        ("simpson(if time > 1 then square else f)", "cannot change during the run"),
    ],
)
def test_fault(refuses, value, words):
    refuses(f"Real x = {value};", words, FUNCTIONS)
