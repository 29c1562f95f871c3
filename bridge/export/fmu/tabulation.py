"""Which implicit blocks an FMU tabulates, and with how many records. See `runtime/tabulate.c`."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bridge.model.formula import Slots
from bridge.structure.program import Need, Program, Schedule, Scope, Solve, Switch

_HEADER = 2
_MOST_RECORDS = 1_000_000


@dataclass(frozen=True)
class Tabulation:
    tolerance: float
    """On each unknown that is iterated on, relative to its magnitude plus its nominal value."""
    memory: int
    """The bytes of all tables of one instance."""

    def records(self, program: Program) -> int:
        """For each tabulated system."""
        fixed = each = 0
        for step in tabulated_blocks(program):
            (systems, n), m = step.unknowns.shape, block_inputs(program, step).shape[1]
            fixed += systems * (_HEADER + m + n)
            each += systems * (n + 1) * (m + n)
        return min(max(self.memory // 8 - fixed, 0) // each, _MOST_RECORDS) if each else 0


def tabulated_blocks(program: Program) -> list[Solve]:
    """The nonlinear blocks of the running model. Those that decide events or assertions stay exact."""
    exact = Need.INDICATORS | Need.CHECKS
    found = {id(step): step for step in _blocks(program.equations)}
    return [
        step
        for step in found.values()
        if step.need & Need.CONTINUOUS and not (step.linear or step.need & exact)
    ]


def _blocks(schedule: Schedule) -> Iterator[Solve]:
    for step in schedule:
        if isinstance(step, Solve):
            yield step
        elif isinstance(step, Scope):
            yield from _blocks(step.steps)
        elif isinstance(step, Switch):
            yield from _blocks(tuple(inner for case in step.cases.values() for inner in case))


def block_inputs(program: Program, step: Solve) -> Slots:
    """For each system, the slots that it reads from outside and that change during a run."""
    systems = len(step.unknowns)
    own = np.hstack([step.unknowns, *(inner.writes.reshape(systems, -1) for inner in step.steps)])
    read = np.hstack([inner.reads.reshape(systems, -1) for inner in step.steps])
    owner = np.full(len(program.values), -1)
    owner[own] = np.arange(systems)[:, None]
    changing = program.varying[read] | np.isin(read, program.discrete)
    is_input = (changing & (owner[read] != np.arange(systems)[:, None])).any(axis=0)
    inputs: Slots = np.unique(read[:, is_input], axis=1)
    return inputs
