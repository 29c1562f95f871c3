"""The reactor against its exact steady states, and the column against Newton's method."""

import json
import signal
from itertools import product

import numpy as np
import pytest
from scipy.optimize import fsolve

from bridge import load
from bridge.cli import main
from bridge.diagnostics import BridgeWarning, UsageError
from bridge.plugins.bounds import relaxation
from bridge.plugins.bounds.analysis import bound
from tests.support.models import EXAMPLES
from tests.support.running import INTEGRATOR, built
from tests.support.steady_states import TOLERANCES, area, bounded, covered, reactor_truth


@pytest.fixture(scope="module")
def reactor():
    return load(EXAMPLES / "cstr.mox")


@pytest.fixture(scope="module")
def result(reactor):
    return bound(reactor, TOLERANCES | {"theta": [1, 10, 100]}, prove=["T < 480", "T < 470"], workers=1)


def is_sound(case, theta=10):
    return covered(case.boxes, reactor_truth(theta, 20_001)[1]).all()


@pytest.mark.parametrize(
    ("place", "theta", "pieces", "published"), [(0, 1, 2, 4.03), (1, 10, 3, 4.87), (2, 100, 1, 0.0224)]
)
def test_the_reactor_is_enclosed_tightly(result, place, theta, pieces, published):
    case, (true_area, points) = result.cases[place], reactor_truth(theta)
    assert true_area == pytest.approx(published, rel=0.01)
    assert case.parameters == {"theta": theta}
    assert covered(case.boxes, points).all()
    assert len(case.pieces) == pieces
    assert area(case.boxes) <= 1.05 * true_area
    widths = np.diff([case.hull["cA"], case.hull["T"]]).ravel()
    assert (widths <= 1.02 * np.ptp(points, axis=0)).all()
    assert case.full > 0 and case.complete and not case.at_edge
    for piece in case.pieces:
        for name, (lo, hi) in piece.hull.items():
            assert lo <= piece.sampled[name][0] <= lo + 0.02 * (hi - lo)
            assert hi >= piece.sampled[name][1] >= hi - 0.02 * (hi - lo)


def test_boxes_do_not_overlap(result):
    lo, hi = result.cases[2].boxes.transpose(2, 0, 1)
    assert ((lo[:, None] < hi) & (lo < hi[:, None])).all(axis=2).sum() == len(lo)


def test_claims_are_proven_or_refuted_by_a_steady_state(result):
    verdicts = [[claim.verdict for claim in case.claims] for case in result.cases]
    assert verdicts == [["proven", "proven"], ["proven", "refuted"], ["proven", "refuted"]]
    assert not result.ok
    claim = result.cases[1].claims[1]
    p, cA, T = claim.parameters, claim.state["cA"], claim.state["T"]
    rate = p["kInf"] * np.exp(-8000 / T) * cA
    assert T > 470
    assert (p["cAf"] - cA) / 10 == pytest.approx(rate, rel=1e-8)
    assert (T - p["Tf"]) / 10 == pytest.approx(-p["dH"] / (p["Cp"] * 1000) * rate, rel=1e-8)
    assert all(lo <= p[name] <= hi for name, (lo, hi) in result.uncertain.items())


def test_a_claim_finer_than_the_paving_is_still_decided(reactor):
    hottest = reactor_truth(10)[1][:, 1].max()
    claims = [f"T < {hottest + 0.003}", f"{hottest - 0.003} > T", "0 < cA < 2.1 and T > Tf"]
    (case,) = bound(reactor, TOLERANCES, prove=claims, resolution=0.2, workers=1).cases
    assert [claim.verdict for claim in case.claims] == ["proven", "refuted", "proven"]


def test_a_claim_that_is_only_just_true_stays_undecided():
    body = "parameter Real p = 0; Real x(min = -9, max = 9); equation der(x) = exp(p) - x;"
    assert bounded(body, "p=-1:0", prove="x <= 1", max_boxes=50).claims[0].verdict == "undecided"


def test_the_report_in_text_json_and_a_plot(result, tmp_path):
    text, stored = str(result), json.loads(json.dumps(result.to_json()))
    assert "inside the search box: cA in [0, 2.2] and T in [290, 490]" in text
    assert "T < 470: refuted" in text
    assert stored["variables"] == ["cA", "T"]
    assert np.array(stored["cases"][0]["boxes"]).shape[1:] == (2, 2)
    lo, hi = next(line for line in text.splitlines() if " T  " in line).split("[")[1].strip("] ").split(",")
    assert (
        float(lo) <= result.cases[0].pieces[0].hull["T"][0]
        and float(hi) >= result.cases[0].pieces[0].hull["T"][1]
    )
    result.plot(tmp_path / "boxes.svg")
    assert "theta = 100" in (tmp_path / "boxes.svg").read_text()


def test_the_semidefinite_program_alone(reactor):
    without = ["intervals", "slices", "lp", "full"]
    (case,) = bound(reactor, TOLERANCES, without=without, resolution=1 / 8, workers=1).cases
    assert list(case.removed) == ["sdp"] and not case.narrowed and not case.full
    assert is_sound(case) and len(case.pieces) == 3 and area(case.boxes) < 15


def test_the_semidefinite_program_sees_what_the_linear_one_cannot():
    body = """Real x(min = -1, max = 1), y(min = -1, max = 1);
      equation der(x) = x^2 + y^2 - 2*x*y + 0.1; der(y) = 0;"""
    assert bounded(body, without=["intervals", "sdp"], max_boxes=1).hull is not None
    assert bounded(body, without=["intervals", "lp"], max_boxes=1).hull is None


@pytest.mark.parametrize("fault", ["raises", "lies"])
def test_a_failing_solver_removes_nothing(reactor, monkeypatch, fault):
    class Solver:
        status, x = "PrimalInfeasible", []

        def __init__(self, _quadratic, _costs, matrix, *_):
            self.z = np.zeros(matrix.shape[0]) + 1e-3

        def update(self, **_):
            pass

        def solve(self):
            if fault == "raises":
                raise RuntimeError
            return self

    monkeypatch.setattr(relaxation.clarabel, "DefaultSolver", Solver)
    with pytest.warns(BridgeWarning, match="edge"):
        (case,) = bound(reactor, TOLERANCES, without="intervals", max_boxes=8, workers=1).cases
    assert area(case.boxes) == pytest.approx(2.2 * 200)


def test_a_parameter_in_several_equations(reactor):
    (case,) = bound(reactor, {"theta": (5, 20)}, resolution=1 / 32, workers=1).cases
    T = np.linspace(298.001, 447.999, 20_000)
    cA = 2 - (T - 298) / 75
    theta = (2 - cA) / (5e8 * np.exp(-8000 / T) * cA)
    true = np.column_stack([cA, T])[(theta > 5) & (theta < 20)]
    assert covered(case.boxes, true).all() and len(case.pieces) == 3
    assert np.diff([piece.hull["T"] for piece in case.pieces]).sum() < 1.1 * len(true) * (T[1] - T[0])


def test_without_uncertainty_the_pieces_are_points(reactor):
    (case,) = bound(reactor, workers=1).cases
    assert len(case.pieces) == 3
    for piece in case.pieces:
        lo, hi = piece.hull["T"]
        balance = [(T - 298) / 75 - 10 * 5e8 * np.exp(-8000 / T) * (2 - (T - 298) / 75) for T in (lo, hi)]
        assert hi - lo < 1e-6 and balance[0] * balance[1] < 0


def test_a_time_limit_gives_a_valid_result(reactor):
    with pytest.warns(BridgeWarning) as caught:
        (case,) = bound(reactor, TOLERANCES, prove="T < 480", time_limit=0, workers=1).cases
    assert "time limit" in str(caught[0].message)
    assert is_sound(case) and not case.complete and case.claims[0].verdict == "undecided"


def test_an_interrupt_gives_a_valid_result(reactor):
    seen = []

    def progress(done):
        seen.append(done)
        if len(seen) == 12:
            signal.raise_signal(signal.SIGINT)

    with pytest.warns(BridgeWarning, match="interrupted"):
        (case,) = bound(reactor, TOLERANCES, workers=1, progress=progress).cases
    assert is_sound(case) and not case.complete and area(case.boxes) < 50
    assert seen == sorted(seen) and 0 < seen[-1] < 1


def test_the_edge_of_the_search_box_is_mentioned(reactor):
    with pytest.warns(BridgeWarning, match="edge of the search box in `T`"):
        (case,) = bound(reactor, TOLERANCES, ranges={"T": (400, 450)}, resolution=0.1, workers=1).cases
    assert len(case.pieces) == 1 and case.hull["T"][1] == 450


def column_at_rest(alpha, xF):
    def balances(x):
        y, down = alpha * x / (1 + (alpha - 1) * x), np.where(np.arange(31) < 16, 0.6, 1.0)
        rising = np.concatenate([[0.2 * x[0]], 0.8 * y[1:] - down * x[:-1], [-0.2 * x[-1]]])
        return np.diff(rising) + 0.4 * xF * (np.arange(32) == 16)

    return fsolve(balances, np.linspace(0.9, 0.1, 32), xtol=1e-12)


def test_the_column_is_tightened_from_the_unit_cube(tmp_path):
    result = bound(
        load(EXAMPLES / "column.mox"), ["alpha=1%", "xF=2%"], resolution=0.9, max_boxes=1, prove="xB < 0.1"
    )
    (case,) = result.cases
    true = np.array([column_at_rest(*corner) for corner in product((1.584, 1.6, 1.616), (0.49, 0.5, 0.51))])
    assert (true[:, 0].min(), true[:, 0].max()) == pytest.approx((0.91859, 0.95031), abs=1e-5)
    assert case.method == "tightening" and covered(case.boxes, true).all() and result.ok
    assert (np.diff(case.boxes[0]).ravel() < 2 * np.ptp(true, axis=0)).all()
    result.plot(tmp_path / "column.svg")
    assert "x[32]" in (tmp_path / "column.svg").read_text()


def test_a_long_linear_chain_is_bounded_and_sampled_exactly():
    slab = load(EXAMPLES / "slab.mox", set={"n": 50})
    (case,) = bound(slab, "Tleft=90:110", ranges="T=0:200", workers=1).cases
    true = 25 + np.outer(np.arange(50, 0, -1) / 51, [65, 85])
    assert case.complete and covered(case.boxes, (true @ [[1 - 1e-12, 1e-12], [1e-12, 1 - 1e-12]]).T).all()
    assert case.boxes[0] == pytest.approx(true, abs=1e-3)
    assert np.array(list(case.pieces[0].sampled.values())) == pytest.approx(true, abs=1e-6)


def test_the_command_takes_an_exported_fmu_and_its_settings(capsys):
    fmu = built(INTEGRATOR.replace("k*u", "k*u - y"))
    options = ["--set", "k=3", "--vary", "u=1:2", "--range", "y=-9:9", "--prove", "y < 5", "--json"]
    assert main(["bound", str(fmu), *options]) == 1
    report = json.loads(capsys.readouterr().out)
    assert report["ok"] is False and report["variables"] == ["y"]
    assert report["cases"][0]["hull"]["y"] == pytest.approx([3, 6])
    assert report["cases"][0]["claims"][0]["verdict"] == "refuted"


def test_tightening_separates_steady_states(reactor):
    (case,) = bound(reactor, TOLERANCES, method="tightening", workers=1).cases
    assert is_sound(case) and len(case.boxes) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "Tff=1:2"}, "Did you mean `Tf`"),
        ({"vary": "T=1:2"}, "use --range"),
        ({"vary": "theta=a,b"}, "cannot be a"),
        ({"ranges": "Tf=1:2"}, "Use --vary"),
        ({"prove": "T + cA < 3"}, "give it a name"),
        ({"prove": "T == 3"}, "cannot read the claim"),
        ({"prove": "TT < 3"}, "no such variable"),
        ({"without": "magic"}, "no step `magic`"),
        ({"resolution": 0}, "between 0 and 1"),
        ({"time_limit": float("nan")}, "number of seconds"),
    ],
)
def test_a_wrong_call_is_explained(reactor, options, message):
    with pytest.raises(UsageError, match=message):
        bound(reactor, **options)


def test_a_path_in_place_of_a_model_is_refused():
    with pytest.raises(UsageError, match="Call `load` first"):
        bound(EXAMPLES / "cstr.mox")
