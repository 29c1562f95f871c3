"""The end values are those of the Test Set for IVP Solvers (Mazzia and Magherini, University of Bari)."""

import numpy as np
import pytest

import bridge
from tests.support.models import EXAMPLES

PUBLISHED = {
    "hires": [
        0.7371312573325668e-3,
        0.1442485726316185e-3,
        0.5888729740967575e-4,
        0.1175651343283149e-2,
        0.2386356198831331e-2,
        0.6238968252742796e-2,
        0.2849998395185769e-2,
        0.2850001604814231e-2,
    ],
    "robertson": [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050],
    "van_der_pol": [0.1706167732170469e1, -0.8928097010248125e-3],
    "akzo_nobel": [
        0.1150794920661702,
        0.1203831471567715e-2,
        0.1611562887407974,
        0.3656156421249283e-3,
        0.1708010885264404e-1,
        0.4873531310307455e-2,
    ],
}


def relative_error(model, problem, **options):
    return np.abs(model.simulate(outputs="y", **options)["y"][-1] / PUBLISHED[problem] - 1).max()


@pytest.mark.parametrize("problem", PUBLISHED)
def test_error_falls_with_the_tolerance(problem):
    model = bridge.load(EXAMPLES / "stiff" / f"{problem}.mo")
    tolerances = np.array([1e-4, 1e-7, 1e-10])
    errors = np.array([relative_error(model, problem, tolerance=tolerance) for tolerance in tolerances])
    assert (errors < 100 * tolerances).all(), errors
    assert (errors[1:] < errors[:-1] / 10).all(), errors


@pytest.mark.parametrize("problem", PUBLISHED)
def test_cvode_reaches_the_same_values(problem):
    model = bridge.load(EXAMPLES / "stiff" / f"{problem}.mo")
    assert relative_error(model, problem, tolerance=1e-9, interface="me") < 1e-6
