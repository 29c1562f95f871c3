"""FMUs as other tools make them."""

import numpy as np
import pytest
from scipy.linalg import expm

from bridge.diagnostics import BridgeWarning, SimulationError, ToolError, UsageError
from bridge.simulate.fmi.description import read_description
from bridge.simulate.run import simulate_fmu
from tests.support.running import INTEGRATOR, built, openmodelica_fmu, redescribed, repacked


def test_an_fmu_of_openmodelica_runs_through_model_exchange():
    result = simulate_fmu(openmodelica_fmu("MassSpringSystem"), stop=5, tolerance=1e-9, outputs="*")
    k1, k2, k3, m1, m2 = (result[name][0] for name in ("k1", "k2", "k3", "m1", "m2"))
    matrix = np.array(
        [[0, 0, 1, 0], [0, 0, 0, 1], [-(k1 + k2) / m1, k2 / m1, 0, 0], [k2 / m2, -(k2 + k3) / m2, 0, 0]]
    )
    states = np.column_stack([result[name] for name in ("x1", "x2", "v1", "v2")])
    assert states[-1] == pytest.approx(expm(5 * matrix) @ states[0], abs=1e-6)


def test_a_solver_that_diverges_without_an_error_is_caught():
    fmu = openmodelica_fmu("Mass_Damper")
    with pytest.warns(BridgeWarning, match="no error control"), pytest.raises(SimulationError):
        simulate_fmu(fmu, interface="cs", interval=0.01, stop=100)
    assert np.abs(simulate_fmu(fmu, stop=10)["damper.v_rel"]).max() < 100


def test_backslashes_dots_and_a_byte_order_mark(tmp_path):
    def as_on_windows(name, data):
        return "./" + name.replace("/", "\\"), b"\xef\xbb\xbf" * name.endswith(".xml") + data

    fmu = repacked(built(INTEGRATOR), tmp_path / "a 100% µ.fmu", as_on_windows)
    assert simulate_fmu(fmu, set={"u": 2})["y"][-1] == pytest.approx(2)


def for_another_platform(name, data):
    return (f"binaries/sparc/{name.rpartition('/')[2]}" if name.startswith("binaries/") else name), data


def test_without_a_binary_the_sources_are_built_once(tmp_path, monkeypatch):
    fmu = repacked(built(INTEGRATOR), tmp_path / "a.fmu", for_another_platform)
    assert simulate_fmu(fmu, set={"u": 2})["y"][-1] == pytest.approx(2)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert simulate_fmu(fmu, set={"u": 2})["y"][-1] == pytest.approx(2)


def test_without_a_binary_and_sources_the_platforms_are_listed(tmp_path):
    def without_sources(name, data):
        return None if name.startswith("sources/") else for_another_platform(name, data)

    with pytest.raises(ToolError, match=r"(?s)no binary for this platform.*It has binaries for sparc"):
        simulate_fmu(repacked(built(INTEGRATOR), tmp_path / "a.fmu", without_sources))


def test_a_damaged_binary_does_not_stop_the_description_from_being_read(tmp_path):
    def damaged(name, data):
        return name, b"not code" if name.startswith("binaries/") else data

    fmu = repacked(built(INTEGRATOR), tmp_path / "a.fmu", damaged)
    assert [variable.name for variable in read_description(fmu).inputs] == ["u"]
    with pytest.raises(ToolError, match="cannot be loaded"):
        simulate_fmu(fmu)


@pytest.mark.parametrize(
    ("replacement", "message"),
    [
        (('fmiVersion="2.0"', 'fmiVersion="1.0"'), "FMI version 1.0 is not supported"),
        (("valueReference=", "reference="), "'valueReference' is missing"),
        (('modelIdentifier="', 'modelIdentifier="../'), "is not a name"),
    ],
)
def test_a_wrong_description_is_refused(replacement, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        simulate_fmu(redescribed(built(INTEGRATOR), tmp_path / "a.fmu", replacement))


def test_an_fmu_with_a_rigid_step_refuses_times_between_steps(tmp_path):
    flag = 'canHandleVariableCommunicationStepSize="{}"'
    fmu = redescribed(built(INTEGRATOR), tmp_path / "a.fmu", (flag.format("true"), flag.format("false")))
    with pytest.raises(UsageError, match=r"do not end at time 0\.35"):
        simulate_fmu(fmu, interface="cs", interval=0.1, inputs={"time": [0.35, 0.35], "u": [0, 1]})
