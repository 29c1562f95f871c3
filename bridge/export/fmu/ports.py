"""The scalars that an importer can name, and what it may do with each.

A port's number is its value reference; in FMI 3, an array has that of its first element. The ports are
the model's slots, then the states, their derivatives, time and the indicators.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from bridge.export.fmu.flow import graph_of, joined, marked, reached, read_slots, written_slots
from bridge.model.formula import Mask, Slots
from bridge.model.variables import Causality, Type, Variability, Variable
from bridge.structure.program import Program, Solve, walk


class Access(IntEnum):
    """As in `fmu_templates/runtime/program.h`, where these are added to a type and to flags."""

    HIDDEN = 0
    RESULT = 4
    CONSTANT = 8
    DEPENDENT = 12
    FIXED = 16
    TUNABLE = 20
    START = 24
    INPUT = 28
    DISCRETE_INPUT = 32


_IS_STATE, _IS_OUTPUT = 64, 128


@dataclass(frozen=True, eq=False)
class Ports:
    program: Program
    arrays: bool
    """Whether an array is one variable, as in FMI 3, so that its elements must be alike."""

    @property
    def first_state(self) -> int:
        return self.program.model.slot_count

    @property
    def first_derivative(self) -> int:
        return self.first_state + len(self.program.states)

    @property
    def time(self) -> int:
        return self.first_derivative + len(self.program.states)

    @cached_property
    def slots(self) -> Slots:
        program, order = self.program, self.state_order
        special = [program.states[order], program.derivatives[order], np.array([program.time])]
        return joined([np.arange(self.first_state), *special, program.indicators])

    @cached_property
    def _listed_states(self) -> Mask:
        """The model's slots that are states under their own names."""
        states = marked(len(self.program.values), self.program.states)[: self.first_state]
        visible = self.program.model.per_slot(lambda variable: not variable.internal)
        return self._alike(states & visible)

    @cached_property
    def state_order(self) -> Slots:
        """The order of the state vector: named states by slot, then the others."""
        states = self.program.states
        named = marked(len(self.program.values), np.flatnonzero(self._listed_states))[states]
        return np.lexsort((states, ~named))

    @cached_property
    def state_ports(self) -> Slots:
        named = np.flatnonzero(self._listed_states)
        return joined([named, np.arange(self.first_state + len(named), self.first_derivative)])

    @cached_property
    def guesses(self) -> Mask:
        """The model's slots whose start value only guides an iteration."""
        program = self.program
        unknowns = [
            step.unknowns for step in walk(program.initial) if isinstance(step, Solve) and not step.linear
        ]
        return self._alike(
            self._given(marked(len(program.values), *unknowns)[: self.first_state] & ~program.exact)
        )

    @cached_property
    def access(self) -> Slots:
        """Of each port."""
        model = self.program.model
        access = np.full(len(self.slots), Access.RESULT, np.int64)
        own = access[: self.first_state]
        own[:] = model.per_slot(_declared_access, np.int64)
        own[(own == Access.RESULT) & (self._alike(self._given(self.program.exact)) | self.guesses)] = (
            Access.START
        )
        own[(own == Access.FIXED) & self._somewhere(self._computed)] = Access.DEPENDENT
        own[(own == Access.FIXED) & self._tunable] = Access.TUNABLE
        access[self.first_state : self.first_state + np.count_nonzero(self._listed_states)] = Access.HIDDEN
        return access

    @cached_property
    def retuned(self) -> Mask:
        """The model's slots that change when a parameter is tuned."""
        size = len(self.program.values)
        downstream = reached(
            graph_of(self.program.bindings, size).T, np.flatnonzero(self.access == Access.TUNABLE)
        )
        return self._somewhere(downstream[: self.first_state])

    @cached_property
    def reinitialised(self) -> Mask:
        """The ports of the states that an event can make jump."""
        program = self.program
        jumping = marked(len(program.values), written_slots(program.reinits + program.transitions))
        return jumping[self.slots] & marked(len(self.slots), self.state_ports)

    @cached_property
    def traits(self) -> Slots:
        traits = self.access.copy()
        traits[: self.first_state] += self.program.model.per_slot(
            lambda v: list(Type).index(v.type), np.int64
        )
        traits[self.state_ports] += _IS_STATE
        traits[self.program.outputs] += _IS_OUTPUT
        return traits

    def with_access(self, *kinds: Access) -> Slots:
        return np.flatnonzero(np.isin(self.access, kinds))

    @cached_property
    def _computed(self) -> Mask:
        program = self.program
        written = written_slots(program.bindings + program.starts + program.initial)
        return marked(len(program.values), written)[: self.first_state]

    def _given(self, slots: Mask) -> Mask:
        """Those whose start value no parameter decides."""
        return (
            slots & ~marked(len(self.program.values), written_slots(self.program.starts))[: self.first_state]
        )

    @cached_property
    def _tunable(self) -> Mask:
        """A parameter that acts during the run, and on no parameter that only initialisation computes."""
        program, size = self.program, len(self.program.values)
        running = program.equations + program.checks + program.reinits + program.transitions
        acting = joined([read_slots(running), program.samples, program.timers])
        acts = reached(graph_of(program.bindings, size), acting)
        parameters = np.flatnonzero(program.model.per_slot(lambda v: v.variability == Variability.PARAMETER))
        solved = marked(size, written_slots(program.initial)) & ~marked(size, written_slots(program.bindings))
        tunable = self._somewhere(acts[: self.first_state])
        if solved[parameters].any():
            frozen = reached(
                graph_of(program.bindings + program.initial, size), parameters[solved[parameters]]
            )
            tunable &= ~self._somewhere(frozen[: self.first_state])
        return tunable

    @cached_property
    def _variable_of(self) -> Slots:
        sizes = np.array([variable.size for variable in self.program.model.variables], np.int64)
        return np.repeat(np.arange(len(sizes)), sizes)

    def _somewhere(self, slots: Mask) -> Mask:
        """All slots of each variable that has one of `slots`."""
        return marked(len(self.program.model.variables), self._variable_of[slots])[self._variable_of]

    def _alike(self, slots: Mask) -> Mask:
        """`slots`; where arrays are variables, only those of the arrays that they fill."""
        return ~self._somewhere(~slots) if self.arrays else slots


def _declared_access(variable: Variable) -> Access:
    if variable.internal:
        return Access.HIDDEN
    if variable.variability == Variability.CONSTANT or variable.structural:
        return Access.CONSTANT
    if variable.variability == Variability.PARAMETER:
        if isinstance(variable.binding, tuple) or not np.all(variable.fixed):
            return Access.DEPENDENT
        return Access.CONSTANT if variable.final else Access.FIXED
    if variable.causality == Causality.INPUT:
        return Access.INPUT if variable.variability == Variability.CONTINUOUS else Access.DISCRETE_INPUT
    return Access.RESULT
