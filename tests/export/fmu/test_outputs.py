"""Reading only outputs evaluates only what they need."""

import math

import pytest

from tests.support.fmi_calls import Instance, both_versions
from tests.support.running import built

SOURCE = """
model Outputs
  Real x(start = 1, fixed = true);
  Real cubic(start = 1), a[8] = {i*x for i in 1:8};
  Real root = sqrt(2 - time), aside = sqrt(1 - time);
  output Real y = cubic + a[3];
  output Real flag = noEvent(if root > 1 then 1 else 0);
equation
  der(x) = -x;
  cubic^3 + cubic = x^3 + x;
end Outputs;
"""


@both_versions
def test_outputs_and_other_variables_are_current_in_any_order(fmi):
    with Instance(built(SOURCE, fmi)).start() as model:
        for time, names in ((0.2, ["y", "cubic", "aside"]), (0.4, ["aside", "y", "cubic"])):
            model.step_to(time)
            expected = {"y": 4 * math.exp(-time), "cubic": math.exp(-time), "aside": math.sqrt(1 - time)}
            assert {name: model[name] for name in names} == pytest.approx(expected, rel=1e-4)


@both_versions
def test_a_fault_shows_in_the_outputs_that_depend_on_it(fmi):
    with Instance(built(SOURCE, fmi)).start() as model:
        model.step_to(1.5)
        assert model["flag"] == 0
        model.step_to(2.5)
        assert "root" in model.refusal(model.__getitem__, "flag")
