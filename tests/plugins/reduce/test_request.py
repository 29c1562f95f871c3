import pytest

import bridge
from tests.support.models import EXAMPLES, loaded


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 2, "max_error": 1}, "exclude each other"),
        ({"order": 0}, "whole number"),
        ({"order": 1.5}, "whole number"),
        ({"max_error": float("nan")}, "positive"),
        ({"order": 2, "method": "krylov"}, "no method"),
        ({"correct": True}, "belongs to a projection"),
        ({"file": "r.csv"}, "must end in"),
        ({"file": "r.mo", "tabulate": 1e-4}, "only an FMU"),
        ({"table_memory": 1}, "needs --tabulate"),
        ({"outputs": "Tlef"}, "Did you mean `Tleft`"),
        ({"inputs": "missing.csv"}, "cannot read"),
        ({"stop": 0}, "end where they start"),
    ],
)
def test_a_wrong_call_is_refused(options, message):
    with pytest.raises(bridge.UsageError, match=message):
        bridge.reduce(bridge.load(EXAMPLES / "slab.mox"), **options)


def test_a_model_without_outputs_asks_for_them():
    with pytest.raises(bridge.UsageError, match="--output"):
        bridge.reduce(loaded("Real x; equation der(x) = 1;"))


def test_training_at_rest_is_refused():
    resting = {"time": [0], "Tleft": [25]}
    with pytest.raises(bridge.ModelError, match="no state moves"):
        bridge.reduce(bridge.load(EXAMPLES / "slab.mox"), order=2, inputs=resting)


def test_a_failing_training_run_is_named():
    model = loaded('input Real u(start = 1); output Real y = u; equation assert(u < 1.05, "high");')
    with pytest.raises(bridge.SimulationError, match="the run of steps on u"):
        bridge.reduce(model)
