"""`reinit`: sets a state, and makes sure that no constraint undoes it."""

from dataclasses import replace

import numpy as np

from bridge.diagnostics import ModelError
from bridge.model import operators as op
from bridge.structure.index.configurations import Configurations
from bridge.structure.lowering.lowered import Lowered
from bridge.structure.lowering.scope import Scope
from bridge.structure.lowering.terms import Terms
from bridge.structure.program import Assign, Require, Schedule
from bridge.structure.system.equations import Role
from bridge.structure.system.records import joined, places_in

_TOLERANCE = op.number(1e-8)


def with_reinit_guards(lowered: Lowered) -> Lowered:
    """One pass after a `reinit`, its variable must have the value that it was given."""
    scope, slots = Scope(lowered.shared), lowered.store.slots
    variables, flags, values, origins = lowered.reinits.T
    if not len(variables):
        return lowered
    terms = Terms(scope, origins)
    x, given = terms.symbol(variables), terms.symbol(slots.pres(values))
    close = op.LessEqual(
        op.Abs(x - given), _TOLERANCE * (op.Abs(given) + terms.constant(slots.nominal[variables]))
    )
    # A transition at the same instant has the last word.
    switched = op.Or(
        *(op.Unequal(terms.symbol(slots.pres(np.array([m.fired]))), 0) for m in lowered.mode_sets)
    )
    undone = op.And(terms.symbol(slots.pres(flags)), op.Not(switched), op.Not(close))
    holds = terms.slots_of(op.Not(undone), Role.WHEN, real=False, boolean=True, value=1.0)
    message = (
        "this reinit contradicts a constraint or another reinit, so its variable does not keep the value; "
        "give all variables that the constraint ties values that satisfy it, or write a transition"
    )
    checks = (*lowered.checks, Require(holds, origins, message))
    return replace(lowered, base=joined([lowered.base, *scope.equations]), checks=checks)


def reinit_schedule(configurations: Configurations) -> Schedule:
    lowered, slots = configurations.lowered, configurations.store.slots
    variables, flags, values, origins = lowered.reinits.T
    if not len(variables):
        return ()
    places = places_in(lowered.aliases[:, 0], variables)
    leaders, signs = variables.copy(), np.ones(len(variables))
    leaders[places >= 0], signs[places >= 0] = lowered.aliases[places[places >= 0], 1:].T
    differential = joined(reduced.lower for reduced in configurations.reduced.values())
    for row in np.flatnonzero(~np.isin(leaders, differential)):
        raise ModelError(
            f"`reinit` needs a state, and `{slots.name(variables[row])}` is not one",
            configurations.store.origins[origins[row]].position,
            "Reinitialise the variables whose derivatives appear in the equations.",
        )
    targets = np.array([configurations.carriers.get(slot, slot) for slot in leaders.tolist()])
    flag, sign, value, old = map(op.placeholder, range(4))
    reads = np.column_stack([flags, slots.constants(signs), values, targets])
    return (Assign(op.If(flag, sign * value, old), reads, targets, origins),)
