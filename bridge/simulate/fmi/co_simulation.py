"""FMUs that bring their own integrator.

The `mobridge_*` functions are extras of our own FMUs. They give FMI 2 the early return of FMI 3,
and FMI 3 the input derivatives of FMI 2.
"""

from collections.abc import Callable, Sequence
from ctypes import byref, c_bool, c_double, c_int, c_size_t
from functools import partial

import numpy as np
from fmpy import fmi2, fmi3

from bridge.simulate.fmi.access import Batch, pointer
from bridge.simulate.fmi.description import Description, Variable
from bridge.simulate.fmi.instance import Floats, Instance, RampSetter
from bridge.simulate.fmi.log import DISCARD, LOGGER_3
from bridge.simulate.fmi.unpacked import UnpackedFmu

_COUNTS = ("steps", "rhs_calls", "jacobians", "factorisations", "events", "factor_entries")


def takes_ramps(fmu: UnpackedFmu) -> bool:
    """Whether inputs can change during a Co-Simulation step."""
    if fmu.description.version == 2:
        return fmu.description.can("cs", "canInterpolateInputs")
    return hasattr(fmu.library("cs"), "mobridge_set_input_slopes")


class CoSimulation(Instance):
    interface = "cs"

    def __init__(self, fmu: UnpackedFmu, name: str, description: Description) -> None:
        self.has_event_mode = description.version == 3 and description.can("cs", "hasEventMode")
        super().__init__(fmu, name, description)
        self._takes_ramps = takes_ramps(fmu)
        self._ramped: set[int] = set()
        self._from, self._size, self.reached = c_double(), c_double(), c_double()
        self.flags = (c_bool * 3)()
        """What an FMI 3 step reports: an event, the end of the run, an early return."""
        results = (
            [*(byref(c_bool.from_buffer(self.flags, place)) for place in range(3)), byref(self.reached)]
            if self.version == 3
            else []
        )
        # Zero: the importer may go back to an earlier state.
        self._do_step = self.bound("DoStep", self._from, self._size, c_int(0), *results)
        self.stops_at_events = self.version == 2 and hasattr(self.library, "mobridge_stop_at_events")
        self.may_stop_early = self.stops_at_events or self.has_event_mode
        if self.stops_at_events:
            self.library.mobridge_stop_at_events(self.handle, 1)
            self._pending_event = self.library["mobridge_pending_event"]
            self._reached_pointer = byref(self.reached)

    def _instantiate_3(self, *common: object) -> int | None:
        no_updates = fmi3.fmi3IntermediateUpdateCallback(0)
        handle: int | None = self.library.fmi3InstantiateCoSimulation(
            *common, self.has_event_mode, True, None, 0, self.log.key, LOGGER_3, no_updates
        )
        return handle

    def step(self, target: float, horizon: float) -> bool:
        if self.next_event < target:
            target = self.next_event
            if target <= self.time:
                return True
        self._from.value = self.time
        self._size.value = target - self.time
        return self.conclude_step(self._do_step(), target)

    def conclude_step(self, status: int, target: float) -> bool:
        """Find out where a call of `DoStep` has ended, and whether at an event."""
        if status:
            self._check_step(status)
            if self.terminated:
                return False
        if self.version == 3:
            event, terminate, early = self.flags
            self.terminated = terminate
            self.time = self.reached.value if early or terminate else target
            return not self.terminated and self.has_event_mode and (event or self.time >= self.next_event)
        if self.stops_at_events and self._pending_event(self.handle, self._reached_pointer):
            self.time = self.reached.value
            return True
        self.time = target
        return False

    def _check_step(self, status: int) -> None:
        """A discarded step is how `terminate()` shows in FMI 2."""
        if status == DISCARD and self.version == 2:
            flag, time = c_int(), c_double(self.time)
            self.status_of("GetBooleanStatus", fmi2.fmi2Terminated, byref(flag))
            self.status_of("GetRealStatus", fmi2.fmi2LastSuccessfulTime, byref(time))
            self.time, self.terminated = time.value, bool(flag)
        elif status == DISCARD and self.flags[1]:
            self.time, self.terminated = self.reached.value, True
        if not self.terminated:
            self.check(status, "DoStep")

    def enter_event(self) -> None:
        if self.has_event_mode:
            self.call("EnterEventMode")

    def settle(self) -> None:
        if self.has_event_mode:
            self._iterate_discrete_states()
        elif self.stops_at_events and self._pending_event(self.handle, self._reached_pointer):
            self._check_step(self.library.mobridge_handle_event(self.handle))

    def leave_event(self) -> None:
        if self.has_event_mode and not self.terminated:
            self.call("EnterStepMode")

    @property
    def slope_function(self) -> Callable[..., int]:
        return self.library[
            "fmi2SetRealInputDerivatives" if self.version == 2 else "mobridge_set_input_slopes"
        ]

    def ramp_setter(self, inputs: Sequence[Variable]) -> RampSetter | None:
        if not self._takes_ramps:
            return None
        batch = Batch(self, inputs)
        # Slopes are set for whole arrays, so two setters for one array would undo each other.
        references = {variable.reference for variable in inputs}
        if references & self._ramped:
            return None
        self._ramped |= references
        slopes = np.zeros(len(batch.buffer))
        common = (self.handle, pointer(batch.references), c_size_t(len(batch.references)))
        if self.version == 2:
            orders = (c_int * len(slopes))(*[1] * len(slopes))
            set_slopes = partial(self.slope_function, *common, orders, pointer(slopes))
        else:
            set_slopes = partial(self.slope_function, *common, pointer(slopes), c_size_t(len(slopes)))

        def set_ramps(values: Floats, new_slopes: Floats) -> None:
            if batch.is_partial:
                self.check(batch.get(), "Get" + batch.type)
            batch.buffer[batch.index] = values
            slopes[batch.index] = new_slopes
            if status := batch.set():
                self.check(status, "Set" + batch.type)
            if status := set_slopes():
                self.check(status, "SetRealInputDerivatives")

        return set_ramps

    def statistics(self) -> dict[str, int]:
        if not hasattr(self.library, "mobridge_statistics"):
            return {}
        counts = (c_double * len(_COUNTS))()
        self.library.mobridge_statistics(self.handle, counts)
        return {name: int(count) for name, count in zip(_COUNTS, counts, strict=True)}
