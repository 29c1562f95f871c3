import runpy

import numpy as np
import pytest

import bridge
from tests.support.models import EXAMPLES

MEMBRANE = runpy.run_path(str(EXAMPLES / "membrane.py"))


def test_the_membrane_is_the_eigenfunction():
    membrane, point, step = MEMBRANE["membrane"], np.array([-0.3, 0.5]), 1e-3
    neighbours = point + step * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    laplacian = (membrane(neighbours).sum() - 4 * membrane(point)) / step**2
    assert -laplacian / membrane(point) == pytest.approx(9.6397238, rel=1e-5)
    assert membrane([[-1, -0.4], [-0.5, -1], [0, -0.5], [0.3, 0], [1, 0.5]]) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("tolerance", "published"), [(0.5, 12), (0.1, 48), (0.01, 206)])
def test_the_membrane_needs_no_more_records_than_published(tolerance, published):
    table, answered, errors = MEMBRANE["tabulated"](tolerance)
    assert table.records <= published
    assert answered * np.mean(errors <= tolerance) >= 0.99
    assert table.retrievals > 0.85 * 20_000


def test_a_linear_function_needs_one_record():
    matrix = np.array([[1.0, 2e-3, 0], [0, -1e-3, 5]])
    table = bridge.Isat(lambda x: matrix @ x, 1e-6, jacobian=lambda _: matrix, scale=[1, 1000, 1])
    points = np.random.default_rng(0).normal(size=(300, 3)) * [1, 1000, 1]
    assert table.retrieve(points[0]) is None
    assert np.array([table(point) for point in points]) == pytest.approx(points @ matrix.T, abs=1e-9)
    assert table.records == 1 and table.retrievals > 200


def test_a_full_table_evaluates_what_it_does_not_cover():
    table = bridge.Isat(lambda x: np.sin(5 * x[0]), 1e-4, memory=200 / 2**20)
    points = np.random.default_rng(0).uniform(0, 3, 300)
    assert [table(point) for point in points] == pytest.approx(np.sin(5 * points), abs=2e-4)
    assert 0 < table.records <= 4


def test_a_value_that_is_not_finite_is_passed_on_and_not_kept():
    table = bridge.Isat(lambda x: x[0] if x[0] > 0 else np.nan, 0.1)
    assert np.isnan(table(-1)) and table.records == 0
    assert table(1) == 1


def test_wrong_calls_are_refused():
    with pytest.raises(bridge.UsageError, match="tolerance"):
        bridge.Isat(np.sum, 0)
    table = bridge.Isat(np.sum, 0.1)
    table([1, 2])
    with pytest.raises(bridge.UsageError, match="vector of 2"):
        table([1, 2, 3])
