"""A table under construction: expressions over its columns, and variables that stand for them."""

from collections.abc import Sequence

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Column, Slots, contains, padded, renumbered, substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Variability
from bridge.structure.lowering.scope import Scope
from bridge.structure.system.equations import Role

_EVENT_TIME = (op.Initial, op.Homotopy)


class Terms:
    """Columns of slots with the axes that `Formula` describes, and the origin of each row."""

    def __init__(self, scope: Scope, origins: Slots) -> None:
        self.scope = scope
        self.equations = scope.shared.equations
        self.slots = self.equations.slots
        self.origins = origins
        self.columns: list[Slots] = []
        self._symbols: dict[tuple[tuple[int, ...], bytes], Expr] = {}

    def symbol(self, slots: Slots | int) -> Expr:
        """The placeholder of a column; equal columns share one."""
        column = np.atleast_1d(slots)
        if len(column) > 1 and (column == column[:1]).all():
            column = column[:1]
        key = (column.shape, column.tobytes())
        if key not in self._symbols:
            self._symbols[key] = op.placeholder(len(self.columns))
            self.columns.append(column)
        return self._symbols[key]

    def append(self, slots: Slots | int) -> Expr:
        """The placeholder of the next column, even if an equal one is there."""
        self.columns.append(np.atleast_1d(slots))
        return op.placeholder(len(self.columns) - 1)

    def constant(self, numbers: Column) -> Expr:
        return self.symbol(self.slots.constants(np.asarray(numbers, float)))

    def column(self, symbol: Expr) -> Slots:
        return self.columns[op.column_of(symbol)]

    def variability(self, term: Expr) -> int:
        levels = [self.slots.variability[self.columns[k]].max(initial=0) for k in used_columns(term)]
        return int(max(*levels, Variability.DISCRETE if contains(term, *_EVENT_TIME) else 0, 0))

    def is_continuous(self, term: Expr) -> bool:
        return self.variability(term) == Variability.CONTINUOUS

    def add_equation(self, residual: Expr, role: Role | None = None, gives: Expr | None = None) -> Slots:
        """An equation for each row. With `gives`, it is `gives = residual`."""
        extent = (len(self.origins),)
        if gives is None:
            numbers = self.equations.add(*self._table(residual, extent), self.origins, role)
        else:
            numbers = self._definition(np.broadcast_to(self.column(gives), extent), residual, role)
        self.scope.equations.append(numbers)
        return numbers

    def slots_of(self, term: Expr, role: Role | None = None, **traits: object) -> Slots:
        """For each row, a slot that holds the term."""
        held = term if op.is_placeholder(term) and role is None else self.define(term, role, **traits)
        return np.broadcast_to(self.column(held), len(self.origins))

    def define(self, term: Expr, role: Role | None = None, **traits: object) -> Expr:
        """A placeholder for variables equal to the term, one for each distinct element of its columns.

        With a role they are discrete. Otherwise they vary as the term does.
        """
        key = (role, self._fingerprint(term))
        if key not in self.scope.known:
            self.scope.known[key] = self._add_variables(term, role, traits)
        return self.symbol(self.scope.known[key])

    def is_defined(self, term: Expr, role: Role | None) -> bool:
        return (role, self._fingerprint(term)) in self.scope.known

    def _add_variables(self, term: Expr, role: Role | None, traits: dict[str, object]) -> Slots:
        extent = _common_extent([self.columns[k] for k in used_columns(term)])
        level = Variability.DISCRETE if role else max(self.variability(term), Variability.PARAMETER)
        given = level == Variability.PARAMETER
        added = self.slots.add(int(np.prod(extent)), variability=level, given=given, **traits)
        if level != Variability.CONTINUOUS:
            role = role or Role.HELD
        numbers = self._definition(added.reshape(extent), term, role)
        self.slots.definition[added] = numbers
        (self.scope.shared.bindings if given else self.scope.equations).append(numbers)
        if given:
            shape, table = self._table(term, extent)
            self.slots.value[added] = evaluate_shape(shape, self.slots.value[table].T)
        return added.reshape(extent)

    def _definition(self, targets: Slots, term: Expr, role: Role | None) -> Slots:
        shape, table = self._table(term, targets.shape)
        shifted = substituted(shape, {op.placeholder(k): op.placeholder(k + 1) for k in used_columns(shape)})
        origins = np.broadcast_to(padded(self.origins[: len(targets)], targets.ndim), targets.shape)
        table = np.column_stack([targets.ravel(), table])
        return self.equations.add(op.placeholder(0) - shifted, table, origins.ravel(), role)

    def _table(self, term: Expr, extent: tuple[int, ...]) -> tuple[Expr, Slots]:
        shape, used = renumbered(term)
        table = np.empty((*extent, len(used)), np.int64)
        for place, k in enumerate(used):
            table[..., place] = padded(self.columns[k], len(extent))
        return shape, table.reshape(int(np.prod(extent)), len(used))

    def _fingerprint(self, term: Expr) -> Expr:
        """The term with columns named by their content, which compares across formulas."""
        numbers = self.scope.column_numbers
        names = {}
        for k in used_columns(term):
            content = (self.columns[k].shape, self.columns[k].tobytes())
            names[op.placeholder(k)] = sympy.Symbol(f"_{numbers.setdefault(content, len(numbers))}")
        return substituted(term, names)


def _common_extent(columns: Sequence[Slots]) -> tuple[int, ...]:
    axes = max((column.ndim for column in columns), default=1)
    extent = np.broadcast_shapes((1,) * axes, *(padded(column, axes).shape for column in columns))
    return tuple(extent)
