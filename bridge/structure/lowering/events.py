"""What raises events becomes a discrete variable, with an indicator or a timer that says when it is due."""

import math

import numpy as np

from bridge.model import operators as op
from bridge.model.differentiate import partial
from bridge.model.formula import nodes, substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Variability
from bridge.structure.lowering.terms import Terms
from bridge.structure.system.equations import Role
from bridge.structure.system.records import joined

# An indicator changes sign this far past the crossing, relative to the size of the two sides, so that
# rounding noise on a relation that rests at its limit raises no events.
_BAND = op.number(1e-13)
# A comparison with zero has no size of its own; it is this multiple of the nominal value, or of a
# smaller start value.
_ZERO_SIZE = 10.0
# Keeps an indicator off zero, and the product of two from underflowing.
_TINY = op.number(1e-100)
_ROUNDING = op.number(1e-14)

_NOT_STRICT = (op.LessEqual, op.GreaterEqual)


def held_relation(terms: Terms, relation: Expr, dead_band: bool) -> Expr:
    """A variable that follows a relation of continuous terms.

    With `dead_band`, `<` and `>` are false within rounding of equality. A transition's condition needs
    that: the mode just left often held the two sides equal.
    """
    if not isinstance(relation, op.Relation):
        return relation  # Its sides cancelled to numbers.
    left, right = relation.args
    if isinstance(relation, op.Equal | op.Unequal):
        equal = op.And(*(held_relation(terms, kind(left, right), False) for kind in _NOT_STRICT))
        return equal if isinstance(relation, op.Equal) else op.Not(equal)
    excess = left - right if isinstance(relation, op.Greater | op.GreaterEqual) else right - left
    strict = not isinstance(relation, _NOT_STRICT)
    timed = _timed(terms, excess, strict)
    if timed is not None:
        return timed
    band = _BAND * _size(terms, left, right) + _TINY
    if dead_band and strict:
        excess -= 2 * band
        relation = op.Greater(excess, 0)
    is_new = not terms.is_defined(relation, Role.HELD)
    held = terms.define(relation, Role.HELD, real=False, boolean=True)
    if is_new:
        side = op.If(held, 1, -1)
        # Behind a guard the excess may be NaN, the one value that differs from itself.
        indicator = terms.define(op.If(op.Equal(excess, excess), excess + side * band, side), value=1.0)
        terms.scope.shared.indicators.append(terms.column(indicator))
    return held


def held_floor(terms: Terms, argument: Expr) -> Expr:
    ahead = argument
    if line := _in_time(terms, argument):
        # A timer stops on the step itself, where the new value is due whichever way it was rounded.
        slope, rest = line
        nudge = _ROUNDING * (op.Abs(argument - rest) + op.Abs(rest)) + _TINY
        ahead = op.If(op.Initial(), argument, argument + op.Sign(slope) * nudge)
    held = terms.define(op.Floor(ahead), Role.HELD, real=False)
    held_relation(terms, op.Less(argument, held), False)
    held_relation(terms, op.GreaterEqual(argument, held + 1), False)
    return held


def held_quotient(terms: Terms, dividend: Expr, divisor: Expr) -> Expr:
    """`div`, which rounds towards zero."""
    size = held_floor(terms, op.Abs(dividend / divisor))
    return op.If(held_relation(terms, op.Less(dividend / divisor, 0), False), -size, size)


def held_winner(terms: Terms, winner: Expr) -> Expr:
    held = terms.define(winner, Role.HELD, real=False)
    held_relation(terms, op.Greater(op.Abs(winner - held), op.number(0.5)), False)
    return held


def with_held_winners(terms: Terms, rate: Expr) -> Expr:
    """The derivative of a reducer jumps when its winner changes, so that change is an event."""
    winners = [node for node in nodes(rate) if isinstance(node, op.ArgVMax | op.ArgVMin)]
    return substituted(rate, {winner: held_winner(terms, winner) for winner in winners})


def sampled(terms: Terms, start: Expr, interval: Expr) -> Expr:
    times = np.column_stack([terms.slots_of(start), terms.slots_of(interval)])
    due = terms.slots.add(len(times), variability=Variability.DISCRETE, given=True, real=False, boolean=True)
    terms.scope.shared.samples.append(np.column_stack([due, times]))
    return terms.symbol(due)


def _in_time(terms: Terms, term: Expr) -> tuple[Expr, Expr] | None:
    """The slope and the rest of a term that is a number times time, plus what is discrete."""
    time = terms.symbol(terms.slots.time)
    slope, rest = partial(term, op.column_of(time)), substituted(term, {time: op.ZERO})
    if not slope.is_Rational or term - rest != slope * time or slope == 0 or terms.is_continuous(rest):
        return None
    return slope, rest


def _timed(terms: Terms, excess: Expr, strict: bool) -> Expr | None:
    """A relation of time and discrete terms changes at a known instant, and has its new value there."""
    line = _in_time(terms, excess)
    if line is None:
        return None
    time, (slope, rest) = terms.symbol(terms.slots.time), line
    instant = terms.define(-rest / slope)
    terms.scope.shared.timers.append(terms.column(instant))
    reached = op.GreaterEqual(time, instant)
    if strict == (slope > 0):
        reached = op.If(op.Initial(), op.Greater(time, instant), reached)
    return terms.define(reached if slope > 0 else op.Not(reached), Role.HELD, real=False, boolean=True)


def _size(terms: Terms, left: Expr, right: Expr) -> Expr:
    size = op.Abs(left) + op.Abs(right)
    if left != 0 and right != 0:
        return size
    read = joined(terms.columns[k] for k in used_columns(left - right))
    starts = np.abs(terms.slots.value[read[terms.slots.continuous(read)]])
    smallest = min(terms.slots.nominal[read].min(), starts[starts > 0].min(initial=np.inf))
    return size + op.number(_ZERO_SIZE * 10 ** math.floor(math.log10(smallest)))
