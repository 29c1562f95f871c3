"""Co-simulating a system."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from bridge.cosim.bus import Bus
from bridge.cosim.inner_loop import InnerLoop, is_covered
from bridge.cosim.loading import SystemSource, load_system
from bridge.cosim.master import Master, Policy
from bridge.cosim.parts import Part, blaming, open_parts
from bridge.cosim.system import System
from bridge.cosim.wiring import check_inputs, wire
from bridge.diagnostics import UsageError, listed
from bridge.files import PathLike
from bridge.simulate import interrupts
from bridge.simulate.course import Course
from bridge.simulate.experiment import DEFAULT_TOLERANCE, Experiment, check_spacing, plan_experiment
from bridge.simulate.feed import Feed
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.description import Variable
from bridge.simulate.fmi.instance import Floats
from bridge.simulate.fmi.interfaces import choose_interface, has_variable_step, initializing
from bridge.simulate.inputs import InputSource, Signals, read_signals
from bridge.simulate.recorder import Outputs, Progress, Recorder, choose_recorded
from bridge.simulate.result import Result
from bridge.simulate.run import check_even_steps

# The integrators must be more accurate than the coupling, or their errors would pass for its own.
_INNER_OVER_COUPLING = 0.1
_TIGHTEST_TOLERANCE = 1e-12


def cosimulate(
    system: SystemSource,
    *,
    start: float | None = None,
    stop: float | None = None,
    step: float | None = None,
    interval: float | None = None,
    tolerance: float | None = None,
    inputs: InputSource | None = None,
    outputs: Outputs = None,
    set: Mapping[str, object] | None = None,
    libraries: Iterable[PathLike] = (),
    interface: str | None = None,
    engine: str | None = None,
    file: PathLike | None = None,
    progress: Progress | None = None,
) -> Result:
    """Run a system: a `.toml`, `.ssp` or `.ssd` file, or a mapping with the keys of a `.toml` file.

    Variables are named `component.variable`. The step is fixed unless there is a `tolerance`.
    """
    with ExitStack() as stack:
        loaded = load_system(system, stack, libraries, set, engine)
        given = {"start": start, "stop": stop, "step": step, "interval": interval, "tolerance": tolerance}
        vars(loaded).update({key: value for key, value in given.items() if value is not None})
        parts = open_parts(loaded, stack, {})
        links = wire(parts, loaded.connections)
        variables = [variable for part in parts for variable in part.variables]
        signals = None if inputs is None else read_signals(inputs, variables)
        check_inputs(parts, links, [variable.name for variable in signals.variables] if signals else [])
        experiment, step = plan_times(loaded, parts)
        courses = _courses(parts, signals, experiment) if signals else {}
        interfaces = _interfaces(parts, courses, interface)
        policy = _policy(loaded, experiment, step, interfaces, courses)
        recorded = choose_recorded(variables, outputs)
        recorder = Recorder(
            loaded.name, recorded, experiment, is_chosen=outputs is not None, file=file, progress=progress
        )
        with recorder.recording(), ExitStack() as running:
            instances = {
                part: running.enter_context(
                    initializing(
                        part.fmu, kind, part.name, part.settings, _inner_experiment(part, kind, policy)
                    )
                )
                for part, kind in interfaces.items()
            }
            feeds = {
                part: Feed(instances[part], course, policy.is_variable) for part, course in courses.items()
            }
            _Run(Bus(links, instances), feeds, policy, recorder, recorded).complete()
        return recorder.result


def plan_times(system: System, parts: Sequence[Part]) -> tuple[Experiment, float]:
    """The experiment and the step. Without a stop time, the system runs as long as its longest component."""
    stops = [
        part.description.experiment["stopTime"] for part in parts if "stopTime" in part.description.experiment
    ]
    defaults = {"stopTime": max(stops)} if stops else {}
    experiment = plan_experiment(defaults, system.start, system.stop, system.interval, system.tolerance)
    step = experiment.interval if system.step is None else system.step
    check_spacing(experiment, "step", step)
    if system.tolerance is None and system.interval is None:
        experiment = replace(experiment, interval=float(step))
    ratio = experiment.interval / step
    if system.tolerance is None and (ratio < 0.5 or abs(ratio - round(ratio)) > 1e-9 * ratio):
        raise UsageError(
            f"the interval {experiment.interval:g} must be a whole multiple of the step {step:g}"
        )
    return experiment, float(step)


def _courses(parts: Sequence[Part], signals: Signals, experiment: Experiment) -> dict[Part, Course]:
    courses = {}
    signals.warn_if_outside(experiment)
    for part in parts:
        own = {variable.name for variable in part.variables if variable.causality == "input"}
        if columns := [place for place, variable in enumerate(signals.variables) if variable.name in own]:
            variables = [signals.variables[place] for place in columns]
            courses[part] = Course(Signals(variables, signals.times, signals.values[:, columns]), experiment)
    return courses


def _interfaces(parts: Sequence[Part], courses: Mapping[Part, Course], wanted: str | None) -> dict[Part, str]:
    interfaces = {}
    for part in parts:
        with blaming(part.name):
            has_ramps = part in courses and bool(courses[part].ramps.any())
            interfaces[part] = choose_interface(part.fmu, part.interface or wanted, has_ramps)
            part.fmu.library(interfaces[part])
    return interfaces


def _policy(
    system: System,
    experiment: Experiment,
    step: float,
    interfaces: Mapping[Part, str],
    courses: Mapping[Part, Course],
) -> Policy:
    rigid = [part.name for part, kind in interfaces.items() if not has_variable_step(part.fmu, kind)]
    if rigid and system.tolerance is not None:
        message = f"a tolerance needs a variable step, which {listed(rigid)} cannot take"
        raise UsageError(message, None, "Give a step and no tolerance.")
    for course in [None, *courses.values()] if rigid else []:
        check_even_steps(rigid[0], experiment, step, course)
    return Policy(experiment, step, system.tolerance is not None, system.extrapolate, not rigid)


def _inner_experiment(part: Part, interface: str, policy: Policy) -> Experiment:
    tolerance = part.description.experiment.get("tolerance") or DEFAULT_TOLERANCE
    if policy.is_adaptive:
        tolerance = min(tolerance, _INNER_OVER_COUPLING * policy.experiment.tolerance)
    if interface == "me":
        # CVODE starts again at first order in each step where an input jumps, and those errors add up.
        tolerance /= max(100, policy.experiment.span / policy.step / 2)
    return replace(policy.experiment, tolerance=max(tolerance, _TIGHTEST_TOLERANCE))


class _Run:
    def __init__(
        self,
        bus: Bus,
        feeds: Mapping[Part, Feed],
        policy: Policy,
        recorder: Recorder,
        recorded: list[Variable],
    ) -> None:
        self._recorder, self._policy = recorder, policy
        places = {variable.name: place for place, variable in enumerate(recorded, 1)}
        self._readers = []
        for part, instance in bus.instances.items():
            if own := [variable for variable in part.variables if variable.name in places]:
                self._readers.append(Access(instance, own, [places[variable.name] for variable in own]))
                recorder.logs |= dict.fromkeys(
                    [places[variable.name] for variable in own], instance.log.lines
                )
        self._master = Master(bus, feeds, policy, self._record)

    def _record(self, time: float) -> None:
        row = self._recorder.new_row(time)
        for reader in self._readers:
            reader.read(row)
        self._recorder.keep(time)

    def complete(self) -> None:
        master, policy, result = self._master, self._policy, self._recorder.result
        experiment = policy.experiment
        master.initialize()
        loop = InnerLoop(master, self._readers, self._recorder) if is_covered(master, self._readers) else None
        stride = 1 if policy.is_adaptive else round(experiment.interval / policy.step)
        grid, count = experiment.grid(None if policy.is_adaptive else policy.step), 0
        while not master.terminated and len(
            points := np.fromiter(islice(grid, loop.block_size if loop else 1024), float)
        ):
            due = (np.arange(count + 1, count + 1 + len(points)) % stride == 0) | (points == experiment.stop)
            count += len(points)
            self._pass(points, due, loop)
        result.terminated = master.terminated
        result.statistics = {"steps": master.steps, "events": master.events.count}
        if master.control:
            result.statistics["rejected_steps"] = master.control.rejected
            master.control.report()

    def _pass(self, points: Floats, due: NDArray[np.bool_], loop: InnerLoop | None) -> None:
        """Advance through `points`, with a row at those that are `due`."""
        master, place = self._master, 0
        while place < len(points) and not master.terminated:
            interrupts.check()
            place += loop.run(points[place:], due[place:]) if loop else 0
            if place < len(points):
                master.advance(float(points[place]))
                if (
                    (due[place] or master.terminated)
                    and self._recorder.last_time < master.time
                    and master.is_together
                ):
                    self._record(master.time)
                place += 1
