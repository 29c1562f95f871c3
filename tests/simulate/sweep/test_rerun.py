"""Runs on a reused instance, against each run on its own."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import bridge
from bridge.simulate.sweep.runner import Runner

MODEL = """
model Mixed
  parameter Real a = 1, k[2] = {1, 2}, failAt = 100, endAt = 100, warnAt = 100;
  parameter Integer n = 1;
  input Real u(start = 0), v(start = 1);
  output Real x(start = 0, fixed = true, max = 50);
  output Real late = delay(x, 0.3);
  output Integer count(start = 0, fixed = true);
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


@pytest.mark.parametrize("inputs", [None, {"time": [0, 0, 1, 2, 2, 5], "u": [1, 0, 0, 1, 3, 3]}])
def test_the_outcomes_are_identical(fmu, inputs, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    options = {"stop": 5, "interval": 0.02, "inputs": inputs}
    times = np.linspace(0, 5, 251)
    outputs = ["count", "x", "late"]
    shared = Runner(fmu.read_bytes(), "m", {"k[1]": 0.5}, options, VARIED, outputs, 3, times, True)
    alone = replace(shared, may_rerun=False)
    runs = [[float(value) for value in run] for odd in ODD for run in [*PLAIN, odd]] + PLAIN
    found, expected = shared(runs)[0], alone(runs)[0]
    assert shared._rerun is not None and alone._rerun is None
    assert sum(bool(outcome.message) for outcome in expected) == len(ODD)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_equal(tuple(one), tuple(other))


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
