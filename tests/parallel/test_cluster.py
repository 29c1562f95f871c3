"""A real Dask cluster on loopback, whose workers are processes with folders of their own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bridge
from bridge.plugins.bounds import effort
from tests.support.models import EXAMPLES
from tests.support.running import INTEGRATOR, built
from tests.support.steady_states import TOLERANCES

distributed = pytest.importorskip("distributed", reason="needs the extra `cluster`")

WORKER = [sys.executable, "-m", "distributed.cli.dask_worker", "--host=127.0.0.1", "--nthreads=1"]
WORKER += ["--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and a function that kills one of the three workers."""
    options = {"host": "127.0.0.1", "scheduler_port": 0, "protocol": "tcp://", "processes": False}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, dashboard_address=None, scheduler_kwargs=http, **options
    ) as local:
        address, workers = local.scheduler_address, []
        try:
            for folder in (tmp_path_factory.mktemp("worker") for _ in range(3)):
                own = {"TMPDIR": str(folder), "MOBRIDGE_CACHE": str(folder)}
                own["PYTHONPATH"] = str(Path(bridge.__file__).parents[1])
                workers.append(
                    subprocess.Popen(
                        [*WORKER, address], cwd=folder, env=os.environ | own, stderr=subprocess.DEVNULL
                    )
                )
            local.wait_for_workers(3, timeout=120)
            living = list(workers)
            yield address, lambda: living.pop().kill()
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def at_call(number, action):
    """A progress function that acts once."""
    calls = []

    def progress(done):
        calls.append(done)
        if len(calls) == number:
            action()

    progress.calls = calls
    return progress


def test_a_sweep_survives_a_worker_and_needs_no_shared_file(cluster, tmp_path):
    address, kill_a_worker = cluster
    fmu, table = tmp_path / "model.fmu", tmp_path / "u.csv"
    fmu.write_bytes(built(INTEGRATOR).read_bytes())
    table.write_text("time,u\n0,0\n1,2\n")
    model, options = bridge.load(fmu), {"samples": 60, "inputs": table, "interval": 0.1}
    local = bridge.sweep(model, "k=0:5", workers=1, **options)

    def havoc():
        kill_a_worker()
        fmu.unlink()
        table.unlink()

    remote = bridge.sweep(model, "k=0:5", scheduler=address, progress=at_call(2, havoc), **options)
    assert not fmu.exists() and remote.ok
    assert remote["final(y)"] == pytest.approx(remote["k"], abs=1e-4)
    assert all(np.array_equal(local[name], remote[name]) for name in local.names)
    assert np.array_equal(local.envelope("y"), remote.envelope("y"))


@pytest.mark.filterwarnings("ignore:.*touch the edge")
def test_bounds_are_the_same_alone_in_processes_and_on_a_cluster_that_loses_a_worker(cluster, monkeypatch):
    address, kill_a_worker = cluster
    monkeypatch.setattr(effort, "_SECONDS_ALONE", 0)
    model = bridge.load(EXAMPLES / "cstr.mox")
    options = {"without": ["intervals", "sdp"], "max_boxes": 24, "prove": "T < 480"}
    progress = at_call(5, kill_a_worker)
    alone, *others = (
        bridge.bound(model, TOLERANCES, **options, **where).to_json()
        for where in ({"workers": 1}, {"workers": 2}, {"scheduler": address, "progress": progress})
    )
    assert len(progress.calls) > 6 and alone["cases"][0]["removed"]["lp"] > 5
    assert others == [alone, alone]
