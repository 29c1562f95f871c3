"""Every scalar equation that translation meets, under a number of its own.

Passes hand each other arrays of these numbers. An equation never changes once it is here, so the
analyses of different modes share what they have in common, derivatives included.
"""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from scipy import sparse

from bridge.diagnostics import ModelError, Position
from bridge.model import operators as op
from bridge.model.differentiate import differentiate
from bridge.model.equations import Origin
from bridge.model.formula import Mask, Slots, contains, renumbered, substituted
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.routines import warn_of_iterations
from bridge.model.variables import Variability
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.phases import at_initialisation, while_running
from bridge.structure.system.records import Records, distinct, grouped, joined, places_in, ranges
from bridge.structure.system.slots import SlotTable


class Role(IntEnum):
    CONTINUOUS = 0
    DISCRETE = 1
    """It has discrete variables only, and may be solved for any of them."""
    HELD = 2
    """It gives its first column, and is evaluated at events only; likewise `WHEN`."""
    WHEN = 3


class Equations(Records):
    """For each equation `shape = 0`:

    `origin`: its place in `origins`. `derivative`: its time derivative, or -1. `root`, `order`: it is
    that derivative of that equation. `initial`: what stands for it at initialisation, or -1.
    `written_row`: which row it is of the model's equation with that origin, or -1 if translation added it.
    """

    def __init__(self, model: Model) -> None:
        none = np.int64(-1)
        super().__init__(
            shape=none,
            first=none,
            width=none,
            origin=none,
            role=np.int8(0),
            derivative=none,
            root=none,
            order=np.int8(0),
            initial=none,
            written_row=none,
        )
        self.model = model
        self.slots = SlotTable(model)
        self.origins: list[Origin] = [Origin(model.position)]
        self.shapes: list[Expr] = []
        self.homotopy: int | None = None
        self._shape_numbers: dict[Expr, int] = {}
        self._entries = Records(slot=none, live=False)

    def add_origin(self, origin: Origin) -> int:
        self.origins.append(origin)
        return len(self.origins) - 1

    def position(self, equation: int) -> Position | None:
        return self.origins[int(self.origin[equation])].position

    def add(self, residual: Expr, table: Slots, origins: Slots | int = 0, role: Role | None = None) -> Slots:
        """Add a row of `table` for each equation. Without a role, its variables decide."""
        if not contains(residual, op.Initial, op.Homotopy):
            return self._add_rows(residual, table, np.broadcast_to(origins, len(table)), role)
        running = self.add(while_running(residual), table, origins, role)
        if contains(residual, op.Homotopy):
            self.homotopy = self.homotopy or self.slots.add_one(
                variability=Variability.PARAMETER, given=True, value=1.0
            )
            table = np.column_stack([table, np.full(len(table), self.homotopy)])
        shape = at_initialisation(residual, op.placeholder(table.shape[1] - 1))
        # `x = pre(x)` may have to give `pre(x)`.
        initial = self.add(shape, table, origins, None if role == Role.WHEN else role)
        self.initial[running] = initial
        return running

    def equate(self, left: Slots, right: Slots, sign: int = 1) -> Slots:
        """The equations `left = sign*right`."""
        return self.add(op.placeholder(0) - sign * op.placeholder(1), np.column_stack([left, right]))

    def groups(self, equations: Slots) -> Iterator[tuple[Expr, Slots, Slots]]:
        """Each shape among the equations, with its table and its places in `equations`."""
        for shape, places in grouped(self.shape[equations]):
            yield self.shapes[shape], self.table(equations[places]), places

    def table(self, equations: Slots) -> Slots:
        """The slots of equations of one shape."""
        columns = np.arange(self.width[equations[0]])
        table: Slots = self._entries.slot[self.first[equations][:, None] + columns]
        return table

    def row(self, equation: int) -> tuple[Expr, Slots]:
        return self.shapes[self.shape[equation]], self.table(np.array([equation]))[0]

    def entries(self, equations: Slots, live: bool = False) -> tuple[Slots, Slots]:
        """For each slot that the equations read, or could be solved for: the row, and the slot."""
        widths = self.width[equations]
        entries = ranges(self.first[equations], widths)
        rows = np.repeat(np.arange(len(equations)), widths)
        if live:
            kept = self._entries.live[entries]
            rows, entries = rows[kept], entries[kept]
        return rows, self._entries.slot[entries]

    def reads(self, equations: Slots, live: bool = False) -> Slots:
        return distinct(self.entries(equations, live)[1])

    def incidence(self, equations: Slots, unknowns: Slots, live: bool = True) -> sparse.csr_array:
        rows, slots = self.entries(equations, live)
        return pattern(rows, places_in(unknowns, slots), (len(equations), len(unknowns)))

    def is_continuous(self, equations: Slots) -> Mask:
        mask: Mask = self.role[equations] == Role.CONTINUOUS
        return mask

    def differentiated(self, equations: Slots) -> Slots:
        new = equations[self.derivative[equations] < 0]
        for shape, table, places in self.groups(new):
            sources = new[places]
            rate, table = time_derivative(self, shape, table, self.origin[sources])
            warn_of_iterations(rate, self.position(sources[0]))
            self.set_derivatives(sources, self.add(rate, table, self.origin[sources], Role.CONTINUOUS))
        derivatives: Slots = self.derivative[equations]
        return derivatives

    def set_derivatives(self, sources: Slots, derivatives: Slots) -> None:
        self.derivative[sources] = derivatives
        self.root[derivatives] = self.root[sources]
        self.order[derivatives] = self.order[sources] + 1

    def first_slots(self, equations: Slots) -> Slots:
        """What each of these definitions gives."""
        slots: Slots = self._entries.slot[self.first[equations]]
        return slots

    def _add_rows(self, residual: Expr, table: Slots, origins: Slots, role: Role | None) -> Slots:
        numbers = np.empty(len(table), np.int64)
        causal = role in (Role.HELD, Role.WHEN)
        for shape, rows in [(residual, np.arange(len(table)))] if causal else self._distinct(residual, table):
            shape, used = renumbered(shape)
            kept = table[rows][:, list(used)]
            live = [k == 0 if causal else k in live_columns(shape) for k in range(len(used))]
            first = self._entries.count
            self._entries.append(kept.size, slot=kept.ravel(), live=np.tile(live, len(rows)))
            if shape not in self._shape_numbers:
                self._shape_numbers[shape] = len(self.shapes)
                self.shapes.append(shape)
            numbers[rows] = self.append(
                len(rows),
                shape=self._shape_numbers[shape],
                first=first + len(used) * np.arange(len(rows)),
                width=len(used),
                origin=origins[rows],
                role=self._roles(kept) if role is None else role,
            )
        self.root[numbers] = numbers
        return numbers

    def _roles(self, table: Slots) -> Slots:
        fastest = self.slots.variability[table].max(axis=1, initial=0)
        return np.where(fastest == Variability.DISCRETE, Role.DISCRETE, Role.CONTINUOUS)

    def _distinct(self, residual: Expr, table: Slots) -> Iterator[tuple[Expr, Slots]]:
        """Split off the rows that have an unknown in two columns, and merge those columns."""
        unknowns = np.where(self.slots.given[table], -1 - np.arange(table.shape[1]), table)
        repeats = (np.diff(np.sort(unknowns, axis=1), axis=1) == 0).any(axis=1)
        if not repeats.all():
            yield residual, np.flatnonzero(~repeats)
        if repeats.any():
            rows = np.flatnonzero(repeats)
            firsts = (unknowns[rows, :, None] == unknowns[rows, None, :]).argmax(axis=2)
            kinds, kind_of_row = np.unique(firsts, axis=0, return_inverse=True)
            for kind, places in grouped(kind_of_row.ravel()):
                merges = {op.placeholder(k): op.placeholder(int(j)) for k, j in enumerate(kinds[kind])}
                yield substituted(residual, merges), rows[places]


def pattern(rows: Slots, columns: Slots, size: tuple[int, int]) -> sparse.csr_array:
    """The sparse matrix with these entries, leaving out those in row or column -1."""
    kept = (rows >= 0) & (columns >= 0)
    places = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
    return sparse.csr_array((np.ones(len(places[0]), bool), places), shape=size)


def time_derivative(equations: Equations, shape: Expr, table: Slots, origins: Slots) -> tuple[Expr, Slots]:
    """The derivative of a shape, and its table with a column for each derivative that it reads."""
    slots = equations.slots
    rates, columns = {}, list(table.T)
    for k in sorted(live_columns(shape)):
        refuse_input_derivatives(equations, table[:, k], origins)
        rate = slots.derivatives(table[:, k])
        if (rate == slots.one).all():
            rates[op.placeholder(k)] = op.ONE
        elif (rate != slots.zero).any():
            rates[op.placeholder(k)] = op.placeholder(len(columns))
            columns.append(rate)
    return differentiate(shape, rates, in_time=True), joined(columns).reshape(len(columns), len(table)).T


def refuse_input_derivatives(equations: Equations, slots: Slots, origins: Slots) -> None:
    table = equations.slots
    inputs = table.given[slots] & table.continuous(slots) & (slots != table.time)
    if inputs.any():
        row = np.argwhere(inputs)[0]
        name = table.name(slots[tuple(row)])
        raise ModelError(
            f"the model needs the derivative of the input `{name}`, which an FMU is not given",
            equations.origins[origins[row[0]]].position,
            f"Make that derivative the input and integrate it, or pass `{name}` through a filter.",
        )
