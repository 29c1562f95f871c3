"""Modes and transitions in the written Modelica."""

import numpy as np
import pytest

import bridge
from tests.support.models import EXAMPLES, loaded
from tests.support.other_tools import (
    RunFailed,
    in_bridge,
    in_openmodelica,
    in_rumoca,
    needs_omc,
    together_in_openmodelica,
    written,
)
from tests.support.parts import joined
from tests.support.results import CLUTCH_AFTER, CLUTCH_BEFORE, CLUTCH_END
from tests.support.written_models import assert_closed_forms
from tests.support.written_modes import SWITCHED, clutch

TIMES = 3 * np.arange(1, 7) / 7

NO_ROOT = clutch("w1^2 + w2^2 = -pre(w1);")
FAILURES = {
    "no root": (NO_ROOT, "Slipping -> Locked is singular, or has no solution"),
    "singular at that time": (
        clutch("max(pre(w1) - 8, 0)*w1 = pre(w1);"),
        "Slipping -> Locked is singular, or has no solution",
    ),
    "a branch that makes a state jump after the experiment's end": (
        "Real v(start = 0), i; equation der(v) = 1 - i; if time > 2 then v = 5; else i = 0; end if;",
        "v has to jump",
    ),
    "modes without a solution": (
        joined(
            "Source u(V = 0, offset = 1); Ideal.Switch a, b; Resistor r; Ground g;",
            "u.p a.p, a.n b.p r.p, g.p u.n b.n r.n",
            "a.closed = time >= 1; b.closed = time >= 2;",
        ),
        "which has no solution",
    ),
    "a reinit of what is no state": (
        """Real x(start = 0, fixed = true);
        equation
          initial mode A der(x) = 1; end mode; mode B x = 2; end mode;
          transition A -> B when time > 1 then end transition;
          when time > 2 then reinit(x, 0); end when;""",
        "reinit of x contradicts a constraint",
    ),
}


@pytest.mark.parametrize("case", SWITCHED)
def test_rumoca_gives_the_right_answer(case):
    source, forms = SWITCHED[case]
    assert_closed_forms(in_rumoca(written(source), 3, 7), forms, TIMES)


@needs_omc
def test_openmodelica_gives_the_right_answers():
    runs = together_in_openmodelica({case: written(source) for case, (source, _) in SWITCHED.items()}, 3, 7)
    for case, (_, forms) in SWITCHED.items():
        assert_closed_forms(runs[case], forms, TIMES)


@pytest.mark.parametrize("case", ["momentum", "cascade_at_start"])
def test_our_front_end_reads_it_back(case):
    source, forms = SWITCHED[case]
    assert_closed_forms(in_bridge(loaded(written(source)), 3, 7), forms, TIMES)


def test_the_clutch_example_is_short_and_right():
    text = bridge.load(EXAMPLES / "clutch.mox").to_modelica()
    lines = [line.strip() for line in text.splitlines()]
    assert "I2*der(w2) = tau2 - tau21;" in lines
    assert "0 = if activeMode == Mode.Locked then der(w1) - der(w2) else tau21 - d*(w2 - w1);" in lines
    assert "'w1 after Slipping -> Locked' = (I1*w1 + I2*w2)/(I1 + I2);" in lines
    assert "function" not in text
    run = in_rumoca(text, 3, 3, inputs="tau1 = 1, tau2 = 0")
    speeds = np.column_stack([run.columns["w1"], run.columns["w2"]])
    around = speeds[np.abs(run.time - 1) < 1e-6]
    expected = [CLUTCH_BEFORE, CLUTCH_AFTER, CLUTCH_END]
    np.testing.assert_allclose([around[0], around[-1], speeds[-1]], expected, rtol=1e-6)


def test_a_pendulum_stays_on_its_circle_at_a_loose_tolerance():
    run = in_rumoca(written(SWITCHED["over_the_top"].source), 10, 200, tolerance=1e-4)
    assert max(run.columns["y"]) > 0.99
    assert np.abs(np.asarray(run.columns["radius"]) - 1).max() < 1e-6


def on_a_curve(start, curve):
    return f"""Real x(start = {start}), y(start = 2, fixed = true), vx, vy(start = 0, fixed = true), F, n = 2;
    equation der(x) = vx; der(y) = vy; der(vx) = -F*x; der(vy) = -F*y - 1;
      initial mode On {curve}; end mode; mode Off F = 0; end mode;
      transition On -> Off when time > 5 then continuous x, y, vx, vy; end transition;"""


def test_a_negative_base_with_a_variable_as_its_exponent():
    source = on_a_curve(-1, "x^n + y^2 = 6.25")
    for run in (
        in_bridge(loaded(source), 1, 4),
        in_rumoca(written(source), 1, 4),
        in_bridge(loaded(written(source)), 1, 4),
    ):
        x, y, vx, vy = (run.columns[name] for name in ("x", "y", "vx", "vy"))
        assert x[0] == pytest.approx(-1.5)
        np.testing.assert_allclose((vx**2 + vy**2) / 2 + y, 2, rtol=1e-6)


@pytest.mark.parametrize(("start", "curve"), [(-1.5, "sqrt(x) + y^2 = 5"), (0, "x^2 + y^2 = 5")])
def test_a_start_value_that_allows_no_newton_step_is_replaced(start, curve):
    model = loaded(on_a_curve(start, curve))
    with pytest.warns(bridge.BridgeWarning, match="from the start value of x"):
        text = model.to_modelica()
    for run in (in_bridge(model, 1, 4), in_bridge(loaded(text), 1, 4), in_rumoca(text, 1, 4)):
        assert run.columns["x"][0] == pytest.approx(1)


def test_loops_that_modes_do_not_affect_stay():
    source = clutch("natural;").replace(
        "equation", "Real T[100]; equation for i in 1:100 loop der(T[i]) = i*w1; end for;", 1
    )
    assert "der(T[i]) = i*w1;" in written(source)


def test_the_text_grows_in_step_with_the_number_of_independent_instances():
    def length(count):
        joints = ",".join(f"a[{k}].a c[{k}].flange_a, b[{k}].a c[{k}].flange_b" for k in range(1, count + 1))
        parts = f"Inertia a[{count}], b[{count}]; Ideal.Clutch c[{count}];"
        return len(written(joined(parts, joints, f"c.engaged = fill(time > 1, {count});")).splitlines())

    assert length(8) < 4 * length(2)


@pytest.mark.parametrize("case", FAILURES)
def test_a_switch_that_fails_ends_in_an_assert(case):
    source, message = FAILURES[case]
    with pytest.raises(RunFailed, match=message):
        in_rumoca(written(source), 3, 7)


@needs_omc
def test_a_switch_that_fails_stops_openmodelica():
    with pytest.raises(RunFailed, match=FAILURES["no root"][1]):
        in_openmodelica(written(NO_ROOT), 3, 7)


def test_an_ill_posed_transition_is_refused():
    with pytest.raises(bridge.ModelError, match="Slipping -> Locked leaves 1 degree of freedom open"):
        written(clutch(""))


def test_a_discrete_equation_that_is_not_solved_is_refused_by_name():
    source = """Integer n; equation
      initial mode A 2*n = 4; end mode; mode B n = 1; end mode;
      transition A -> B when time > 1 then end transition;"""
    with pytest.raises(bridge.ModelError, match="`n` does not stand alone"):
        written(source)
