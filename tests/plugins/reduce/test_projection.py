"""Projection of models with reducers, events, modes and constraints."""

import numpy as np
import pytest

import bridge
from tests.support.models import EXAMPLES, loaded
from tests.support.other_tools import in_rumoca
from tests.support.results import jump_times, rows_at

ROD = """
  parameter Integer n = 12;
  parameter Real k = 40;
  Real T[n](each start = 0, each fixed = true);
  Real q;
  output Real y = T[n];
equation
  der(T[1]) = k*(T[2] - T[1]) + n*q;
  for i in 2:n - 1 loop
    der(T[i]) = k*(T[i - 1] - 2*T[i] + T[i + 1]) - 0.1*T[i]^3;
  end for;
  der(T[n]) = k*(T[n - 1] - T[n]) - 4*T[n];
  annotation (experiment(StopTime = 10));
"""


def rod(declarations, equations):
    return loaded(declarations + ROD.replace("equation\n", f"equation\n{equations}\n"))


def largest_gap(full, reduced, name, **options):
    before, after = (each.simulate(**options) for each in (full, reduced))
    return np.abs(after[name] - before[name]).max()


def test_a_reducer_still_finds_the_hot_spot():
    reduction = bridge.reduce(bridge.load(EXAMPLES / "fixed_bed.mox"), order=10)
    result = reduction.model.simulate()
    assert result["Tmax"] == pytest.approx(result["T"].max(axis=1))
    assert (result["Tmax"][-1], result["Twall"][-1]) == pytest.approx((442, 415.275454), abs=0.02)
    assert result["T"][-1].argmax() + 1 == 9


def test_modes_and_their_transitions_stay():
    modes = """
      initial mode Heating  q = 1; der(timer) = 1;  end mode;
      mode Resting  q = 0; der(timer) = 0;  end mode;
      transition Heating -> Resting when y > 1 then timer = 0; end transition;
      transition Resting -> Heating when y < 0.6 then end transition;
    """
    full = rod("output Real timer(start = 0, fixed = true);", modes)
    reduction = bridge.reduce(full, order=7)
    assert "timer" in str(reduction)
    before, after = (jump_times(each.simulate(), "activeMode") for each in (full, reduction.model))
    assert len(before) >= 4
    assert after == pytest.approx(before, abs=0.01)


def test_when_clauses_stay():
    full = rod(
        "discrete Real u(start = 1, fixed = true);",
        "q = u; when sample(1, 1) then u = 1.5 - y; end when;",
    )
    reduction = bridge.reduce(full, order=5)
    assert largest_gap(full, reduction.model, "u") < 0.005
    assert reduction.error < 0.005
    with pytest.raises(bridge.ModelError, match="events or modes"):
        reduction.simulate_adaptive(0.1)


def test_a_model_whose_states_all_jump_is_refused_with_the_reason(tmp_path):
    with pytest.raises(bridge.ModelError, match=r"w1 and w2 must stay(.|\n)*transition"):
        bridge.reduce(bridge.load(EXAMPLES / "clutch.mox"), tmp_path / "r.fmu", order=1)
    assert not list(tmp_path.iterdir())


def test_constraints_aliases_and_loops_are_projected():
    full = loaded(
        """
          parameter Integer n = 16;
          input Real u(start = 1);
          Real T[n](each start = 0, each fixed = true), H[n], cold[n], loss[n], store[n];
          output Real y = T[n];
          output Real warming = der(cold[3]);
        equation
          for i in 1:n loop
            H[i] = T[i] + 0.2*T[i]^2;
            cold[i] = -T[i];
            loss[i] + loss[i]^3 = 0.1*T[i];
            store[i] = der(H[i]);
            store[i] = 50*((if i == 1 then u else T[i - 1]) - 2*T[i] + T[min(i + 1, n)]) - loss[i];
          end for;
          annotation (experiment(StopTime = 10));
        """,
    )
    reduction = bridge.reduce(full, order=6, outputs="y")
    assert reduction.error < 0.005
    assert largest_gap(full, reduction.model, "y", set={"u": 0.95}) < 0.005
    assert reduction.model.simulate()["warming"][50] == pytest.approx(
        full.simulate()["warming"][50], rel=0.05
    )


def test_a_start_that_depends_on_an_input_still_does():
    body = ROD.replace("(each start = 0, each fixed = true)", "").replace(
        "Real q;", "input Real q(start = 1);"
    )
    full = loaded(body.replace("equation\n", "initial equation T = fill(2*q, n);\nequation\n"))
    tables = [{"time": [0], "q": [q]} for q in (1, 1.4)]
    reduction = bridge.reduce(full, order=5, inputs=tables)
    assert reduction.model.simulate(set={"q": 1.2})["y"][0] == pytest.approx(2.4, abs=0.02)
    # A parameter is in the matrices, so a new value must not be taken in silence.
    with pytest.raises(bridge.BridgeError, match="k"):
        reduction.model.simulate(set={"k": 1})


def test_the_estimate_shows_when_the_training_range_is_left():
    table = EXAMPLES / "column_reflux.csv"
    column = bridge.load(EXAMPLES / "column.mox")
    reduction = bridge.reduce(column, order=3, inputs=table, estimate=True)
    inside, outside = (
        {"inputs": {"time": [0, 1, 200], "refluxRatio": [3, ratio, ratio]}} for ratio in (3.2, 1.5)
    )
    assert reduction.model.simulate(**inside)["errorEstimate"][-1] < reduction.largest_estimate
    assert reduction.model.simulate(**outside)["errorEstimate"][-1] > 2 * reduction.largest_estimate
    assert largest_gap(column, reduction.model, "xD", **outside) > 2 * reduction.error


def test_the_order_adapts_up_and_down():
    slab = bridge.load(EXAMPLES / "slab.mox")
    inputs = {"time": [0, 3600, 3600, 6000], "Tleft": [100, 100, 60, 60]}
    result = bridge.reduce(slab, order=3).simulate_adaptive(1.0, inputs=inputs)
    full = slab.simulate(inputs=inputs)
    order, jump = result["order"], rows_at(result, 3600)[0]
    assert order[1] > order[jump] < order[jump + 1] > order[-1]
    assert result["errorEstimate"].max() <= 1
    assert np.abs(np.delete(full["T"], jump, axis=0) - result["T"]).max() < 1


def test_an_unstable_projection_of_a_stable_model_is_not_written(tmp_path):
    """Both eigenvalues are -1, but the matrix is far from normal, and its Galerkin projection grows."""
    full = loaded(
        """
          output Real x[2](start = {-7.4, -2.9}, each fixed = true);
        equation
          der(x[1]) = 3*x[1] - 8*x[2];
          der(x[2]) = 2*x[1] - 5*x[2];
        """,
    )
    reduction = bridge.reduce(full, tmp_path / "r.fmu", order=1, stop=0.02, method="pod")
    assert not reduction.ok and "unstable" in str(reduction)
    assert not (tmp_path / "r.fmu").exists()
    assert bridge.reduce(full, order=1, stop=0.02).method == "balanced"


def test_an_error_that_no_order_keeps_fails_with_the_best_figure(tmp_path):
    (target := tmp_path / "r.fmu").write_text("earlier")
    reduction = bridge.reduce(bridge.load(EXAMPLES / "slab.mox", set={"n": 3}), target, max_error=1e-6)
    assert not reduction.ok and target.read_text() == "earlier"
    assert reduction.error == min(reduction.errors_by_order.values()) > 1e-6
    assert f"The best is {reduction.error:.3g}, with 2 states" in str(reduction)
    with pytest.raises(bridge.UsageError, match="no reduced model"):
        _ = reduction.model


def test_another_tool_runs_the_written_modelica(tmp_path):
    reduction = bridge.reduce(bridge.load(EXAMPLES / "slab.mox"), tmp_path / "r.mo", order=3, estimate=True)
    theirs = in_rumoca((tmp_path / "r.mo").read_text(), 6000, 100, inputs="Tleft = 100")
    ours = reduction.model.simulate()
    for name in ("T[1]", "T[10]", "errorEstimate"):
        assert theirs.columns[name][-1] == pytest.approx(ours[name][-1], abs=1e-3)
