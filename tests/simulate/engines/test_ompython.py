"""The route through OMPython, which everyone but root takes."""

import os
import signal
import subprocess
import sys
from importlib.util import find_spec

import pytest

import bridge
from bridge.simulate.engines import omc
from tests.support.other_tools import needs_omc
from tests.support.running import INTEGRATOR

pytestmark = pytest.mark.skipif(not find_spec("OMPython"), reason="needs OMPython")
not_as_root = pytest.mark.skipif(
    hasattr(os, "geteuid") and os.geteuid() == 0, reason="omc refuses to serve OMPython as root"
)


@pytest.fixture
def only_served(monkeypatch, tmp_path):
    monkeypatch.setattr(omc, "_run_directly", lambda *_: pytest.fail("OMPython was not used"))
    monkeypatch.setenv("MOBRIDGE_CACHE", str(tmp_path / "cache"))


@needs_omc
@not_as_root
def test_a_model_is_built(only_served, tmp_path):
    (tmp_path / "a.mo").write_text(INTEGRATOR)
    result = bridge.load(tmp_path / "a.mo", set={"k": 3, "u": 2}, engine="openmodelica").simulate()
    assert result["y"][-1] == pytest.approx(6)


@needs_omc
@not_as_root
def test_the_messages_of_the_compiler_reach_the_user(only_served, tmp_path):
    (tmp_path / "a.mo").write_text("model A Real x = unknown; end A;")
    with pytest.raises(bridge.ModelError, match=r"a\.mo:1.*Variable unknown not found"):
        bridge.load(tmp_path / "a.mo", engine="openmodelica").simulate()


@needs_omc
@not_as_root
def test_a_compiler_that_ends_in_a_script_is_not_waited_for(only_served, tmp_path):
    assert "omc ended with status 3" in omc.run_script(omc.find_omc(), tmp_path, ["exit(3)"])


# Speaks omc's side of the protocol up to the first request, on a socket file beside itself.
STAND_IN = """
import os, signal, time, zmq
socket = zmq.Context().socket(zmq.REP)
socket.bind("ipc://socket")
with open("port", "w") as file:
    file.write("ipc://socket")
with open("pid", "w") as file:
    file.write(str(os.getpid()))
print("\\nDumped server port in file: port", flush=True)
socket.recv()
{then}
"""
AS_A_USER = """
import os, sys
from bridge.cli import main
os.geteuid = lambda: 1000
sys.exit(main(["simulate", "a.mo", "--model", "Integrator", "--engine", "openmodelica"]))
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("then", "status", "message"),
    [
        ("os._exit(7)", 1, "omc ended with status 7"),
        ("os.kill(os.getppid(), signal.SIGINT); time.sleep(60)", 130, "interrupted"),
    ],
    ids=["crash", "Ctrl-C"],
)
def test_a_crash_or_ctrl_c_ends_the_command_and_the_server(tmp_path, then, status, message):
    program = tmp_path / "bin" / "omc"
    program.parent.mkdir()
    program.write_text(f"#!{sys.executable}" + STAND_IN.format(then=then))
    program.chmod(0o755)
    (tmp_path / "a.mo").write_text(INTEGRATOR)
    done = subprocess.run(
        [sys.executable, "-c", AS_A_USER],
        cwd=tmp_path,
        env=os.environ | {"OPENMODELICAHOME": str(tmp_path), "TMPDIR": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
        text=True,
        timeout=50,
    )
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (status, True, False)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
