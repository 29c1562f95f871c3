import numpy as np
import pytest

import bridge
from bridge.plugins.reduce.pruning import pruned
from bridge.structure.translate import translate
from tests.support.models import EXAMPLES, loaded


def kept_names(model):
    flat = model._flat
    smaller = pruned(flat, np.empty(0, np.int64), translate(flat).state_owners, keep_parameters=True)
    translate(smaller)
    return {variable.name for variable in smaller.variables}


STATES = "Real a(start = 1), b(start = 2); output Real y = a; equation der(a) = -a; der(b) = a - b;"


@pytest.mark.parametrize(
    ("declarations", "equations", "kept"),
    [
        ("", "", ""),
        ("", "initial equation der(b) = 0;", ""),
        ("", "initial equation a = 2*b; b = 1;", "b"),
        ("Real c(start = 3, fixed = true) = 2*a;", "", "c"),
        ("parameter Real p(fixed = false);", "initial equation p = b; b = 1;", "p b"),
        ("discrete Real d;", "when b > 1 then d = time; end when;", ""),
        ("", "when b > 3 then reinit(a, 1); end when;", "b"),
        ("", 'when b > 3 then terminate("done"); end when;', "b"),
        ("", 'assert(b > 0, "negative");', ""),
        ("Real c, v;", "c = 2*a; v = der(c);", ""),
    ],
)
def test_what_the_outputs_need_is_kept_and_no_more(declarations, equations, kept):
    assert kept_names(loaded(declarations + STATES + equations)) == {"a", "y", *kept.split()}


def test_part_of_an_array_keeps_its_names_starts_and_parameters():
    full = loaded(
        """
          parameter Real first = 1;
          Real x[6](start = {first*i for i in 1:6}, each fixed = true);
        equation
          der(x[1]) = -x[1];
          assert(x[6] > 0, "empty");
          der(x[2:6]) = x[1:5] - x[2:6];
        """,
    )
    reduction = bridge.reduce(full, outputs="x[3]")
    assert reduction.order == 3 and "1 assertion" in str(reduction)
    result = reduction.model.simulate(set={"first": 2}, tolerance=1e-9)
    time = result.time
    assert result["x[3]"] == pytest.approx(2 * (3 + 2 * time + time**2 / 2) * np.exp(-time), rel=1e-6)


def test_modes_pass_through_the_exact_reduction():
    result = bridge.reduce(bridge.load(EXAMPLES / "clutch.mox")).model.simulate()
    assert (result["w1"][-1], result["w2"][-1]) == pytest.approx((4.8023408420, 4.0988295790), rel=1e-5)
