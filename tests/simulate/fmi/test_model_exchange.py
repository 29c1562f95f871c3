from ctypes import c_size_t

import numpy as np
import pytest

from bridge.simulate.experiment import plan_experiment
from bridge.simulate.fmi.access import pointer
from bridge.simulate.fmi.interfaces import initializing
from bridge.simulate.fmi.jacobian import DirectionalJacobian, find_pattern
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.run import simulate_fmu
from bridge.simulate.settings import resolve_settings
from tests.support.results import values_at
from tests.support.running import built

# Stiff, with a band that is wider below than above.
CHAIN = """
model Chain
  parameter Integer n = 40;
  Real x[n](each start = 1, each fixed = true);
equation
  der(x[1]) = -x[1];
  der(x[2]) = 1e4*(x[1] - x[2]);
  for i in 3:n loop
    der(x[i]) = 1e4*(x[i - 1] + 2*x[i - 2] - 3*x[i]);
  end for;
end Chain;
"""


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_jacobian_from_directional_derivatives_equals_differences(fmi):
    with UnpackedFmu(built("fixed_bed", fmi)) as fmu:
        pattern, experiment = find_pattern(fmu.description, "bed"), plan_experiment({})
        size = pattern.size
        with initializing(fmu, "me", "bed", resolve_settings(fmu, None), experiment) as instance:
            instance.exit_initialization()
            states = np.zeros(size)
            instance.bound("GetContinuousStates")(pointer(states), c_size_t(size))
            states += np.random.default_rng(1).random(size)

            def derivatives(at):
                values = np.zeros(size)
                assert instance.derivatives(0, pointer(at), pointer(values)) == 0
                return values

            steps = 1e-5 * np.eye(size)
            expected = (
                np.array([derivatives(states + step) - derivatives(states - step) for step in steps]).T / 2e-5
            )
            derivatives(states)
            entries, found = np.zeros(len(pattern.rows)), np.zeros((size, size))
            assert DirectionalJacobian(instance, pattern).fill(entries) == 0
    found[pattern.rows, pattern.columns] = entries
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_banded_jacobian_takes_few_derivatives_and_keeps_the_steps_long():
    with UnpackedFmu(built(CHAIN)) as fmu:
        pattern = find_pattern(fmu.description, "chain")
        result = simulate_fmu(fmu, interface="me")
    assert (pattern.band, len(pattern.colours)) == ((0, 2), 3)
    assert result["x[1]"][-1] == pytest.approx(np.exp(-1), rel=1e-5)
    assert result.statistics["steps"] < 200


def test_state_events_are_located_and_samples_counted():
    text = """
    model Ball
      Real h(start = 1, fixed = true);
      Real v(start = 0, fixed = true);
      Integer ticks(start = 0, fixed = true);
    equation
      der(h) = v;
      der(v) = -2;
      when h < 0 then reinit(v, -0.5*pre(v)); end when;
      when sample(0.1, 0.2) then ticks = pre(ticks) + 1; end when;
    end Ball;
    """
    result = simulate_fmu(built(text), interface="me", stop=2.2, interval=2.2, tolerance=1e-10)
    assert values_at(result, 1, "v").ravel()[:2] == pytest.approx([-2, 1], rel=1e-6)
    assert values_at(result, 2, "v").ravel()[:2] == pytest.approx([-1, 0.5], rel=1e-6)
    assert result["ticks"][-1] == 11
