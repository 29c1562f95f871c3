"""The figures of Hedengren and Edgar, each checked on the written model against a solution from elsewhere."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import linalg

import bridge
from bridge.cli.plugins import plugin_command
from tests.support.models import EXAMPLES
from tests.support.results import rows_at

SLAB = EXAMPLES / "slab.mox"
REFLUX = EXAMPLES / "column_reflux.csv"
HELD_AT_100 = {"time": [0, 6000], "Tleft": [100, 100]}
RATE = 237 / (2700 * 900) * 21**2
A = RATE * (np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20))
B = RATE * np.eye(20, 1)


def slab_errors(model, **options):
    """Over time, against the closed form."""
    result = model.simulate(**options)
    values, vectors = linalg.eigh(A)
    modes = np.expm1(np.outer(result.time, values)) / values * (75 * B[:, 0] @ vectors)
    return np.abs(result["T"] - 25 - modes @ vectors.T).max(axis=1)


@pytest.mark.parametrize(("order", "at_end", "worst"), [(1, 5.29, 28.1), (3, 0.15, 3.04)])
def test_pod_of_the_slab_gives_the_published_errors(order, at_end, worst):
    reduction = bridge.reduce(bridge.load(SLAB), order=order, inputs=HELD_AT_100)
    errors = slab_errors(reduction.model)
    assert (errors[-1], errors.max()) == pytest.approx((at_end, worst), abs=0.05, rel=0.005)
    assert reduction.training[0].final_error == pytest.approx(errors[-1], abs=1e-3)
    # With three states the worst moment lies before the first output time, and the report has it.
    assert reduction.error == pytest.approx(slab_errors(reduction.model, interval=1).max(), rel=0.03)


def test_a_given_order_takes_the_tuned_basis_where_that_is_far_better():
    """The textbook POD with four states keeps 0.58 at the output times, but is off by 4.3 between them."""
    assert slab_errors(bridge.reduce(bridge.load(SLAB), order=4).model, interval=1).max() < 1


def test_one_corrected_state_keeps_a_degree_at_the_end_and_spoils_no_moment():
    reduction = bridge.reduce(bridge.load(SLAB), order=1, correct=True, estimate=True)
    corrected = slab_errors(reduction.model, interval=10)
    plain = slab_errors(reduction.model, interval=10, set={"correctionDelay": 1e9})
    assert reduction.order == 1
    assert corrected[-1] < 0.3 < 5 < plain[-1]
    assert corrected.max() <= plain.max() < 29
    assert (corrected <= plain + 0.3).all()
    assert reduction.model.simulate()["errorEstimate"][-1] == pytest.approx(plain[-1], rel=0.05)


def test_four_states_keep_the_slab_within_a_degree_even_between_output_times(tmp_path):
    arguments = [str(SLAB), "--max-error", "1", "-o", str(tmp_path / "r.fmu"), "--json"]
    outcome = CliRunner().invoke(plugin_command("reduce"), [*arguments, "--plot", str(tmp_path / "r.png")])
    report = json.loads(outcome.stdout)
    assert report["ok"] and report["states"] == {"full": 20, "reduced": 4}
    assert [each["error"] > 1 for each in report["orders"]] == [True, True, True, False]
    assert slab_errors(bridge.load(tmp_path / "r.fmu"), interval=1).max() <= 1.02 * report["error"]
    assert report["error"] < 0.95
    assert (tmp_path / "r.png").stat().st_size > 10_000


def test_balancing_gives_pymors_hankel_singular_values_and_keeps_its_bound():
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel

    set_log_levels({"pymor": "ERROR"})
    reduction = bridge.reduce(bridge.load(SLAB), order=3, method="balanced")
    expected = LTIModel.from_matrices(A, B, np.eye(20)).hsv()
    assert reduction.hankel_singular_values[:8] == pytest.approx(expected[:8], rel=1e-6)
    assert reduction.error_bound == pytest.approx(2 * expected[3:].sum(), rel=1e-4)

    # The bound is on the gain, so on the length of the error vector over the size of a constant input.
    result = reduction.model.simulate(stop=60_000, interval=10)
    full = bridge.load(SLAB).simulate(stop=60_000, interval=10)
    gain = np.sqrt(np.mean(np.sum((result["T"] - full["T"]) ** 2, axis=1))) / 75
    assert expected[3] / 2 < gain <= reduction.error_bound


def test_a_large_model_is_balanced_without_dense_gramians():
    wide = bridge.load(SLAB, set={"n": 600})
    reduction = bridge.reduce(wide, order=6, method="balanced", outputs="T[300]", inputs=HELD_AT_100)
    assert reduction.error < 0.01
    assert reduction.error_bound is None


def test_three_states_hold_the_column_and_the_modelica_agrees(tmp_path):
    column = bridge.load(EXAMPLES / "column.mox")
    column.to_fmu(tmp_path / "column.fmu")
    reduction = bridge.reduce(
        bridge.load(tmp_path / "column.fmu"), tmp_path / "r.mo", max_error=0.001, inputs=REFLUX
    )
    assert reduction.order <= 3
    written = bridge.load(tmp_path / "r.mo")
    result, full = written.simulate(inputs=REFLUX), column.simulate(inputs=REFLUX)
    error = max(np.abs(result[name] - full[name]).max() for name in ("xD", "xB"))
    assert error == pytest.approx(reduction.error, rel=0.1) and error < 0.001
    for time, expected in ((0, 0.9354194121), (100, 0.91239499), (200, 0.95307836)):
        assert result["xD"][rows_at(result, time)] == pytest.approx(expected, abs=0.001)

    # Like the full model, it starts at rest whatever the input.
    other = written.simulate(set={"refluxRatio": 3.2})["xD"]
    assert other == pytest.approx(column.simulate(set={"refluxRatio": 3.2})["xD"][0], abs=0.001)


def test_the_flowsheet_keeps_an_eighth_of_its_unknowns(tmp_path):
    full = bridge.load(EXAMPLES / "flowsheet.mo", "Flowsheet.Plant")
    reduction = bridge.reduce(full, tmp_path / "r.fmu")
    report = reduction.to_json()
    unknowns = report["states"]["full"] + report["algebraics"]["full"]
    assert unknowns >= 200
    assert report["states"]["reduced"] + report["algebraics"]["reduced"] <= unknowns / 8
    assert any("share" in block["unknowns"] for block in report["blocks"])

    options = {"inputs": {"time": [0, 500, 2000], "Tsteam": [470, 450, 490]}, "set": {"p": 1.8e5}}
    before, after = (each.simulate(**options) for each in (full, bridge.load(tmp_path / "r.fmu")))
    assert len(before.names) - 3 == unknowns and len(after.names) < 0.7 * unknowns
    for name in ("Tflash", "topFlow", "butaneInBottom", "octaneInTop"):
        assert after[name] == pytest.approx(before[name], rel=1e-9)
    assert before["share"].min() > 0 and before["share"].max() < 1
    reduction.plot(tmp_path / "r.svg")
    assert "implicit" in (tmp_path / "r.svg").read_text()


def test_the_plate_keeps_a_percent_on_a_new_input_at_a_cost_that_ignores_its_size():
    tables = {"inputs": EXAMPLES / "plate_training.csv", "validate": EXAMPLES / "plate_validation.csv"}
    plate = bridge.load(EXAMPLES / "plate.mo")
    reduction = bridge.reduce(plate, order=8, **tables)
    assert reduction.to_json()["states"] == {"full": 2500, "reduced": 8}
    full, result = (each.simulate(inputs=tables["validate"]) for each in (plate, reduction.model))
    errors = {name: np.abs(result[name] - full[name]).max() for name in ("spot", "centre", "mean")}
    assert all(error < 0.01 * full[name].max() for name, error in errors.items())
    assert max(errors.values()) <= 1.01 * reduction.validation[0].error
    # Each sampled balance needs its rate, four fluxes and five temperatures.
    assert reduction.sampled <= 31 and len(result.names) <= 10 * reduction.sampled + 13
