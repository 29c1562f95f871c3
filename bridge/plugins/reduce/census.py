"""Counts a model's unknowns by how they are found, and gives its incidence matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bridge.model.formula import Slots
from bridge.plugins.reduce.dependence import Dependence, continuous_slots, input_slots
from bridge.plugins.reduce.runs import Subject
from bridge.structure.program import Assign, Schedule, Solve, Switch, walk
from bridge.structure.system.equations import pattern
from bridge.structure.system.records import joined, places_in


@dataclass(frozen=True)
class Block:
    """Equations that have to be solved together."""

    unknowns: tuple[str, ...]
    """What is iterated on. The block's other variables follow from these explicitly."""
    size: int
    linear: bool


@dataclass(frozen=True)
class Census:
    states: int
    algebraics: int
    blocks: tuple[Block, ...]

    @property
    def implicit(self) -> int:
        return sum(len(block.unknowns) for block in self.blocks)


def census(subject: Subject) -> Census:
    model, program = subject.model, subject.program
    slots = subject.analysis.configurations.store.slots
    unknown = continuous_slots(model) & ~input_slots(model) & model.per_slot(lambda each: not each.internal)
    blocks = []
    for step in _loops(program.equations):
        own = np.hstack(
            [step.unknowns, *(each.writes.reshape(len(step.unknowns), -1) for each in step.steps)]
        )
        for unknowns, size in zip(step.unknowns, slots.is_users(own).sum(axis=1).tolist(), strict=True):
            blocks.append(Block(tuple(map(slots.name, unknowns)), max(size, len(unknowns)), step.linear))
    states = len(program.states)
    return Census(states, max(int(unknown.sum()) - states, 0), tuple(blocks))


def _loops(schedule: Schedule) -> list[Solve]:
    """Of modes that exclude each other, those of the one with the most implicit unknowns."""
    loops: list[Solve] = []
    for step in schedule:
        if isinstance(step, Solve):
            loops.append(step)
        elif isinstance(step, Switch):
            cases = map(_loops, step.cases.values())
            loops += max(cases, key=lambda case: sum(each.unknowns.size for each in case), default=[])
        else:
            loops += _loops(getattr(step, "steps", ()))
    return loops


def incidence_as_written(subject: Subject) -> sparse.csr_array:
    dependence = Dependence(subject.model)
    unknowns = np.flatnonzero(dependence.unknown)
    return pattern(
        dependence.rows, places_in(unknowns, dependence.slots), (len(dependence.solves), len(unknowns))
    )


def incidence_as_solved(subject: Subject) -> tuple[sparse.csr_array, Slots]:
    """In the order of solution, and the rows that are implicit. States are known, so they have no column."""
    program = subject.program
    loops = [step for step in walk(program.equations) if isinstance(step, Solve)]
    gives = np.arange(len(program.values))
    for loop in loops:
        gives[loop.residuals] = loop.unknowns
    steps = [step for step in walk(program.equations) if isinstance(step, Assign)]
    order = np.array(list(dict.fromkeys(gives[joined(step.writes for step in steps)].tolist())), np.int64)
    rows = joined([order, *(gives[step.writes].repeat(step.reads.shape[1]) for step in steps)])
    columns = joined([order, *(step.reads for step in steps)])
    matrix = pattern(places_in(order, rows), places_in(order, columns), (len(order), len(order)))
    return matrix, places_in(order, joined(loop.unknowns for loop in loops))
