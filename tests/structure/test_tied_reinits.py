"""A `reinit` of variables that a constraint ties, as `convert` and `simulate` meet it."""

import pytest

import bridge
from tests.support.models import loaded

TIES = ["a = b;", "a = 2*b;", "a = 2*c; c = b + 1;"]


def tied(tie, reinits, condition="time > 0.5"):
    return loaded(f"""Real a(start = 1, fixed = true), b, f{", c" * ("c" in tie)};
      equation der(a) = f; der(b) = -1 - f; {tie} when {condition} then {reinits} end when;""")


@pytest.mark.parametrize("tie", TIES)
@pytest.mark.parametrize("reinits", ["reinit(a, 0); reinit(b, 5);", "reinit(a, pre(a) + 1); reinit(b, b);"])
def test_a_contradiction_is_refused(tie, reinits, tmp_path):
    model = tied(tie, reinits)
    for action in (model.to_modelica, model.simulate, lambda: model.to_fmu(tmp_path / "m.fmu")):
        with pytest.raises(bridge.ModelError, match=r"m\.mox:2:.*reinit of a and b contradicts a constraint"):
            action()


@pytest.mark.parametrize("tie", TIES)
def test_one_that_drags_another_state_along_is_a_warning(tie):
    with pytest.warns(bridge.BridgeWarning, match="b must jump too"):
        tied(tie, "reinit(a, 0);").to_modelica()


def test_one_that_holds_only_where_it_fires_runs():
    model = tied("a = 2*b;", "reinit(a, pre(a) + 1.5); reinit(b, 1);", "a < 0.5")
    with pytest.warns(bridge.BridgeWarning, match="except at special values"):
        assert model.simulate()["a"][-1] == pytest.approx(2 - 2 / 3 * 0.25)
