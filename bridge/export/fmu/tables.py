"""A program as data for the C runtime, in the order in which `fmu_templates/runtime/program.c` reads it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import accumulate
from pathlib import PureWindowsPath

import numpy as np
from numpy.typing import ArrayLike

from bridge.diagnostics import ModelError
from bridge.export.fmu.flow import joined, marked, written_slots
from bridge.export.fmu.kernels import Kernels
from bridge.export.fmu.listing import Entry
from bridge.export.fmu.packing import Packed, Stream, Text, pack
from bridge.export.fmu.ports import Access, Ports
from bridge.export.fmu.tabulation import Tabulation, block_inputs, tabulated_blocks
from bridge.model.equations import Level, Origin
from bridge.model.formula import Mask, Slots
from bridge.model.variables import Variability
from bridge.structure.program import (
    Assign,
    Iterate,
    Need,
    Program,
    Require,
    Schedule,
    Scope,
    Solve,
    Step,
    Switch,
    walk,
)

DEFAULT_TOLERANCE = 1e-6

_ASSIGN, _SOLVE, _ITERATE, _SWITCH, _REQUIRE, _SCOPE = range(6)
_LONGEST_SOURCE_LINE = 200
_MOST_INTEGERS = 2**31 - 1


@dataclass(frozen=True, slots=True)
class Tables:
    stored: list[str]
    kernels: list[str]
    integers: Packed
    reals: Packed
    text: Packed


def tables(
    ports: Ports, entries: Sequence[Entry], source: bool, tabulation: Tabulation | None = None
) -> Tables:
    """`source` lets messages show source lines."""
    program = ports.program
    text, kernels = Text(), Kernels(len(program.values))
    settable = ports.with_access(Access.FIXED, Access.TUNABLE, Access.START, Access.DISCRETE_INPUT)
    steps = _Steps(program, settable, kernels, text, tabulation.records(program) if tabulation else 0)
    roots = steps.roots()
    head, tail = Stream(), Stream()
    optional = (-1 if slot is None else slot for slot in (program.terminal, program.homotopy))
    head.numbers(len(program.values), program.model.slot_count, program.time, *optional, len(steps.needs))
    tail.numbers(_is_driven_by_time(program), *roots)
    tail.lists(*_slot_lists(ports), *_firings(program, text), *_origins(program.origins, text, source))
    tail.lists(*_variables(program, text), ports.slots, ports.traits)
    arrays = [entry.variable for entry in entries] if ports.arrays else []
    tail.lists([variable.offset for variable in arrays], [variable.size for variable in arrays])
    inputs = ports.with_access(Access.INPUT, Access.DISCRETE_INPUT)
    tail.lists(np.intersect1d(inputs, written_slots(program.starts)))
    integers = pack([*head.pieces(), *steps.stream.pieces(), *tail.pieces()])
    if integers.count > _MOST_INTEGERS:
        raise ModelError("the model's tables have more than 2^31 entries", program.model.position)
    return Tables(
        kernels.stored(), kernels.definitions(), integers, _reals(program, tabulation), text.packed()
    )


def _needed_for(program: Program, need: Need) -> Schedule:
    steps = walk(program.equations)
    return tuple(step for step in steps if isinstance(step, Assign | Solve) and step.need & need)


def _is_driven_by_time(program: Program) -> bool:
    steps = walk(_needed_for(program, Need.DERIVATIVES))
    return any(isinstance(step, Assign) and program.time in step.reads for step in steps)


def _reals(program: Program, tabulation: Tabulation | None) -> Packed:
    experiment = program.model.experiment
    duration = 0 if experiment.stop is None else experiment.stop - (experiment.start or 0)
    usable = np.isfinite(program.nominals) & (program.nominals != 0)
    nominals = np.where(usable, np.abs(program.nominals), 1)
    settings = [
        experiment.tolerance or DEFAULT_TOLERANCE,
        duration,
        tabulation.tolerance if tabulation else 0,
    ]
    reals = np.concatenate([program.values, nominals, settings])
    return pack([np.where(np.isnan(reals), np.nan, reals).view(np.int64)])


def _slot_lists(ports: Ports) -> list[ArrayLike]:
    program, order = ports.program, ports.state_order
    watched = program.model.per_slot(lambda v: v.variability > Variability.PARAMETER and not v.internal)
    written = written_slots(_needed_for(program, Need.OUTPUTS))
    for_outputs = marked(len(program.values), program.outputs, written)[: len(watched)]
    return [
        *(slots[order] for slots in (program.states, program.derivatives, program.state_owners)),
        *(ports.with_access(Access.INPUT), program.discrete, np.flatnonzero(watched)),
        *(program.indicators, np.flatnonzero(watched & for_outputs), program.timers, *program.samples.T),
        *(*program.continuous_pre.T, *program.discrete_pre.T, program.reinit_flags),
        *program.delays.T,
    ]


def _firings(program: Program, text: Text) -> list[ArrayLike]:
    return [
        [firing.slot for firing in program.firings],
        list(accumulate((len(firing.names) for firing in program.firings), initial=0)),
        [text.place(name) for firing in program.firings for name in firing.names],
    ]


def _origins(origins: Sequence[Origin], text: Text, source: bool) -> list[ArrayLike]:
    places, lines = [], []
    for origin in origins:
        position = origin.position
        places.append(
            text.place(str(replace(position, file=PureWindowsPath(position.file).name)) if position else "")
        )
        line = position.text.rstrip()[:_LONGEST_SOURCE_LINE] if position and source else ""
        lines.append(text.place(f"{position.line:5} | {line}" if position and line else ""))
    return [places, lines, [text.place(origin.instance) for origin in origins]]


def _variables(program: Program, text: Text) -> list[ArrayLike]:
    variables = [variable for variable in program.model.variables if variable.size]
    return [
        [variable.offset for variable in variables],
        [text.place(variable.name) for variable in variables],
        [len(variable.enumeration.literals) if variable.enumeration else 0 for variable in variables],
        list(accumulate((len(variable.dimensions) for variable in variables), initial=0)),
        [size for variable in variables for size in variable.dimensions],
    ]


class _Use(Enum):
    """Of a schedule. It decides which partial derivatives its steps need."""

    START = auto()
    RUN = auto()
    EVENT = auto()


class _Steps:
    """Writes each step after those in it."""

    def __init__(self, program: Program, settable: Slots, kernels: Kernels, text: Text, records: int) -> None:
        self.stream = Stream()
        self.needs: list[int] = []
        self._program, self._kernels, self._text = program, kernels, text
        self._records = {id(step): records for step in tabulated_blocks(program)} if records else {}
        self._schedules: dict[tuple[int, _Use], int] = {}
        self._inside = np.zeros(len(program.values), bool)
        self._places = np.full(len(program.values), -1)
        self._varying = program.varying.copy()
        self._varying[program.time] = False
        computed = written_slots(program.bindings + program.starts + program.initial + program.equations)
        self._changeable = program.varying | marked(len(program.values), computed, settable)

    def roots(self) -> list[int]:
        program = self._program
        return [
            *(
                self._schedule(steps, _Use.START)
                for steps in (program.bindings, program.starts, program.initial)
            ),
            self._schedule(program.equations, _Use.RUN),
            *(
                self._schedule(steps, _Use.EVENT)
                for steps in (program.checks, program.reinits, program.transitions)
            ),
        ]

    def _begin(self, kind: int, inner: Sequence[int] = (), need: int = 0) -> int:
        for place in inner if not need else ():
            need |= self.needs[place]
        self.stream.numbers(kind, need)
        self.stream.lists(inner)
        self.needs.append(need)
        return len(self.needs) - 1

    def _all(self, schedule: Schedule, use: _Use) -> list[int]:
        return [place for step in schedule for place in self._step(step, use)]

    def _schedule(self, schedule: Schedule, use: _Use) -> int:
        key = id(schedule), use
        if key not in self._schedules:
            self._schedules[key] = self._begin(_SCOPE, self._all(schedule, use))
            self._notice(-1, Level.ERROR, [], [], ())
        return self._schedules[key]

    def _notice(
        self,
        message: int,
        level: Level,
        slots: ArrayLike,
        origins: ArrayLike,
        shown: Sequence[tuple[str, int]],
    ) -> None:
        self.stream.numbers(message, list(Level).index(level))
        self.stream.lists(slots, origins, [(self._text.place(label), slot) for label, slot in shown])

    def _step(self, step: Step, use: _Use) -> Iterator[int]:
        match step:
            case Assign() if len(step.writes):
                in_jacobian = use == _Use.RUN and step.need & Need.CONTINUOUS
                yield self._assign(step, use, self._varying if in_jacobian else None, 1)
            case Solve() if step.unknowns.size:
                records = 0 if use == _Use.EVENT else self._records.get(id(step), 0)
                yield from (self._solve(part, use, records) for part in self._of_one_pattern(step))
            case Iterate():
                yield self._begin(_ITERATE, self._all(step.steps, use))
                self.stream.lists(step.slots, step.boolean)
            case Switch():
                keys = sorted(step.cases)
                yield self._begin(_SWITCH, [self._schedule(step.cases[key], use) for key in keys])
                self.stream.numbers(step.slot)
                self.stream.lists(keys)
            case Require():
                yield self._begin(_REQUIRE, need=Need.CONTINUOUS)
                self._notice(self._text.place(step.message), step.level, step.slots, step.origins, step.shown)
            case Scope():
                yield self._begin(_SCOPE, self._all(step.steps, use))
                self._notice(self._text.place(step.message), Level.ERROR, [], [], step.shown)

    def _assign(self, step: Assign, use: _Use, varying: Mask | None, systems: int) -> int:
        """`varying` has the slots that Jacobians differentiate by, if the step is in any."""
        value = self._kernels.value(step, systems)
        usual = value if varying is None else value.partials(step, varying)
        full = (
            value if use == _Use.EVENT or step.need == Need.WHEN else value.partials(step, self._changeable)
        )
        place = self._begin(_ASSIGN, need=step.need)
        self.stream.numbers(self._kernels.number(value))
        self.stream.lists(np.vstack([step.reads.T, step.writes]), step.origins)
        for kernel in (usual, usual if full == usual else full.rarely_called()):
            self.stream.numbers(self._kernels.number(kernel) if kernel.by else 0)
            self.stream.lists(kernel.by)
        return place

    def _solve(self, step: Solve, use: _Use, records: int) -> int:
        # Marking and unmarking, since a new mask for each of many small loops would take quadratic time.
        mask = self._varying if use != _Use.EVENT else self._inside
        own = joined([step.unknowns, *(inner.writes for inner in step.steps)])
        before, mask[own] = mask[own], True
        steps = [replace(inner, need=step.need) for inner in step.steps if len(inner.writes)]
        inner = [self._assign(each, use, mask, len(step.unknowns)) for each in steps]
        mask[own] = before
        place = self._begin(_SOLVE, inner, step.need)
        self.stream.numbers(len(step.unknowns), int(step.linear), records)
        self.stream.lists(step.unknowns, step.residuals, block_inputs(self._program, step) if records else [])
        return place

    def _of_one_pattern(self, step: Solve) -> list[Solve]:
        """The runtime takes the pattern of all systems from the first, so part those that differ."""
        systems = len(step.unknowns)
        if systems == 1:
            return [step]
        own = np.hstack([step.unknowns, *(inner.writes.reshape(systems, -1) for inner in step.steps)])
        read = np.hstack([step.residuals, *(inner.reads.reshape(systems, -1) for inner in step.steps)])
        self._places[own] = np.arange(own.size).reshape(own.shape)
        owners, places = np.divmod(self._places[read], own.shape[1])
        self._places[own] = -1
        patterns = np.where(owners == np.arange(systems)[:, None], places, -1)
        changes = 1 + np.flatnonzero((patterns[1:] != patterns[:-1]).any(axis=1))
        return [_some_systems(step, run) for run in np.split(np.arange(systems), changes)]


def _some_systems(step: Solve, chosen: Slots) -> Solve:
    steps = []
    for inner in step.steps:
        rows = np.arange(len(inner.writes)).reshape(len(step.unknowns), -1)[chosen].ravel()
        steps.append(
            replace(inner, reads=inner.reads[rows], writes=inner.writes[rows], origins=inner.origins[rows])
        )
    return replace(step, unknowns=step.unknowns[chosen], residuals=step.residuals[chosen], steps=tuple(steps))
