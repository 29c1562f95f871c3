"""A full disk or Ctrl-C, at each stage of the commands that write several files."""

import os
import signal
from contextlib import nullcontext

import pytest

from tests.support.caps import disk_full_after
from tests.support.running import built

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and resource limits")

ROD = """model Rod
  parameter Real k = 1;
  input Real u(start = 1);
  Real x[3](each min = -1, each max = 9, each start = 0, each fixed = true);
  output Real y = x[3];
equation
  der(x) = k*{u - x[1], 3*x[1] - 2*x[2], x[2] - 9*x[3]};
end Rod;
"""
COMMANDS = {
    "simulate": "simulate rod.fmu --interval 0.5 -o old.csv",
    "cosim": "cosim rod.toml --step 0.5 -o old.csv",
    "sweep": "sweep rod.fmu --vary k=1:2:8 --workers 1 -o old.csv",
    "reduce to an FMU": "reduce rod.fmu --max-error 0.01 -o old.fmu",
    "reduce to text": "reduce rod.fmu --max-error 0.01 -o old.mo",
    "bound": "bound rod.fmu --vary k=1:2 --max-boxes 50 --workers 1 --save-proof old.json",
}
OLD = [f"old.{suffix}" for suffix in ("csv", "fmu", "mo", "json", "png")]


@pytest.fixture
def attempt(run, tmp_path):
    """Runs a command with a plot. Gives its status, its errors, and the files that are new or changed."""
    (tmp_path / "rod.fmu").write_bytes(built(ROD).read_bytes())
    (tmp_path / "rod.toml").write_text('[components.rod]\nsource = "rod.fmu"\nset = { u = 1 }\n')

    def files():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def attempted(name, cap=None):
        for path in tmp_path.glob("old.*"):
            path.unlink()
        for old in OLD:
            (tmp_path / old).write_text("old")
        before = files()
        with nullcontext() if cap is None else disk_full_after(cap):
            status, _, errors = run(*COMMANDS[name].split(), "--plot", "old.png")
        assert "internal error" not in errors and "Traceback" not in errors
        assert before.keys() <= files().keys()
        return status, errors, {name: data for name, data in files().items() if data != before.get(name)}

    return attempted


@pytest.mark.parametrize("name", ["sweep", "reduce to an FMU", "reduce to text", "bound"])
def test_a_full_disk_spoils_no_file(attempt, name):
    status, _, written = attempt(name)
    assert (status, len(written)) == (0, 2)
    for cap in {100, *(len(data) // 2 for data in written.values())}:
        status, errors, changed = attempt(name, cap)
        assert status == 2 and "cannot " in errors and "File too large" in errors
        assert all(".partial." in each and each in errors for each in changed), cap


def test_a_worker_that_cannot_unpack_the_fmu_ends_the_sweep(attempt, tmp_path):
    packed = built(ROD, source=False).read_bytes()
    (tmp_path / "rod.fmu").write_bytes(packed)
    status, errors, changed = attempt("sweep", cap=len(packed))
    assert (status, changed) == (2, {})
    assert "cannot unpack binaries/" in errors


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize(("mishap", "expected"), [(KeyboardInterrupt(), 130), (OSError(28, "No space"), 2)])
def test_a_plot_that_fails_gives_the_old_result_back(attempt, monkeypatch, name, mishap, expected):
    def half_saved(_figure, path, **_):
        path.write_text("half")
        raise mishap

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", half_saved)
    status, errors, changed = attempt(name)
    kept = COMMANDS[name].split()[-1].replace(".", ".partial.")
    assert (status, list(changed)) == (expected, [kept])
    assert f"the new one is in {kept}" in errors


@pytest.fixture
def ctrl_c_at_first_progress(monkeypatch):
    seen = []

    def progress(done):
        seen.append(done)
        if len(seen) == 1:
            signal.raise_signal(signal.SIGINT)

    for module in ("sweep", "plugins"):
        monkeypatch.setattr(f"bridge.cli.{module}.progress_bar", lambda _: nullcontext(progress))


@pytest.mark.parametrize(("name", "left"), [("sweep", ["old.csv.resume"]), ("reduce to an FMU", [])])
def test_ctrl_c_during_the_work_changes_no_file(attempt, ctrl_c_at_first_progress, name, left):
    status, errors, changed = attempt(name)
    assert (status, errors.splitlines()[-1], list(changed)) == (130, "interrupted", left)


def test_ctrl_c_ends_the_search_of_bound_with_a_proof_that_holds(attempt, run, ctrl_c_at_first_progress):
    status, errors, changed = attempt("bound")
    assert (status, sorted(changed)) == (0, ["old.json", "old.png"])
    assert "the search was interrupted" in errors
    assert run("bound", "rod.fmu", "--check-proof", "old.json")[0] == 0
