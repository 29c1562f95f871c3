"""The reduced model as a flat model: the opened one, closed by a projection, and then pruned."""

from dataclasses import replace

import numpy as np

from bridge.model import operators as op
from bridge.model.equations import Equation
from bridge.model.formula import Column, Numbers, Slots
from bridge.model.model import Model
from bridge.plugins.reduce.pruning import pruned
from bridge.plugins.reduce.rewriting import Extension, equation, equation_rows
from bridge.plugins.reduce.sampling import Projection
from bridge.plugins.reduce.training import Training
from bridge.structure.system.records import joined

_TARGET = op.placeholder(0)


class Closed(Extension):
    """What is affine in the states comes straight from the new ones, so pruning stops at it."""

    def __init__(self, training: Training, projection: Projection) -> None:
        opened = training.opened
        self.training, self.projection = training, projection
        direct = opened.affine & opened.dependence.follows(opened.states)
        direct[training.subject.model.slot_count :] = False
        equations = (
            part
            for each, solves in opened.dependence.by_equation()
            for part in equation_rows(each, ~direct[solves] | (solves < 0))
        )
        super().__init__(
            replace(opened.model, section=replace(opened.model.section, equations=tuple(equations)))
        )
        self._add_states()
        self.define(self.z, projection.rates, "The projected balances", op.Der(_TARGET))
        self._add_direct(np.flatnonzero(direct))

    def define(self, targets: Slots, matrix: Numbers, description: str, left: op.Expr = _TARGET) -> None:
        """`left = matrix*terms`, with the terms of `Projection`."""
        groups = (self.z, self.training.inputs, self.training.opened.rates[self.projection.rows])
        self.add(_product(targets, matrix, groups, description, left))

    def finished(self) -> Model:
        states = joined([self.z, self.training.opened.held])
        return pruned(self.model, self.training.subject.output_slots, states, keep_parameters=False)

    def _add_states(self) -> None:
        training, order = self.training, self.projection.order
        slopes = self.projection.basis.w.T @ training.start_slopes
        self.z = self.declare("z", order, "The reduced states", start=np.zeros(1), fixed=not slopes.any())
        if slopes.any() and training.opened.starts_at_rest:
            self.add(equation(op.Der(_TARGET), op.ZERO, [self.z]), initial=True)
        elif slopes.any():
            matrix = np.column_stack([slopes, -slopes @ training.centre[training.inputs]])
            self.add(_product(self.z, matrix, (training.inputs,), "", _TARGET), initial=True)

    def _add_direct(self, slots: Slots) -> None:
        training = self.training
        by_inputs = training.by_inputs[slots]
        constant = training.centre[slots] - by_inputs @ training.centre[training.inputs]
        matrix = np.column_stack([self.projection.slopes[slots], by_inputs, constant])
        # Rows go by the inputs that they read, since a zero factor would still look like direct feedthrough.
        reads = np.unique(
            np.column_stack([by_inputs != 0, np.zeros(len(slots))]), axis=0, return_inverse=True
        )[1]
        for kind in range(reads.max() + 1):
            rows = reads.ravel() == kind
            self.add(
                _product(
                    slots[rows], matrix[rows], (self.z, training.inputs), "From the reduced states", _TARGET
                )
            )


def _product(
    targets: Slots, matrix: Numbers, groups: tuple[Slots, ...], description: str, left: op.Expr
) -> Equation:
    """The columns of `matrix` go with the slots of `groups`, and the last with 1."""
    columns: list[Column] = [targets, matrix[:, -1].copy()]
    right, first = op.placeholder(1), 0
    for slots in groups:
        factors = matrix[:, first : first + len(slots)]
        first += len(slots)
        if count := int(np.count_nonzero(used := factors.any(axis=0))):
            term = op.placeholder(len(columns)) * op.placeholder(len(columns) + 1)
            right += op.SumOver(term, 1, count) if count > 1 else term
            pair = [np.ascontiguousarray(factors[:, used]), slots[None, used]]
            columns += pair if count > 1 else [column[:, 0] for column in pair]
    return equation(left, right, columns, description)
