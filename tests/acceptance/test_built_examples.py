"""The examples that are built in Python equal their files."""

import runpy

import pytest
from pytest import approx

import bridge
from tests.support.models import EXAMPLES


@pytest.mark.parametrize(
    ("name", "values"), [("clutch", {"I2": 3}), ("fixed_bed", {}), ("fixed_bed", {"watchHotSpot": False})]
)
def test_same_result_as_the_file(name, values):
    built = runpy.run_path(str(EXAMPLES / f"{name}.py"))[name]()
    ours, theirs = (
        model.simulate(tolerance=1e-10, set=values)
        for model in (built, bridge.load(EXAMPLES / f"{name}.mox"))
    )
    assert ours.names == theirs.names
    assert ours.to_pandas().to_numpy() == approx(theirs.to_pandas().to_numpy(), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "printed"), [("clutch", "w1 = 4.8023"), ("fixed_bed", "442.00 K, in cell 9")]
)
def test_runs_as_a_script(name, printed, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert printed in capsys.readouterr().out
