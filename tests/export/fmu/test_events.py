"""Events inside a step, on its ends, and from inputs; and our own calls that stop at them."""

import ctypes

import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from pytest import approx

from tests.support.fmi_calls import Instance, all_interfaces, both_versions, simulated
from tests.support.running import built

BALL = """output Real h(start = 1, fixed = true), v(start = 0, fixed = true);
    output Integer bounces(start = 0, fixed = true);
    equation der(h) = v; der(v) = -2;
    when h < 0 then reinit(v, -0.5*pre(v)); bounces = pre(bounces) + 1; end when;"""
SAMPLER = """input Real u; output Real held(start = 0, fixed = true), area(start = 0, fixed = true);
    output Integer count(start = 0, fixed = true);
    equation der(area) = u; when sample(0, 0.02) then held = u; count = pre(count) + 1; end when;"""
THRESHOLD = """input Real u(start = 1); output Boolean above = u > 0, notBelow = u >= 0; output Real y = 3*u;
    output Integer rises(start = 0, fixed = true);
    equation when above then rises = pre(rises) + 1; end when;"""


@both_versions
def test_several_events_within_one_step(fmi):
    with Instance(built(BALL, fmi)).start() as ball:
        ball.step_to(2.6)  # it bounces at 1, 2 and 2.5
        assert (ball["bounces"], ball["v"], ball["h"]) == approx((3, 0.05, 0.015), abs=1e-6)


@pytest.mark.parametrize("slow_state", ["", "Real x(start = 1, fixed = true); equation der(x) = -x/100;"])
def test_an_indicator_that_is_faster_than_the_states_loses_no_event(slow_state):
    source = f"""output Integer n(start = 0, fixed = true); {slow_state}
        equation when sin(314.159*time) > 0.95 then n = pre(n) + 1; end when;"""
    with Instance(built(source)).start(tolerance=1e-4) as model:
        model.step_to(10)
        assert model["n"] == 500


@both_versions
def test_an_event_on_a_communication_point_is_handled_once(fmi):
    with Instance(built("clutch", fmi)).start() as clutch:
        clutch.step_to(1, 10)
        assert (clutch["activeMode"], clutch["w1"]) == approx((2, 11 / 3))
        clutch.step_to(1.5)
        assert clutch["w1"] == approx(11 / 3 + 1 / 6)


@pytest.mark.parametrize("end", [1.06, np.nextafter(1.06, 0), np.nextafter(1.06, 2), sum([0.01] * 106)])
def test_a_sample_an_input_jump_and_a_step_end_at_one_time(end):
    with Instance(built(SAMPLER)).start(u=1) as model:
        model.step_to(end, 7)
        assert model["count"] == 54
        model.set(u=5)
        model.step_to(1.07)
        assert (model["count"], model["held"], model["area"]) == approx((54, 1, 1.11))
        model.step_to(1.08)
        assert (model["count"], model["held"]) == (55, 5)


@all_interfaces
@pytest.mark.parametrize("start", [0.2, -1, 1e7])
def test_the_start_time_is_not_taken_as_zero(fmi, kind, start):
    source = """parameter Real t0(fixed = false); output Real x(start = 0, fixed = true), t = time;
        output Integer ticks(start = 0, fixed = true); initial equation t0 = time;
        equation der(x) = if time < t0 + 1 then time - t0 else 0;
        when sample(-10.125, 0.25) then ticks = pre(ticks) + 1; end when;"""
    with Instance(built(source, fmi), kind).start(start) as model:
        assert (model["t0"], model["t"]) == (start, start)
        if kind == "CoSimulation":
            model.step_to(start + 2, 3)
            assert (model["x"], model["ticks"]) == approx((0.5, 8), abs=1e-6)
        else:
            assert (
                0
                < (model.fmu.updateDiscreteStates if fmi == 3 else model.fmu.newDiscreteStates)()[5] - start
                < 0.25
            )


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_state_lands_on_zero_and_goes_on(kind, sign):
    source = """parameter Real s = 1; Real x(start = s, fixed = true); Real y(start = 0, fixed = true);
        Integer n(start = 0, fixed = true); Boolean positive = x > 0;
        equation der(x) = -s; der(y) = if x >= 0 then 1 else 10;
        when change(positive) then n = pre(n) + 1; end when;"""
    result = simulated(built(source), kind, stop_time=2, output_interval=0.25, start_values={"s": sign})
    assert (result["n"][-1], result["y"][-1]) == approx((1, 11))


@both_versions
def test_an_input_lands_on_zero_from_both_sides(fmi):
    with Instance(built(THRESHOLD, fmi)).start() as model:
        for u in (0, -1, 0, 1, 0):
            model.set(u=u)
            assert (model["above"], model["notBelow"]) == (u > 0, u >= 0)
            model.step_to(model.time + 1)
            assert (model["above"], model["notBelow"]) == (u > 0, u >= 0)


@all_interfaces
def test_an_output_does_not_lag_its_input(fmi, kind):
    with Instance(built(THRESHOLD, fmi), kind).begin() as gain:
        gain.set(u=2)
        assert gain["y"] == 6
        gain.fmu.exitInitializationMode()
        gain.set(u=-4)
        assert gain["y"] == -12


def test_inputs_that_a_master_only_tries_leave_no_trace():
    with Instance(built(THRESHOLD)).start(u=-1) as model:
        model.set(u=1)
        assert model["rises"] == 1
        model.set(u=-2)
        model.step_to(1)
        assert model["rises"] == 0


@pytest.mark.parametrize("kind", ["CoSimulation", "ModelExchange"])
def test_a_guarded_root_and_logarithm_give_no_nan(kind):
    source = """Real x(start = 1, fixed = true), y(start = 0, fixed = true), z, w;
        equation der(x) = -1; der(y) = if x > 0 then sqrt(x) else 0; z = if x > 0 then x*log(x) else 0;
        w = noEvent(if x > 0 and sqrt(x) > 0.5 then log(x) else 0);"""
    result = simulated(built(source), kind, stop_time=2, output_interval=0.125)
    assert all(np.isfinite(values).all() for values in result.values())
    assert result["y"][-1] == approx(2 / 3, abs=1e-6)


@all_interfaces
@pytest.mark.parametrize(
    "source",
    [
        "output Real y = 2*time; Boolean late = y > 1;",
        "Real y(start = 0, fixed = true); equation der(y) = 2;",
    ],
)
def test_no_states_or_no_outputs(fmi, kind, source):
    assert simulated(built(source, fmi), kind, stop_time=1, output_interval=0.25)["y"][-1] == approx(2)


@all_interfaces
def test_an_empty_model(fmi, kind):
    assert simulated(built(" ", fmi), kind, stop_time=1, output_interval=0.5)["time"][-1] == 1


def test_stopping_at_events_gives_the_values_before_and_after():
    with Instance(built("clutch")).start() as clutch:
        library, time = clutch.fmu.dll, ctypes.c_double()
        library.mobridge_stop_at_events(clutch.handle, 1)
        clutch.fmu.doStep(0, 1.5)
        assert (library.mobridge_pending_event(clutch.handle, ctypes.byref(time)), time.value) == (1, 1)
        assert (clutch["w1"], clutch["w2"]) == approx((7.2847845269, 1.8576077365))
        assert library.mobridge_handle_event(clutch.handle) == 0
        assert (clutch["w1"], clutch["tau21"]) == approx((11 / 3, -2 / 3))
        clutch.fmu.doStep(1, 0.5)
        assert not library.mobridge_pending_event(clutch.handle, ctypes.byref(time))
        clutch.fmu.doStep(1.5, 0.5)
        assert (library.mobridge_pending_event(clutch.handle, ctypes.byref(time)), time.value) == (1, 2)


def test_a_sample_that_changes_nothing_does_not_stop_a_step():
    source = "output Real y(start = 1, fixed = true); equation when sample(0.1, 0.1) then y = 1; end when;"
    with Instance(built(source)).start() as model:
        model.fmu.dll.mobridge_stop_at_events(model.handle, 1)
        model.step_to(1)
        assert not model.fmu.dll.mobridge_pending_event(model.handle, None)


@pytest.mark.parametrize("early", [True, False])
def test_event_mode_of_fmi3(early):
    with Instance(built(BALL, 3), event_mode_used=True, early_return_allowed=early).start() as ball:
        ball.update()
        ball.fmu.enterStepMode()
        outcome = ball.fmu.doStep(0, 1.25)
        if early:
            assert (*outcome, ball["v"]) == approx((True, False, True, 1, -2))
        while outcome[0]:
            ball.fmu.enterEventMode()
            ball.update()
            ball.fmu.enterStepMode()
            outcome = ball.fmu.doStep(outcome[3], 1.25 - outcome[3])
        assert (*outcome, ball["v"]) == approx((False, False, False, 1.25, 0.5))


ENDING = """output Real x(start = 0, fixed = true); output Boolean last(start = false, fixed = true);
    equation der(x) = 1; when x > 0.4 then terminate("far enough"); end when;
    when terminal() then last = true; end when;"""


def test_terminate_in_fmi2():
    with Instance(built(ENDING)).start() as model:
        with pytest.raises(FMICallException, match="discard"):
            model.step_to(1)
        assert model.fmu.getBooleanStatus(3) and model.fmu.getRealStatus(2) == approx(0.4)
        assert "far enough" in model.log[0] and not model["last"]
        model.fmu.terminate()
        assert model["last"]


def test_terminate_in_fmi3():
    with Instance(built(ENDING, 3), early_return_allowed=True).start() as model:
        assert model.step_to(1) == approx((False, True, True, 0.4))


@both_versions
def test_input_slopes_give_the_exact_integral_and_cost_no_restart(fmi):
    source = "input Real u; output Real x(start = 0, fixed = true); equation der(x) = u;"
    with Instance(built(source, fmi)).start() as model:
        (reference,) = model.references("u")
        for _ in range(500):
            model.set(u=2 * model.time)
            if fmi == 2:
                model.fmu.setRealInputDerivatives([reference], [1], [2.0])
            else:
                one, slope = ctypes.c_size_t(1), ctypes.byref(ctypes.c_double(2))
                inputs = ctypes.byref(ctypes.c_uint(reference))
                assert model.fmu.dll.mobridge_set_input_slopes(model.handle, inputs, one, slope, one) == 0
            model.step_to(model.time + 0.01)
        assert (model["x"], model["u"]) == approx((25, 10), rel=1e-7)
        assert model.statistics()["steps"] < 60


def test_inputs_that_change_in_every_step_are_followed():
    source = "input Real u; output Real x(start = 0, fixed = true); equation der(x) = 5*(u - x);"
    exact, generator = 0.0, np.random.default_rng(1)
    with Instance(built(source)).start(tolerance=1e-8) as lag:
        for u in np.repeat(generator.normal(size=60), generator.integers(1, 4, 60)):
            lag.set(u=u)
            lag.step_to(lag.time + 0.05)
            exact = u + (exact - u) * np.exp(-0.25)
            assert lag["x"] == approx(exact, abs=2e-6)


@pytest.mark.parametrize("steps", [1, 500])
def test_a_pulse_in_time_is_not_passed_over(steps):
    source = "output Real x(start = 0, fixed = true); equation der(x) = exp(-100*(time - 7.3)^2);"
    with Instance(built(source)).start(stop=10, tolerance=1e-6) as model:
        model.step_to(10, steps)
        assert model["x"] == approx(np.sqrt(np.pi) / 10, rel=1e-4)


def test_a_fault_beyond_the_end_of_the_step_is_not_seen_early():
    source = """input Real u(start = 1); output Real x(start = 1, fixed = true), y(start = 0, fixed = true);
        equation der(x) = -u; der(y) = 1e-9*sqrt(x); assert(x > 0.005, "empty");"""
    with Instance(built(source)).start() as tank:
        tank.step_to(0.99)
        tank.set(u=-1)
        tank.step_to(2)
        assert tank["x"] == approx(1.02)
