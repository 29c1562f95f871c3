"""The semidefinite relaxation of a quadratic system, solved by Clarabel. Nothing here is trusted.

With ξ = (1, z), X stands for ξξᵀ. The constraints and their products with the faces of the cube are linear
in X, and X ⪰ 0 on small overlapping blocks, which is how sparsity is used. Without the blocks it is a
linear program, and much cheaper. The result is a certificate, for `certificate.py` to judge.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product

import clarabel
import numpy as np
from scipy import sparse

from bridge.plugins.bounds.certificate import (
    SQUARE_UNIT,
    UNIT,
    WEIGHT_UNIT,
    Certificate,
    Monomial,
    Polynomial,
    multiply,
)
from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.quadratic import QuadraticSystem

_LARGEST_BLOCK = 7
_LARGEST_DUAL = 1e15


class Relaxation:
    def __init__(self, system: QuadraticSystem, semidefinite: bool) -> None:
        self._system = system
        self._blocks = _blocks(system) if semidefinite else []
        constraints = system.constraints
        pairs = dict.fromkeys([*_linear_products(system), *_block_products(system, self._blocks)])
        self._pairs = sorted(pairs, key=lambda pair: not constraints[pair[0]].equation)
        self._equations = sum(constraints[i].equation for i, _ in self._pairs)
        rows: list[dict[Monomial, float]] = [
            {
                m: c / UNIT**2
                for m, c in multiply(constraints[i].polynomial, constraints[j].polynomial).items()
            }
            for i, j in self._pairs
        ]
        rows += [{monomial: weight} for block in self._blocks for monomial, weight in _triangle(block)]
        self._columns = {m: k for k, m in enumerate(dict.fromkeys(m for row in rows for m in row if m))}
        self._solver = self._new_solver(rows)
        self.point: dict[int, float] = {}
        """The last solution, if there was one."""

    def certify(self, objective: Polynomial) -> Certificate:
        """Minimise. A solver that fails gives a certificate that proves nothing."""
        costs = np.zeros(len(self._columns) + 1)
        for monomial, coefficient in objective.items():
            costs[self._columns[monomial]] = coefficient / UNIT
        try:
            self._solver.update(q=costs)
            solution = self._solver.solve()
        except BaseException as error:
            # A panic in the solver's Rust code is no `Exception`.
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            return Certificate([], [])
        duals, primal = np.array(solution.z), solution.x
        solved = solution.status == clarabel.SolverStatus.Solved
        self.point = {k: primal[self._columns[k,]] for k in self._system.faces} if solved else {}
        largest = np.abs(duals).max(initial=0)
        if not largest < _LARGEST_DUAL:
            return Certificate([], [])
        # Only the direction of a certificate of infeasibility matters.
        return self._certificate(
            duals / largest if "Infeasible" in str(solution.status) and largest else duals
        )

    def _new_solver(self, rows: Sequence[dict[Monomial, float]]) -> clarabel.DefaultSolver:
        entries = [(-c, r, self._columns[m]) for r, row in enumerate(rows) for m, c in row.items() if m and c]
        values, row_numbers, columns = np.array(entries).reshape(-1, 3).T
        # One spare column, as the solver refuses a problem without any.
        size = len(self._columns) + 1
        matrix = sparse.csc_matrix(
            (values, (row_numbers.astype(int), columns.astype(int))), (len(rows), size)
        )
        cones = [
            clarabel.ZeroConeT(self._equations),
            clarabel.NonnegativeConeT(len(self._pairs) - self._equations),
            *(clarabel.PSDTriangleConeT(len(block) + 1) for block in self._blocks),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = settings.chordal_decomposition_enable = False
        settings.max_threads, settings.max_iter = 1, 60
        settings.direct_solve_method = "qdldl"
        constants = np.array([row.get((), 0.0) for row in rows])
        return clarabel.DefaultSolver(
            sparse.csc_matrix((size, size)), np.zeros(size), matrix, constants, cones, settings
        )

    def _certificate(self, duals: Array) -> Certificate:
        start = len(self._pairs)
        weights = np.rint(duals[:start] * WEIGHT_UNIT)
        weights[self._equations :] = np.maximum(weights[self._equations :], 0)
        products = [(int(weights[k]), *self._pairs[k]) for k in np.flatnonzero(np.abs(duals[:start]) > 1e-10)]
        squares = []
        for block in self._blocks:
            lower = np.tril_indices(len(block) + 1)
            matrix = np.zeros((len(block) + 1,) * 2)
            matrix[lower] = duals[start : start + len(lower[0])] / [w for _, w in _triangle(block)]
            start += len(lower[0])
            values, vectors = np.linalg.eigh(matrix)
            factors = vectors[:, values > 1e-10] * np.sqrt(values[values > 1e-10]) * SQUARE_UNIT
            squares += [(block, [round(entry) for entry in factor]) for factor in factors.T.tolist()]
        return Certificate(products, squares)


def _triangle(block: Sequence[int]) -> Iterator[tuple[Monomial, float]]:
    """The entries of a block of X in the solver's order and scaling."""
    basis: list[Monomial] = [(), *((k,) for k in block)]
    for column, right in enumerate(basis):
        for row, left in enumerate(basis[: column + 1]):
            yield left + right, 1.0 if row == column else 2**0.5


def _support(polynomial: Polynomial) -> set[int]:
    return {k for monomial in polynomial for k in monomial}


def _is_linear(polynomial: Polynomial) -> bool:
    return all(len(monomial) < 2 for monomial in polynomial)


def _blocks(system: QuadraticSystem) -> list[list[int]]:
    """Each short constraint joins the block that it overlaps most, the nonlinear ones first."""
    blocks: list[set[int]] = []
    polynomials = [system.constraints[row].polynomial for row in system.rows]
    holders: dict[int, list[set[int]]] = {k: [] for k in system.faces}
    for polynomial in sorted(polynomials, key=_is_linear):
        support = _support(polynomial)
        # A parameter that is in many blocks is no reason to join them.
        near = [block for k in sorted(support) if len(holders[k]) < 4 for block in holders[k]]
        fitting = [block for block in near if len(block | support) <= _LARGEST_BLOCK]
        if not fitting and (_is_linear(polynomial) or len(support) > _LARGEST_BLOCK):
            continue
        block = max(fitting, key=lambda block: len(block & support), default=set())
        if not fitting:
            blocks.append(block)
        for k in support - block:
            holders[k].append(block)
        block |= support
    return [sorted(block) for block in blocks]


def _face_products(system: QuadraticSystem, first: int, second: int) -> Iterator[tuple[int, int]]:
    return ((i, j) for i, j in product(system.faces[first], system.faces[second]) if i <= j)


def _linear_products(system: QuadraticSystem) -> Iterator[tuple[int, int]]:
    """Each constraint, and McCormick's products for each monomial."""
    yield from ((row, 0) for row in range(len(system.constraints)))
    for row in system.rows:
        for monomial in system.constraints[row].polynomial:
            if len(monomial) == 2:
                yield from _face_products(system, *monomial)


def _block_products(system: QuadraticSystem, blocks: Sequence[Sequence[int]]) -> Iterator[tuple[int, int]]:
    linear = [row for row in system.rows if _is_linear(system.constraints[row].polynomial)]
    supports = [_support(system.constraints[row].polynomial) for row in linear]
    for block in blocks:
        for first, second in combinations_with_replacement(block, 2):
            yield from _face_products(system, first, second)
        members = set(block)
        for row in (row for row, support in zip(linear, supports, strict=True) if support <= members):
            sides = 1 if system.constraints[row].equation else 2
            yield from ((row, face) for k in block for face in system.faces[k][:sides])
