"""The index and the degrees of freedom of `A z' + B z = F(t)`, in exact arithmetic."""

import numpy as np
from sympy.polys.matrices import DomainMatrix

from bridge.model.differentiate import partial
from bridge.model.formula import Slots, used_columns
from bridge.structure.system.algebra import is_linear
from bridge.structure.system.equations import Equations
from bridge.structure.system.exact import exact_matrix
from bridge.structure.system.numeric import NumericSystem
from bridge.structure.system.records import distinct, joined

LARGEST_PENCIL = 400


def pencil_of(store: Equations, equations: Slots) -> tuple[DomainMatrix, DomainMatrix] | None:
    """A and B; None unless the equations are linear and time-invariant, and not too many."""
    slots = store.slots
    if len(equations) > LARGEST_PENCIL:
        return None
    for equation in equations.tolist():
        shape, row = store.row(equation)
        unknown = np.flatnonzero(slots.continuous(row) & ~slots.given[row]).tolist()
        factors = [column for k in unknown for column in used_columns(partial(shape, k))]
        if not is_linear(shape, frozenset(unknown)) or not slots.is_constant(row[factors]).all():
            return None
    read = store.reads(equations)
    variables = distinct(slots.root[read[slots.continuous(read) & ~slots.given[read]]])
    if len(variables) != len(equations):
        return None
    # The partial sums that lowering added are no variables of the user's, and would raise the index.
    is_sum = (slots.definition[variables] >= 0) & ~np.isin(slots.derivative[variables], read)
    sums, kept = variables[is_sum], variables[~is_sum]
    columns = joined([sums, slots.derivatives(kept), kept])
    matrix = exact_matrix(NumericSystem(store, equations, columns).jacobian(slots.value))
    rest = matrix.rref()[0][len(sums) :, len(sums) :]
    return rest[:, : len(kept)], rest[:, len(kept) :]


def index_and_freedom(a: DomainMatrix, b: DomainMatrix) -> tuple[int, int] | None:
    """Luenberger's shuffle: differentiate the rows without a derivative until there are none.

    Each such row is one constraint. None where the pencil is not regular, which shows in too many of them.
    """
    size = freedom = a.shape[0]
    index = 0
    while size:
        both, pivots = a.hstack(b).rref()
        rank = sum(pivot < size for pivot in pivots)
        if rank == size:
            break
        index, freedom = index + 1, freedom - (size - rank)
        if freedom < 0 or len(pivots) < size:
            return None
        a = both[:rank, :size].vstack(both[rank:, size:])
        b = both[:rank, size:].vstack(both[rank:, :size])
    return index, freedom
