"""Simulating one FMU."""

import heapq
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import NamedTuple, TypedDict, Unpack

from bridge.diagnostics import UsageError
from bridge.files import PathLike
from bridge.simulate.course import Course
from bridge.simulate.experiment import Experiment, plan_experiment
from bridge.simulate.feed import Feed
from bridge.simulate.fmi import native
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.description import Description, Variable
from bridge.simulate.fmi.interfaces import choose_interface, has_variable_step, initializing
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.inputs import InputSource, read_signals
from bridge.simulate.recorder import Outputs, Progress, Recorder, choose_recorded
from bridge.simulate.result import Result
from bridge.simulate.settings import Settings, resolve_settings
from bridge.simulate.stepping import Stepper


class RunOptions(TypedDict, total=False):
    """What every engine takes; see `Model.simulate`."""

    start: float | None
    stop: float | None
    interval: float | None
    tolerance: float | None
    inputs: InputSource | None
    outputs: Outputs
    set: Mapping[str, object] | None
    interface: str | None
    file: PathLike | None
    progress: Progress | None


class Plan(NamedTuple):
    settings: Settings
    experiment: Experiment
    course: Course | None
    recorded: list[Variable]
    recorder: Recorder


def plan_run(fmu: UnpackedFmu, options: RunOptions) -> Plan:
    """Check the options against the FMU's description, before any of its code runs."""
    settings = resolve_settings(fmu, options.get("set"))
    description = settings.description
    times = (options.get("start"), options.get("stop"), options.get("interval"))
    experiment = plan_experiment(description.experiment, *times, options.get("tolerance"))
    inputs, outputs = options.get("inputs"), options.get("outputs")
    course = None if inputs is None else plan_course(inputs, settings, experiment)
    recorded = _recorded(fmu, description, outputs)
    recorder = Recorder(
        description.model_name,
        recorded,
        experiment,
        is_chosen=outputs is not None,
        file=options.get("file"),
        progress=options.get("progress"),
    )
    return Plan(settings, experiment, course, recorded, recorder)


def simulate_fmu(
    path: PathLike | UnpackedFmu, *, extra_times: Iterable[float] = (), **options: Unpack[RunOptions]
) -> Result:
    """Run an FMI 2 or FMI 3 FMU. For many runs, pass the same `UnpackedFmu` to each.

    `extra_times` get rows too, besides those that are `interval` apart.
    """
    if unknown := options.keys() - RunOptions.__annotations__.keys():
        raise TypeError(f"simulate_fmu() got an unexpected keyword argument {min(unknown)!r}")
    with nullcontext(path) if isinstance(path, UnpackedFmu) else UnpackedFmu(path) as fmu:
        settings, experiment, course, recorded, recorder = plan_run(fmu, options)
        name, interface = settings.description.model_name, options.get("interface")
        interface = choose_interface(fmu, interface, course is not None and bool(course.ramps.any()))
        is_variable = has_variable_step(fmu, interface)
        if not is_variable:
            check_even_steps(name, experiment, experiment.interval, course)
        extra = sorted(float(time) for time in extra_times if experiment.start < time < experiment.stop)
        if extra and not is_variable:
            raise UsageError(f"{name} takes only steps of one size, so its rows must be evenly spaced")
        points = heapq.merge(experiment.grid(), extra) if extra else experiment.grid()
        with recorder.recording(), initializing(fmu, interface, name, settings, experiment) as instance:
            feed = Feed(instance, course, is_variable) if course else None
            access = Access(instance, recorded, range(1, len(recorded) + 1))
            is_worth_c = (
                isinstance(path, UnpackedFmu) or experiment.span > native.LEAST_STEPS * experiment.interval
            )
            Stepper(instance, feed, recorder, access).complete(iter(points), is_worth_c and not extra)
        return recorder.result


def _recorded(fmu: UnpackedFmu, description: Description, outputs: Outputs) -> list[Variable]:
    """Many runs of one FMU mostly ask for the same variables."""
    patterns = outputs if outputs is None or isinstance(outputs, str) else tuple(outputs)
    if description is not fmu.description:
        return choose_recorded(description.variables, patterns)
    if patterns not in fmu.last_recorded:
        fmu.last_recorded = {patterns: choose_recorded(description.variables, patterns)}
    return fmu.last_recorded[patterns]


def plan_course(inputs: InputSource, settings: Settings, experiment: Experiment) -> Course:
    signals = read_signals(inputs, settings.description.variables)
    constant = {variable.name for variable, _ in settings.inputs}
    for variable in signals.variables:
        if variable.name in constant:
            raise UsageError(
                f"the input `{variable.name}` is both set and given over time", None, "Leave out one."
            )
    signals.warn_if_outside(experiment)
    return Course(signals, experiment)


def check_even_steps(name: str, experiment: Experiment, step: float, course: Course | None) -> None:
    """For an FMU that cannot vary its step, everything must happen at the end of one."""
    for time in [*(course.knots_in_run if course else []), experiment.stop]:
        steps = (time - experiment.start) / step
        if abs(steps - round(steps)) > 1e-6:
            raise UsageError(
                f"{name} takes only steps of one size, and steps of {step:g} do not end at time {time:g}",
                None,
                "Choose a size that meets the stop time and each corner of the inputs.",
            )
