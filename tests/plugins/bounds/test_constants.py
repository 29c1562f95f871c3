"""Constants that cancel, against their values in real numbers."""

from fractions import Fraction

import pytest

import bridge
from bridge.diagnostics import ModelError
from bridge.flatten import flatten_source

HALF = Fraction(1, 2)
# The series of (1 - cos(h))/h^2 at h = 1e-5, to 1e-32.
COSINE = HALF - Fraction(1, 24 * 10**10) + Fraction(1, 720 * 10**20)
CANCELS = "(1.0000000001 - 1)*1e10/2"


def source(tmp_path, declarations, value):
    path = tmp_path / "m.mo"
    path.write_text(
        f"model M {declarations} Real x(min = -9, max = 9); equation der(x) = {value} - x; end M;"
    )
    return path


def check(model, truth, width=1e-9):
    lo, hi = bridge.bound(model, workers=1).cases[0].hull["x"]
    assert Fraction(lo) <= truth <= Fraction(hi) and hi - lo < width


@pytest.mark.parametrize(
    ("declarations", "value", "truth"),
    [
        ("", CANCELS, HALF),
        (f"parameter Real p = {CANCELS};", "p", HALF),
        (f"parameter Real p(start = {CANCELS}) = {CANCELS} annotation(Evaluate = true);", "p", HALF),
        ("constant Real a = 1 + 1e-20; constant Real b = (a - 1)*1e20;", "b/2", HALF),
        ("final parameter Real p = 1 + 1e-20 - 1;", "p*5e19", HALF),
        (
            "parameter Real a = 1e-20; parameter Real b = 1 + a annotation(Evaluate = true);",
            "(b - 1)*5e19",
            HALF,
        ),
        ("constant Real a[2] = ({1.0000000001, 1.0000000002} .- 1)*1e10;", "a[2]/4", HALF),
        ("constant Real a[6] = {1, 1e-20, 0, 0, 0, -1};", "sum(a)*5e19", HALF),
        ("", "{1, 1e-20, -1}*{1, 1, 1}*5e19", HALF),
        ("constant Real a[3] = linspace(1, 1.0000000001, 3);", "(a[2] - 1)*1e10", HALF),
        ("constant Real a[:] = 0:0.1:0.3;", "0.5 + (a[4] - 0.3)*1e16", HALF),
        ("", "sum((1 + i*1e-20 - 1)*1e19 for i in 1:5)", 3 * HALF),
        ("", "(1.00000000000000000001 - 1)*5e19", HALF),
        ("", "(if 0.1 + 0.2 > 0.3 then 3 else 0.5)", HALF),
        ("", "floor(0.3/0.1)", 3),
        ("", "(1/3 - 0.3333333333)*1.5e10", HALF),
        ("function f input Real u; output Real y = (u + 1e-20 - u)*1e20; end f;", "f(1)/2", HALF),
        ("constant Real pi = 2*asin(1.0);", "sin(pi/6)", HALF),
        (
            "parameter Real L = 1; parameter Integer n = integer(L/0.25); parameter Real w[n] = ones(n);",
            "sum(w)",
            4,
        ),
    ],
)
def test_a_constant_is_the_real_number(tmp_path, declarations, value, truth):
    check(bridge.load(source(tmp_path, declarations, value)), truth)


def test_a_function_of_a_literal_is_enclosed(tmp_path):
    check(bridge.load(source(tmp_path, "", "(1 - cos(1e-5))*1e10")), COSINE, 0.01)


def test_a_set_value_is_not_rounded(tmp_path):
    check(bridge.load(source(tmp_path, "parameter Real p = 1;", "p"), set={"p": CANCELS}), HALF)


def test_the_proof_is_of_the_text_that_was_loaded(tmp_path):
    model = bridge.load(source(tmp_path, "", CANCELS))
    source(tmp_path, "", "1/3")
    check(model, HALF)


def test_an_fmu_carries_the_unrounded_constants(tmp_path):
    path = source(tmp_path, f"parameter Real p[2] = {{{CANCELS}, 1/3}};", "p[1] + 3*p[2]")
    bridge.load(path).to_fmu(tmp_path / "m.fmu")
    check(bridge.load(tmp_path / "m.fmu"), 3 * HALF)
    check(bridge.load(tmp_path / "m.fmu", set={"p[2]": 1}), 7 * HALF)


@pytest.mark.parametrize(
    ("declarations", "value", "message"),
    [
        (
            "parameter Real L = 0.3, h = 0.1; parameter Real w[integer(L/h)] = ones(integer(L/h));",
            "sum(w)",
            "rounding",
        ),
        ("", "1e-400*1e200*1e200", "this number"),
    ],
)
def test_what_rounding_has_decided_is_refused(tmp_path, declarations, value, message):
    with pytest.raises(ModelError, match=f"`bound` cannot enclose.*{message}"):
        bridge.bound(bridge.load(source(tmp_path, declarations, value)), workers=1)


def test_a_model_without_rounding_is_flattened_once(tmp_path):
    declarations = "parameter Integer n = 4; parameter Real w[n - 1] = {2*i for i in 1:n - 1};"
    assert not flatten_source(source(tmp_path, declarations, "sum(w)*(2*0.25)")).is_rounded
