import math

import numpy as np
import pytest

from bridge.cosim import run
from bridge.cosim.inner_loop import InnerLoop
from bridge.diagnostics import SimulationError
from bridge.simulate.fmi.unpacked import UnpackedFmu
from tests.support.running import ENDING, GAIN, INTEGRATOR, MIXED, built

pytestmark = pytest.mark.filterwarnings("ignore:.*(unconnected inputs|far enough)")


@pytest.fixture
def both_ways(monkeypatch):
    """Runs a system in C and in Python, checks that the results are identical, and counts the steps in C."""
    counts = []
    original = InnerLoop.run
    monkeypatch.setattr(
        InnerLoop, "run", lambda *arguments: counts.append(original(*arguments)) or counts[-1]
    )

    def compare(system, **options):
        results = []
        for least in (0, math.inf):
            monkeypatch.setattr("bridge.simulate.fmi.native.LEAST_STEPS", least)
            try:
                results.append(run.cosimulate(system, **options))
            except SimulationError as error:
                results.append(error.result)
                results[-1].statistics = {"failure": str(error)}
        native, python = results
        assert (native.statistics, native.terminated) == (python.statistics, python.terminated)
        for name in ["time", *python.names]:
            assert np.array_equal(native[name], python[name]), name
        return python, sum(counts)

    return compare


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("extrapolate", [True, False])
def test_a_feedback_loop_with_events(both_ways, fmi, extrapolate):
    sources = {"clutch": "clutch.mox", "gain": GAIN, "angle": INTEGRATOR, "mixed": MIXED}
    system = {
        "components": {name: {"source": built(source, fmi)} for name, source in sources.items()},
        "connections": {
            "clutch.tau1": {"from": "gain.y", "factor": -0.1, "offset": 1},
            "gain.u": "angle.y",
            "angle.u": {"from": "clutch.w2", "convert_units": False},
            "mixed.v[1]": "gain.y",
            "mixed.v[2]": "angle.y",
        },
        "extrapolate": extrapolate,
    }
    result, native_steps = both_ways(system, stop=3, step=0.0023, interval=0.0069)
    assert result.statistics["events"] == 2
    assert native_steps > 1290


@pytest.mark.parametrize("setting", ["endAt", "failAt"])
def test_an_early_end(both_ways, setting):
    components = {"clock": {"source": built(GAIN), "set": {"rate": 1}}, "a": {"source": built(ENDING)}}
    system = {"components": components, "connections": {"a.u": "clock.y"}}
    result, _ = both_ways(system, step=0.01, set={f"a.{setting}": 0.65})
    assert result.time[-1] == pytest.approx(math.sqrt(2.3) - 1, abs=0.01)


def test_components_of_one_of_our_fmus_share_its_binary_and_nothing_else(monkeypatch):
    loads, load = [], UnpackedFmu._load
    monkeypatch.setattr(UnpackedFmu, "_load", lambda *arguments: loads.append(1) or load(*arguments))
    components = {f"c{k}": {"source": built(INTEGRATOR, 2), "set": {"u": k}} for k in (1, 2, 3)}
    result = run.cosimulate({"components": components, "stop": 2, "step": 0.5})
    assert [result[f"c{k}.y"][-1] - result[f"c{k}.y"][0] for k in (1, 2, 3)] == pytest.approx([2, 4, 6])
    assert len(loads) == 1
