"""From a model's formulas to terms that hold nothing but arithmetic on slots."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import Enum, auto

import numpy as np
import sympy

from bridge.diagnostics import ModelError
from bridge.model import operators as op
from bridge.model.differentiate import differentiate
from bridge.model.equations import Origin
from bridge.model.formula import Formula, Slots, contains, holds_slots, rebuilt
from bridge.model.operators import Expr
from bridge.model.routines import warn_of_iterations
from bridge.model.stored import Stored
from bridge.model.variables import Variability
from bridge.structure.lowering import events
from bridge.structure.lowering.delays import delayed
from bridge.structure.lowering.reductions import lower_reduction
from bridge.structure.lowering.scope import Scope
from bridge.structure.lowering.terms import Terms
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.equations import refuse_input_derivatives

_UNDEFINED = (type(sympy.zoo), type(sympy.nan))
_WINNERS = (op.ArgVMax, op.ArgVMin, op.ArgVMaxOver, op.ArgVMinOver)


class Events(Enum):
    NONE = auto()
    RAISED = auto()
    WITH_DEAD_BAND = auto()


class Lowering:
    """Lowers formulas of the same number of rows into one set of terms."""

    def __init__(self, scope: Scope, origins: Slots) -> None:
        self.terms = Terms(scope, origins)
        self._columns: tuple[np.ndarray, ...] = ()
        self._done: dict[tuple[Expr, Events, Expr], Expr] = {}

    def lower(self, formula: Formula, raised: Events = Events.RAISED, guard: Expr = op.ONE) -> Expr:
        """An equation gives its residual. What must not be evaluated unless `guard` holds, is not."""
        self._columns, self._done = formula.columns, {}
        return self._visit(formula.shape, raised, guard)

    def _visit(self, node: Expr, raised: Events, guard: Expr) -> Expr:
        # The guard matters to a reduction, whose elements move out of their branch, and to a division by 0.
        key = (node, raised, guard if contains(node, op.Reduction, *_UNDEFINED) else op.ONE)
        if key not in self._done:
            self._done[key] = self._lowered(*key)
        return self._done[key]

    def _lowered(self, node: Expr, raised: Events, guard: Expr) -> Expr:
        terms = self.terms
        if node.is_Symbol:
            column = terms.slots.time if node == op.TIME else self._columns[op.column_of(node)]
            is_constant = isinstance(column, np.ndarray) and not holds_slots(column)
            return terms.constant(np.asarray(column)) if is_constant else terms.symbol(column)
        if isinstance(node, Stored) or (isinstance(node, _UNDEFINED) and guard != 1):
            return node
        if isinstance(node, op.NoEvent):
            return self._visit(node.args[0], Events.NONE, guard)
        if isinstance(node, op.If):
            condition = self._visit(node.args[0], raised, guard)
            then = self._visit(node.args[1], raised, op.And(guard, condition))
            return op.If(condition, then, self._visit(node.args[2], raised, op.And(guard, op.Not(condition))))
        if isinstance(node, op.Reduction):
            value = lower_reduction(terms, node, self._visit(node.body, raised, guard), guard)
        else:
            value = self._resolved(node, [self._visit(arg, raised, guard) for arg in node.args])
        if raised == Events.NONE or not (isinstance(node, _WINNERS) or type(value) is type(node)):
            return value
        return self._with_events(node, value, raised)

    def _resolved(self, node: Expr, args: list[Expr]) -> Expr:
        terms, shared = self.terms, self.terms.scope.shared
        match node:
            case op.Equate():
                return args[0] - args[1]
            case op.Der():
                return self._derivative(args[0])
            case op.Pre():
                held = args[0] if op.is_placeholder(args[0]) else terms.define(args[0])
                return terms.symbol(terms.slots.pres(terms.column(held)))
            case op.Delay():
                return delayed(terms, *args)
            case op.Sample():
                return events.sampled(terms, *args)
            case op.Terminal():
                shared.terminal = shared.terminal or terms.slots.add_one(
                    variability=Variability.DISCRETE, given=True, real=False, boolean=True
                )
                return terms.symbol(shared.terminal)
        value = rebuilt(node, args)
        if isinstance(value, _UNDEFINED):
            raise ModelError(
                "this divides by zero",
                terms.equations.origins[terms.origins[0]].position,
                "Guard the division with `if`, or change the divisor.",
            )
        return value

    def _with_events(self, node: Expr, value: Expr, raised: Events) -> Expr:
        terms = self.terms
        raises = isinstance(node, (op.Relation, op.Floor, op.Ceil, op.Div, op.Mod, op.Rem, *_WINNERS))
        if not raises or not terms.is_continuous(value):
            return value
        if isinstance(node, _WINNERS):
            return events.held_winner(terms, value)
        if isinstance(node, op.Relation):
            return events.held_relation(terms, value, raised == Events.WITH_DEAD_BAND)
        x, y = value.args[0], value.args[-1]
        match node:
            case op.Floor():
                return events.held_floor(terms, x)
            case op.Ceil():
                return -events.held_floor(terms, -x)
            case op.Mod():
                return x - y * events.held_floor(terms, x / y)
        quotient = events.held_quotient(terms, x, y)
        return quotient if isinstance(node, op.Div) else x - y * quotient

    def _derivative(self, term: Expr) -> Expr:
        terms = self.terms
        rates = {}
        for k in sorted(live_columns(term)):
            symbol, column = op.placeholder(k), terms.columns[k]
            refuse_input_derivatives(terms.equations, column, terms.origins)
            # A second derivative is the first of a variable of its own: the passes work on first order.
            if terms.slots.order[column].any():
                column = terms.column(terms.define(symbol))
            if terms.slots.continuous(column).any():
                rates[symbol] = terms.symbol(terms.slots.derivatives(column))
        rate = differentiate(term, rates, in_time=True)
        warn_of_iterations(rate, terms.equations.origins[terms.origins[0]].position)
        return events.with_held_winners(terms, rate)


def merged(scope: Scope, formulas: Iterable[tuple[Formula, Origin]]) -> Iterator[tuple[Formula, Slots]]:
    """Formulas of one shape as one, with the origin of each row: many instances then cost one lowering."""
    alike: dict[object, list[tuple[Formula, int]]] = defaultdict(list)
    for formula, origin in formulas:
        layout = tuple((column.dtype.kind, column.shape[1:]) for column in formula.columns)
        # Repeating the operands of a reduction for each row would square its cost.
        apart = formula.rows > 1 and contains(formula.shape, op.Reduction)
        if formula.rows:
            key = id(formula) if apart else (formula.shape, layout)
            alike[key].append((formula, scope.shared.equations.add_origin(origin)))
    for members in alike.values():
        parts = [formula for formula, _ in members]
        origins = np.repeat([origin for _, origin in members], [part.rows for part in parts])
        yield parts[0] if len(parts) == 1 else _stacked(parts), origins


def _stacked(parts: list[Formula]) -> Formula:
    def whole(part: Formula, k: int) -> np.ndarray:
        column = part.columns[k]
        return column if len(column) == part.rows else np.repeat(column, part.rows, axis=0)

    columns = (np.concatenate([whole(part, k) for part in parts]) for k in range(len(parts[0].columns)))
    return Formula(parts[0].shape, tuple(columns), sum(part.rows for part in parts))
