"""What the training runs tell: the centre and scale of the states, their snapshots, and the linear part."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bridge.diagnostics import ModelError
from bridge.export.fmu.flow import graph_of, reached
from bridge.model.formula import Mask, Numbers, Slots
from bridge.plugins.reduce.dynamics import points
from bridge.plugins.reduce.linearisation import Linearisation
from bridge.plugins.reduce.opening import opened
from bridge.plugins.reduce.runs import Run, Subject
from bridge.plugins.reduce.scenarios import TOLERANCE, at_start, step_sizes
from bridge.structure.system.records import places_in

_NUMBERS_AT_ONCE = 4_000_000


class Training:
    """The states x, inputs u and all else are counted from the centre: the start of the first run."""

    def __init__(self, subject: Subject, runs: Sequence[Run]) -> None:
        self.subject, self.runs = subject, runs
        self.span = max(run.scenario.experiment.span for run in runs)
        self.centre = subject.point(runs[0], 0)
        self.opened = opened(subject, self.centre)
        self.states, self.inputs = self.opened.states, subject.inputs
        self.times = np.concatenate([run.times for run in runs])
        self.values = np.hstack([run.values for run in runs])
        self.x, self.u = self._moves(self.states, self.values), self._moves(self.inputs, self.values)
        self.even: Mask = np.concatenate([~np.isin(run.times, run.scenario.between()) for run in runs])
        """The snapshots at the output times, without those that were added behind jumps."""
        self.scale = self._scale()

    @cached_property
    def is_at_rest(self) -> bool:
        """Whether the centre is a steady state."""
        program = self.subject.program
        rates = self.centre[program.derivatives[places_in(program.states, self.states)]]
        return self.opened.starts_at_rest or bool((np.abs(rates) * self.span < 1e-4 * self.scale).all())

    @cached_property
    def linear(self) -> Linearisation:
        """At the point that is likeliest to be steady."""
        return self.linearised(self.runs[0], 0 if self.is_at_rest else -1)

    def linearised(self, run: Run, row: int) -> Linearisation:
        return Linearisation(self.subject.program, self.subject.point(run, row), self.states)

    @cached_property
    def by_inputs(self) -> Numbers:
        """The slopes of all slots."""
        return self.linear.slopes(self.inputs, np.eye(len(self.inputs)))

    @cached_property
    def curved(self) -> Slots:
        """The places of the states whose derivative is not affine."""
        return np.flatnonzero(~self.opened.affine[self.opened.rates])

    @property
    def is_linear(self) -> bool:
        return not len(self.curved) and not len(self.opened.held)

    @cached_property
    def start_slopes(self) -> Numbers:
        """How the states at the start depend on the inputs."""
        subject, program = self.subject, self.subject.program
        slopes = np.zeros((len(self.states), len(self.inputs)))
        decisive = reached(graph_of(program.initial, len(program.values)), self.states)[self.inputs]
        levels = {subject.slot_names[slot]: float(self.centre[slot]) for slot in self.inputs}
        sizes = 1e-3 * step_sizes(subject.model, self.inputs)
        for k in np.flatnonzero(decisive):
            name = subject.slot_names[self.inputs[k]]
            (run,) = subject.runs([at_start(self.runs[0].scenario, levels | {name: levels[name] + sizes[k]})])
            slopes[:, k] = self._moves(self.states, run.values)[:, 0] / sizes[k]
        return slopes

    def rates_at(self, snapshots: Slots, x: Numbers) -> Numbers:
        """The derivatives at some snapshots, with the states moved to `x`."""
        return np.hstack([v[self.linear.rates] for v in self._points(snapshots, x)])

    def _points(self, snapshots: Slots, x: Numbers) -> Iterator[Numbers]:
        subject = self.subject
        values = self.values[:, snapshots]
        values[places_in(subject.recorded, self.states)] = self.centre[self.states, None] + x
        parts = 1 + len(snapshots) * len(self.centre) // _NUMBERS_AT_ONCE
        for part in np.array_split(np.arange(len(snapshots)), min(parts, len(snapshots))):
            yield points(subject.program, self.times[snapshots[part]], subject.recorded, values[:, part])

    def _moves(self, slots: Slots, values: Numbers) -> Numbers:
        return values[places_in(self.subject.recorded, slots)] - self.centre[slots, None]

    def _scale(self) -> Numbers:
        """One scale for all elements of an array, or its quiet parts would weigh as much as its busy ones."""
        model = self.subject.model
        families = model.per_slot(lambda variable: re.sub(r"\[[^]]*\]", "", variable.name), object)
        family = np.unique(families[self.states], return_inverse=True)[1]
        moves, noise = np.zeros((2, family.max() + 1))
        np.maximum.at(moves, family, np.abs(self.x).max(axis=1))
        sizes = np.abs(self.centre[self.states]) + self.subject.program.nominals[self.states]
        np.maximum.at(noise, family, TOLERANCE * sizes)
        if (moves <= noise).all():
            raise ModelError(
                "no state moves in the training runs, so there is nothing to learn from",
                model.position,
                "Give a table that excites the model with --input, or start it away from rest.",
            )
        scale: Numbers = np.maximum(moves, 1e3 * noise)[family]
        return scale
