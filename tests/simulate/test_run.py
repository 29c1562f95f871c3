import os
import signal
import tracemalloc
import warnings

import numpy as np
import pytest

from bridge.diagnostics import BridgeWarning, SimulationError, UsageError
from bridge.simulate.fmi.native import Program
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.run import simulate_fmu
from tests.support.results import CLUTCH_AFTER, CLUTCH_BEFORE, CLUTCH_END, values_at
from tests.support.running import ENDING, INTEGRATOR, INTERFACES, MIXED, built, redescribed

everywhere = pytest.mark.parametrize(("fmi", "interface"), INTERFACES)


@everywhere
@pytest.mark.parametrize("interval", [0.25, 0.3])
def test_an_event_gives_a_row_before_and_a_row_after(fmi, interface, interval):
    result = simulate_fmu(built("clutch", fmi), interface=interface, interval=interval, tolerance=1e-9)
    assert values_at(result, 1, "w1", "w2") == pytest.approx(
        np.array([CLUTCH_BEFORE, CLUTCH_AFTER]), rel=1e-6
    )
    assert values_at(result, 3, "w1", "w2") == pytest.approx(np.array([CLUTCH_END]), rel=1e-6)
    assert not [name for name in result.names if "der(" in name or "_bridge" in name]
    assert result.statistics["steps"] > 10


@everywhere
@pytest.mark.parametrize(
    ("times", "values", "integral"),
    [
        pytest.param([0, 0.37, 0.37, 1], [0, 0, 2, 2], 1.26, id="step"),
        pytest.param([0, 0, 1], [5, 1, 1], 1, id="jump in the first row"),
        pytest.param([0, 1, 1], [1, 1, 5], 1, id="jump in the last row"),
        pytest.param([0.5], [3], 3, id="one row"),
        pytest.param([0.2, 0.4, 0.4], [1, 1, 2], 1.6, id="shorter than the run"),
        pytest.param([-1, 0.33, 2], [-1, 0.33, -1.34], 0.33**2 / 2 + 0.67 * (0.33 - 0.335), id="ramps"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_tables_are_followed_exactly(fmi, interface, times, values, integral):
    inputs = {"time": times, "u": values}
    result = simulate_fmu(
        built(INTEGRATOR, fmi), interface=interface, interval=0.25, tolerance=1e-10, inputs=inputs
    )
    assert result["y"][-1] == pytest.approx(integral, abs=1e-8)
    assert result["twice"] == pytest.approx(2 * result["u"], abs=1e-14)
    jumps = [place for place in range(len(times) - 1) if times[place] == times[place + 1]]
    for place in jumps:
        assert values_at(result, times[place], "u").ravel().tolist() == values[place : place + 2]
    if not jumps:
        assert result.time.tolist() == [0, 0.25, 0.5, 0.75, 1]
        assert result["u"] == pytest.approx(np.interp(result.time, times, values), abs=1e-14)


def test_a_table_that_ends_on_a_ramp_is_mentioned():
    with pytest.warns(BridgeWarning, match="the inputs end at time 0.5"):
        result = simulate_fmu(built(INTEGRATOR), inputs={"time": [0, 0.5], "u": [0, 1]})
    assert result["y"][-1] == pytest.approx(0.75, rel=1e-5)


def test_a_staircase_is_avoided_or_else_fine_and_announced(tmp_path):
    flag = ('canInterpolateInputs="true"', 'canInterpolateInputs="false"')
    fmu = redescribed(built(INTEGRATOR), tmp_path / "holding.fmu", flag)
    ramp = {"inputs": {"time": [0, 1], "u": [0, 1]}, "interval": 0.5, "tolerance": 1e-9}
    assert simulate_fmu(fmu, **ramp)["y"] == pytest.approx([0, 0.125, 0.5], abs=1e-7)
    with pytest.warns(BridgeWarning, match="`u` as a staircase"):
        result = simulate_fmu(fmu, interface="cs", **ramp)
    assert result["y"] == pytest.approx([0, 0.125, 0.5], abs=1e-7)
    assert result["u"].tolist() == [0, 0.5, 1]


@everywhere
def test_every_type_and_arrays(fmi, interface):
    inputs = {"time": [0, 0.3, 1], "on": [0, 1, 1], "count": [4, 7, 7], "v[2]": [0, 0.3, 1]}
    settings = {"gains[2]": "5", "v[1]": 3}
    result = simulate_fmu(built(MIXED, fmi), interface=interface, interval=0.5, inputs=inputs, set=settings)
    assert values_at(result, 0.3, "off", "next", "level").tolist() == [[1, 5, 1], [0, 8, 3]]
    assert result["w"][-1] == pytest.approx([3, 5])
    assert result["A"][-1] == pytest.approx(np.array([[1, 2], [3, 4]]))
    assert result["timeOn"][-1] == pytest.approx(0.7, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kk": 1}, "no such variable\n  Did you mean `k`"),
        ({"twice": 1}, "the model computes it"),
        ({"k": "fast"}, "it takes a finite number"),
        ({"k": -1}, "its minimum is 0"),
        ({"k": [1, 2]}, "it takes 1 value, not 2"),
        ({"u": 1}, "both set and given over time"),
    ],
)
def test_a_setting_is_obeyed_or_refused(settings, message):
    with pytest.raises(UsageError, match=message):
        simulate_fmu(built(INTEGRATOR), set=settings, inputs={"time": [0], "u": [1]})


@pytest.mark.parametrize("start", [0.2, -1, 1e7])
@pytest.mark.parametrize("interface", ["cs", "me"])
def test_a_run_may_start_anywhere(start, interface):
    result = simulate_fmu(
        built(INTEGRATOR), start=start, stop=start + 2, interface=interface, set={"u": 3, "y": 1}
    )
    assert result["y"] == pytest.approx(1 + 3 * (result.time - start), rel=1e-6)
    assert (result.time[0], result.time[-1], len(result)) == (start, start + 2, 501)


@everywhere
def test_terminate_is_a_normal_end(fmi, interface):
    with pytest.warns(BridgeWarning, match="far enough"):
        result = simulate_fmu(built(ENDING, fmi), interface=interface, interval=0.25, set={"endAt": 0.6})
    assert result.terminated
    assert (result.time[-1], result["x"][-1]) == pytest.approx((0.6, 0.6), abs=1e-6)


@everywhere
def test_a_failure_has_the_log_and_the_time_and_keeps_the_rows(fmi, interface, tmp_path):
    file = tmp_path / "out.csv"
    file.write_text("earlier")
    with pytest.raises(
        SimulationError, match=r"(?s)Ending failed at time 0\.[56].*x is too large"
    ) as failure:
        simulate_fmu(built(ENDING, fmi), interface=interface, interval=0.05, set={"failAt": 0.63}, file=file)
    assert file.read_text() == "earlier"
    assert np.loadtxt(tmp_path / "out.partial.csv", delimiter=",", skiprows=1)[-1, 0] >= 0.55
    assert failure.value.result.time[-1] >= 0.55


@everywhere
def test_warnings_of_the_fmu_reach_the_user(fmi, interface):
    with pytest.warns(BridgeWarning, match="Ending: .*x is getting large"):
        assert simulate_fmu(built(ENDING, fmi), interface=interface, set={"warnAt": 0.5}).time[-1] == 1


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_chattering_ends_with_a_message(interface):
    text = (
        "model Relay Real x(start = 0.1, fixed = true); equation der(x) = if x > 0 then -1 else 1; end Relay;"
    )
    with pytest.raises(SimulationError, match=r"Relay failed at time 0\.1"):
        simulate_fmu(built(text), interface=interface)


def test_memory_does_not_grow_with_a_run_that_goes_to_a_file(tmp_path):
    peaks = []
    for rows in (8_500, 20_000):
        tracemalloc.start()
        result = simulate_fmu(built(INTEGRATOR), interval=1 / rows, set={"u": 1}, file=tmp_path / "out.mat")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert result["y"] == pytest.approx(np.linspace(0, 1, rows + 1), abs=1e-6)
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize(
    ("source", "options"),
    [
        (
            "clutch.mox",
            {"interval": 0.007, "inputs": {"time": [0.3, 0.3, 1.5, 2.5, 3], "tau1": [1, 2, 2, 0, 0]}},
        ),
        ("clutch.mox", {"interval": 0.01}),
        (MIXED, {"inputs": {"time": [0, 0.3], "on": [0, 1]}}),
        (ENDING, {"set": {"endAt": 0.6011}}),
    ],
    ids=["table", "events at rows", "types", "terminate"],
)
@pytest.mark.filterwarnings("ignore:.*far enough")
def test_steps_in_c_give_the_results_of_those_in_python(fmi, source, options, monkeypatch):
    expected = simulate_fmu(built(source, fmi), **options)
    counts, original = [], Program.run
    monkeypatch.setattr(Program, "run", lambda *given: counts.append(original(*given)) or counts[-1])
    with UnpackedFmu(built(source, fmi)) as fmu:
        found = simulate_fmu(fmu, **options)
    assert sum(counts) > len(expected) / 2
    assert (found.statistics, found.terminated) == (expected.statistics, expected.terminated)
    for name in ["time", *expected.names]:
        assert np.array_equal(found[name], expected[name]), name


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_the_terminal_event_gets_a_row(interface):
    text = "model A Integer k(start = 0, fixed = true); equation when terminal() then k = 1; end when; end A;"
    result = simulate_fmu(built(text), interface=interface, interval=0.5)
    assert (result.time.tolist(), result["k"].tolist()) == ([0, 0.5, 1, 1], [0, 0, 0, 1])


def test_a_value_beyond_its_declared_range_is_mentioned_once():
    declarations = "input Real u; Real level(min = 0, start = 1, fixed = true);"
    fmu = built(f"model Tank {declarations} equation der(level) = u; end Tank;")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simulate_fmu(fmu, set={"u": -1.00001}, interval=0.25)
        simulate_fmu(fmu, set={"u": -2}, interval=0.25)
    assert [str(each.message) for each in caught] == [
        "warning: `level` is -0.5 at time 0.75, below its min of 0"
    ]


def test_extra_times_get_rows():
    result = simulate_fmu(built(INTEGRATOR), interval=0.5, extra_times=[0.7, 0.5, 0.01, 3], set={"u": 1})
    assert result.time.tolist() == [0, 0.01, 0.5, 0.7, 1]
    assert result["y"] == pytest.approx(result.time, abs=1e-7)


def test_one_unpacked_fmu_serves_many_runs():
    with UnpackedFmu(built(INTEGRATOR)) as fmu:
        ends = [simulate_fmu(fmu, interval=1, set={"u": 1, "k": k})["y"][-1] for k in range(20)]
        folder = fmu.folder
    assert ends == pytest.approx(range(20), rel=1e-6)
    assert not folder.exists()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("interface", ["cs", "me"])
def test_ctrl_c_stops_a_run_and_leaves_no_file(interface, tmp_path):
    seen = []

    def interrupt_halfway(done):
        seen.append(done)
        if done >= 0.5:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        simulate_fmu(
            built(INTEGRATOR), interface=interface, file=tmp_path / "out.csv", progress=interrupt_halfway
        )
    assert 0.5 <= seen[-1] < 0.52
    assert not list(tmp_path.iterdir())
