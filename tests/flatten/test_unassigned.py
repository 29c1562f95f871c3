"""A variable of a function that is used before it is assigned."""

import warnings

import numpy as np
import pytest

import bridge
from bridge.diagnostics import BridgeWarning
from bridge.model.equations import Level
from bridge.model.evaluate import evaluate

RECORD = "record R Real a, b = 2*a, c = 1; end R;"


def model(body, call="f(time)"):
    return f"""function f input Real x; output Real y; protected Real t, v[3]; R r; Integer k = 0;
      algorithm {body} end f; Real z = {call};"""


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("y := t + x;", "t is read before it is assigned, so 0 is used"),
        ("y := y + x;", "y is read"),
        ("v[1] := x; y := v[2];", "an element of v is read"),
        ("v[1:2] := {x, x}; y := sum(v);", "an element of v is read"),
        ("y := r.a;", "r.a is read"),
        ("r.a := x; y := r.b;", "r.b is read"),
        ("t := x;", "never assigns its output y"),
        ("if k > 0 then y := x; end if;", "never assigns its output y"),
        ("for i in 1:k loop y := x; end for;", "never assigns its output y"),
    ],
)
def test_a_certain_use_is_a_warning_in_translation(flat, body, words):
    with pytest.warns(BridgeWarning, match=rf"M\.mox:[12]:\d+: warning: .*{words}") as caught:
        flat(model(body), RECORD)
    assert len(caught) == 1


def test_a_given_derivative_is_checked(flat):
    functions = """function rate input Real x, dx; output Real dy; algorithm dy := dy + dx; end rate;
      function f input Real x; output Real y = x; algorithm while y > 1 loop y := y - 1; end while;
      annotation(derivative = rate); end f;"""
    with pytest.warns(BridgeWarning, match="dy is read before"):
        flat("Real z = f(time);", functions)


def test_each_row_of_a_call_is_checked(flat):
    with pytest.warns(BridgeWarning, match="never assigns"):
        flat(model("if x > 1 then y := x; end if;", "sum(f({2, 1, 3}))"), RECORD)


@pytest.mark.parametrize(
    "body",
    [
        "y := size(v, 1) + ndims(v) + sum(size(v));",
        "for i loop v[i] := i*x; end for; y := sum(v);",
        "v[2] := x; y := v[2] + r.c;",
        "if x > 0 then y := 1; return; end if; y := 2;",
        "if x > 0 then t := 1; elseif x < -1 then t := 2; else t := 3; end if; y := t;",
        "r := R(x); y := r.b;",
    ],
)
def test_sound_code_gets_neither_a_warning_nor_a_check(flat, body):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not flat(model(body), RECORD).section.assertions


@pytest.mark.parametrize(
    ("body", "is_sound"),
    [
        ("if x > 1 then y := x; end if;", lambda x: x > 1),
        ("if x > 1 then return; end if; y := x;", lambda x: x <= 1),
        ("if x > 1 then t := x; end if; y := if x > 0 then t else 0;", lambda x: not 0 < x <= 1),
        ("v[if x > 1 then 1 else 2] := x; y := v[if x > 2 then 2 else 1];", lambda x: 1 < x <= 2),
        ("while k < x loop k := k + 1; y := k; end while;", lambda x: x > 0),
        ("y := 0; while k < x loop k := k + 1; y := t; t := 1; end while;", lambda x: x <= 0),
        ("while k < x loop k := k + 1; v[k] := 1; end while; y := sum(v);", lambda x: x > 2),
        ("if x > 2 then y := f(x - 2); elseif x > 0.7 then y := x; end if;", lambda x: 0.7 < x <= 2),
    ],
)
def test_a_use_that_depends_on_the_run_is_checked_there(flat, body, is_sound):
    checks = [each for each in flat(model(body), RECORD).section.assertions if each.level is Level.WARNING]
    for x in (-0.5, 0.5, 1.5, 2.5):
        holds = all(evaluate(check.condition, np.zeros(1), time=x).all() for check in checks)
        assert holds == is_sound(x), x


def test_the_run_names_the_place(tmp_path):
    path = tmp_path / "M.mo"
    path.write_text(
        f"{RECORD} model M\n{model('while x + k < 1 loop k := k + 1; y := 3; end while;')} end M;"
    )
    loaded = bridge.load(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert loaded.simulate(stop=0.5)["z"][-1] == 3
    with pytest.warns(BridgeWarning, match=r"(?s)M\.mo:2.*never assigns its output y"):
        loaded.simulate(stop=2)
