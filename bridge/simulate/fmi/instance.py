"""One running FMU. Subclasses give both interfaces of both FMI versions the same way to advance."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from ctypes import byref, c_bool, c_char_p, c_double, c_void_p
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from fmpy import fmi2
from numpy.typing import NDArray

from bridge.diagnostics import SimulationError
from bridge.simulate.experiment import Experiment
from bridge.simulate.fmi.description import Description, Variable
from bridge.simulate.fmi.log import DISCARD, FATAL, WARNING, Log
from bridge.simulate.fmi.unpacked import UnpackedFmu

Floats = NDArray[np.float64]
RampSetter = Callable[[Floats, Floats], None]
"""Takes the present values of some inputs, and the slopes that they follow from now on."""

_MOST_EVENT_ITERATIONS = 1000
_LOGGED_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")


class Instance(ABC):
    """The order of calls: `enter_initialization`, `exit_initialization`, then `step` again and again.

    An event, whether `step` reports it or an input jumps, is `enter_event`, `settle` and `leave_event`.
    """

    interface: ClassVar[str]

    def __init__(self, fmu: UnpackedFmu, name: str, description: Description) -> None:
        self.name = name
        self.description = description
        self.version = description.version
        self.library = fmu.library(self.interface)
        self.log = Log(name)
        self.time = 0.0
        self.next_event = math.inf
        self.terminated = False
        self.can_save = description.can(self.interface, "canGetAndSetFMUState")
        self.may_stop_early = False
        """Whether `step` may come upon an event that `next_event` has not announced."""
        self._is_running = False
        self._is_lost = False
        self._saved = c_void_p()
        self._saved_times = (0.0, math.inf)
        self.handle = c_void_p(self._instantiate(fmu))
        if not self.handle:
            raise SimulationError(f"{name} cannot be instantiated", None, *self.log.lines)
        # Many FMUs say nothing, even of errors, unless asked; asked for everything, they log each call.
        if wanted := [
            category.encode() for category in _LOGGED_CATEGORIES if category in description.log_categories
        ]:
            self.status_of("SetDebugLogging", True, len(wanted), (c_char_p * len(wanted))(*wanted))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._is_lost:
            if self._saved:
                self._state_call("Free", byref(self._saved))
            if self._is_running:
                self.status_of("Terminate")
            self.status_of("FreeInstance")
            self._is_lost = True
        self.log.report_warnings()

    def reset(self) -> None:
        """Back to the state after instantiation."""
        self.call("Reset")
        self.log.clear()
        self.next_event, self.terminated, self._is_running = math.inf, False, False

    def terminate(self) -> bool:
        """End the run. True if values may have changed, as they do with `terminal()` in our own FMUs."""
        self._is_running = False
        if not hasattr(self.library, "mobridge_statistics"):
            self.status_of("Terminate")
            return False
        self.call("Terminate")
        return True

    def _instantiate(self, fmu: UnpackedFmu) -> int | None:
        identity = (self.name.encode(), self.description.token.encode())
        resources = fmu.folder / "resources"
        if self.version == 3:
            return self._instantiate_3(*identity, os.fsencode(f"{resources}{os.sep}"), False, False)
        self._callbacks = self.log.callbacks_2()
        kind = fmi2.fmi2CoSimulation if self.interface == "cs" else fmi2.fmi2ModelExchange
        handle: int | None = self.library.fmi2Instantiate(
            identity[0], kind, identity[1], resources.as_uri().encode(), byref(self._callbacks), False, False
        )
        return handle

    @abstractmethod
    def _instantiate_3(self, *common: object) -> int | None:
        """Call the interface's own function, with `common` as its first arguments."""

    def status_of(self, function: str, *arguments: object) -> int:
        """Call an FMI function, named without its prefix, on this instance."""
        status: int = getattr(self.library, f"fmi{self.version}{function}")(self.handle, *arguments)
        return status

    def call(self, function: str, *arguments: object) -> None:
        self.check(self.status_of(function, *arguments), function)

    def bound(self, function: str, *arguments: object) -> Callable[..., int]:
        """An FMI function for inner loops. Nothing converts its arguments: pass ctypes objects."""
        return partial(self.library[f"fmi{self.version}{function}"], self.handle, *arguments)

    def check(self, status: int, function: str) -> None:
        if status == WARNING:
            self.log.report_warnings()
        elif status:
            self._is_lost = status == FATAL
            outcome = "was refused" if status == DISCARD else "reported an error"
            raise self.failure(f"fmi{self.version}{function} {outcome}")

    def failure(self, reason: str, *notes: str) -> SimulationError:
        self._is_running = False
        message = f"{self.name} failed at time {self.time:.9g}: {reason}"
        return SimulationError(message, None, *self.log.lines, *notes)

    def enter_initialization(self, experiment: Experiment) -> None:
        self.time = experiment.start
        self.experiment = experiment
        # Dymola answers a tolerance for Model Exchange with a warning.
        has_tolerance = self.interface == "cs" or not self.description.tool.startswith("Dymola")
        setup = (has_tolerance, experiment.tolerance, experiment.start, True, experiment.stop)
        if self.version == 2:
            self.call("SetupExperiment", *setup)
        self.call("EnterInitializationMode", *(setup if self.version == 3 else ()))

    def exit_initialization(self) -> None:
        """End the initialisation and the events that follow it at once."""
        self.call("ExitInitializationMode")
        self._is_running = True
        self.settle()
        self.leave_event()

    @abstractmethod
    def step(self, target: float, horizon: float) -> bool:
        """Advance `time` toward `target`. True means that it stands just before an event.

        Until `horizon`, the inputs keep to the course that they are on.
        """

    def accept_inputs(self) -> bool:
        """Take note that continuous inputs have been corrected between steps. True if that makes an event."""
        return False

    @abstractmethod
    def enter_event(self) -> None:
        """Get ready for inputs to jump."""

    @abstractmethod
    def settle(self) -> None:
        """Handle what is due at this time, until nothing changes."""

    @abstractmethod
    def leave_event(self) -> None:
        """Get ready to step."""

    @abstractmethod
    def ramp_setter(self, inputs: Sequence[Variable]) -> RampSetter | None:
        """None if these continuous inputs can only be held during a step."""

    @abstractmethod
    def statistics(self) -> dict[str, int]:
        """The integrator's counts so far, as far as they are known."""

    def save(self) -> None:
        """Remember the present state, in place of the one remembered before."""
        # Some FMUs leak or fail when asked to overwrite a state.
        if self._saved:
            self.check(self._state_call("Free", byref(self._saved)), "FreeFMUState")
            self._saved = c_void_p()
        self.check(self._state_call("Get", byref(self._saved)), "GetFMUState")
        self._saved_times = (self.time, self.next_event)

    def restore(self) -> None:
        self.check(self._state_call("Set", self._saved), "SetFMUState")
        self.time, self.next_event = self._saved_times
        self.terminated = False

    def _state_call(self, verb: str, state: object) -> int:
        return self.status_of(verb + ("FMUstate" if self.version == 2 else "FMUState"), state)

    def _iterate_discrete_states(self) -> None:
        for _ in range(_MOST_EVENT_ITERATIONS):
            again, terminate, self.next_event = self._update_discrete_states()
            self.terminated |= terminate
            if self.terminated or not again:
                return
        raise self.failure(f"an event has not settled after {_MOST_EVENT_ITERATIONS} iterations")

    def _update_discrete_states(self) -> tuple[bool, bool, float]:
        """Whether to go on, whether to terminate, and the time of the next time event."""
        if self.version == 2:
            info: Any = fmi2.fmi2EventInfo()
            self.call("NewDiscreteStates", byref(info))
            upcoming = info.nextEventTime if info.nextEventTimeDefined else math.inf
            return bool(info.newDiscreteStatesNeeded), bool(info.terminateSimulation), upcoming
        flags, time = [c_bool() for _ in range(5)], c_double()
        self.call("UpdateDiscreteStates", *map(byref, flags), byref(time))
        return flags[0].value, flags[1].value, time.value if flags[4] else math.inf
