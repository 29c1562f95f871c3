"""Runs on a reused instance, against each run on its own."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import bridge
from bridge.simulate.sweep.runner import Runner
from bridge.simulate.sweep.tally import Tally

MODEL = """
model Mixed
  parameter Real a = 1, k[2] = {1, 2}, failAt = 100, endAt = 100, warnAt = 100;
  parameter Integer n = 1;
  input Real u(start = 0), v(start = 1);
  output Real x(start = 0, fixed = true, max = 50);
  output Real late = delay(x, 0.3);
  output Integer count(start = 0, fixed = true);
  output Real ended = if terminal() then a else 0;
equation
  der(x) = a*sum(k)*v + n*u - x;
  when {x > 1, sample(0.5, 2)} then count = pre(count) + 1; end when;
  when time > endAt then terminate("enough"); end when;
  assert(x < failAt, "too large");
  assert(x < warnAt, "large", AssertionLevel.warning);
end Mixed;
"""
VARIED = ["a", "k[2]", "n", "v", "failAt", "endAt", "warnAt"]
PLAIN = [[1, 2, 1, 1, 100, 100, 100], [0.1, 1, 2, 0.5, 100, 100, 100], [2, 3, 0, 1, 100, 100, 100]]
ODD = [
    [1, 2, 1, 1, 2, 100, 100],
    [1, 2, 1, 1, 100, 1.234, 100],
    [1, 2, 1, 1, 100, 100, 2],
    [30, 2, 1, 1, 100, 100, 100],
]


@pytest.fixture(scope="module", params=[2, 3])
def fmu(request, tmp_path_factory):
    source = tmp_path_factory.mktemp("rerun") / "mixed.mo"
    source.write_text(MODEL)
    bridge.load(source).to_fmu(source.with_suffix(".fmu"), fmi=request.param)
    return source.with_suffix(".fmu")


INPUTS = [
    None,
    {"time": [0, 0, 1, 2, 2, 5], "u": [1, 0, 0, 1, 3, 3]},
    {"time": [0, 0.511, 0.511, 5, 5], "u": [1, 1, 2, 2, 0]},
]


@pytest.fixture
def runners(fmu, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def both(inputs):
        options = {"stop": 5, "interval": 0.02, "inputs": inputs}
        outputs, times = ["count", "x", "late", "ended"], np.linspace(0, 5, 251)
        shared = Runner(fmu.read_bytes(), "m", {"k[1]": 0.5}, options, VARIED, outputs, 3, times, True)
        return shared, replace(shared, may_rerun=False)

    return both


def assert_identical(shared, alone, runs):
    found, expected = (runner(np.array(runs, float))[0] for runner in (shared, alone))
    np.testing.assert_equal(vars(found), vars(expected))
    return found


@pytest.mark.parametrize("inputs", INPUTS)
def test_the_outcomes_are_identical(runners, inputs):
    shared, alone = runners(inputs)
    tally = assert_identical(shared, alone, [run for odd in ODD for run in [*PLAIN, odd]] + PLAIN)
    assert shared._rerun is not None and alone._rerun is None
    assert len(tally.messages) == len(ODD)


# These stay below x = 1, so that their only events are the samples.
QUIET = [[a, 1, 0, v, 100, 100, 100] for a in (0.1, 0.2, 0.3) for v in (0.5, 1)]
QUIET += [[-3, 1, n, 1, 100, 100, 100] for n in (-1, 1)]


@pytest.mark.parametrize("inputs", INPUTS)
def test_runs_with_the_same_events_are_repeated(runners, inputs):
    shared, alone = runners(inputs)
    assert_identical(shared, alone, QUIET[:1])
    assert shared._rerun.repeat(np.array(QUIET, float))[0].tolist() == list(range(len(QUIET)))
    assert_identical(shared, alone, QUIET)


@pytest.mark.parametrize(
    "odd", [*ODD, PLAIN[0], [0.3, 1, 0, 1, 100, 100, 0.2], [0.3, 1, 0, 1, 0.2, 100, 100]]
)
@pytest.mark.parametrize("first", [True, False])
def test_a_run_that_takes_another_course_is_not_repeated(runners, odd, first):
    shared, alone = runners(INPUTS[1])
    assert_identical(shared, alone, QUIET[:1])
    assert_identical(shared, alone, [odd, *QUIET] if first else [*QUIET[:3], odd, *QUIET[3:]])


def test_the_envelope_is_that_of_linear_interpolation():
    random = np.random.default_rng(1)
    times, wanted = np.array([0, 0, 0.3, 0.5, 0.5, 0.9]), np.linspace(0, 1, 11)
    rows = np.dstack([np.tile(times, (4, 1)), random.random((4, len(times)))])
    tally = Tally(4, 1, 1, wanted)
    tally.add([0, 1, 2, 3], rows)
    curves = [np.interp(wanted, times, run[:, 1], right=np.nan) for run in rows]
    np.testing.assert_allclose(tally.envelope[:, 0], [np.min(curves, 0), np.max(curves, 0)], 1e-14)


FORKING = """
import os, signal, sys, tempfile, time
from bridge.parallel.process import Lost, can_copy
from bridge.parallel.workers import Workers

def job(item):
    if item == 1:
        os.kill(os.getpid(), signal.SIGSEGV)
    if item == 2:
        time.sleep(100)
    return item

print("once", end=" ")
with tempfile.TemporaryDirectory() as folder:
    for item in range(3):
        assert can_copy()
        with Workers(1) as pool:
            pool.start_copies(1)
            # Only a forked child knows `job`.
            [(_, result)] = pool.map(job, [item], timeout=0.5 if item == 2 else None)
            print(result.reason if isinstance(result, Lost) else result, list(pool.map(abs, [-7])))
    assert os.path.isdir(folder)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_a_forked_worker_that_crashes_or_hangs_is_replaced():
    ended = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert ended.stdout.splitlines() == [
        "once 0 [(0, 7)]",
        "its process ended (Segmentation fault) [(0, 7)]",
        "it took more than 0.5 s [(0, 7)]",
    ]


ARRAYS = """
model Arrays
  parameter Real k[3] = {1, 2, 3};
  input Real u[2](start = {k[1], k[2]});
  output Real x[2](each start = 0, each fixed = true);
equation
  der(x) = k[3]*u;
end Arrays;
"""


@pytest.mark.parametrize("varied", ["k[2]", "u[2]"])
@pytest.mark.parametrize("inputs", [None, {"time": [0, 1], "u[1]": [0, 2]}])
def test_the_rest_of_an_array_is_that_of_each_run(tmp_path, varied, inputs):
    (source := tmp_path / "arrays.mo").write_text(ARRAYS)
    bridge.load(source).to_fmu(fmu := tmp_path / "arrays.fmu", fmi=3)
    table = bridge.sweep(bridge.load(fmu), {varied: (1, 2)}, samples=12, inputs=inputs, stop=1, workers=1)
    np.testing.assert_allclose(table["final(x[1])"], 3, rtol=1e-4)
    np.testing.assert_allclose(table["final(x[2])"], 3 * table[varied], rtol=1e-4)
