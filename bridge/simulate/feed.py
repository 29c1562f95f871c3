"""Giving one FMU instance its input signals."""

import math

import numpy as np

from bridge.diagnostics import listed, warn
from bridge.simulate.course import Course
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.instance import Instance

# Where an FMU can only hold its inputs, a stair is at most this part of the signal's range.
_HIGHEST_STAIR = 1e-3


class Feed:
    def __init__(self, instance: Instance, course: Course, may_shorten: bool) -> None:
        """`may_shorten` is false for an FMU whose steps must all be alike."""
        self.course = course
        self._instance = instance
        self._may_shorten = may_shorten
        self._all = Access(instance, course.variables)
        self._ramps = np.flatnonzero(course.ramps)
        ramps = [course.variables[place] for place in self._ramps]
        self._ramping = Access(instance, ramps, self._ramps.tolist())
        self._set_ramps = instance.ramp_setter(ramps) if ramps else None
        self._has_ramped = False
        if ramps and not self._set_ramps:
            warn(
                f"{instance.name} holds its inputs during a step, so it follows "
                f"{listed(f'`{variable.name}`' for variable in ramps)} as a staircase",
                None,
                "Each stair has the mean value of its step"
                + (f", and is at most {_HIGHEST_STAIR:.1%} of the input's range." if may_shorten else "."),
            )

    def rewind(self) -> None:
        """For an instance that has been reset."""
        self.course.rewind()
        self._has_ramped = False

    def write(self) -> None:
        """Set all inputs. Discrete ones may change only in initialisation or at an event."""
        self._all.write(self.course.at(self._instance.time))

    def shorten(self, target: float) -> float:
        """Where a step toward `target` should end, so that a staircase stays fine."""
        course, time = self.course, self._instance.time
        if self._set_ramps or not (course.is_ramping and self._may_shorten and len(self._ramps)):
            return target
        rate = np.max(np.abs(course.slopes[self._ramps]) / course.ranges[self._ramps])
        stairs = math.ceil((target - time) * rate / _HIGHEST_STAIR - 1e-6)
        stair = (target - time) / stairs if stairs > 1 else 0
        return time + stair if stair > self._instance.experiment.resolution else target

    def depart(self, target: float) -> None:
        """Set the inputs for a step to `target`."""
        course, time = self.course, self._instance.time
        if self._set_ramps:
            # Slopes stay with an FMU until they are set again, even through a restored state.
            self._has_ramped |= course.is_ramping
            if self._has_ramped:
                self._set_ramps(course.at(time)[self._ramps], course.slopes[self._ramps])
        elif course.is_ramping:
            self._ramping.write(course.at((time + target) / 2))

    def arrive(self) -> None:
        """Make the outputs after a step those of the inputs at its end."""
        if self.course.is_ramping:
            self._ramping.write(self.course.at(self._instance.time))
