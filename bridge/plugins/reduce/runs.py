"""A model built as an FMU, its runs, and how far two runs are apart."""

import copy
import shutil
import tempfile
import time
import warnings
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from bridge.diagnostics import BridgeWarning, SimulationError
from bridge.export.fmu.assemble import assemble
from bridge.export.fmu.build import cached_fmu
from bridge.export.fmu.flow import written_slots
from bridge.export.fmu.tabulation import Tabulation
from bridge.model.formula import Numbers, Slots
from bridge.model.model import Model
from bridge.plugins.reduce.dependence import continuous_slots, input_slots, varying_slots
from bridge.plugins.reduce.dynamics import points
from bridge.plugins.reduce.scenarios import Scenario
from bridge.simulate.fmi.description import Description, read_description
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.run import simulate_fmu
from bridge.structure.analysis import analyse
from bridge.structure.program import Solve, walk
from bridge.structure.system.records import distinct, joined
from bridge.structure.translate import program_of
from bridge.toolchain import host_compiler

_TIMED_SECONDS = 0.1
_MOST_TIMINGS = 7


@dataclass(frozen=True, eq=False)
class Run:
    """Time is the last axis."""

    scenario: Scenario
    times: Numbers
    outputs: Numbers
    values: Numbers
    """Of `Subject.recorded`."""
    seconds: float


class Subject:
    """A model to be run, with the names of the variables on which it is judged."""

    def __init__(self, model: Model, outputs: Sequence[str]) -> None:
        self.model, self.outputs = model, list(outputs)
        self.analysis = analyse(model)
        # Building the full model's FMU gives the same warnings.
        with warnings.catch_warnings(action="ignore", category=BridgeWarning):
            self.analysis.require_well_posed()
        self.program = program_of(self.analysis)

    @cached_property
    def fmu(self) -> Path:
        return cached_fmu(self.model)

    @cached_property
    def description(self) -> Description:
        return read_description(self.fmu)

    @cached_property
    def slot_names(self) -> list[str]:
        return [name for variable in self.model.variables for name in variable.element_names()]

    @cached_property
    def output_slots(self) -> Slots:
        slot_of = {name: slot for slot, name in enumerate(self.slot_names)}
        return np.array([slot_of[name] for name in self.outputs], np.int64)

    @cached_property
    def inputs(self) -> Slots:
        """The continuous ones."""
        return np.flatnonzero(input_slots(self.model) & continuous_slots(self.model))

    @cached_property
    def recorded(self) -> Slots:
        """The slots from which all others can be computed again."""
        model, program = self.model, self.program
        guesses = [step.unknowns for step in walk(program.equations) if isinstance(step, Solve)]
        discrete = np.flatnonzero(varying_slots(model) & ~continuous_slots(model))
        found = np.intersect1d(written_slots(program.initial), np.flatnonzero(~varying_slots(model)))
        slots = distinct(joined([program.state_owners, self.inputs, discrete, found, *guesses]))
        return np.intersect1d(slots, np.flatnonzero(model.per_slot(lambda variable: not variable.internal)))

    def watching(self, outputs: Sequence[str]) -> "Subject":
        """The same build, with other outputs."""
        other = copy.copy(self)
        other.outputs = list(outputs)
        vars(other).pop("output_slots", None)
        return other

    def runs(
        self,
        scenarios: Sequence[Scenario],
        values: Mapping[str, object] | None = None,
        patience: float = np.inf,
    ) -> list[Run]:
        """A run fails once it has taken `patience` seconds of CPU time."""
        with UnpackedFmu(self.fmu) as fmu:
            return [self._run(fmu, scenario, values, patience) for scenario in scenarios]

    def _run(
        self, fmu: UnpackedFmu, scenario: Scenario, values: Mapping[str, object] | None, patience: float
    ) -> Run:
        names, began = [self.slot_names[slot] for slot in self.recorded], time.thread_time()

        def watch(_: float) -> None:
            if time.thread_time() - began > patience:
                raise SimulationError("it is far slower than the full model")

        try:
            result = simulate_fmu(
                fmu,
                **asdict(scenario.experiment),
                extra_times=scenario.between().tolist(),
                inputs=scenario.inputs,
                outputs=[*self.outputs, *names],
                set=values,
                progress=watch,
            )
        except SimulationError as error:
            which = f"This is the run of {scenario.label}; --input chooses the runs to train on."
            raise SimulationError(error.message, error.position, *error.notes, which) from None
        outputs, kept = (
            np.array([result[name] for name in each]).reshape(len(each), len(result))
            for each in (self.outputs, names)
        )
        return Run(scenario, result.time, outputs, kept, time.thread_time() - began)

    def point(self, run: Run, row: int) -> Numbers:
        """All slots at one row of a run."""
        return points(self.program, run.times[[row]], self.recorded, run.values[:, [row]])[:, 0]


class Candidate(Subject):
    """One of many reduced models. Its FMU has no sources, and stays out of the user's cache."""

    def __init__(self, model: Model, outputs: Sequence[str], tabulation: Tabulation | None = None) -> None:
        super().__init__(model, outputs)
        self.tabulation = tabulation

    @cached_property
    def fmu(self) -> Path:
        folder = tempfile.mkdtemp(prefix="mobridge")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        assemble(path := Path(folder, "model.fmu"), self.program, None, 2, [host_compiler()], self.tabulation)
        return path


def errors_over_time(full: Run, reduced: Run) -> tuple[Numbers, Numbers]:
    """The times that both runs have, and the largest error of an output at each.

    Where only one run has an event, its two rows are not compared with the single row of the other.
    A run that ends at another time is held at its last row.
    """
    end = min(full.times[-1], reduced.times[-1])
    later = max(full.times, reduced.times, key=lambda each: each[-1])
    times = np.union1d(np.intersect1d(full.times, reduced.times), later[later > end])
    ours, theirs = _rows_at(full, times), _rows_at(reduced, times)
    first, last = (
        np.abs(full.outputs[:, own] - reduced.outputs[:, other]).max(axis=0, initial=0)
        for own, other in zip(ours, theirs, strict=True)
    )
    is_alike = ours[1] - ours[0] == theirs[1] - theirs[0]
    errors = np.where(is_alike, np.maximum(first, last), np.minimum(first, last))
    return times, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _rows_at(run: Run, times: Numbers) -> tuple[Slots, Slots]:
    """The first and the last row at each time."""
    first = np.minimum(np.searchsorted(run.times, times), len(run.times) - 1)
    return first, np.searchsorted(run.times, times, "right") - 1


def cpu_seconds(path: Path, scenario: Scenario, outputs: Sequence[str]) -> float:
    """Of the quickest of a few runs, at the model's own tolerance and output interval."""
    seconds: list[float] = []
    with UnpackedFmu(path) as fmu:
        while len(seconds) < 2 or (sum(seconds) < _TIMED_SECONDS and len(seconds) < _MOST_TIMINGS):
            before = time.thread_time()
            simulate_fmu(fmu, stop=scenario.experiment.stop, inputs=scenario.inputs, outputs=outputs)
            seconds.append(time.thread_time() - before)
    return max(min(seconds), time.get_clock_info("thread_time").resolution)
