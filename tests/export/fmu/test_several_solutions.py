"""Algebraic loops with positive feedback: which solution is taken, and what happens when it ends."""

import math

import numpy as np
import pytest

from tests.support.fmi_calls import simulated
from tests.support.running import built


def test_the_homotopy_chooses_the_solution_even_if_the_guess_is_another():
    result = simulated(built("Real y(start = 0); equation y = homotopy(tanh(30*y), -1);"), stop_time=1)
    np.testing.assert_allclose(result["y"], -1)


def test_a_comparator_without_events_flips_on_time(capsys):
    source = """Real x(start = 0, fixed = true), y(start = 1), gain(start = 5e4) = 1e5*(y/2 - x);
      equation der(x) = y - x; y = noEvent(if gain > 1 then 1 else if gain < -1 then -1 else gain);"""
    result = simulated(built(source), stop_time=10, output_interval=0.01, relative_tolerance=1e-7)
    flips = result["time"][1:][np.diff(np.sign(result["y"])) != 0]
    assert flips == pytest.approx(math.log(2) + math.log(3) * np.arange(9) + 0.005, abs=0.006)
    assert capsys.readouterr().out.count("it jumps to one far from them") <= 1
