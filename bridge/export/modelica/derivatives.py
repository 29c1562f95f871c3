"""Leaves `der` on variables only, which is all that some tools take."""

from dataclasses import replace

import numpy as np

from bridge.diagnostics import ModelError
from bridge.export.modelica.extension import Extension
from bridge.model import operators as op
from bridge.model.differentiate import differentiate
from bridge.model.equations import Equation
from bridge.model.formula import Column, Formula, contains, holds_slots, nodes, padded, rebuilt, used_columns
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.rewriting import mapped, with_formulas
from bridge.model.variables import Variability


def with_plain_derivatives(model: Model) -> Model:
    extension = Extension(model)
    moving = model.per_slot(lambda variable: variable.variability == Variability.CONTINUOUS)

    def change(formula: Formula) -> Formula:
        return _Expansion(extension, formula, moving).result() if contains(formula.shape, op.Der) else formula

    # A transition's body stays: a variable for a derivative in it would have to hold in every mode.
    mode_sets = tuple(
        replace(
            modes,
            modes=mapped(modes.modes, change),
            transitions=tuple(replace(each, condition=change(each.condition)) for each in modes.transitions),
        )
        for modes in model.mode_sets
    )
    plain = with_formulas(replace(model, mode_sets=()), change)
    return extension.extended(replace(plain, mode_sets=mode_sets))


class _Expansion:
    def __init__(self, extension: Extension, formula: Formula, moving: np.ndarray) -> None:
        self.extension, self.formula, self.moving = extension, formula, moving
        self.columns = list(formula.columns)
        self._done: dict[Expr, Expr] = {}

    def result(self) -> Formula:
        shape = self._visit(self.formula.shape)
        return replace(self.formula, shape=shape, columns=tuple(self.columns))

    def _visit(self, node: Expr) -> Expr:
        if node not in self._done and contains(node, op.Der):
            args = [self._visit(arg) for arg in node.args]
            if isinstance(node, op.Der):
                self._done[node] = self._rate(args[0])
            elif isinstance(node, op.Pre) and not op.is_placeholder(args[0]):
                self._done[node] = op.Pre(self._variable_for(args[0]))
            else:
                self._done[node] = rebuilt(node, args)
        return self._done.get(node, node)

    def _rate(self, term: Expr) -> Expr:
        if contains(term, op.Reduction):
            return op.Der(self._variable_for(term))
        rates = {op.TIME: op.ONE}
        for node in nodes(term):
            if isinstance(node, op.Der):
                rates[node] = op.Der(self._variable_for(node))
            elif op.is_placeholder(node) and self._moves(self.columns[op.column_of(node)]):
                rates[node] = op.Der(node)
        return differentiate(term, rates, in_time=True)

    def _moves(self, column: Column) -> bool:
        if not holds_slots(column):
            return False
        return bool(column.max() >= len(self.moving) or self.moving[column].any())

    def _variable_for(self, term: Expr) -> Expr:
        """A placeholder for new variables that equal the term."""
        used = {k: self.columns[k] for k in used_columns(term)}
        extent: tuple[int, ...] = (self.formula.rows,)
        columns = list(self.columns)
        axes = [node.axis for node in nodes(term) if isinstance(node, op.Reduction)]
        if min(axes, default=1) > 1:
            raise ModelError(
                "the derivative of a reduction inside another reduction cannot be written as Modelica",
                self.extension.model.position,
                "Give the inner reduction a variable of its own, and differentiate that.",
            )
        if not axes:
            rank = max(column.ndim for column in used.values())
            extent = np.broadcast_shapes(*(padded(column, rank).shape for column in used.values()))
            for k, column in used.items():
                columns[k] = np.broadcast_to(padded(column, rank), extent).ravel()
        size, name = int(np.prod(extent)), "differentiated"
        if isinstance(term, op.Der):
            slot = int(self.columns[op.column_of(term.args[0])].flat[0])
            name = f"der({self.extension.name(slot) if size == 1 else self.extension.variable_at(slot).name})"
        slots = self.extension.add(name, (size,) if size > 1 else ()).slots
        symbol = op.placeholder(len(columns))
        self.extension.equations.append(Equation(Formula(op.Equate(symbol, term), (*columns, slots), size)))
        self.columns.append(slots.reshape(extent))
        return symbol
