"""States chosen at run time, for constraints such as a pendulum's `x^2 + y^2 = L^2`.

Each coordinate x has a state s, and the variables are the point of the manifold next to the states:

    g(x, z) = 0,    (x - s)/nominal^2 + (dg/dx)' mu = 0,    (dg/dz)' mu = 0.

So the directions that count are those of the tangent at the present point: the best choice of states,
made anew at every evaluation and without an event. The variables never leave the manifold. The states do,
by the integration error, and `der(s) = der(x) + rate*(x - s)` pulls them back as fast as the point moves.
"""

from collections import defaultdict

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.differentiate import differentiate
from bridge.model.formula import Slots, nodes, substituted
from bridge.model.operators import Expr
from bridge.structure.index.selection import Manifold
from bridge.structure.lowering.scope import Scope, Shared
from bridge.structure.lowering.terms import Terms
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.equations import Role
from bridge.structure.system.records import joined

_EXTREMES = (op.VMax, op.VMin, op.Max, op.Min)
_NEAR = op.number(1e-3)


def projection_equations(shared: Shared, manifold: Manifold, states: Slots) -> Slots:
    """The equations that give the coordinates, and the derivatives of their `states`."""
    store, slots = shared.equations, shared.equations.slots
    scope = Scope(shared)
    origins = store.origin[[manifold.constraints[0]]]
    terms = Terms(scope, origins)
    pulls: dict[int, list[Expr]] = defaultdict(list)
    for constraint in manifold.constraints:
        shape, row = store.row(constraint)
        symbols = {op.placeholder(k): terms.symbol(slot) for k, slot in enumerate(row)}
        multiplier = terms.symbol(slots.add_one())
        for k in live_columns(shape):
            pulls[int(row[k])].append(substituted(_direction(shape, k), symbols) * multiplier)
    for dummy in manifold.dummies:
        terms.add_equation(sympy.Add(*pulls[dummy]), Role.CONTINUOUS)

    coordinates = np.array(manifold.coordinates)
    speeds, nominals = slots.derivatives(coordinates), slots.nominal[coordinates]
    scales = [op.number(nominal) for nominal in nominals.tolist()]
    rate = terms.define(
        sympy.Add(*(op.Abs(terms.symbol(v)) / n for v, n in zip(speeds, scales, strict=True)))
    )
    for x, s, scale in zip(manifold.coordinates, states, scales, strict=True):
        offset = (terms.symbol(x) - terms.symbol(s)) / scale**2
        terms.add_equation(offset + sympy.Add(*pulls[x]), Role.CONTINUOUS)

    table = np.column_stack(
        [slots.derivatives(states), speeds, np.resize(terms.column(rate), len(states)), coordinates, states]
    )
    state_speed, speed, pull, x, s = map(op.placeholder, range(5))
    return joined([*scope.equations, store.add(state_speed - speed - pull * (x - s), table, origins)])


def _direction(constraint: Expr, column: int) -> Expr:
    """The slope, except that all elements near a reducer's winner share in it.

    Where the winner changes the manifold has a corner, which no single element's slope leads to.
    """
    rates = {op.placeholder(column): op.ONE}
    extremes = [node for node in nodes(constraint) if isinstance(node, _EXTREMES)]
    for node in sorted(extremes, key=sympy.count_ops):
        band = _NEAR * (op.Abs(node) + _NEAR)
        shares = (
            op.Max(0, 1 - op.Abs(node - each) / band) * differentiate(each, rates) for each in node.args
        )
        rates[node] = sympy.Add(*shares)
    return differentiate(constraint, rates)
