"""Noticing when a result leaves the range that the model declares."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import warn
from bridge.simulate.fmi.description import FLOAT_TYPES, Variable
from bridge.simulate.rows import Floats

# An integrator may overshoot a bound by some multiple of its tolerance, and that is no fault of the model.
_SLACK_OVER_TOLERANCE = 100


class Limits:
    """Warns once, of the first value that passes its `min` or `max`."""

    def __init__(self, variables: Sequence[Variable], tolerance: float) -> None:
        self._watched = [
            (place, variable)
            for place, variable in enumerate(variables, 1)
            if ("min" in variable.details or "max" in variable.details) and variable.type in FLOAT_TYPES
        ]
        self._slack = _SLACK_OVER_TOLERANCE * tolerance
        self._low, self._high = self._widened("min", -1), self._widened("max", 1)
        self._places = [place for place, _ in self._watched]
        self._has_warned = False

    def _widened(self, attribute: str, sign: int) -> Floats:
        pairs = [
            (each.number(attribute, sign * math.inf), each.number("nominal", 1)) for _, each in self._watched
        ]
        return np.array(
            [bound + sign * self._slack * (abs(nominal) + abs(bound)) for bound, nominal in pairs]
        )

    def outside(self, rows: Floats) -> NDArray[np.bool_]:
        """Whether each watched value is out of range. The last axis of `rows` is that of a row."""
        values = rows[..., self._places]
        return (values < self._low) | (values > self._high)

    def check(self, rows: Floats) -> None:
        if not self._has_warned and (outside := self.outside(rows)).any():
            row, column = np.argwhere(outside)[0]
            variable, value = self._watched[column][1], rows[row, self._places[column]]
            side, attribute = ("below", "min") if value < self._low[column] else ("above", "max")
            warn(
                f"`{variable.name}` is {value:.6g} at time {rows[row, 0]:.9g}, "
                f"{side} its {attribute} of {variable.number(attribute, math.nan):g}"
            )
            self._has_warned = True
