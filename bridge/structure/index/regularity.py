"""Structure counts equations; only numbers show that coefficients cancel.

Where constant coefficients do, a combination of the equations is a constraint that structure cannot see.
It takes the place of one of them, and index reduction starts again (Murota's combinatorial relaxation).
For a linear time-invariant mode this ends at the true degrees of freedom, or shows a singular pencil.
"""

from collections.abc import Iterator

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse.linalg import splu

from bridge.model import operators as op
from bridge.model.differentiate import partial
from bridge.model.formula import Mask, Slots, contains, renumbered, substituted, used_columns
from bridge.model.operators import Expr
from bridge.structure.index.pantelides import Differentiated
from bridge.structure.sorting.blocks import Dependencies
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.balance import IllPosed, source_lines
from bridge.structure.system.equations import Equations, Role
from bridge.structure.system.exact import exact_matrix
from bridge.structure.system.numeric import LARGEST_DENSE, NumericSystem, consistent_values, dependent_rows
from bridge.structure.system.records import grouped, joined, places_in

# These have flat or vanishing stretches, so a rank at one point says little about the next.
_UNEVEN = (op.If, op.Exp, op.Tanh, op.Power, op.Sign, op.ArgVMax, op.ArgVMin)
_WITHIN_ROUNDING = 1e-15


class Regularity:
    def __init__(self, store: Equations) -> None:
        self.store = store
        self.frozen: set[int] = set()
        """The parameters whose values a combination relies on."""
        self.sources: dict[int, Slots] = {}
        """The user's equations that each combination is made of."""
        self._regular: set[bytes] = set()
        self._combinations: dict[bytes, tuple[int, int]] = {}

    def replacements(self, system: Differentiated, subject: str) -> dict[int, int]:
        """For each singular block with constant coefficients: an equation, and what takes its place."""
        found: dict[int, int] = {}
        for equations, solves, matrix in self._suspects(system, constant=True, values=self.store.slots.value):
            key = equations.tobytes() + np.sort(solves).tobytes()
            if key not in self._combinations and (weights := _null_vector(matrix)) is not None:
                self._combinations[key] = self._combined(equations, solves, weights)
            if key in self._combinations:
                found.update([self._combinations[key]])
            elif len(rows := _dependent(matrix, _WITHIN_ROUNDING * len(equations))):
                raise self.singular(equations[rows], subject)
        return found

    def confirm_ranks(self, system: Differentiated, lower: Slots, subject: str) -> None:
        """Refuse a block with varying coefficients that is singular at each of two consistent points."""
        labels, constant, even = self._blocks(system)
        if len(lower) > LARGEST_DENSE or len(labels) > 10 * LARGEST_DENSE or not (even & ~constant).any():
            return
        random = np.random.default_rng(0)
        suspects: set[bytes] = set()
        for trial in range(2):
            values = consistent_values(self.store, system.constraints, lower, random)
            for equations, _, matrix in self._suspects(system, constant=False, values=values):
                if trial and equations.tobytes() in suspects:
                    raise self.singular(equations[_dependent(matrix)], subject)
                suspects.add(equations.tobytes())
            if not suspects:
                return

    def singular(self, equations: Slots, subject: str) -> IllPosed:
        store = self.store
        equations = joined(self.sources.get(root, root) for root in store.root[equations].tolist())
        lines = source_lines(store, equations)
        ground = ["A network needs a reference, such as a ground in a circuit."] * ("connect(" in lines)
        return IllPosed(
            f"{subject} is singular: its coefficients cancel",
            store.position(equations[-1]),
            "With the parameters as they are, a combination of these equations has no unknown left:",
            lines,
            "Replace one that repeats the others. If they hide a constraint, write that in place of one.",
            *ground,
        )

    def _blocks(self, system: Differentiated) -> tuple[Slots, Mask, Mask]:
        """The block of each equation; and for each block, whether its slopes are constant, or even."""
        store, slots = self.store, self.store.slots
        labels = Dependencies.of(store, system.top, system.solves).blocks()
        constant, even = np.ones((2, labels.max(initial=-1) + 1), bool)
        for shape, table, rows in store.groups(system.top):
            owners = places_in(system.solves, table)
            inside = (owners >= 0) & (labels[owners] == labels[rows, None])
            for k in np.flatnonzero(inside.any(axis=0)).tolist():
                slope, blocks = partial(shape, k), labels[rows[inside[:, k]]]
                operands = table[inside[:, k]][:, list(used_columns(slope))]
                is_constant, is_live = slots.is_constant(operands), k in live_columns(shape)
                constant[blocks[~(is_constant.all(axis=1) & is_live)]] = False
                is_even = (is_constant | slots.continuous(operands)).all(axis=1)
                even[blocks[~(is_even & is_live) | contains(slope, *_UNEVEN)]] = False
        return labels, constant, even

    def _suspects(
        self, system: Differentiated, constant: bool, values: np.ndarray
    ) -> Iterator[tuple[Slots, Slots, sparse.csr_array]]:
        """The blocks of one kind that look singular at the values."""
        labels, is_constant, is_even = self._blocks(system)
        rows = np.flatnonzero((is_constant if constant else is_even & ~is_constant)[labels])
        equations, solves, labels = system.top[rows], system.solves[rows], labels[rows]
        matrix = NumericSystem(self.store, equations, solves).jacobian(values)
        looked_at = np.flatnonzero((np.bincount(labels)[labels] > 1) | (matrix.diagonal() == 0))
        for _, places in grouped(labels[looked_at]):
            block = looked_at[places]
            part = matrix[block][:, block]
            key = part.data.tobytes() + part.indices.tobytes() + part.indptr.tobytes()
            if key not in self._regular and len(_dependent(part)):
                yield equations[block], solves[block], part
            else:
                self._regular.add(key)

    def _combined(self, equations: Slots, solves: Slots, weights: list[Expr]) -> tuple[int, int]:
        """The combination, with as many derivatives undone as all its members have."""
        store, slots = self.store, self.store.slots
        members = {each: weight for each, weight in zip(equations.tolist(), weights, strict=True) if weight}
        undone = int(store.order[list(members)].min())
        cancelled = {
            (root, order - undone)
            for root, order in zip(slots.root[solves], slots.order[solves], strict=True)
        }
        terms = []
        for member, weight in members.items():
            version = int(store.root[member])
            for _ in range(store.order[member] - undone):
                version = int(store.derivative[version])
            shape, row = store.row(version)
            symbols = {op.placeholder(k): op.placeholder(slot) for k, slot in enumerate(row.tolist())}
            for k in (k for k, slot in enumerate(row) if (slots.root[slot], slots.order[slot]) in cancelled):
                symbols[op.placeholder(k)] = op.ZERO
                self.frozen.update(row[list(used_columns(partial(shape, k)))].tolist())
            terms.append(weight * substituted(shape, symbols))
        replaced = int(store.root[max(each for each in members if store.order[each] == undone)])
        shape, row_slots = renumbered(sympy.Add(*terms))
        table = np.array([row_slots], np.int64)
        combination = int(store.add(shape, table, store.origin[replaced], Role.CONTINUOUS)[0])
        self.sources[combination] = joined(
            self.sources.get(root, root) for root in store.root[list(members)].tolist()
        )
        return replaced, combination


def _null_vector(matrix: sparse.csr_array) -> list[Expr] | None:
    """Exact weights that combine the rows to zero."""
    if matrix.shape[0] > LARGEST_DENSE:
        return None
    basis = exact_matrix(matrix.T).to_field().nullspace(divide_last=True).to_Matrix()
    return list(basis.row(0)) if basis.rows else None


def _dependent(matrix: sparse.csr_array, tolerance: float = 1e-12) -> Slots:
    if matrix.shape[0] <= LARGEST_DENSE:
        return dependent_rows(matrix.toarray(), tolerance)
    try:
        splu(matrix.tocsc())
    except RuntimeError:
        return np.arange(matrix.shape[0])
    return np.empty(0, np.int64)
