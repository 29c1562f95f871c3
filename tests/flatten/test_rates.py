import numpy as np
import pytest

from bridge.diagnostics import BridgeWarning
from tests.support.fmi_calls import Instance, simulated
from tests.support.running import built

MOVED = """
  function position input Real q[3], now; output Real y = q[1];
    annotation(derivative(noDerivative = q) = speed); end position;
  function speed input Real q[3], now, dnow; output Real y = q[2];
    annotation(derivative(noDerivative = q, order = 2) = acceleration); end speed;
  function acceleration input Real q[3], now, dnow, ddnow; output Real y = q[3]; end acceleration;
  Real x, v = der(x), force = 2*der(v) + x;"""


def test_declared_rates_replace_the_derivatives_of_the_value():
    result = simulated(built(MOVED + "equation x = position({time, 5, 7*time}, time);"), stop_time=1)
    np.testing.assert_allclose(result["v"], 5)
    np.testing.assert_allclose(result["force"], 15 * result["time"])


def test_inputs_can_give_a_motion():
    with Instance(built(MOVED + "input Real u[3]; equation x = position(u, time);")) as instance:
        instance.start(u=[1, 2, 3]).step_to(1)
        assert [instance[name] for name in ("x", "v", "force")] == [1, 2, 7]


def test_a_model_that_determines_the_value_gives_up_the_rates():
    with pytest.warns(BridgeWarning, match="differentiated as written"):
        fmu = built(MOVED + "Real u; equation x = position({u, 0, 0}, time); x = sin(time);")
    result = simulated(fmu, stop_time=1)
    np.testing.assert_allclose(result["u"], np.sin(result["time"]))


def test_an_argument_keeps_its_events_inside_a_function():
    source = """function odd input Integer n; output Boolean y = mod(n, 2) == 1; end odd;
      Boolean b = odd(integer(time)); Real x(start = 0, fixed = true);
      equation der(x) = if b then 1 else 0;"""
    assert abs(simulated(built(source), stop_time=3.5)["x"][-1] - 1.5) < 1e-9


def test_a_function_with_a_declared_rate_can_give_a_parameter():
    source = MOVED + "parameter Real p = 3, q = position({p, 5, 7}, 0); equation x = q*time;"
    np.testing.assert_allclose(simulated(built(source), stop_time=1)["v"], 3)
