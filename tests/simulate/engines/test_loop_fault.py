"""OpenModelica's FMUs since 1.26 return zero for a loop that its start value already solves."""

import warnings
import zipfile

import numpy as np
import pytest

import bridge
from bridge.simulate.engines.rebuild import with_sound_solver
from bridge.simulate.fmi.loop_fault import SOLVER, corrected
from tests.support.models import EXAMPLES
from tests.support.other_tools import needs_omc
from tests.support.running import INTEGRATOR, built, redescribed

FAULTY = b"if (e < d->ftol_sqrd*1e-4) { vecCopy(d->n, d->x, out); } else { vecCopy(d->n, d->x, out); }"
SOUND = b"if (e < d->ftol_sqrd*1e-4) { vecCopy(d->n, d->x0, out); } else { vecCopy(d->n, d->x, out); }"


def posing_as_openmodelica(folder, version, solver, loops):
    tool = ('generationTool="mobridge"', f'generationTool="OpenModelica Compiler v{version}"')
    fmu = redescribed(built(INTEGRATOR), folder / "a.fmu", tool)
    with zipfile.ZipFile(fmu, "a") as archive:
        if solver:
            archive.writestr(SOLVER, solver)
        if loops is not None:
            archive.writestr("sources/Posed.c", f"nNonLinearSystems = {loops};")
            archive.writestr("sources/Posed_02nls.c", "")
    return fmu


@needs_omc
@pytest.mark.filterwarnings("error::bridge.BridgeWarning")
def test_a_start_value_that_solves_its_loop_is_kept(tmp_path):
    (tmp_path / "a.mo").write_text("""
    model A
      Real x(start = 2);
      output Real y = 3*x;
    initial equation
      x^3 + x = 10;
    equation
      der(x) = -x;
    end A;""")
    result = bridge.load(tmp_path / "a.mo", engine="openmodelica").simulate(stop=1, tolerance=1e-9)
    assert result["y"] == pytest.approx(6 * np.exp(-result.time), rel=1e-6)


@needs_omc
def test_the_string_pendulum_starts_on_its_constraint():
    model = bridge.load(EXAMPLES / "string_pendulum.mox")
    ours, theirs = (model.simulate(engine=engine, tolerance=1e-9) for engine in ("fmpy", "openmodelica"))
    for name in ("x", "y"):
        assert theirs[name][[0, -1]] == pytest.approx(ours[name][[0, -1]], abs=1e-4)


def test_only_the_early_exit_is_corrected():
    assert corrected(FAULTY) == corrected(SOUND) == SOUND


@pytest.mark.parametrize(
    ("version", "solver", "loops", "warns"),
    [
        ("1.27.1", FAULTY, 1, True),
        ("1.28.0", FAULTY, 2, True),
        ("1.27.1", FAULTY, 0, False),
        ("1.27.1", None, 0, False),
        ("1.27.1", SOUND, 1, False),
        ("1.26.3", None, None, True),
        ("1.25.7", None, None, False),
    ],
)
def test_an_fmu_that_may_have_the_fault_runs_with_a_warning(tmp_path, version, solver, loops, warns):
    model = bridge.load(posing_as_openmodelica(tmp_path, version, solver, loops))
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.simulate()
    assert any("nonlinear loop" in str(each.message) for each in caught) == warns


def test_a_correction_that_cannot_be_built_is_reported_each_time(tmp_path, monkeypatch):
    fmu = posing_as_openmodelica(tmp_path, "1.27.1", FAULTY, 1)
    monkeypatch.setenv("PATH", str(tmp_path))
    for _ in range(2):
        with pytest.warns(bridge.BridgeWarning, match="cannot be corrected: `cmake` is not on the PATH"):
            assert with_sound_solver(fmu, tmp_path / "omc") == fmu
