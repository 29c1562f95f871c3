"""Running an FMU with PyFMI, into the same result as with FMPy."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any, Unpack

from bridge.diagnostics import BridgeError, SimulationError, ToolError, UsageError, listed, warn
from bridge.files import PathLike
from bridge.simulate import interrupts
from bridge.simulate.course import Course
from bridge.simulate.experiment import Experiment
from bridge.simulate.fmi.description import FLOAT_TYPES
from bridge.simulate.fmi.interfaces import choose_interface
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.result import Result
from bridge.simulate.run import Plan, RunOptions, plan_run
from bridge.simulate.settings import Settings

_WARNINGS_AND_ERRORS = 3
_QUIET = 50
_COUNTERS = {"steps": "nsteps", "rhs_calls": "nfcns", "jacobians": "njacs"}


def simulate_with_pyfmi(path: PathLike, **options: Unpack[RunOptions]) -> Result:
    """Model Exchange is the default, since only there PyFMI sees events and ramps."""
    pyfmi = _import_pyfmi()
    with UnpackedFmu(path) as fmu:
        plan = plan_run(fmu, options)
        description = plan.settings.description
        wanted = options.get("interface") or ("me" if "me" in description.interfaces else None)
        interface = choose_interface(fmu, wanted)
        has_arrays = any(variable.size > 1 for variable in description.variables)
        if description.version == 3 and (interface == "cs" or has_arrays):
            message = "PyFMI runs FMI 3 only through Model Exchange, and without arrays"
            raise UsageError(message, None, "Use the engine fmpy, or an FMI 2 FMU.")
        with plan.recorder.recording():
            _Run(pyfmi, fmu, interface, plan).complete(plan.settings)
        return plan.recorder.result


def _import_pyfmi() -> Any:
    try:
        import pyfmi
        import pyfmi.common.io
    except ImportError as error:
        remedy = "Its release on PyPI does not install. Get it with: conda install -c conda-forge pyfmi"
        raise ToolError(f"PyFMI cannot be imported: {error}", None, remedy) from None
    return pyfmi


def _stretches(experiment: Experiment, course: Course | None) -> Iterator[list[float]]:
    """Runs of evenly spaced times that meet no knot of the inputs inside, which is what PyFMI can report."""
    knots = [knot for knot in (course.knots_in_run if course else []) if knot > experiment.start]
    close = experiment.resolution
    times = sorted({experiment.start, *knots, *experiment.grid()})
    times = [time for before, time in pairwise([-math.inf, *times]) if time - before > close]
    piece = 0

    def kind(step: tuple[float, float]) -> tuple[int, float]:
        nonlocal piece
        while piece < len(knots) and knots[piece] <= step[0] + close:
            piece += 1
        return piece, round((step[1] - step[0]) / experiment.interval, 6)

    for _, group in groupby(pairwise(times), kind):
        steps = list(group)
        yield [steps[0][0], *(end for _, end in steps)]


class _Run:
    def __init__(self, pyfmi: Any, fmu: UnpackedFmu, interface: str, plan: Plan) -> None:
        _, experiment, course, recorded, recorder = plan
        self._pyfmi, self._fmu, self._interface = pyfmi, fmu, interface
        self._experiment, self._course, self._recorder = experiment, course, recorder
        self._getters: dict[str, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for place, variable in enumerate(recorded, 1):
            enumeration = "Integer" if fmu.description.version == 2 else "Int64"
            getter = "get_" + (enumeration if variable.type == "Enumeration" else variable.type).lower()
            self._getters[getter][0].append(place)
            self._getters[getter][1].append(variable.reference)
        self._model: Any = None
        self._times: list[float] = []
        self._calls = 0
        self._reached = -math.inf
        knots = course.knots_in_run if course else []
        steps = {knot: (knot - experiment.start) / experiment.interval for knot in knots}
        self._corners = {knot for knot, count in steps.items() if abs(count - round(count)) > 1e-9}

    def complete(self, settings: Settings) -> None:
        # PyFMI gets the folder that we have checked and unpacked, and not the archive.
        self._fmu.library(self._interface)
        log = self._fmu.folder / "pyfmi.log"
        try:
            self._model = self._pyfmi.load_fmu(
                str(self._fmu.folder),
                str(log),
                self._interface.upper(),
                _WARNINGS_AND_ERRORS,
                allow_unzipped_fmu=True,
            )
            self._initialize(settings)
            for times in _stretches(self._experiment, self._course):
                self._times = times
                self._simulate()
                if self._recorder.result.terminated:
                    break
        except BridgeError:
            raise
        except Exception as error:
            time = max(self._recorder.last_time, self._experiment.start)
            lines = log.read_text(errors="replace").splitlines()[-12:] if os.path.exists(log) else []
            message = f"{settings.description.model_name} failed in PyFMI after time {time:.9g}: {error}"
            raise SimulationError(message, None, *lines) from None
        finally:
            self._model = None

    def _initialize(self, settings: Settings) -> None:
        model, experiment, course = self._model, self._experiment, self._course
        for variable, value in [*settings.starts, *settings.inputs]:
            model.set(variable.name, value)
        if course:
            self._write_inputs(experiment.start)
            if self._interface == "cs" and course.ramps.any():
                names = listed(
                    f"`{v.name}`" for v, ramps in zip(course.variables, course.ramps, strict=True) if ramps
                )
                warn(
                    f"PyFMI holds {names} during each interval",
                    None,
                    "Use Model Exchange, or the engine fmpy.",
                )
        times = {"tolerance": experiment.tolerance, "start_time": experiment.start}
        if settings.description.version == 2:
            model.setup_experiment(**times)
            times = {}
        model.initialize(**times)
        if self._interface == "me":
            model.event_update()
            model.enter_continuous_time_mode()
        self._record(experiment.start)
        self._pass_knots(experiment.start)

    def _write_inputs(self, time: float) -> None:
        assert self._course
        for variable, value in zip(self._course.variables, self._course.at(time), strict=True):
            self._model.set(variable.name, value if variable.type in FLOAT_TYPES else int(value))

    def _pass_knots(self, time: float) -> None:
        if self._course and self._course.pass_knots(time + self._experiment.resolution):
            if self._interface == "me":
                self._model.enter_event_mode()
            self._write_inputs(time)
            if self._interface == "me":
                self._model.event_update()
                self._model.enter_continuous_time_mode()
            self._record(time)

    def _simulate(self) -> None:
        model, course, times = self._model, self._course, self._times
        options = model.simulate_options()
        options.update(
            ncp=len(times) - 1, initialize=False, result_handling="custom", result_handler=self._handler()
        )
        if self._interface == "me":
            tolerance = self._experiment.tolerance
            longest = {"maxh": self._experiment.span / 100, "verbosity": _QUIET, "rtol": tolerance}
            options["CVode_options"].update(longest)
        else:
            options["silent_mode"] = True
        ramps = [place for place, flag in enumerate(course.ramps) if flag] if course else []
        inputs = (
            ([course.variables[p].name for p in ramps], lambda t: course.at(t)[ramps])
            if course and ramps
            else ()
        )
        self._calls = 0
        outcome = model.simulate(times[0], times[-1], input=inputs, options=options)
        result = self._recorder.result
        for key, counter in _COUNTERS.items() if self._interface == "me" else ():
            result.statistics[key] = result.statistics.get(key, 0) + max(
                0, outcome.solver.statistics[counter]
            )
        result.terminated = self._reached < times[-1] - self._experiment.resolution
        if result.terminated:
            self._record(self._reached)
        else:
            self._pass_knots(times[-1])

    def _handler(self) -> Any:
        handler = self._pyfmi.common.io.ResultHandler(self._model)
        handler.integration_point = self._receive
        handler.supports["result_max_size"] = True
        handler.get_result = lambda: None
        return handler

    def _receive(self, solver: Any = None) -> None:
        interrupts.check()
        self._calls += 1
        # The first call repeats the row that the stretch before has ended with.
        if self._calls > 1:
            times, time = self._times, self._model.time
            nearest = times[round((time - times[0]) / (times[-1] - times[0]) * (len(times) - 1))]
            time = nearest if abs(nearest - time) < 1e-9 * self._experiment.interval else time
            self._record(time, is_tentative=time in self._corners)

    def _record(self, time: float, is_tentative: bool = False) -> None:
        """A tentative row is kept only if another follows at its time, which makes it an event."""
        if time == self._reached and self._recorder.last_time < time:
            self._recorder.keep(time)
        # PyFMI has just asked for derivatives, after which OpenModelica's FMUs give stale outputs.
        if self._interface == "me":
            self._model.time = self._model.time
        row = self._recorder.new_row(time)
        for getter, (places, references) in self._getters.items():
            row[places] = getattr(self._model, getter)(references)
        if time == self._reached or not is_tentative:
            self._recorder.keep(time)
        self._reached = time
