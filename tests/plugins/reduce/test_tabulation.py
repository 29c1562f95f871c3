"""Tables of implicit blocks within the FMU."""

import numpy as np
import pytest
from scipy.optimize import brentq

import bridge
from tests.support.fmi_calls import Instance
from tests.support.models import EXAMPLES, loaded

TOLERANCE = 1e-3
CURVES = """
  input Real u(start = 1), v(start = -1.8);
  output Real x[2](each start = 1);
  output Real flip(start = -3);
equation
  for i in 1:2 loop
    x[i] + exp(x[i]) = i*u;
  end for;
  (flip - v^3/4)^2 = 1;
"""


def tabulated(folder, **options):
    model = loaded(CURVES)
    return bridge.reduce(model, folder / "r.fmu", tabulate=TOLERANCE, **options)


def answers(instance, name, output, queries):
    found = []
    for query in queries:
        instance.set(**{name: query})
        found.append(instance[output])
    return np.array(found)


@pytest.mark.parametrize("memory", [1, 0.001])
def test_every_retrieval_keeps_the_tolerance_and_the_table_its_memory(tmp_path, memory):
    reduction = tabulated(tmp_path, table_memory=memory)
    queries = np.r_[7 + 12 * np.sin(np.arange(500) / 10), np.random.default_rng(0).uniform(-5, 20, 100)]
    exact = np.array(
        [[brentq(lambda x, b=i * u: x + np.exp(x) - b, -20, 20, xtol=1e-14) for i in (1, 2)] for u in queries]
    )
    with Instance(tmp_path / "r.fmu") as instance:
        errors = np.abs(answers(instance.start(), "u", "x", queries) - exact) / (1 + np.abs(exact))
        assert memory * 2**20 * 0.8 < len(instance.serialised()) < memory * 2**20 + 4000
    assert errors.max() <= TOLERANCE
    # Newton's method leaves rounding errors only, so these were retrieved.
    assert np.mean(errors > 1e-11) > (0.5 if reduction.table_records > 100 else 0.05)


def test_a_record_of_another_root_is_not_used(tmp_path):
    tabulated(tmp_path)
    up = np.linspace(-1.8, 1.8, 73)
    with Instance(tmp_path / "r.fmu") as instance:
        lower = answers(instance.start(), "v", "flip", up)
        upper = answers(instance, "v", "flip", up[1::2] - 0.025)
    assert lower == pytest.approx(up**3 / 4 - 1, abs=0.005)
    # The jump back has led Newton's method to the other root.
    assert upper == pytest.approx((up[1::2] - 0.025) ** 3 / 4 + 1, abs=0.005)


def test_a_saved_state_replays_exactly_although_the_table_has_grown(tmp_path):
    plant = bridge.load(EXAMPLES / "flowsheet.mo", "Flowsheet.Plant")
    reduction = bridge.reduce(plant, tmp_path / "r.fmu", tabulate=1e-6)
    assert 0 < reduction.error < 1e-3

    def onward(instance):
        values = []
        for k, steam in enumerate((450, 500, 460), 2):
            instance.set(Tsteam=steam)
            instance.step_to(100 * k, 5)
            values.append((instance["Tflash"], instance["topFlow"]))
        return values

    with Instance(tmp_path / "r.fmu") as first, Instance(tmp_path / "r.fmu") as second:
        first.start(tolerance=1e-6).step_to(100)
        state, data = first.save(), first.serialised()
        expected = onward(first)
        first.restore(state, 100)
        second.start().restore(second.deserialised(data), 100)
        assert onward(first) == onward(second) == expected


def test_a_table_without_room_is_refused(tmp_path):
    with pytest.raises(bridge.UsageError, match="--table-memory"):
        tabulated(tmp_path, table_memory=1e-5)
