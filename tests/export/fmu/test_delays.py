import math

import numpy as np
import pytest

import bridge
from bridge.diagnostics import ModelError
from tests.support.fmi_calls import Instance, all_interfaces, simulated
from tests.support.running import built

SIGNALS = """parameter Real d = 1; Real x(start = 1, fixed = true), area(start = 0, fixed = true);
  Real pulse = if time > 0.3 and time < 0.301 then 1000 else 0, wave = delay(sin(3*time), d);
  Real varying = delay(time^2, 0.5 + 0.5*sin(time), 1), echo;
  equation der(x) = -delay(x, d); der(area) = delay(pulse, 2*d); echo = 1 + delay(echo, d)/2
    + floor(time/9);"""


def by_steps(t):
    """The solution of x'(t) = -x(t - 1) with x = 1 up to t = 0."""
    return sum((-1) ** k * (t - k + 1) ** k / math.factorial(k) for k in range(int(t) + 2))


@all_interfaces
def test_delays_against_closed_forms(fmi, kind):
    interval = 0.7 if kind == "CoSimulation" else 0.01
    result = simulated(built(SIGNALS, fmi), kind, stop_time=12.6, output_interval=interval)
    t = result["time"]
    np.testing.assert_allclose(result["x"], [by_steps(each) for each in t], atol=1e-6)
    np.testing.assert_allclose(result["wave"], np.sin(3 * np.maximum(t - 1, 0)), atol=1e-6)
    np.testing.assert_allclose(result["varying"], np.maximum(t - 0.5 - 0.5 * np.sin(t), 0) ** 2, atol=1e-5)
    assert result["area"][-1] == pytest.approx(1, rel=1e-6)
    assert (result["echo"][0], result["echo"][-1]) == pytest.approx((2, 2 + 1 + 1 / 2 + 1 / 4 + 1 / 8))


def test_a_saved_state_holds_the_record():
    with Instance(built(SIGNALS)) as first, Instance(built(SIGNALS)) as second:
        first.start().step_to(4.5, 3)
        second.restore(second.deserialised(first.serialised()), 4.5)
        for each in (first, second):
            each.step_to(8, 5)
        assert (first["x"], first["wave"]) == (second["x"], second["wave"])


def test_the_record_does_not_grow_with_the_run():
    with Instance(built(SIGNALS)) as instance:
        instance.start(tolerance=1e-6).step_to(10, 100)
        early = len(instance.serialised())
        instance.step_to(200, 1000)
        assert len(instance.serialised()) < 3 * early


def test_a_delayed_input_and_a_delay_of_zero():
    fmu = built(
        "input Real u; parameter Real d = 0; Real y = delay(u, d), x; equation der(x) = delay(u, 0.25);"
    )
    with Instance(fmu) as instance:
        instance.start().step_to(1)
        instance.set(u=2)
        instance.step_to(2)
        assert (instance["y"], instance["x"]) == pytest.approx((2, 1.5))


def test_a_coarse_importer_is_warned_of(capsys):
    simulated(built(SIGNALS), "ModelExchange", stop_time=8, output_interval=0.5)
    assert "too long to record a delayed signal" in capsys.readouterr().out


def test_a_delay_cannot_be_tuned_to_zero():
    with Instance(built(SIGNALS)) as instance:
        assert "at time 0" in instance.refusal(lambda: instance.start(d=0).step_to(1))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("Real y = delay(time, time);", "needs a limit"),
        ("Real y = delay(time, -1);", "between 0 and its limit"),
        ("Real y; equation initial mode A y = delay(time, 1); end mode;", "cannot stand in a mode"),
    ],
)
def test_refusals(source, words):
    with pytest.raises(ModelError, match=words):
        built(source)


def test_reduce_refuses_a_delay(tmp_path):
    (tmp_path / "M.mo").write_text(
        """model M Real x(start = 1, fixed = true); output Real y(start = 0, fixed = true);
        equation der(x) = -x; der(y) = delay(x, 0.5) - y; end M;"""
    )
    with pytest.raises(ModelError, match=r"cannot project a model with delay"):
        bridge.reduce(bridge.load(tmp_path / "M.mo"), order=1)
