"""The examples, against published values, in all four interfaces and in other importers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from bridge.export.fmu.build import cached_fmu
from tests.support.fmi_calls import (
    FMPY_INTERFACES,
    Instance,
    all_interfaces,
    both_versions,
    simulated,
    unpacked,
)
from tests.support.models import EXAMPLES, flat
from tests.support.running import built

NAMES = sorted(
    path.stem
    for path in EXAMPLES.glob("*.mox")
    if path.stem in ("clutch", "column", "cstr", "fixed_bed", "slab")
)
each_example = pytest.mark.parametrize("name", NAMES)


def stop_time(name):
    return flat(name).experiment.stop or 1.0


@all_interfaces
def test_clutch(fmi, kind):
    result = simulated(built("clutch", fmi), kind, output_interval=0.25)
    locked = np.argmin(abs(result["time"] - 1.25))
    assert result["w1"][locked] == approx(11 / 3 + 0.25 / 3) == result["w2"][locked]
    assert result["tau21"][locked] == approx(-2 / 3)
    assert (result["w1"][-1], result["w2"][-1]) == approx((4.8023408420, 4.0988295790), rel=1e-7)


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize(
    ("hot_spot", "expected"),
    [(True, (442.0, 415.275454, 0.0825956164)), (False, (475.628452, 436.109782, 0.0088518021))],
)
def test_fixed_bed(kind, hot_spot, expected):
    result = simulated(cached_fmu(flat("fixed_bed", watchHotSpot=hot_spot)), kind, output_interval=1)
    assert (result["Tmax"][-1], result["Twall"][-1], result["c"][-1, -1]) == approx(expected, rel=2e-6)


def test_the_fixed_bed_takes_few_steps_whatever_the_communication_step():
    counts = []
    for steps in (1, 2000):
        with Instance(built("fixed_bed")).start(stop=1000, tolerance=1e-6) as bed:
            bed.step_to(1000, steps)
            counts.append(bed.statistics()["steps"])
    assert counts[0] == counts[1] < 1000


def test_column_starts_at_rest():
    with Instance(built("column")).start() as column:
        assert (column["xD"], column["xB"]) == approx((0.9354194121, 0.0645805879), abs=1e-9)


@each_example
def test_all_interfaces_agree(name):
    times = {"stop_time": stop_time(name), "output_interval": stop_time(name) / 1000}
    first, *others = (simulated(built(name, fmi), kind, **times) for fmi, kind in FMPY_INTERFACES)
    for other in others:
        for variable, values in first.items():
            assert other[variable][-1] == approx(values[-1], rel=1e-5, abs=1e-6), variable


@both_versions
@each_example
def test_fmutool_finds_no_fault(name, fmi, caplog):
    from fmu_manipulation_toolbox.checker import OperationGenericCheck
    from fmu_manipulation_toolbox.operations import FMU

    check = OperationGenericCheck()
    FMU(str(built(name, fmi))).apply_operation(check)
    assert check.compliant_with_version == f"{fmi}.0"
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_libcosim_gets_our_results(tmp_path):
    """In a process of its own, since libcosim keeps threads and libraries."""
    jobs, expected = [], []
    for name in NAMES:
        with Instance(built(name)).start(tolerance=None) as ours:
            ours.step_to(stop_time(name), 10)
            variable = next(
                v
                for v in ours.description.modelVariables
                if v.variability == "continuous" and v.causality != "input"
            )
            expected.append(ours.fmu.getReal([variable.valueReference])[0])
            jobs += [str(built(name)), str(stop_time(name)), str(variable.valueReference)]
    script = Path(__file__).with_name("run_in_libcosim.py")
    done = subprocess.run(
        [sys.executable, script, *jobs], capture_output=True, text=True, cwd=tmp_path, timeout=60
    )
    assert done.returncode == 0, done.stderr
    assert [float(line[7:]) for line in done.stdout.splitlines() if line.startswith("result ")] == approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("name", ["slab", "column", "fixed_bed"])
def test_casadi_gets_our_results_by_model_exchange(name):
    import casadi

    fmu = cached_fmu(flat(name, n=20) if name == "fixed_bed" else flat(name))
    dae = casadi.DaeBuilder("dae", str(unpacked(fmu)[0]))
    with Instance(fmu).start() as ours:
        by_name = {variable.name: variable.valueReference for variable in ours.description.modelVariables}
        states, inputs = ([by_name[each] for each in names] for names in (dae.x(), dae.u()))
        start, held = ours.fmu.getReal(states), [0.9 * value for value in ours.fmu.getReal(inputs)]
        ours.fmu.setReal(inputs, held)
        ours.step_to(20)
        expected = ours.fmu.getReal(states)
    rates, x = dae.create("rates", ["x", "u"], ["ode"]), casadi.MX.sym("x", len(states))
    options = {"reltol": 1e-9, "abstol": 1e-9}
    solver = casadi.integrator("solver", "cvodes", {"x": x, "ode": rates(x, casadi.DM(held))}, 0, 20, options)
    assert np.ravel(solver(x0=start)["xf"]) == approx(expected, rel=1e-5, abs=1e-7)
