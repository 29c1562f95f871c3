import numpy as np

from tests.support.fmus import Instance, built, simulated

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


def test_an_argument_keeps_its_events_inside_a_function():
    source = """function odd input Integer n; output Boolean y = mod(n, 2) == 1; end odd;
      Boolean b = odd(integer(time)); Real x(start = 0, fixed = true);
      equation der(x) = if b then 1 else 0;"""
    assert abs(simulated(built(source), stop_time=3.5)["x"][-1] - 1.5) < 1e-9
