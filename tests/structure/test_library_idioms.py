"""Ways of writing that the standard library has, each in a small model with a closed form."""

import os

import numpy as np
import pytest

import bridge
from tests.support.fmi_calls import simulated
from tests.support.running import built

needs_library = pytest.mark.skipif(
    not os.environ.get("MODELICAPATH"), reason="needs the standard library on MODELICAPATH"
)


def test_a_capacitance_that_is_zero_for_good_has_no_state():
    source = """final parameter Real c0 = 0; Real v, c = c0*exp(v), i = c*der(v) + v/2;
      equation i = sin(time);"""
    result = simulated(built(source), stop_time=1)
    np.testing.assert_allclose(result["v"], 2 * np.sin(result["time"]), atol=1e-12)


def test_an_absolute_value_under_a_power_stays_positive_in_a_loop():
    source = "Real b, size = abs(b), mu = 1 + size^2.5; equation b*mu = -time*(1 + time^2.5);"
    result = simulated(built(source), stop_time=2)
    np.testing.assert_allclose(result["b"], -result["time"], atol=1e-10)


def test_a_reinit_leaves_the_preferred_states_as_they_are():
    source = """Real a(start = 0, fixed = true), b(start = 0, fixed = true), gap = b - a;
      Real va(start = 1, fixed = true) = der(a), vb(start = 3, fixed = true) = der(b);
      Real opening(stateSelect = StateSelect.prefer) = der(gap);
      equation der(va) = 0; der(vb) = 0; when time > 0.5 then reinit(va, 0); end when;"""
    result = simulated(built(source), stop_time=1)
    assert [result[name][-1] for name in ("va", "opening", "vb")] == pytest.approx([0, 2, 2])


def test_a_linear_loop_through_tiny_capacitances_is_not_taken_for_singular():
    source = """Real u(start = 0, fixed = true), v(start = 0, fixed = true), i, j; equation
      i = 1e-13*der(u) + 3e-13*(der(u) - der(v)) + 0.7*u; j = 2e-13*der(v) + 3e-13*(der(v) - der(u)) + 0.3*v;
      i + j = 0.08; i - 1.7*j = 0.013;"""
    result = simulated(built(source), stop_time=1e-9, relative_tolerance=1e-6)
    assert result["v"][-1] == pytest.approx(0.067 / 2.7 / 0.3)


def test_a_final_zero_may_divide_in_a_branch_that_is_not_taken():
    source = """final parameter Real c = 0; parameter Boolean used = false;
      Real y = if used then 1/c else 2, z = if time > 5 then time/c else 3;"""
    result = simulated(built(source), stop_time=1)
    assert (result["y"][-1], result["z"][-1]) == (2, 3)


@needs_library
@pytest.mark.filterwarnings("ignore::bridge.BridgeWarning")
def test_friction_that_leaves_a_torque_open_stops_the_run():
    model = bridge.load("Modelica.Mechanics.Rotational.Examples.LossyGearDemo2")
    with pytest.raises(bridge.SimulationError, match="keeps crossing its limit without changing"):
        model.simulate()


@needs_library
def test_multibody_is_refused_for_its_connections():
    with pytest.raises(bridge.ModelError, match=r"(?s)\.mo:\d+:.*overconstrained.*--engine openmodelica"):
        bridge.load("Modelica.Mechanics.MultiBody.Examples.Elementary.Pendulum")
