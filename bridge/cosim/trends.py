"""Where the continuous links are heading, and how long a step may be."""

import math

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import warn
from bridge.simulate.experiment import Experiment
from bridge.simulate.fmi.instance import Floats

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.8, 2.0, 0.2
_SHORTEST_STEP = 1e-9
_WORTH_A_WARNING = 10.0


class Trends:
    """A slope for each link: the smaller of its last two, or zero if their signs differ.

    That keeps second order on smooth signals, and does not overshoot after a jump.
    """

    def __init__(self, count: int) -> None:
        self.slopes = np.zeros(count)
        self.latest = np.zeros(count)
        self.last_step = 0.0

    def update(self, before: Floats, after: Floats, step: float) -> None:
        # A sliver of a step, as next to an event, gives a slope that is mostly noise.
        if step < 1e-3 * self.last_step:
            self.last_step /= 2
            return
        slopes = (after - before) / step
        earlier = self.latest if self.last_step else slopes
        self.slopes[:] = np.maximum(np.minimum(slopes, earlier), np.minimum(np.maximum(slopes, earlier), 0))
        self.latest[:] = slopes
        self.last_step = step

    def forget(self, links: list[int]) -> None:
        self.slopes[links] = self.latest[links] = 0


class StepControl:
    """Holds the coupling error to a tolerance: how far each input was off its source at the end of a step.

    The error is relative to the largest size that the signal has had, or to its nominal value.
    """

    def __init__(
        self,
        experiment: Experiment,
        longest: float,
        nominals: Floats,
        orders: NDArray[np.int_],
        names: list[str],
    ) -> None:
        """`orders` is 2 for a link that is followed as a ramp, 1 if it is held, and 0 if it is discrete."""
        self._tolerance = experiment.tolerance
        self._longest = longest
        self._shortest = min(longest, max(_SHORTEST_STEP * experiment.span, 4 * experiment.resolution))
        self._first = min(longest, max(self._shortest, 0.01 * experiment.tolerance * experiment.span))
        self._scales, self._orders, self._names = nominals.copy(), orders, names
        self._exponents = 1 / np.maximum(orders, 1)
        self._worst = (_WORTH_A_WARNING, math.nan, "")
        self.step = self._first
        self.rejected = 0

    def restart(self) -> None:
        self.step = self._first

    def target(self, time: float, limit: float) -> float:
        """Where the next step ends. Equal steps up to `limit` avoid a sliver at the end."""
        count = math.ceil((limit - time) / self.step - 1e-9)
        return limit if count <= 1 else time + (limit - time) / count

    def accepts(
        self, before: Floats, slopes: Floats, after: Floats, time: float, step: float, may_reject: bool
    ) -> bool:
        scales = np.maximum(self._scales, np.abs(before))
        defects = np.abs(after - before - np.where(self._orders == 2, slopes * step, 0))
        errors = defects / scales / self._tolerance * (self._orders > 0)
        error = float(errors.max(initial=0))
        proposal = _SAFETY * step / max(float((errors**self._exponents).max(initial=0)), 1e-9)
        self.step = min(max(proposal, _MOST_SHRINKING * step), _MOST_GROWTH * self.step, self._longest)
        self.step = max(self.step, self._shortest)
        # What the shortest step does not mend is a jump, and its time is now known well enough.
        is_jump = step <= 2 * self._shortest
        if error > 1 and may_reject and not is_jump:
            self.rejected += 1
            return False
        if error > self._worst[0] and not is_jump:
            self._worst = (error, time, self._names[int(errors.argmax())])
        self._scales = scales
        return True

    def report(self) -> None:
        error, time, name = self._worst
        if name:
            warn(
                f"the coupling error in `{name}` reached {error:.3g} times the tolerance at time {time:.9g}",
                None,
                "Not every component can save its state, so that step stands. Limit the steps with --step.",
            )
