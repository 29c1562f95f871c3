"""Aliases, balance, blocks, tearing and the initial system."""

import random

import numpy as np
import pytest
from scipy.optimize import fsolve

import bridge
from bridge.structure.program import Assign, Need, Solve, walk
from bridge.structure.translate import translate
from tests.support.models import EXAMPLES, loaded


def steps(model, kind):
    return [step for step in walk(translate(model._flat).equations) if isinstance(step, kind)]


def refusal(text):
    with pytest.raises(bridge.ModelError) as failure:
        translate(loaded(text)._flat)
    return str(failure.value)


ALIASES = """
  Real a, b, c(start = -2, fixed = true), d(start = 5), e;
equation
  a = b; b + c = 0; der(a) = -c*e; d = -e; d^2 = 1;
"""


def test_aliases_cost_the_integrator_nothing():
    needed = [step for step in steps(loaded(ALIASES), Assign) if step.need & Need.DERIVATIVES]
    assert sum(len(step.writes) for step in needed) == 2


def test_aliases_keep_their_signs_start_values_and_guesses():
    result = loaded(ALIASES).simulate(tolerance=1e-9)
    assert result["b"] == pytest.approx(2 * np.exp(-result.time))
    assert result["c"] == pytest.approx(-result["a"])
    assert result["e"] == pytest.approx(-1)


def test_an_unbalanced_model_is_told_with_the_aliases_as_written():
    message = refusal("Real a, b,\nc, lost;\nequation\na = b;\nb = c;\nc = time;\na = 2*time;")
    assert "1 equation too many in one part and 1 equation too few in another" in message
    assert all(f"m.mox:{line}: " in message for line in (4, 5, 6, 7))
    assert "determine only a, b and c" in message
    assert "No equation determines lost (line 2)" in message


def test_a_mode_that_is_unbalanced_is_named():
    message = refusal("""Real x, y; equation der(x) = y;
      initial mode A y = 1; end mode; mode B end mode;
      transition A -> B when time > 1 then end transition;""")
    assert "mode B has 1 equation too few" in message


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "Real x(start = 1, fixed = true), y(start = 1, fixed = true); equation der(x) = 1; y = 2*x;",
            "1 condition too many",
        ),
        (
            "Real x; initial equation x = 1; x = 2; equation der(x) = 1;",
            "initial system has 1 equation too many",
        ),
        ("parameter Real p(fixed = false); Real x = p;", "initial system has 1 equation too few"),
        ("parameter Real p = q, q = p; Real x = p;", "circle"),
        ("Real x = time; equation when time > 1 then reinit(x, 0); end when;", "needs a state"),
        ("Boolean b = noEvent(time > 1);", "changes at events only"),
    ],
)
def test_refusals(text, said):
    assert said in refusal(text)


def test_start_values_that_repeat_each_other_are_checked_when_they_change(tmp_path):
    model = loaded(
        "Real x(start = 1, fixed = true), y(start = 2, fixed = true); equation der(x) = 1; y = 2*x;"
    )
    assert model.simulate()["y"][-1] == pytest.approx(4)
    model.to_fmu(tmp_path / "m.fmu")
    with pytest.raises(bridge.SimulationError, match="overdetermined"):
        bridge.load(tmp_path / "m.fmu").simulate(set={"x": 3})


def test_a_reinit_that_a_constraint_undoes_stops_the_run():
    model = loaded("""Real a(start = 1, fixed = true), b, f;
      equation der(a) = f; der(b) = -f; a = b; when time > 0.5 then reinit(a, 0); reinit(b, b); end when;""")
    with (
        pytest.warns(bridge.BridgeWarning, match="except at special values"),
        pytest.raises(bridge.SimulationError, match="reinit contradicts a constraint"),
    ):
        model.simulate()


def test_tearing_leaves_one_unknown_of_a_diode_loop():
    model = loaded("Real v, i, u; equation i = 1e-12*(exp(v/0.025) - 1); u = 100*i; u + v = 5*time;")
    (loop,) = steps(model, Solve)
    assert loop.unknowns.shape == (1, 1)
    assert not loop.linear
    (root,) = fsolve(lambda v: 1e-10 * np.expm1(v / 0.025) + v - 5, 0.62)
    assert model.simulate()["v"][-1] == pytest.approx(root)


def test_a_long_chain_is_not_torn_into_a_shooting_method():
    result = loaded("""
      parameter Integer n = 300; Real x[n];
    equation
      x[1] = 1; x[n] = 1;
      for i in 2:n - 1 loop x[i - 1] - 10*x[i] + x[i + 1] = x[i]^3 - 9; end for;
    """).simulate(stop=0.01)
    assert result["x"][-1] == pytest.approx(1)


def test_like_loops_are_one_step_and_a_recurrence_keeps_its_order():
    model = loaded("""
      parameter Integer n = 50; Real a[n], b[n], total[n];
    equation
      for i in 1:n loop a[i]^3 + b[i] = i; b[i] = a[i] + time; end for;
      total[n] = a[n];
      for i in 1:n - 1 loop total[i] = total[i + 1] + a[i]; end for;
    """)
    assert [len(loop.unknowns) for loop in steps(model, Solve)] == [50]
    result = model.simulate()
    a = result["a"][-1]
    assert a**3 + a + 1 == pytest.approx(np.arange(1, 51))
    assert result["total"][-1] == pytest.approx(np.cumsum(a[::-1])[::-1])


def test_the_steps_do_not_grow_with_the_model():
    small, large = (steps(bridge.load(EXAMPLES / "slab.mox", set={"n": n}), Assign) for n in (10, 20_000))
    assert len(small) == len(large)


def test_the_elements_of_a_guarded_reduction_stay_guarded():
    result = loaded("""
      Real x(start = -1, fixed = true), y(start = 0, fixed = true);
    equation
      der(x) = 1; der(y) = noEvent(if x > 0 then vmax(sqrt(i*x) for i in 1:16) else 0);
    """).simulate(stop=2, tolerance=1e-9)
    assert result["y"][-1] == pytest.approx(8 / 3, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_equations_changes_no_result(seed):
    equations = [
        "der(x) = v", "der(v) = -f", "der(w) = f - u", "v = 2*w", "u^3 + u = p + x", "p = q - u", "q = -r",
        "r = if on then x else 0", "on = x > 0.3",
    ]  # fmt: skip
    head = (
        "Real x(start = 1, fixed = true), v(start = 0, fixed = true), w, f, u, p, q, r; Boolean on; equation "
    )
    reference = loaded(head + ";".join(equations) + ";").simulate(stop=5, tolerance=1e-10)
    random.Random(seed).shuffle(equations)
    shuffled = loaded(head + ";".join(equations) + ";").simulate(stop=5, tolerance=1e-10)
    assert all(shuffled[name][-1] == pytest.approx(reference[name][-1], abs=1e-7) for name in reference.names)


def test_a_tiny_quantity_raises_its_event():
    result = loaded("""Real q(start = -1e-14, fixed = true); discrete Real at(start = 0, fixed = true);
      equation der(q) = 2e-14; when q > 0 then at = time; end when;""").simulate()
    assert result["at"][-1] == pytest.approx(0.5)


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_rounding_functions_of_time_take_every_step(interface):
    result = loaded("""Real up = ceil(3*time + 0.25), down = floor(0.3 - 7*time), on = floor(10*time + 0.1);
      Real from0 = ceil(time);""").simulate(stop=2.99, interval=0.0137, interface=interface)
    # The rows of an event are the two sides of a step.
    plain = np.bincount(rows := np.unique(result.time.round(9), return_inverse=True)[1])[rows] == 1
    time = result.time[plain]
    assert plain.sum() > 200
    assert result["up"][plain].tolist() == np.ceil(3 * time + 0.25).tolist()
    assert result["down"][plain].tolist() == np.floor(0.3 - 7 * time).tolist()
    assert result["on"][plain].tolist() == np.floor(10 * time + 0.1).tolist()
    assert result["from0"][-1] == 3


def test_a_quotient_that_cancels_is_a_number():
    result = loaded("Real x(start = 1, fixed = true); equation der(x) = div(2*x, x) + rem(x, x);").simulate()
    assert result["x"][-1] == pytest.approx(3)


def test_an_initial_equation_without_any_unknown_is_refused():
    assert "too many" in refusal("input Real a, b; initial equation a = b;")
