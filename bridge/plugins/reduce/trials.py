"""Builds a reduced model, runs it against the full one, and checks that it is stable."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bridge.diagnostics import BridgeWarning, ModelError, SimulationError
from bridge.model.formula import Numbers
from bridge.plugins.reduce.closing import Closed
from bridge.plugins.reduce.linearisation import LARGEST_DENSE, Linearisation
from bridge.plugins.reduce.runs import Candidate, Run, Subject, errors_over_time
from bridge.plugins.reduce.sampling import Projection
from bridge.plugins.reduce.training import Training

_LEAST_PATIENCE, _MOST_SLOWDOWN = 5.0, 50
_UNSTABLE = "it is unstable"


@dataclass(frozen=True, eq=False)
class Trial:
    states: int
    projection: Projection | None
    """None for the exact model."""
    subject: Subject | None = None
    runs: Sequence[Run] = ()
    errors: Sequence[Numbers] = field(default_factory=list)
    """For each run, over time."""
    fault: str = ""
    """Why the model cannot be used."""

    @property
    def error(self) -> float:
        return np.inf if self.fault else max(float(errors.max()) for errors in self.errors)

    @property
    def method(self) -> str:
        return self.projection.basis.method if self.projection else "exact"


@dataclass(frozen=True, eq=False)
class Judge:
    full: Subject
    runs: Sequence[Run]
    """Of the full model: the training runs, and then those for validation."""

    def measure(
        self,
        subject: Subject,
        projection: Projection | None = None,
        values: Mapping[str, object] | None = None,
    ) -> Trial:
        # A poor projection can be very stiff, or oscillate fast, and must not hold up the search.
        patience = _LEAST_PATIENCE + _MOST_SLOWDOWN * max(run.seconds for run in self.runs)
        scenarios = [run.scenario for run in self.runs]
        runs = self.runs if subject is self.full else subject.runs(scenarios, values, patience)
        errors = [errors_over_time(*pair)[1] for pair in zip(self.runs, runs, strict=True)]
        return Trial(len(subject.program.states), projection, subject, runs, errors)

    def attempt(self, training: Training, projection: Projection) -> Trial:
        """A projection may fail in any way, and the next be fine."""
        states = projection.order + len(training.opened.held)
        if _is_hopeless(training, projection):
            return Trial(states, projection, fault=_UNSTABLE)
        model = Closed(training, projection).finished()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", BridgeWarning)
                trial = self.measure(Candidate(model, self.full.outputs), projection)
            return trial if self._is_stable(trial, training) else Trial(states, projection, fault=_UNSTABLE)
        except SimulationError as error:
            fault = f"its run fails: {error.message.splitlines()[0]}"
        except ModelError as error:
            fault = f"it is not well posed: {error.message}"
        return Trial(states, projection, fault=fault)

    def _is_stable(self, trial: Trial, training: Training) -> bool:
        """At the end of each run, and at a start from rest.

        A nonlinear model may diverge locally and stay bounded, as on a limit cycle. That passes if the full
        model does the same there.
        """
        assert trial.subject
        places = [(k, -1) for k in range(len(self.runs))] + [(0, 0)] * training.is_at_rest
        for k, row in places[:1] if training.is_linear else places:
            growth = _growth(trial.subject, trial.runs[k], row)
            if growth and (training.is_linear or not growth < 2 * _growth(self.full, self.runs[k], row)):
                return False
        return True


def _is_hopeless(training: Training, projection: Projection) -> bool:
    """Whether the linear part is unstable where the full model rests stably. That saves a build."""
    if len(training.opened.held) or not (training.is_linear or training.is_at_rest):
        return False
    eigenvalues = np.linalg.eigvals(projection.basis.w.T @ projection.slopes[training.linear.rates])
    grows = _beyond_rounding(eigenvalues.real.max(), np.abs(eigenvalues).max(), training.span)
    return bool(grows) and (training.is_linear or not _growth(training.subject, training.runs[0], 0))


def is_unstable(training: Training) -> bool:
    """Whether the model is linear, and known to be unstable."""
    return training.is_linear and _growth(training.subject, training.runs[0], -1) > 0


def _growth(subject: Subject, run: Run, row: int) -> float:
    """The rate at which a disturbance grows; 0 if none does, or if the model is too large to tell."""
    if len(subject.program.states) > LARGEST_DENSE:
        return 0.0
    growth, fastest = Linearisation(subject.program, subject.point(run, row), subject.program.states).growth()
    return _beyond_rounding(growth, fastest, run.scenario.experiment.span)


def _beyond_rounding(growth: float, fastest: float, span: float) -> float:
    return growth if growth > 1e-12 * fastest + 1e-7 / span else 0.0
