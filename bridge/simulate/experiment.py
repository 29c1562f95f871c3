"""The times and the tolerance of a run."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from bridge.diagnostics import UsageError

DEFAULT_INTERVALS = 500
DEFAULT_TOLERANCE = 1e-6
MOST_INTERVALS = 10**10


@dataclass(frozen=True)
class Experiment:
    start: float
    stop: float
    interval: float
    tolerance: float

    @property
    def span(self) -> float:
        return self.stop - self.start

    @property
    def resolution(self) -> float:
        """Times closer than this differ only by rounding."""
        return 16 * math.ulp(max(abs(self.start), abs(self.stop)))

    def grid(self, spacing: float | None = None) -> Iterator[float]:
        """The times after the start, `interval` apart unless told otherwise, and the stop time.

        They are computed in decimals, so that the third step of 0.1 ends at 0.3.
        """
        start, step = _decimal(self.start), _decimal(spacing or self.interval)
        denominator = math.lcm(start.denominator, step.denominator)
        numerator, stride = int(start * denominator), int(step * denominator)
        last = self.stop - max(self.resolution, 1e-9 * float(step))
        while (time := (numerator := numerator + stride) / denominator) < last:
            yield time
        if self.stop > self.start:
            yield self.stop


def _decimal(number: float) -> Fraction:
    return Fraction(repr(number))


def plan_experiment(
    defaults: Mapping[str, float],
    start: float | None = None,
    stop: float | None = None,
    interval: float | None = None,
    tolerance: float | None = None,
) -> Experiment:
    """Fill in what is not given from `defaults`, which has the attributes of FMI's `DefaultExperiment`."""
    start = finite("start time", defaults.get("startTime", 0.0) if start is None else start)
    stop = finite("stop time", defaults.get("stopTime", start + 1) if stop is None else stop)
    if stop < start:
        raise UsageError(f"the stop time {stop:g} is before the start time {start:g}", None, "Set both.")
    if interval is None:
        interval = (
            defaults.get("stepSize") or float((_decimal(stop) - _decimal(start)) / DEFAULT_INTERVALS) or 1.0
        )
    if tolerance is None:
        tolerance = defaults.get("tolerance") or DEFAULT_TOLERANCE
    experiment = Experiment(start, stop, finite("interval", interval), finite("tolerance", tolerance))
    check_spacing(experiment, "interval", experiment.interval)
    if not 0 < tolerance < 1:
        raise UsageError(f"the tolerance must be between 0 and 1, not {tolerance:g}")
    return experiment


def check_spacing(experiment: Experiment, what: str, spacing: float) -> None:
    if finite(what, spacing) <= 0:
        raise UsageError(f"the {what} must be positive, not {spacing:g}")
    if spacing < max(2 * experiment.resolution, experiment.span / MOST_INTERVALS):
        raise UsageError(
            f"the {what} {spacing:g} is too short for a run from {experiment.start:g} to {experiment.stop:g}"
        )


def finite(what: str, value: object) -> float:
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise UsageError(f"the {what} must be a finite number, not {value!r}")
    return number


class StallGuard:
    """Notices a run that would never end: `count` steps or events in less than `least` time."""

    def __init__(self, count: int, least: float) -> None:
        self._count, self._least = count, least
        self._seen, self._since = 0, -math.inf

    def is_stalled(self, time: float) -> bool:
        if time - self._since > self._least:
            self._seen, self._since = 0, time
        self._seen += 1
        return self._seen > self._count
