import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from tests.numerics.native import Lu, library

OK, SINGULAR, NOT_FINITE, NO_MEMORY, BAD_PIVOTS = range(5)


def chain(n):
    return sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n))


def grid(side, dimensions):
    matrix = chain(side)
    for _ in range(dimensions - 1):
        matrix = sp.kronsum(matrix, chain(side), format="csr")
    return matrix


def arrow(n):
    """A chain with a full first row and column: the worst place for them in the natural order."""
    edge = np.ones((n - 1, 1))
    return sp.block_array([[np.array([[3.0 * n]]), edge.T], [edge, chain(n - 1)]], format="coo")


def scattered(rng, n):
    """Regular, unsymmetric, and with its large entries off the diagonal."""
    large = sp.coo_array((rng.uniform(1, 2, n), (rng.permutation(n), np.arange(n))), shape=(n, n))
    return (large + sp.random_array((n, n), density=min(1, 2.5 / n), rng=rng)).tocoo()


def backward_error(matrix, x, b):
    return np.max(abs(matrix @ x - b) / (abs(matrix).sum(axis=1) * abs(x).max() + abs(b)))


def assert_solves(lu, matrix):
    b = matrix @ np.cos(np.arange(lu.n))
    assert backward_error(matrix, lu.solve(b), b) < 1e-11


@pytest.mark.parametrize("n", [1, 2, 3, 5, 17, 60, 200])
def test_solves_agree_with_lapack(n):
    rng = np.random.default_rng(n)
    for _ in range(10):
        matrix, b = scattered(rng, n), rng.normal(size=n)
        lu = Lu(matrix)
        assert lu.factor() == OK
        for transposed, dense in ((False, matrix.toarray()), (True, matrix.toarray().T)):
            expected = np.linalg.solve(dense, b)
            assert abs(lu.solve(b, transposed) - expected).max() < 1e-8 * abs(expected).max()


def test_new_values_in_the_same_pattern_with_zeros_and_wild_row_scales():
    rng = np.random.default_rng(1)
    pattern = (scattered(rng, 40) + grid(40, 1) + sp.random_array((40, 40), density=0.2, rng=rng)).tocoo()
    lu, orders = Lu(pattern), set()
    for _ in range(60):
        values = rng.normal(size=pattern.nnz) * (rng.random(pattern.nnz) < 0.8)
        values *= (10.0 ** rng.integers(-60, 60, 40))[pattern.row]
        assert lu.factor(values) == OK
        assert_solves(lu, sp.coo_array((values, pattern.coords)))
        orders.add(lu.pivots().tobytes())
    assert len(orders) > 10


def test_supernodes_with_pivots_off_the_diagonal():
    rng = np.random.default_rng(3)
    matrix = grid(7, 3).tocoo()
    lu, twin, b = Lu(matrix), Lu(matrix), rng.normal(size=343)
    for _ in range(5):
        matrix.data = rng.normal(size=matrix.nnz)
        assert lu.factor(matrix.data) == twin.adopt(lu.pivots()) == twin.factor(matrix.data) == OK
        assert_solves(lu, matrix)
        assert backward_error(matrix.T, lu.solve(b, transposed=True), b) < 1e-11
        assert lu.solve(b).tobytes() == twin.solve(b).tobytes()


def test_duplicates_add_up():
    lu = Lu(sp.coo_array(([1.0, 2, 4, 1], ([0, 0, 1, 0], [0, 0, 1, 0]))))
    assert lu.factor() == OK
    assert lu.solve([8, 2]).tolist() == [2, 0.5]


def test_a_pivot_is_kept_until_it_degrades():
    lu = Lu(np.ones((2, 2)))
    for diagonal, kept in ((2, True), (0.01, True), (1e-9, False)):
        assert lu.factor([diagonal, 1, 1, diagonal]) == OK
        assert (lu.pivots().tolist() == [0, 1]) == kept
        assert_solves(lu, np.array([[diagonal, 1], [1, diagonal]]))


def test_growth_along_a_chain_forces_strict_pivoting():
    n = 300
    matrix = sp.diags_array([-3.0, 1.0], offsets=[-1, 0], shape=(n, n)).tolil()
    matrix[:, -1] = matrix[-1, :] = 1
    lu = Lu(matrix)
    assert lu.factor() == OK
    assert_solves(lu, matrix.tocsr())


@pytest.mark.parametrize(
    "singular",
    [
        [[1, 2], [2, 4]],
        [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 0.9]],
        [[1, 0, 2], [3, 0, 4], [5, 0, 7]],
        [[0]],
    ],
)
def test_singular_matrices_are_reported_with_and_without_earlier_pivots(singular):
    n = len(singular)
    lu = Lu(np.ones((n, n)))
    for _ in range(2):
        assert lu.factor(np.ravel(singular)) == SINGULAR
        assert lu.factor((np.eye(n) + 0.1).ravel()) == OK
    assert Lu(np.array(singular, float)).factor() == SINGULAR


def test_the_unknown_without_a_pivot_is_named():
    lu = Lu(np.array([[1.0, 0, 2], [3, 0, 4], [5, 0, 7]]))
    assert lu.factor() == SINGULAR
    assert library().mb_lu_singular_column(lu.handle) == 1


def test_a_small_pivot_without_cancellation_is_not_singular():
    lu = Lu(np.array([[1, 1, 0], [0, 1e-30, 1], [0, 0, 1]]))
    assert lu.factor() == OK
    assert lu.solve([0, 1, 0]) == pytest.approx([-1e30, 1e30, 0])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_values_that_are_not_finite_are_reported(bad):
    lu = Lu(np.ones((2, 2)))
    assert lu.factor([1, bad, 0, 1]) == NOT_FINITE
    assert lu.factor([1, 2, 0, 1]) == OK


@pytest.mark.parametrize(("side", "dimensions"), [(100, 2), (14, 3)])
def test_fill_on_grids_matches_superlu_with_minimum_degree(side, dimensions):
    matrix = grid(side, dimensions)
    lu, peer = (
        Lu(matrix),
        splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1, options={"SymmetricMode": True}),
    )
    assert lu.factor() == OK
    assert lu.entries() < 1.15 * (peer.L.nnz + peer.U.nnz - lu.n)
    assert_solves(lu, matrix)


@pytest.mark.parametrize("shape", [chain, arrow])
def test_chains_and_arrows_have_no_fill(shape):
    matrix = shape(200_000).tocoo()
    lu = Lu(matrix)
    assert lu.factor() == OK
    assert lu.entries() == matrix.nnz
    assert_solves(lu, matrix)


def test_shuffled_rows_cause_little_fill():
    matrix = chain(20_000).tocsr()[np.random.default_rng(4).permutation(20_000)]
    lu = Lu(matrix)
    assert lu.factor() == OK
    assert lu.entries() < 2 * matrix.nnz
    assert_solves(lu, matrix)


def test_imported_pivots_give_the_same_bits():
    rng = np.random.default_rng(2)
    matrix, b = scattered(rng, 200), rng.normal(size=200)
    first, second = Lu(matrix), Lu(matrix)
    assert first.pivots().tolist() == [-1] * 200
    for _ in range(20):
        values = matrix.data * rng.uniform(0.1, 2, matrix.nnz)
        assert first.factor(values) == second.adopt(first.pivots()) == second.factor(values) == OK
        for transposed in (False, True):
            assert first.solve(b, transposed).tobytes() == second.solve(b, transposed).tobytes()
        assert second.factor(rng.normal(size=matrix.nnz)) == OK


def test_damaged_pivots_do_no_harm():
    lu = Lu(chain(4))
    assert lu.adopt([0, 0, 1, 2]) == lu.adopt([0, 1, 2, 4]) == lu.adopt([-1, 1, 2, 3]) == BAD_PIVOTS
    assert lu.adopt([3, 2, 1, 0]) == lu.factor() == OK
    assert_solves(lu, chain(4).tocsr())
