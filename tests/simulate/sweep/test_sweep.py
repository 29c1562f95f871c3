import csv
import io
import signal
from unittest import mock

import numpy as np
import pytest

import bridge
from bridge.cli import main
from bridge.diagnostics import BridgeWarning, UsageError
from bridge.simulate.sweep import dispatch
from tests.support.running import built

SWING = """
model Swing "x = a*sin(w*time)"
  parameter Real a = 1, w(min = 0) = 1, failAt = 100, endAt = 100;
  parameter Real gains[2] = {1, 2};
  final parameter Real twice = 2*a;
  input Boolean flip(start = false);
  output Real x(start = 0, fixed = true);
  Real y = (if flip then -1 else 1)*sum(gains)*x;
equation
  der(x) = twice/2*w*cos(w*time);
  assert(x < failAt, "=x is too large;=stop");
  when time > endAt then terminate("enough"); end when;
  annotation (experiment(StopTime = 5, Interval = 0.02, Tolerance = 1e-8));
end Swing;
"""


@pytest.fixture(scope="module")
def swing():
    return bridge.load(built(SWING))


def test_a_grid_against_the_closed_form(swing):
    table = bridge.sweep(swing, {"flip": [False, True], "a": (1, 3)}, outputs=["x", "y"], workers=1)
    a = np.tile([1, 1.5, 2, 2.5, 3], 2)
    assert table.ok and table["a"].tolist() == a.tolist() and table["flip"].tolist() == [0] * 5 + [1] * 5
    assert table["final(x)"] == pytest.approx(a * np.sin(5), abs=1e-5)
    assert table["final(y)"] == pytest.approx(3 * a * np.sin(5) * (1 - 2 * table["flip"]), abs=1e-4)
    assert table["max(x)"] == pytest.approx(a, abs=1e-3) and table["min(x)"] == pytest.approx(-a, abs=1e-3)
    time, least, most = table.envelope("x")
    assert np.array([least, most]) == pytest.approx(
        np.sort([np.sin(time), 3 * np.sin(time)], axis=0), abs=1e-5
    )


def test_a_sample_is_seeded_stratified_and_around_the_set_value():
    model = bridge.load(built(SWING), set={"a": 10})
    one, two, other = (
        bridge.sweep(model, ["a=10%", "gains=50%"], samples=8, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert one.names == [
        "run",
        "a",
        "gains[1]",
        "gains[2]",
        "status",
        "final(x)",
        "min(x)",
        "max(x)",
        "message",
    ]
    assert all(np.array_equal(one[name], two[name]) for name in one.names)
    assert not np.isin(one["a"], other["a"]).any()
    assert sorted((one["a"] - 9) // 0.25) == sorted((one["gains[2]"] - 1) // 0.25) == list(range(8))


def test_the_command_reports_failures_and_keeps_the_other_runs(tmp_path, capsys):
    (tmp_path / "swing.mox").write_text(SWING)
    varied = ["--vary", "failAt=0.5,9", "--vary", "endAt=1,9"]
    status = main(
        ["sweep", str(tmp_path / "swing.mox"), *varied, "--workers=1", "--plot", str(tmp_path / "e.svg")]
    )
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(out)))
    assert status == 1 and "2 of 4 runs failed" in err
    assert [row["status"] for row in rows] == ["failed", "failed", "ok", "ok"]
    assert "x is too large" in rows[0]["message"] and rows[0]["final(x)"] == ""
    assert not any(cell.startswith("=") for cell in rows[0]["message"].split(";"))
    assert "ended the run at time 1" in rows[2]["message"]
    assert [float(row["final(x)"]) for row in rows[2:]] == pytest.approx(np.sin([1, 5]), abs=1e-5)
    assert "without 2 that failed" in (tmp_path / "e.svg").read_text()


def test_a_run_that_hangs_loses_no_other(swing, monkeypatch):
    monkeypatch.setattr(dispatch, "_SECONDS_FOR_A_BATCH", 100)
    w = np.linspace(0.1, 1, 40)
    w[10] = 1e7
    with pytest.warns(BridgeWarning, match="1 of 40 runs failed"):
        table = bridge.sweep(swing, {"w": w}, timeout=1, interval=1, workers=1)
    assert table.failures == {11: "it took more than 1 s"}
    assert np.delete(table["final(x)"], 10) == pytest.approx(np.sin(5 * np.delete(w, 10)), abs=1e-5)


def interrupted(swing, file, **options):
    def progress(done):
        if done == 0.5:
            signal.raise_signal(signal.SIGINT)

    # In one batch, all the remaining runs might be done before the signal is seen.
    with (
        mock.patch("bridge.simulate.sweep.dispatch._LARGEST_BATCH", 1),
        pytest.warns(BridgeWarning, match="runs are kept"),
        pytest.raises(KeyboardInterrupt),
    ):
        bridge.sweep(swing, "a=1:2", samples=20, file=file, workers=1, progress=progress, **options)


def test_an_interrupted_sweep_resumes(swing, tmp_path):
    file, seen = tmp_path / "runs.csv", []
    file.write_text("older")
    interrupted(swing, file)
    assert file.read_text() == "older"
    resumed = bridge.sweep(swing, "a=1:2", samples=20, file=file, workers=1, progress=seen.append)
    assert 0 < len(seen) <= 10 and [path.name for path in tmp_path.iterdir()] == ["runs.csv"]
    whole = bridge.sweep(swing, "a=1:2", samples=20, file=tmp_path / "whole.csv", workers=1)
    assert file.read_text() == (tmp_path / "whole.csv").read_text()
    assert np.array_equal(resumed.envelope("x"), whole.envelope("x"))


def test_a_newer_journal_is_refused_and_kept(swing, tmp_path):
    file = tmp_path / "runs.csv"
    with mock.patch("bridge.simulate.sweep.tally.VERSION", 2):
        interrupted(swing, file)
    with pytest.raises(UsageError, match="newer release"):
        bridge.sweep(swing, "a=1:2", samples=20, file=file, workers=1)
    assert [path.name for path in tmp_path.iterdir()] == ["runs.csv.resume"]


def test_runs_of_another_sweep_are_not_reused(swing, tmp_path):
    file = tmp_path / "runs.csv"
    interrupted(swing, file, stop=1)
    with pytest.warns(BridgeWarning, match="other options"):
        table = bridge.sweep(swing, "a=1:2", samples=20, file=file, workers=1)
    assert table["final(x)"] == pytest.approx(table["a"] * np.sin(5), abs=1e-5)
    (tmp_path / "runs.csv.resume").write_bytes(b"PK\x03\x04 cut short")
    with pytest.warns(BridgeWarning, match="damaged"):
        assert bridge.sweep(swing, "a=1", file=file, workers=1).ok


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ([], {}, "something to vary"),
        ("aa=1:2", {}, "Did you mean `a`"),
        ("twice=1,2", {}, "the model computes it"),
        ("twice=5%", {}, "the model computes it"),
        ("w=-1:1", {}, "its minimum is 0"),
        ("flip=0:1", {}, "List its values"),
        (["gains=1:2", "gains[1]=3"], {}, "varied twice"),
        ("a=1,2", {"samples": 3}, "needs an interval"),
        ("a=1:2", {"samples": 0}, "at least 1"),
        (["a=1:2:2000", "w=1:2:2000"], {}, "more than 1,000,000 runs"),
        ("a=1:2", {"file": "runs.mat"}, "must end in .csv"),
        ("flip=true", {"inputs": {"time": [0], "flip": [1]}}, "both constant and given over time"),
    ],
)
def test_a_wrong_call_is_refused_before_any_run(swing, vary, options, message):
    with pytest.raises(UsageError, match=message):
        bridge.sweep(swing, vary, **options)
