"""Events that one component causes in another."""

import numpy as np
import pytest

from bridge.cosim.run import cosimulate
from tests.support.running import INTERFACES, built

ROOM = """
model Room
  input Real power(start = 0);
  output Real T(start = 1, fixed = true);
equation
  der(T) = power - T;
end Room;
"""

CONTROLS = """
model Controls "A relay with hysteresis, and a sampled gain"
  input Real T(start = 1);
  output Real relay(start = 0, fixed = true);
  output Real sampled(start = 0, fixed = true);
  Integer switches(start = 0, fixed = true);
  parameter Real firstSample = 100;
equation
  when T < 0.5 then
    relay = 2;
    switches = pre(switches) + 1;
  elsewhen T > 1.5 then
    relay = 0;
    switches = pre(switches) + 1;
  end when;
  when sample(firstSample, 0.25) then
    sampled = -T;
  end when;
end Controls;
"""


def system(fmi, interface, output):
    sources = {"room": ROOM, "controls": CONTROLS}
    components = {
        name: {"source": built(text, fmi), "interface": interface} for name, text in sources.items()
    }
    return {
        "components": components,
        "connections": {"room.power": f"controls.{output}", "controls.T": "room.T"},
    }


@pytest.mark.parametrize(("fmi", "interface"), INTERFACES)
@pytest.mark.parametrize("options", [{"step": 0.02}, {"tolerance": 1e-4}])
def test_a_thermostat_switches_once_at_each_crossing(fmi, interface, options):
    result = cosimulate(system(fmi, interface, "relay"), stop=4.5, **options)
    switched = np.flatnonzero(np.diff(result["controls.relay"]))
    assert result.time[switched] == pytest.approx(np.log(2) + np.log(3) * np.arange(4), abs=5e-4)
    assert result.time[switched + 1].tolist() == result.time[switched].tolist()
    assert result["controls.switches"][-1] == 4
    assert result["room.power"].tolist() == result["controls.relay"].tolist()
    assert result.statistics["events"] <= 8


@pytest.mark.parametrize(("fmi", "interface"), INTERFACES)
@pytest.mark.parametrize("step", [0.05, 0.4])
def test_a_sampled_controller_gives_the_discrete_closed_form(fmi, interface, step):
    result = cosimulate(system(fmi, interface, "sampled"), stop=2, step=step, set={"controls.firstSample": 0})
    assert result["room.T"][-1] == pytest.approx((2 * np.exp(-0.25) - 1) ** 8, abs=2e-6)
    assert result["room.power"].tolist() == result["controls.sampled"].tolist()
