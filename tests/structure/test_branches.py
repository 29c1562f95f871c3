"""Plain `if` equations whose branches differ in index."""

import re

import numpy as np
import pytest

import bridge
from tests.support.models import loaded

CLUTCH = """
  Real w1(start = {w1}, fixed = true), w2(start = 0, fixed = true), tau;
  Boolean engaged = {engaged};
equation
  der(w1) = 1 + tau; 2*der(w2) = -tau;
  {coupling}
"""
AS_EQUATION = "if engaged then w1 = w2; else tau = 0; end if;"
AS_EXPRESSION = "0 = if engaged then w1 - w2 else tau;"


@pytest.mark.parametrize("coupling", [AS_EQUATION, AS_EXPRESSION])
@pytest.mark.parametrize(
    ("w1", "engaged", "end"), [(0, "time < 1", (4 / 3, 1 / 3)), (-1, "time >= 1", (1 / 3, 1 / 3))]
)
def test_it_runs_where_no_state_has_to_jump(coupling, w1, engaged, end):
    model = loaded(CLUTCH.format(w1=w1, engaged=engaged, coupling=coupling))
    result = model.simulate(stop=2, tolerance=1e-9)
    assert (result["w1"][-1], result["w2"][-1]) == pytest.approx(end)
    assert bridge.check(model).errors == []


def test_the_text_that_the_error_prints_can_be_pasted():
    plain = loaded(CLUTCH.format(w1=2, engaged="time >= 1", coupling=AS_EQUATION))
    with pytest.raises(bridge.SimulationError, match="has to jump") as failure:
        plain.simulate(stop=2)
    pasted = re.search(r"(?s)initial mode.*end transition;", str(failure.value))[0]
    result = loaded(CLUTCH.format(w1=2, engaged="time >= 1", coupling=pasted)).simulate(stop=2)
    assert result["w2"][-1] == pytest.approx(4 / 3)
    assert [each.verdict for each in bridge.check(plain).transitions] == ["underdetermined", "well-posed"]


@pytest.fixture(params=["m.mo", "m.fmu"])
def convert(request, tmp_path):
    def converted(model):
        (model.to_fmu if request.param == "m.fmu" else model.to_modelica)(tmp_path / request.param)

    return converted


def test_convert_refuses_a_branch_that_makes_a_state_jump(convert, tmp_path):
    with pytest.raises(bridge.ModelError, match=r"(?s)has to jump.*initial mode Branch1"):
        convert(loaded(CLUTCH.format(w1=2, engaged="time >= 0.5", coupling=AS_EQUATION)))
    assert not list(tmp_path.iterdir())
    convert(loaded(CLUTCH.format(w1=-0.5, engaged="time >= 0.5", coupling=AS_EQUATION)))
    assert len(list(tmp_path.iterdir())) == 1


def test_a_jump_that_depends_on_an_input_is_a_warning(convert):
    model = loaded("input Real u;" + CLUTCH.format(w1=2, engaged="u > 1", coupling=AS_EQUATION))
    words = "unless the new branch leaves w1 and w2 continuous"
    with pytest.warns(bridge.BridgeWarning, match=words):
        convert(model)
    assert words in bridge.check(model).warnings[0]


def test_a_level_that_stops_at_the_brim_and_falls_again():
    result = loaded("""
      Real h(start = 0, fixed = true), spill, q = cos(time);
      Boolean full(start = false, fixed = true);
    equation
      der(h) = q - spill;
      if pre(full) then h = 0.5; else spill = 0; end if;
      full = if pre(full) then spill >= 0 else h > 0.5 and q > 0;
    """).simulate(stop=3, tolerance=1e-9)
    exact = np.where(result.time < np.pi / 2, np.minimum(np.sin(result.time), 0.5), np.sin(result.time) - 0.5)
    assert result["h"] == pytest.approx(exact, abs=1e-6)


def test_three_branches():
    result = loaded("""
      Real x(start = 0, fixed = true);
    equation
      if time < 1 then der(x) = 1; elseif time < 2 then x = time^2; else der(x) = -x; end if;
    """).simulate(stop=3, tolerance=1e-9)
    assert result["x"][-1] == pytest.approx(4 / np.e)
