"""Adds variables and equations to a model."""

from dataclasses import replace
from typing import Any

import numpy as np

from bridge.model import operators as op
from bridge.model.equations import Equation, Origin
from bridge.model.formula import Column, Formula, Slots, substituted, used_columns
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.variables import Value, Variable, variable_at


class Extension:
    """New variables take the slots after the model's. Single equations are terms over shared columns."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.variables = list(model.variables)
        self.equations: list[Equation] = []
        self.initial: list[Equation] = []
        self.columns: list[Column] = []
        self._symbols: dict[object, Expr] = {}

    def add(self, name: str, dimensions: tuple[int, ...] = (), /, **traits: Any) -> Variable:
        offset = self.variables[-1].span.stop if self.variables else 0
        self.variables.append(Variable(name, offset, dimensions, internal=True, **traits))
        return self.variables[-1]

    def add_like(self, slot: int, name: str, **traits: Any) -> Variable:
        """A scalar with the type, the unit and the start value of a slot."""
        model = self.variable_at(slot)
        shared = {each: getattr(model, each) for each in ("type", "variability", "enumeration", "unit")}
        target = self.variables[-1].span.stop
        values = {each: _element(getattr(model, each), model, slot, target) for each in ("start", "nominal")}
        return self.add(name, **(shared | values | traits))

    def variable_at(self, slot: int) -> Variable:
        return variable_at(self.variables, slot)

    def name(self, slot: int) -> str:
        return self.variable_at(slot).element_name(slot)

    def is_fixed(self, slot: int) -> bool:
        variable = self.variable_at(slot)
        return bool(np.broadcast_to(variable.fixed, variable.size)[slot - variable.offset])

    def set_fixed(self, slots: Slots, fixed: bool) -> None:
        offsets = [variable.offset for variable in self.variables]
        places = np.searchsorted(offsets, slots, side="right") - 1
        for place in np.unique(places).tolist():
            variable = self.variables[place]
            mask = np.array(np.broadcast_to(variable.fixed, variable.size))
            mask[slots[places == place] - variable.offset] = fixed
            self.variables[place] = replace(variable, fixed=fixed if (mask == fixed).all() else mask)

    def symbol(self, column: Column | int) -> Expr:
        table = np.atleast_1d(column)
        key = (table.dtype.kind, table.shape, table.tobytes())
        if key not in self._symbols:
            self._symbols[key] = op.placeholder(len(self.columns))
            self.columns.append(table)
        return self._symbols[key]

    def slot(self, symbol: Expr) -> int:
        return int(self.columns[op.column_of(symbol)].flat[0])

    def term(self, formula: Formula, row: int = 0) -> Expr:
        """One row of a formula."""
        own = formula.take(np.array([row]))
        return substituted(
            own.shape, {op.placeholder(k): self.symbol(own.columns[k]) for k in used_columns(own.shape)}
        )

    def formula(self, term: Expr, rows: int = 1) -> Formula:
        """Its columns are in the order of the declarations, which is the order that terms are written in."""
        used = sorted(used_columns(term), key=lambda k: self.columns[k].flat[0])
        shape = substituted(term, {op.placeholder(old): op.placeholder(new) for new, old in enumerate(used)})
        return Formula(shape, tuple(self.columns[k] for k in used), rows)

    def equation(self, left: Expr, right: Expr, description: str = "", rows: int = 1) -> Equation:
        return Equation(self.formula(op.Equate(left, right), rows), Origin(description=description))

    def extended(self, model: Model) -> Model:
        """`model`, which has the old variables, with all that was added."""
        return replace(
            model,
            variables=tuple(self.variables),
            section=replace(model.section, equations=(*model.section.equations, *self.equations)),
            initial_section=replace(
                model.initial_section, equations=(*model.initial_section.equations, *self.initial)
            ),
        )


def targets(equation: Equation) -> Slots:
    """What an equation of a when-clause, or a `reinit`, sets."""
    formula = equation.formula
    return np.broadcast_to(formula.columns[op.column_of(formula.shape.args[0])], formula.rows)


def with_targets(equation: Equation, slots: Slots) -> Equation:
    formula = equation.formula
    shape = op.Equate(op.placeholder(len(formula.columns)), formula.shape.args[1])
    return replace(equation, formula=Formula(shape, (*formula.columns, slots), formula.rows))


def _element(value: Value | None, variable: Variable, slot: int, target: int) -> Value | None:
    if value is None:
        return None
    if not isinstance(value, tuple):
        return np.broadcast_to(value, variable.size)[[slot - variable.offset]]
    formula = next(each for each in value if slot in each.columns[0])
    row = formula.take(np.flatnonzero(formula.columns[0] == slot))
    return (Formula(row.shape, (np.array([target]), *row.columns[1:])),)
