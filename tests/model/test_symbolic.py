import numpy as np
import pytest
import sympy as sp
from pytest import approx

import bridge
from bridge.model.evaluate import evaluate
from tests.support.models import EXAMPLES, loaded

der, pre, when, reinit = map(sp.Function, ("der", "pre", "when", "reinit"))


def test_equations_are_those_of_the_chosen_mode():
    model = bridge.load(EXAMPLES / "clutch.mox")
    i1, d, w1, w2, tau1, tau21 = sp.symbols("I1 d w1 w2 tau1 tau21")
    slipping, locked = set(model.equations()), set(model.equations("Locked"))
    assert sp.Eq(i1 * der(w1), tau1 + tau21) in slipping & locked
    assert slipping - locked == {sp.Eq(tau21, d * (w2 - w1))}
    assert locked - slipping == {sp.Eq(w1, w2)}
    for modes, message in (("Lock", "no mode Lock"), (["Locked", "Slipping"], "never active together")):
        with pytest.raises(bridge.UsageError, match=message):
            model.equations(modes)


def test_initial_equations():
    equations = bridge.load(EXAMPLES / "column.mox").equations(initial=True)
    assert equations == [sp.Eq(der(sp.Symbol(f"x[{i}]")), 0) for i in range(1, 33)]


def test_when_clauses():
    body = """
    Real x[2], k;
    equation
      for i in 1:2 loop when x[i] > i then reinit(x[i], 0); end when; end for;
      when x[1] > 0 then k = 1; elsewhen {x[2] > 0, time > 3} then k = pre(k); end when;
    """
    x1, x2, k, time = map(sp.Symbol, ("x[1]", "x[2]", "k", "time"))
    assert loaded(body).equations() == [
        sp.Eq(reinit(x1), when(x1 > 1, 0)),
        sp.Eq(reinit(x2), when(x2 > 2, 0)),
        sp.Eq(k, when(x1 > 0, 1, x2 > 0, pre(k), time > 3, pre(k))),
    ]


def test_residuals_agree_with_numeric_evaluation():
    body = """
    Real A[2, 3], r[2], f[8];
    Boolean b;
    equation
      for i in 1:2 loop
        r[i] = vmax(A[i, j]*j - vmin(A[k, j]^i for k in 1:2) for j in 1:3) + sum(A)/product(A);
      end for;
      b = r[1] > 1 and not r[2] <= 0.7;
      f = {div(-r[1], 0.3), rem(-r[1], 0.3), mod(-r[1], 0.3), log10(r[1]), r[1]^r[2], atan2(r[1], -r[2]),
        if b then sqrt(r[1]) else 0, noEvent(if r[1] > 1 or r[2] > 1 then ceil(r[2]) else abs(-r[2]))};
    """
    model = loaded(body)
    flat, equations = model._flat, model.equations()
    for seed in range(4):
        values = np.random.default_rng(seed).uniform(0.5, 1.5, flat.slot_count)
        values[flat.by_name["b"].offset] = seed % 2
        point = {sp.Symbol(flat.slot_name(slot)): sp.Float(value) for slot, value in enumerate(values)}
        point[sp.Symbol("b")] = sp.Integer(seed % 2)
        expected = np.concatenate([evaluate(each.formula, values) for each in flat.section.equations])
        assert [float((each.lhs - each.rhs).xreplace(point)) for each in equations] == approx(expected)
