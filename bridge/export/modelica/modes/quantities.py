"""What each slot and each equation of the analysis is in the written model."""

import numpy as np

from bridge.export.modelica.expressions import EVENTFUL, WINNERS
from bridge.export.modelica.extension import Extension
from bridge.export.modelica.modes.systems import Systems
from bridge.model import operators as op
from bridge.model.equations import Equation
from bridge.model.formula import Formula, contains, holds_slots, nodes, rebuilt, substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Type, Variability
from bridge.structure.system.records import joined

_PARTIAL = (op.Sqrt, op.Log, op.Log10, op.Asin, op.Acos, op.Power)


def partial_nodes(term: Expr) -> list[Expr]:
    """The parts that have no value for some operands."""
    return [node for node in nodes(term) if isinstance(node, _PARTIAL) or (node.is_Pow and node.exp < 0)]


class Quantities:
    """Variables are added as they are asked for. `wanted` collects those that need their definition."""

    def __init__(self, extension: Extension, systems: Systems) -> None:
        self.extension, self.systems = extension, systems
        self.store, self.slots, self.model = systems.store, systems.store.slots, extension.model
        self.is_state = np.isin(np.arange(self.model.slot_count), list(systems.states))
        self.wanted: list[int] = []
        self.watched: dict[Expr, Expr] = {}
        self._variables: dict[int, int] = {}
        self._numbers: dict[int, int] = {}
        samples = joined(systems.lowered.shared.samples).reshape(-1, 3).tolist()
        self._samples = {due: times for due, *times in samples}
        self._owners = {carrier: slot for slot, carrier in systems.carriers.items()}
        sections = self.model.running_sections
        self._written = {id(each.origin): each for section in sections for each in section.equations}

    def term(self, slot: int) -> Expr:
        slots = self.slots
        if slot < self.model.slot_count:
            return self.variable(slot)
        if slot == slots.time or slots.pre_of[slot] == slots.time:
            return op.TIME
        if slots.pre_of[slot] >= 0:
            return op.Pre(self.variable(int(slots.pre_of[slot])))
        if slots.variability[slot] == Variability.CONSTANT:
            return op.number(float(slots.value[slot]))
        if slot == self.systems.lowered.shared.terminal:
            return op.Terminal()
        if slot in self._samples:
            return op.Sample(*map(self.term, self._samples[slot]))
        if self._is_rate(slot) and slot not in self.systems.states:
            return op.Der(self.variable(self._parent(slot)))
        if slots.definition[slot] >= 0 and slots.variability[slot] != Variability.CONTINUOUS:
            shape, row = self.store.row(slots.definition[slot])
            value = self._held(self._over_terms(op.placeholder(0) - shape, row))
            return (
                self._winner(slot, value)
                if isinstance(value, WINNERS) and not partial_nodes(value)
                else value
            )
        return self.variable(slot)

    def variable(self, slot: int) -> Expr:
        """A placeholder, even for a derivative."""
        return self.extension.symbol(self.slot_of(slot))

    def slot_of(self, slot: int) -> int:
        if slot < self.model.slot_count:
            return slot
        if slot not in self._variables:
            self._variables[slot] = self._add(slot)
            if self._is_rate(slot):
                rate = op.Der(self.variable(self._parent(slot)))
                self.extension.equations.append(self.extension.equation(self.variable(slot), rate))
            self.wanted.append(slot)
        return self._variables[slot]

    def add_counter(self, modes: int, name: str, description: str, start: int = 0) -> Expr:
        """An Integer of the instance that a set of modes belongs to."""
        instance = self.systems.lowered.mode_sets[modes].origins[0].instance
        counter = self.extension.add(
            f"{instance}.{name}" if instance else name,
            type=Type.INTEGER,
            variability=Variability.DISCRETE,
            start=np.full(1, float(start)),
            fixed=True,
            description=description,
        )
        return self.extension.symbol(counter.offset)

    def bind(self, slot: int, variable: Expr) -> None:
        self._variables[slot] = self.extension.slot(variable)

    def name(self, slot: int) -> str:
        slots = self.slots
        if slot in self._owners:
            return f"state of {self.name(self._owners[slot])}"
        if slots.pre_of[slot] >= 0:
            return f"pre({self.name(int(slots.pre_of[slot]))})"
        if slots.order[slot]:
            return f"der({self.name(self._parent(slot))})"
        if slot < self.model.slot_count or slot == slots.time:
            return slots.name(slot)
        return f"auxiliary {self._numbers.setdefault(slot, len(self._numbers) + 1)}"

    def owner(self, slot: int) -> int:
        """The variable that a state stands for."""
        return self._owners.get(slot, slot)

    def source(self, equation: int) -> Equation | None:
        """The model's equation that this one is a row of."""
        origin = self.store.origins[self.store.origin[equation]]
        return self._written.get(id(origin)) if self.store.written_row[equation] >= 0 else None

    def residual(self, equation: int) -> Expr:
        """As the user wrote it, if the user did."""
        if source := self.source(equation):
            row = source.formula.take(self.store.written_row[[equation]])
            left, right = self.extension.term(self.redirected(row)).args
            return left - right
        return self._over_terms(*self.store.row(equation))

    def redirected(self, formula: Formula) -> Formula:
        """A formula of the model, with a variable for each derivative that is not that of a state."""
        columns, changes = list(formula.columns), {}
        for node in nodes(formula.shape) if contains(formula.shape, op.Der) else ():
            if isinstance(node, op.Der):
                column = formula.columns[op.column_of(node.args[0])]
                if not self.is_state[column].all():
                    rates = self.slots.derivatives(column.ravel()).tolist()
                    changes[node] = op.placeholder(len(columns))
                    columns.append(np.reshape([self._rate_variable(rate) for rate in rates], column.shape))
        return (
            Formula(substituted(formula.shape, changes), tuple(columns), formula.rows) if changes else formula
        )

    def is_continuous(self, term: Expr, with_time: bool = True) -> bool:
        columns = (self.extension.columns[k] for k in used_columns(term))
        slots = joined(column for column in columns if holds_slots(column)).tolist()
        levels = {self.extension.variable_at(slot).variability for slot in slots}
        return Variability.CONTINUOUS in levels or (with_time and term.has(op.TIME))

    def _winner(self, slot: int, value: Expr) -> Expr:
        """The derivative of a reducer reads its winner once for each element."""
        if slot not in self._variables:
            winner = self.extension.add("winner", type=Type.INTEGER, variability=Variability.DISCRETE)
            self._variables[slot] = winner.offset
            self.extension.equations.append(self.extension.equation(self.variable(slot), value))
        return self.variable(slot)

    def _rate_variable(self, rate: int) -> int:
        if rate == self.slots.zero and rate not in self._variables:
            zero = self.extension.add("zero", variability=Variability.CONSTANT, binding=np.zeros(1))
            self._variables[rate] = zero.offset
        return self.slot_of(rate)

    def _add(self, slot: int) -> int:
        if slot in self._owners and (owner := self._owners[slot]) < self.model.slot_count:
            return self.extension.add_like(owner, self.name(slot)).offset
        nominal = float(self.slots.nominal[slot])
        return self.extension.add(
            self.name(slot), nominal=None if nominal == 1 else np.array([nominal])
        ).offset

    def _is_rate(self, slot: int) -> bool:
        return bool(self.slots.order[slot]) and self._parent(slot) in self.systems.states

    def _parent(self, slot: int) -> int:
        parent = int(self.slots.root[slot])
        while self.slots.derivative[parent] != slot:
            parent = int(self.slots.derivative[parent])
        return parent

    def _over_terms(self, shape: Expr, row: np.ndarray) -> Expr:
        """What raises events has a slot of its own by now, so nothing that is left in a shape may."""
        done = {op.placeholder(k): self.term(int(row[k])) for k in used_columns(shape)}

        def visit(node: Expr) -> Expr:
            if node not in done:
                value = rebuilt(node, [visit(arg) for arg in node.args])
                is_silenced = (
                    isinstance(value, EVENTFUL) and self.slots.continuous(row[list(used_columns(node))]).any()
                )
                done[node] = op.NoEvent(value) if is_silenced else value
            return done[node]

        return visit(shape)

    def _held(self, value: Expr) -> Expr:
        """The definition of a discrete slot, with the event that keeps it up to date."""
        if isinstance(value, op.Not):
            return op.Not(self._held(value.args[0]))
        if isinstance(value, op.NoEvent):
            return value.args[0]
        return (
            op.Floor(value + op.number(0.5))
            if isinstance(value, op.VMin) and self.is_continuous(value)
            else value
        )
