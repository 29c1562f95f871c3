"""The runs that a reduction is trained and judged on."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bridge.diagnostics import UsageError
from bridge.model.formula import Numbers, Slots
from bridge.model.model import Model
from bridge.model.values import attribute_values, parameter_values
from bridge.simulate.experiment import Experiment, plan_experiment
from bridge.simulate.fmi.description import Description
from bridge.simulate.inputs import InputSource, read_signals

TOLERANCE = 1e-8
"""Of the integrator in measured runs, so that its own error does not pass for that of the reduction."""

_FEWEST_INTERVALS, _MOST_INTERVALS = 100, 1000
_MOST_JUMPS = 30
# In intervals after a jump. What is fast shows only there.
_BEHIND_JUMP = 2.0 ** np.arange(-9.75, 3, 0.5)
_STEP_SHARE = 0.1


@dataclass(frozen=True)
class Scenario:
    label: str
    inputs: Mapping[str, Numbers] | None
    experiment: Experiment
    jumps: tuple[float, ...] = ()
    """The times at which an input jumps."""

    def between(self) -> Numbers:
        """The times besides the even ones at which the error is measured."""
        starts = np.array([self.experiment.start, *self.jumps[:_MOST_JUMPS]])
        times = np.unique(starts[:, None] + self.experiment.interval * _BEHIND_JUMP)
        return times[(times > self.experiment.start) & (times < self.experiment.stop)]


def from_table(source: InputSource, label: str, description: Description, stop: float | None) -> Scenario:
    """The run lasts to the end of the model's experiment or of the table, whichever is later."""
    signals = read_signals(source, description.variables)
    if stop is None and signals.times[-1] > description.experiment.get("startTime", 0):
        stop = max(float(signals.times[-1]), description.experiment.get("stopTime", -np.inf))
    columns = {variable.name: signals.values[:, k] for k, variable in enumerate(signals.variables)}
    jumps = np.unique(signals.times[1:][np.diff(signals.times) == 0])
    label = os.fspath(source) if isinstance(source, str | os.PathLike) else label
    return Scenario(
        label, {"time": signals.times, **columns}, _planned(description, stop), tuple(jumps.tolist())
    )


def by_default(
    model: Model, inputs: Slots, description: Description, stop: float | None
) -> Iterator[Scenario]:
    """The model's own experiment, and for each input a run in which it steps up and then down."""
    yield (own := single(None, description, stop))
    experiment = own.experiment
    values = parameter_values(model)
    lows = attribute_values(model, lambda variable: variable.minimum, values, -np.inf)
    highs = attribute_values(model, lambda variable: variable.maximum, values, np.inf)
    first, second = (experiment.start + share * experiment.span for share in (0.1, 0.55))
    times = np.array([experiment.start, first, first, second, second, experiment.stop])
    for slot, size in zip(inputs.tolist(), step_sizes(model, inputs), strict=True):
        levels = np.clip(values[slot] + size * np.repeat([0, 1, -1], 2), lows[slot], highs[slot])
        name = model.slot_name(slot)
        yield Scenario(f"steps on {name}", {"time": times, name: levels}, experiment, (first, second))


def single(source: InputSource | None, description: Description, stop: float | None) -> Scenario:
    """The run of a table, or without one the model's own experiment."""
    if source is None:
        return Scenario("the experiment", None, _planned(description, stop))
    return from_table(source, "inputs", description, stop)


def step_sizes(model: Model, inputs: Slots) -> Numbers:
    """A tenth of the start value; where that is 0, the nominal value."""
    values = parameter_values(model)
    nominals = attribute_values(model, lambda variable: variable.nominal, values, 1.0)
    return np.abs(np.where(values == 0, nominals, _STEP_SHARE * values))[inputs]


def only_start(scenario: Scenario) -> Scenario:
    return replace(scenario, experiment=replace(scenario.experiment, stop=scenario.experiment.start))


def at_start(scenario: Scenario, inputs: Mapping[str, float]) -> Scenario:
    """Only the initialisation, with these inputs."""
    experiment = only_start(scenario).experiment
    table = {name: np.array([value]) for name, value in {**inputs, "time": experiment.start}.items()}
    return Scenario("the start with other inputs", table, experiment)


def as_list(sources: InputSource | Sequence[InputSource] | None) -> list[InputSource]:
    if sources is None:
        return []
    is_single = isinstance(sources, str | os.PathLike) or hasattr(sources, "keys")
    return [sources] if is_single else list(sources)  # type: ignore[arg-type, list-item]


def _planned(description: Description, stop: float | None) -> Experiment:
    planned = plan_experiment(description.experiment, stop=stop)
    if not planned.span:
        raise UsageError("the runs end where they start", None, "Give a later --stop.")
    interval = planned.interval
    if interval * _FEWEST_INTERVALS > planned.span * (1 + 1e-9):
        interval /= np.ceil(_FEWEST_INTERVALS * interval / planned.span)
    elif interval * _MOST_INTERVALS < planned.span * (1 - 1e-9):
        interval *= np.ceil(planned.span / interval / _MOST_INTERVALS)
    return replace(planned, interval=float(interval), tolerance=min(planned.tolerance, TOLERANCE))
