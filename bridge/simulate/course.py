"""Following input signals through a run, from one corner or jump to the next."""

import math

import numpy as np

from bridge.diagnostics import listed, warn
from bridge.simulate.experiment import Experiment
from bridge.simulate.inputs import Floats, Signals


class Course:
    """Between two knots every signal is a straight line. Outside the table the nearest row holds."""

    def __init__(self, signals: Signals, experiment: Experiment) -> None:
        self.variables = signals.variables
        times, firsts, counts = np.unique(signals.times, return_index=True, return_counts=True)
        lasts = firsts + counts - 1
        flat = np.zeros((1, len(self.variables)))
        # Piece k ends at knot k, and starts from `_values[k]` at `_origins[k]`.
        slopes = np.vstack([flat, np.vstack([signals.slopes(), flat])[lasts]])
        values = np.vstack([signals.values[:1], signals.values[lasts]])
        continuous = np.array([variable.is_continuous for variable in self.variables])
        arrivals = np.where(continuous, signals.values[firsts], values[:-1])
        jumps = (arrivals != values[1:]).any(axis=1)
        kept = jumps | (slopes[1:] != slopes[:-1]).any(axis=1)
        pieces = np.concatenate([[True], kept])
        self._knots: list[float] = [*times[kept].tolist(), math.inf]
        self._jumps: list[bool] = [*jumps[kept].tolist(), False]
        self._origins = np.concatenate([times[:1], times])[pieces]
        self._values, self._slopes = values[pieces], slopes[pieces]
        self._is_sloped: list[bool] = self._slopes.any(axis=1).tolist()
        self._arrivals = np.vstack([arrivals[kept], values[-1:]])
        first, last = np.searchsorted(
            self._knots, [experiment.start - experiment.resolution, experiment.stop]
        )
        self.ramps = self._slopes[first : last + 1].any(axis=0)
        """Which signals have a slope at some time in the run."""
        self.ranges = np.ptp(signals.values, axis=0)
        self.knots_in_run = self._knots[first:last]
        self._first = int(first)
        self.rewind()
        if (
            len(times) > 1
            and times[-1] < experiment.stop - experiment.resolution
            and not jumps[-1]
            and slopes[-2].any()
        ):
            names = listed(f"`{self.variables[place].name}`" for place in np.flatnonzero(slopes[-2]))
            warn(f"the inputs end at time {times[-1]:g}, before the run does; {names} will then hold")

    def rewind(self) -> None:
        self._enter(self._first)

    def _enter(self, piece: int) -> None:
        self._piece = piece
        self.next_knot = self._knots[piece]
        self.slopes: Floats = self._slopes[piece]
        self.is_ramping = self._is_sloped[piece]

    def at(self, time: float) -> Floats:
        """The values on the present piece."""
        if time == self.next_knot:
            return self._arrivals[self._piece]  # type: ignore[no-any-return]
        return self._values[self._piece] + self.slopes * (time - self._origins[self._piece])  # type: ignore[no-any-return]

    def pass_knots(self, time: float) -> bool:
        """Move on to the piece after `time`. True if a signal has jumped on the way."""
        has_jumped = False
        while self.next_knot <= time:
            has_jumped |= self._jumps[self._piece]
            self._enter(self._piece + 1)
        return has_jumped
