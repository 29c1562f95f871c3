import numpy as np
import pytest

from bridge.cosim.run import cosimulate
from bridge.diagnostics import BridgeWarning, SimulationError, UsageError
from bridge.simulate.run import simulate_fmu
from tests.support.models import EXAMPLES
from tests.support.results import CLUTCH_AFTER, CLUTCH_BEFORE, values_at
from tests.support.running import (
    ENDING,
    GAIN,
    INTEGRATOR,
    INTERFACES,
    MIXED,
    built,
    openmodelica_fmu,
    redescribed,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*unconnected inputs")

STEADY = """
model Lag "Starts at rest, whatever its input is"
  input Real u(start = 0);
  output Real y;
equation
  der(y) = u - y;
initial equation
  der(y) = 0;
end Lag;
"""


def component(text, fmi=2, interface="cs", **settings):
    return {"source": built(text, fmi), "interface": interface, "set": settings}


def without_saving(fmu, target):
    return redescribed(fmu, target, ('canGetAndSetFMUstate="true"', 'canGetAndSetFMUstate="false"'))


@pytest.mark.parametrize(("fmi", "interface"), INTERFACES)
def test_three_gains_in_a_row_add_no_lag(fmi, interface):
    components = {name: component(GAIN, fmi, interface) for name in "cba"} | {
        "ramp": component(GAIN, rate=1, bias=1)
    }
    connections = {"c.u": "b.y", "b.u": "a.y", "a.u": "ramp.y"}
    result = cosimulate({"components": components, "connections": connections}, step=0.1)
    assert result["c.y"] == pytest.approx(8 * (1 + result.time), rel=1e-14)
    assert len(result) == 11


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_a_loop_with_a_gain_above_one_converges(interface):
    components = {
        "a": component(GAIN, 2, interface, k=3, rate=1, bias=1),
        "b": component(GAIN, 3, interface, k=4),
    }
    result = cosimulate({"components": components, "connections": {"a.u": "b.y", "b.u": "a.y"}}, step=0.1)
    assert result["a.y"] == pytest.approx(-(1 + result.time) / 11, rel=1e-9)
    assert result["a.u"] == pytest.approx(result["b.y"], rel=1e-9)


def test_a_nonlinear_loop_is_followed():
    components = {"a": component(GAIN, k=0, square=-1, bias=2, rate=10, u=3)}
    result = cosimulate({"components": components, "connections": {"a.u": "a.y"}}, step=0.25)
    assert result["a.y"] == pytest.approx((np.sqrt(9 + 40 * result.time) - 1) / 2, rel=1e-9)


@pytest.mark.parametrize("settings", [{"k": 1, "bias": 1}, {"k": 0, "square": 1, "bias": 1}])
def test_a_loop_with_no_solution_lists_its_variables(settings):
    components = {"a": component(GAIN, **settings), "b": component(GAIN, k=1)}
    with pytest.raises(SimulationError, match=r"(?s)algebraic loop.*`a.u` = `b.y` and `b.u` = `a.y`"):
        cosimulate({"components": components, "connections": {"a.u": "b.y", "b.u": "a.y"}})


def test_arrays_that_only_seem_to_form_a_loop_need_no_jacobian(monkeypatch):
    text = """model Fan
      input Real u[30];
      output Real y[30] = {if i == 1 then time else i*u[1] for i in 1:30};
    end Fan;"""
    monkeypatch.delattr("bridge.cosim.loops.Loop._inverse_jacobian")
    result = cosimulate({"components": {"a": component(text, 3)}, "connections": {"a.u": "a.y"}}, step=0.5)
    assert result["a.u"] == pytest.approx(np.outer([0, 0.5, 1], np.arange(1, 31)))


def test_initialisation_is_consistent_across_components():
    components = {"lag": component(STEADY), "gain": component(GAIN, k=-3, bias=8)}
    result = cosimulate(
        {"components": components, "connections": {"lag.u": "gain.y", "gain.u": "lag.y"}}, step=0.1
    )
    assert result["lag.y"] == pytest.approx(2, rel=1e-8)


@pytest.mark.parametrize(("fmi", "interface"), INTERFACES)
@pytest.mark.parametrize("step", [0.03, 0.05])
def test_a_clutch_that_locks_reaches_the_others_at_that_instant(fmi, interface, step):
    components = {"early": component(GAIN, fmi, rate=1), "clutch": component("clutch.mox", fmi, interface)}
    components |= {"angle": component(INTEGRATOR, fmi)}
    connections = {"angle.u": {"from": "clutch.w2", "convert_units": False}}
    result = cosimulate({"components": components, "connections": connections}, stop=1.5, step=step)
    expected = [[1, 2 * CLUTCH_BEFORE[1]], [1, 2 * CLUTCH_AFTER[1]]]
    assert values_at(result, 1, "early.y", "angle.twice") == pytest.approx(np.array(expected), rel=1e-4)
    assert result["angle.y"][-1] == pytest.approx(np.trapezoid(result["clutch.w2"], result.time), rel=1e-5)


def test_one_component_that_cannot_save_its_state_steps_last(tmp_path):
    early = {"source": without_saving(built(GAIN), tmp_path / "a.fmu"), "set": {"rate": 1}, "interface": "me"}
    result = cosimulate(
        {"components": {"early": early, "clutch": component("clutch.mox")}}, stop=1.2, step=0.3
    )
    assert values_at(result, 1, "early.y").ravel() == pytest.approx([1, 1])


def test_an_event_that_cannot_be_shared_in_time_is_announced(tmp_path):
    components = {"a": {"source": without_saving(built(GAIN), tmp_path / "a.fmu")}}
    components["clutch"] = {"source": without_saving(built("clutch"), tmp_path / "b.fmu")}
    with pytest.warns(BridgeWarning, match="events in clutch, first at time 1, reach the others only"):
        result = cosimulate({"components": components}, stop=1.2, step=0.3)
    assert result["clutch.w1"][-1] == pytest.approx(11 / 3 + 0.2 / 3, rel=1e-5)


@pytest.mark.parametrize(("fmi", "interface"), INTERFACES)
def test_every_type_arrays_and_tables(fmi, interface):
    components = {"b": component(MIXED, fmi, interface), "a": component(MIXED, 5 - fmi, interface)}
    connections = {"b.v": "a.w", "b.on": "a.off", "b.count": "a.next"}
    inputs = {
        "time": [0, 0.35, 1],
        "a.on": [0, 1, 1],
        "a.count": [1, 5, 5],
        "a.v": [[0, 1], [0.35, 1], [1, 1]],
    }
    result = cosimulate({"components": components, "connections": connections}, step=0.1, inputs=inputs)
    assert values_at(result, 0.35, "b.off", "b.next", "b.level").tolist() == [[0, 3, 3], [1, 7, 1]]
    assert result["b.w"] == pytest.approx(np.column_stack([result.time, np.full(len(result), 4)]))
    assert result["b.timeOn"][-1] == pytest.approx(0.35, rel=1e-5)


@pytest.mark.parametrize(("extrapolate", "order"), [(False, 1), (True, 2)])
def test_the_split_fixed_bed_converges_to_the_whole(extrapolate, order):
    whole = simulate_fmu(built("fixed_bed"), stop=60, interval=2, tolerance=1e-10)
    system = {
        "components": {
            "plant": {"source": built("fixed_bed_plant")},
            "controller": {"source": built((EXAMPLES / "pi_controller.mo").read_text())},
        },
        "connections": {"plant.Twall": "controller.y", "controller.u": "plant.Tmax"},
        "extrapolate": extrapolate,
    }
    errors = []
    steps = (1, 0.5, 0.25, 0.125, 0.0625)
    for step in steps:
        split = cosimulate(system, stop=60, step=step, interval=2, outputs=["plant.T"])
        errors.append(np.abs(split["plant.T"] - whole["T"]).max())
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.3)


SECOND_MASS = """
model Second
  parameter Real k2 = 1;
  parameter Real k3 = 1;
  parameter Real m2 = 1;
  input Real x1(start = 0);
  output Real x2(start = 1, fixed = true);
  Real v2(start = 0, fixed = true);
equation
  der(x2) = v2;
  m2*der(v2) = -(k2 + k3)*x2 + k2*x1;
end Second;
"""


def masses(is_ours):
    whole = simulate_fmu(openmodelica_fmu("MassSpringSystem"), stop=2, tolerance=1e-10, outputs="*")
    second = {"source": openmodelica_fmu("MassSpringSubSystem2")}
    if is_ours:
        second = component(SECOND_MASS, **{name: whole[name][0] for name in ("k2", "k3", "m2", "x2", "v2")})
    components = {"a": {"source": openmodelica_fmu("MassSpringSubSystem1")}, "b": second}
    system = {"components": components, "connections": {"a.x2": "b.x2", "b.x1": "a.x1"}, "stop": 2}
    return system, np.array([whole["x1"][-1], whole["x2"][-1]])


@pytest.mark.parametrize("is_ours", [False, True])
def test_two_masses_from_openmodelica_reproduce_the_whole_system(is_ours):
    system, expected = masses(is_ours)
    result = cosimulate(system, step=0.01)
    assert [result["a.x1"][-1], result["b.x2"][-1]] == pytest.approx(expected, abs=2e-4)


def test_a_tolerance_controls_the_step_without_rollback():
    system, expected = masses(is_ours=False)
    for tolerance in (1e-3, 1e-4):
        result = cosimulate(system, tolerance=tolerance, interval=1)
        assert abs(result["a.x1"][-1] - expected[0]) < 2 * tolerance
        assert result.statistics["rejected_steps"] == 0
        assert result.statistics["steps"] < 8 / tolerance**0.5


def test_a_tolerance_controls_the_step_with_rollback():
    pulse = "model Pulse output Real y = tanh(200*(time - 0.6)); end Pulse;"
    system = {
        "components": {"a": component(pulse), "b": component(INTEGRATOR)},
        "connections": {"b.u": "a.y"},
    }
    result = cosimulate(system, tolerance=1e-4, interval=0.5)
    assert result["b.y"][-1] == pytest.approx(-0.2, abs=1e-5)
    assert result.statistics["rejected_steps"] > 0
    assert result.statistics["steps"] < 1000
    assert result.time.tolist() == [0, 0.5, 1]


@pytest.mark.filterwarnings("ignore:.*far enough")
def test_a_component_that_terminates_ends_the_run_for_all():
    components = {"clock": component(GAIN, rate=1), "a": component(ENDING, endAt=0.65)}
    result = cosimulate({"components": components}, step=0.1)
    assert result.terminated
    assert (result.time[-1], result["clock.y"][-1]) == pytest.approx((0.65, 0.65), abs=1e-6)


def test_a_failure_names_the_component_and_saves_the_results_so_far(tmp_path):
    components = {"fine": component(GAIN), "weak": component(ENDING, failAt=0.65)}
    with pytest.raises(
        SimulationError, match=r"(?s)weak failed at time 0\.6.*x is too large.*out.partial.csv"
    ):
        cosimulate({"components": components}, step=0.1, file=tmp_path / "out.csv")
    assert np.loadtxt(tmp_path / "out.partial.csv", delimiter=",", skiprows=1)[-1, 0] >= 0.6


@pytest.mark.filterwarnings("ignore:.*no error control")
def test_a_component_that_gives_no_number_stops_the_run():
    components = {"add": {"source": openmodelica_fmu("add")}, "ramp": component(GAIN, rate=1.5e308)}
    with pytest.raises(SimulationError, match=r"`add\.\w+` is inf at time 0\.6"):
        cosimulate(
            {"components": components, "connections": {"add.u1": "ramp.y", "add.u2": "ramp.y"}}, step=0.1
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 0.1, "interval": 0.25}, "whole multiple of the step"),
        ({"step": -1}, "the step must be positive"),
        ({"engine": "pyfmi"}, "cannot run a system"),
        ({"engine": "openmodelica"}, "no source file"),
        ({"set": {"k": 1}}, "names no component"),
        ({"set": {"a.kk": 1}}, "component `a`: cannot set `kk`"),
        ({"outputs": ["y"]}, "no variable to record"),
    ],
)
def test_an_option_is_obeyed_or_refused(options, message):
    with pytest.raises(UsageError, match=message):
        cosimulate({"components": {"a": component(GAIN)}}, **options)


def test_rows_can_be_fewer_than_steps():
    system = {"components": {"a": component(GAIN, rate=1)}, "step": 0.1, "interval": 0.3}
    result = cosimulate(system, set={"a.bias": 2}, outputs="a.y")
    assert result.time.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert (result.names, result.statistics["steps"], result["a.y"][-1]) == (["a.y"], 10, 3)


def test_inputs_that_begin_after_the_run_give_a_warning():
    system = {"components": {"a": {"source": built(INTEGRATOR)}}, "stop": 1}
    with pytest.warns(BridgeWarning, match="inputs begin at time 5"):
        result = cosimulate(system, inputs={"time": [5, 6], "a.u": [2, 3]})
    assert result["a.y"][-1] - result["a.y"][0] == pytest.approx(2)
