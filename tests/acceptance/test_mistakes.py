"""Mistakes that newcomers to Modelica make, and what they are told."""

import pytest

import bridge
from tests.support.models import loaded
from tests.support.parts import joined


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("Integer n; equation when sample(0, 0.1) then n = n + 1; end when;", "is `pre(n)`"),
        (
            "Boolean on; equation on = if time < 1 then true elseif time > 2 then false else on;",
            "is `pre(on)`",
        ),
        ("Integer n[2]; equation when time > 1 then n = {1, n[2] + 1}; end when;", "is `pre(n[2])`"),
        ("Real x; equation when time > 1 then x = 1; else x = 0; end when;", "a `when` has no `else`"),
        (
            "Real x; equation if time > 1 then x = 1; else if time > 2 then x = 2; else x = 3; end if;",
            "`elseif`",
        ),
        (
            "Real x; equation when time > 1 then x = 1; end when; when time > 2 then x = 2; end when;",
            "`elsewhen`",
        ),
        ("Real x; equation 2*der(x) = 1; when x > 1 then x = 0; end when;", "`reinit(x, value);`"),
        ("Boolean b; equation initial mode A b = activeMode == 1; end mode;", "Integer(e)"),
        (joined("Source u; Resistor r;", "u.p r.p, u.n r.n", ""), "such as a ground"),
        ("Real x = sin(t);", "is called `time`"),
        ("Real x = ln(time);", "is `log`"),
        ("Real x; equation x' = 1;", "`der(x)`"),
    ],
)
def test_it_is_refused_with_the_remedy(source, words):
    with pytest.raises(bridge.ModelError) as caught:
        loaded(source).to_modelica()
    assert words in " ".join([caught.value.message, *caught.value.notes])
    assert caught.value.position.line


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("Real x; equation when sample(0, 0.1) then x = 0.9*x + 1; end when;", r"is `pre\(x\)`"),
        ("function f output Real y; algorithm end f; Real x = f();", "never assigns its output y"),
        ("parameter Real mass(min = 0) = -1; Real x = mass;", "`mass` is -1, below its min of 0"),
        ("parameter Real a = 1, b[2](each max = a) = {1, 2*a};", r"`b\[2\]` is 2, above its max of 1"),
        ("Real x = time; annotation(experiment(stopTime = 5, __Tool_Method = 1));", "Did you mean StopTime"),
    ],
)
def test_it_gets_one_warning(source, words):
    with pytest.warns(bridge.BridgeWarning, match=words) as caught:
        loaded(source).to_modelica()
    assert len(caught) == 1
