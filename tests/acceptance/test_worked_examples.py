"""The clutch in closed form; the fixed bed and the column against SciPy at a tight tolerance."""

import pytest
from pytest import approx

import bridge
from tests.support.models import EXAMPLES
from tests.support.results import CLUTCH_AFTER, CLUTCH_BEFORE, CLUTCH_END, rows_at

both_interfaces = pytest.mark.parametrize("interface", ["cs", "me"])


@both_interfaces
def test_clutch_conserves_momentum_when_it_locks(interface):
    result = bridge.load(EXAMPLES / "clutch.mox").simulate(tolerance=1e-10, interface=interface)
    before, *_, after = rows_at(result, 1)
    for row, speeds in ((before, CLUTCH_BEFORE), (after, CLUTCH_AFTER), (-1, CLUTCH_END)):
        assert (result["w1"][row], result["w2"][row]) == approx(speeds, abs=1e-7)
    assert result["tau21"][after] == approx(-2 / 3, abs=1e-9)
    assert list(result["activeMode"][[before, after, -1]]) == [1, 2, 1]


@both_interfaces
@pytest.mark.parametrize(
    ("watches_hot_spot", "expected"),
    [(True, (442.000000, 415.275454, 0.0825956164)), (False, (475.628452, 436.109782, 0.0088518021))],
)
def test_fixed_bed_settles(interface, watches_hot_spot, expected):
    model = bridge.load(EXAMPLES / "fixed_bed.mox", set={"watchHotSpot": watches_hot_spot})
    result = model.simulate(tolerance=1e-9, interval=100, interface=interface)
    assert [result[name][-1] for name in ("Tmax", "Twall", "c[50]")] == approx(expected, rel=2e-7)
    if watches_hot_spot:
        assert result["T"][-1].argmax() + 1 == 9


@both_interfaces
def test_fixed_bed_takes_few_steps(interface):
    result = bridge.load(EXAMPLES / "fixed_bed.mox").simulate(tolerance=1e-6, interface=interface)
    assert result["Tmax"][-1] == approx(442, abs=1e-3)
    assert 50 < result.statistics["steps"] < 1000


@both_interfaces
def test_column_follows_the_reflux(interface):
    result = bridge.load(EXAMPLES / "column.mox").simulate(
        inputs=EXAMPLES / "column_reflux.csv", tolerance=1e-10, interface=interface
    )
    expected = {0: (0.9354194121, 0.0645805879), 100: (0.91239499, 0.08749457), 200: (0.95307836, 0.04704213)}
    for time, purities in expected.items():
        row = rows_at(result, time)[0]
        assert (result["xD"][row], result["xB"][row]) == approx(purities, abs=2e-8)
