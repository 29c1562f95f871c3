"""Against a real `omc` and a real PyFMI. Without them, these tests skip."""

import socket
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

import bridge
from bridge.cosim.run import cosimulate
from bridge.diagnostics import BridgeError, ModelError, ToolError, UsageError
from bridge.simulate.engines.omc import find_omc, run_script
from tests.support.models import EXAMPLES
from tests.support.other_tools import needs_omc
from tests.support.results import CLUTCH_AFTER, CLUTCH_BEFORE, CLUTCH_END, values_at
from tests.support.running import INTEGRATOR, built

needs_pyfmi = pytest.mark.skipif(not find_spec("pyfmi"), reason="needs PyFMI")
engines = pytest.mark.parametrize(
    "engine", [pytest.param("openmodelica", marks=needs_omc), pytest.param("pyfmi", marks=needs_pyfmi)]
)


@engines
def test_the_clutch(engine):
    result = bridge.load(EXAMPLES / "clutch.mox").simulate(engine=engine, tolerance=1e-9, interval=0.3)
    assert values_at(result, 1, "w1", "w2") == pytest.approx(
        np.array([CLUTCH_BEFORE, CLUTCH_AFTER]), rel=1e-6
    )
    assert values_at(result, 3, "w1", "w2") == pytest.approx(np.array([CLUTCH_END]), rel=1e-6)


@engines
def test_the_fixed_bed(engine):
    result = bridge.load(EXAMPLES / "fixed_bed.mox").simulate(engine=engine, tolerance=1e-8)
    ends = [result[name][-1] for name in ("Tmax", "Twall", "c[50]")]
    assert ends == pytest.approx([442, 415.275454, 0.0825956164], rel=1e-6)


@engines
def test_tables_and_settings_give_the_result_of_fmpy(engine, tmp_path):
    (tmp_path / "a.mo").write_text(INTEGRATOR)
    model = bridge.load(tmp_path / "a.mo", set={"k": 3})
    options = {
        "inputs": {"time": [0, 0.3, 0.3, 0.6, 1], "u": [1, 1, 2, 0, 0]},
        "interval": 0.25,
        "tolerance": 1e-9,
    }
    expected, found = model.simulate(**options), model.simulate(engine=engine, **options)
    assert found["y"][-1] == pytest.approx(1.8)
    assert found.time.tolist() == expected.time.tolist()
    for name in expected.names:
        assert found[name] == pytest.approx(expected[name], abs=1e-6)


def printed_by_a_new_process(program):
    start = f"import bridge; model = bridge.load({str(built('clutch'))!r})\n"
    done = subprocess.run([sys.executable, "-c", start + program], capture_output=True, text=True, check=True)
    return done.stdout.splitlines()[-1]


@needs_pyfmi
@pytest.mark.parametrize("order", [("fmpy", "pyfmi"), ("pyfmi", "fmpy")])
def test_both_builds_of_sundials_run_in_one_process(order):
    run = "model.simulate(engine=engine, interface='me', tolerance=1e-9)['w2'][-1]"
    ends = printed_by_a_new_process(f"print(*[{run} for engine in {order}])").split()
    assert list(map(float, ends)) == pytest.approx([CLUTCH_END[1]] * 2, rel=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's loader")
def test_model_exchange_leaves_the_names_of_sundials_to_other_packages():
    program = """
import ctypes, os
model.simulate(interface="me")
try:
    ctypes.CDLL("libsundials_core.so.7", os.RTLD_NOLOAD)
    print("taken")
except OSError:
    print("free")"""
    assert printed_by_a_new_process(program) == "free"


@needs_omc
def test_what_our_front_end_refuses_runs_in_openmodelica(tmp_path):
    path = tmp_path / 'odd "folder" 100%' / "a.mo"
    path.parent.mkdir()
    path.write_text("""
    model Outside
      function power input Real x; input Real y; output Real z; external "C" z = pow(x, y); end power;
      parameter Integer n = 1;
      output Real y[n] = {power(time, i) for i in 1:n};
      annotation (experiment(StopTime = 2));
    end Outside;""")
    assert bridge.load(path, set={"n": 3}, engine="openmodelica").simulate()["y"][-1].tolist() == [2, 4, 8]


@needs_omc
@pytest.mark.filterwarnings("error::bridge.BridgeWarning")
def test_a_library_in_openmodelicas_folder_loads_without_a_download(tmp_path, monkeypatch):
    libraries = tmp_path / ".openmodelica" / "libraries"
    libraries.mkdir(parents=True)
    (libraries / "Own.mo").write_text("package Own model Ramp output Real y = 2*time; end Ramp; end Own;")
    for name in ("HOME", "APPDATA"):
        monkeypatch.setenv(name, str(tmp_path))
    for name in ("OPENMODELICALIBRARY", "MODELICAPATH", "no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    # A download would stop at this port, which accepts nothing, and omc would report it.
    with socket.socket() as proxy:
        proxy.bind(("127.0.0.1", 0))
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        result = bridge.load("Own.Ramp", engine="openmodelica").simulate(stop=1)
    assert result["y"][-1] == pytest.approx(2)


@needs_omc
@pytest.mark.parametrize("model", [None, "Ramp", "P.Ramp"])
def test_openmodelica_takes_the_same_model_from_a_package(tmp_path, model):
    (tmp_path / "p.mo").write_text("""
    package P
      model Part Real y = 2*time; end Part;
      model Ramp Part part; output Real y = 3*part.y; end Ramp;
    end P;""")
    result = bridge.load(tmp_path / "p.mo", model=model, engine="openmodelica").simulate(stop=1)
    assert result["y"][-1] == pytest.approx(6)


@needs_omc
def test_the_messages_of_openmodelica_reach_the_user(tmp_path):
    (tmp_path / "a.mo").write_text("model A Real x = unknown; end A;")
    with pytest.raises(ModelError, match=r"a\.mo:1.*Variable unknown not found"):
        bridge.load(tmp_path / "a.mo", engine="openmodelica").simulate()


@needs_omc
@pytest.mark.parametrize(
    "given", [{"model": "A); print(1"}, {"set": {"n": "1); end A; //"}}, {"set": {"n": "1, k"}}]
)
def test_names_and_values_never_become_commands(tmp_path, given):
    (tmp_path / "a.mo").write_text("model A parameter Integer n = 1; output Real y = n*time; end A;")
    with pytest.raises(UsageError, match=r"not the name of a Modelica class|not a plain value"):
        bridge.load(tmp_path / "a.mo", **given, engine="openmodelica").simulate()


@needs_omc
@pytest.mark.filterwarnings("ignore:.*unconnected inputs")
def test_a_standard_library_controller_drives_our_clutch(tmp_path):
    (tmp_path / "speed.mo").write_text("""
    model Speed
      input Real w;
      output Real tau = pi.y;
      Modelica.Blocks.Continuous.PI pi(k = 2, T = 1, initType = Modelica.Blocks.Types.Init.InitialState);
    equation
      pi.u = 5 - w;
    end Speed;""")
    clutch = (EXAMPLES / "clutch.mox").read_text()
    closed = "Real x(start = 0, fixed = true); Real tau1 = 2*(5 - w2 + x); //"
    whole = clutch.replace("input Real tau1", closed).replace("\nequation", "\nequation der(x) = 5 - w2;")
    (tmp_path / "whole.mox").write_text(whole)
    expected = bridge.load(tmp_path / "whole.mox").simulate(tolerance=1e-9)
    system = {
        "components": {
            "controller": {"source": tmp_path / "speed.mo", "engine": "openmodelica"},
            "plant": {"source": EXAMPLES / "clutch.mox"},
        },
        "connections": {"plant.tau1": "controller.tau", "controller.w": "plant.w2"},
    }
    try:
        result = cosimulate(system, step=0.003)
    except BridgeError as error:
        if "Failed to load package Modelica" not in str(error):
            raise
        pytest.skip("needs the Modelica Standard Library where omc finds it")
    assert values_at(result, 1, "plant.w1", "controller.tau") == pytest.approx(
        values_at(expected, 1, "w1", "tau1"), abs=1e-3
    )
    assert result["plant.w2"][-1] == pytest.approx(expected["w2"][-1], abs=1e-3)


@needs_omc
def test_openmodelica_reads_our_mat_file(tmp_path):
    bridge.load(built("clutch")).simulate(file=tmp_path / "out.mat", tolerance=1e-9)
    commands = ['w := val(w2, 3, "out.mat")', 'writeFile("w.txt", String(w, significantDigits=12))']
    assert run_script(find_omc(), tmp_path, commands) == ""
    assert float((tmp_path / "w.txt").read_text()) == pytest.approx(CLUTCH_END[1], rel=1e-6)


def test_without_omc_the_message_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path))
    with pytest.raises(ToolError, match=r"Install it from https://openmodelica\.org"):
        bridge.load(EXAMPLES / "pi_controller.mo").simulate(engine="openmodelica")


def test_without_pyfmi_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyfmi", None)
    with pytest.raises(ToolError, match="conda-forge"):
        bridge.load(built(INTEGRATOR)).simulate(engine="pyfmi")
