"""FMUs that give only their equations, integrated by CVODE."""

import math
from collections.abc import Sequence
from ctypes import byref, c_bool, c_double, c_int, c_size_t, c_void_p, memmove, memset

import numpy as np

from bridge.simulate import interrupts
from bridge.simulate.experiment import Experiment, StallGuard
from bridge.simulate.fmi.access import Access, pointer
from bridge.simulate.fmi.cvode import ROOT_FOUND, Cvode
from bridge.simulate.fmi.description import Description, Variable
from bridge.simulate.fmi.instance import Floats, Instance, RampSetter
from bridge.simulate.fmi.jacobian import DirectionalJacobian, find_pattern
from bridge.simulate.fmi.log import DISCARD, LOGGER_3
from bridge.simulate.fmi.unpacked import UnpackedFmu

_ABSOLUTE_OVER_RELATIVE = 0.01
# FMI counts zero with the negative values, while CVODE ignores an indicator that starts at zero.
_JUST_BELOW_ZERO = -1e-150


class ModelExchange(Instance):
    """CVODE runs ahead of `time`, to `_front`; values in between come from its interpolation."""

    interface = "me"

    def __init__(self, fmu: UnpackedFmu, name: str, description: Description) -> None:
        self._pattern = find_pattern(description, name)
        super().__init__(fmu, name, description)
        self._solver: Cvode | None = None
        self._state_count = c_size_t(description.state_count)
        self._indicators = np.zeros(description.indicator_count)
        self._indicators_pointer = pointer(self._indicators)
        self._jacobian = DirectionalJacobian(self, self._pattern) if self._pattern.colours else None
        self._clock = c_double()
        self._set_time = self.bound("SetTime", self._clock)
        self._set_states = self.bound("SetContinuousStates")
        self._get_derivatives = self.bound(
            "GetDerivatives" if self.version == 2 else "GetContinuousStateDerivatives"
        )
        self._get_indicators = self.bound(
            "GetEventIndicators", self._indicators_pointer, c_size_t(len(self._indicators))
        )
        self._flags = [c_int() if self.version == 2 else c_bool() for _ in range(2)]
        self._complete_step = self.bound("CompletedIntegratorStep", c_int(0), *map(byref, self._flags))
        self._ramps: dict[Access, tuple[float, Floats, Floats]] = {}
        self.may_stop_early = bool(description.indicator_count)
        self._fault: BaseException | None = None
        self._front = 0.0
        self._root_at_front = self._front_is_complete = False

    def _instantiate_3(self, *common: object) -> int | None:
        handle: int | None = self.library.fmi3InstantiateModelExchange(*common, self.log.key, LOGGER_3)
        return handle

    def close(self) -> None:
        if self._solver:
            self._solver.close()
            self._solver = None
        super().close()

    def enter_initialization(self, experiment: Experiment) -> None:
        super().enter_initialization(experiment)
        # An indicator that crosses zero twice within a step would go unseen.
        longest = (
            min(experiment.interval, experiment.span / 100) if len(self._indicators) else experiment.span / 50
        )
        self._solver = self._cvode = Cvode(self, self._pattern, len(self._indicators), longest)
        self._states_pointer = pointer(self._cvode.states)
        self._guard = StallGuard(100_000, 1e-9 * experiment.span)

    def step(self, target: float, horizon: float) -> bool:
        while True:
            if target < self._front:
                self._cvode.interpolate(target)
                self._show(target)
                return False
            if not self._front_is_complete and self._complete_front():
                return not self.terminated
            if self._front >= self.next_event:
                return True
            if self._front == target:
                return False
            self._integrate(min(horizon, self.next_event, self.experiment.stop))

    def _complete_front(self) -> bool:
        """Tell the FMU of the step, once all results within it are out. True if it ends at an event."""
        if self.time != self._front:
            if self._interpolable:
                self._cvode.interpolate(self._front)
            self._show(self._front)
        self._front_is_complete = True
        self.check(self._complete_step(), "CompletedIntegratorStep")
        self.terminated = bool(self._flags[1])
        return self._root_at_front or bool(self._flags[0]) or self.terminated

    def _integrate(self, limit: float) -> None:
        interrupts.check()
        self._front_is_complete = self._root_at_front = False
        self._interpolable = limit - self._front > 8 * math.ulp(limit)
        if not self._interpolable:
            self._front = limit
            return
        flag, reached = self._cvode.step(limit)
        if self._fault:
            fault, self._fault = self._fault, None
            raise fault
        if flag < 0:
            raise self.failure("the integrator cannot go on", f"CVODE: {self._cvode.message}")
        if self._guard.is_stalled(reached):
            raise self.failure("the integrator's steps have become too short to reach the end")
        self._front, self._root_at_front = reached, flag == ROOT_FOUND

    def _show(self, time: float) -> None:
        self.time = time
        self.check(self._move(time, self._states_pointer), "SetContinuousStates")

    def _move(self, time: float, states: c_void_p) -> int:
        self._clock.value = time
        status = self._set_time()
        for access, (since, values, slopes) in self._ramps.items():
            access.write(values + slopes * (time - since))
        return max(status, self._set_states(states, self._state_count)) if self._state_count else status

    def _verdict(self, status: int, function: str) -> int:
        """What to tell CVODE of a status other than OK."""
        if status == DISCARD:
            return 1
        self.check(status, function)
        return 0

    def _give_up(self, fault: BaseException) -> int:
        """An exception cannot pass through CVODE, so it waits here."""
        self._fault = fault
        return -1

    def derivatives(self, time: float, states: c_void_p, result: c_void_p) -> int:
        if not self._state_count:
            memset(result, 0, 8)
            return 0
        try:
            status = max(self._move(time, states), self._get_derivatives(result, self._state_count))
            return status and self._verdict(status, "GetDerivatives")
        except BaseException as fault:
            return self._give_up(fault)

    def indicators(self, time: float, states: c_void_p, result: c_void_p) -> int:
        try:
            if status := max(self._move(time, states), self._get_indicators()):
                self.check(status, "GetEventIndicators")
            self._indicators[self._indicators == 0] = _JUST_BELOW_ZERO
            memmove(result, self._indicators_pointer, self._indicators.nbytes)
        except BaseException as fault:
            return self._give_up(fault)
        return 0

    def jacobian(self, time: float, states: c_void_p, result: Floats) -> int:
        assert self._jacobian
        try:
            status = max(self._move(time, states), self._jacobian.fill(result))
            return self._verdict(status, "GetDirectionalDerivative") or int(not np.isfinite(result).all())
        except BaseException as fault:
            return self._give_up(fault)

    def accept_inputs(self) -> bool:
        self._restart()
        if not len(self._indicators):
            return False
        signs = self._indicators > 0
        self.check(self._get_indicators(), "GetEventIndicators")
        # OpenModelica's FMUs now take all their values as fresh, unless something is set.
        self.check(self._set_time(), "SetTime")
        return bool(((self._indicators > 0) != signs).any())

    def enter_event(self) -> None:
        if not self._front_is_complete:
            self.check(self._complete_step(), "CompletedIntegratorStep")
        self._ramps.clear()
        self.call("EnterEventMode")

    def settle(self) -> None:
        self._iterate_discrete_states()

    def leave_event(self) -> None:
        if not self.terminated:
            self.call("EnterContinuousTimeMode")
            self._restart()

    def restore(self) -> None:
        super().restore()
        self._restart()

    def _restart(self) -> None:
        tolerances = self._cvode.absolute_tolerances
        tolerances[:] = 1
        if self._state_count:
            for function, vector in (
                ("GetContinuousStates", self._cvode.states),
                ("GetNominalsOfContinuousStates", tolerances),
            ):
                self.check(self.bound(function)(pointer(vector), self._state_count), function)
        tolerances[~(np.abs(tolerances) > 0)] = 1
        tolerances[:] = np.abs(tolerances) * (_ABSOLUTE_OVER_RELATIVE * self.experiment.tolerance)
        self._cvode.restart(self.time, self.experiment.tolerance)
        self._front, self._front_is_complete, self._root_at_front = self.time, True, False

    def ramp_setter(self, inputs: Sequence[Variable]) -> RampSetter:
        access = Access(self, inputs)

        def set_ramps(values: Floats, slopes: Floats) -> None:
            access.write(values)
            if slopes.any():
                self._ramps[access] = (self.time, values.copy(), slopes.copy())
            else:
                self._ramps.pop(access, None)

        return set_ramps

    def statistics(self) -> dict[str, int]:
        return dict(self._solver.counts()) if self._solver else {}
