"""Values from the result of a run. An event has several rows: the first is before it, the last after it."""

import numpy as np

# Before and after the example's clutch locks at t = 1, and at t = 3; in closed form.
CLUTCH_BEFORE = (7.2847845269, 1.8576077365)
CLUTCH_AFTER = (11 / 3, 11 / 3)
CLUTCH_END = (4.8023408420, 4.0988295790)


def rows_at(result, time, within=1e-7):
    rows = np.flatnonzero(np.abs(result.time - time) <= within)
    assert len(rows), f"no row at time {time}"
    return rows


def values_at(result, time, *names):
    """The values of `names` in each row at `time`."""
    return np.column_stack([result[name][rows_at(result, time)] for name in names])


def around(result, name, time):
    """The values just before and just after the event at that time."""
    rows = rows_at(result, time, within=1e-9)
    assert len(rows) >= 2, f"no event at {time}"
    return result[name][rows[0]], result[name][rows[-1]]


def jump_times(result, name):
    """The times at which a variable differs between two rows of one instant."""
    return result.time[1:][(np.diff(result.time) == 0) & (np.abs(np.diff(result[name])) > 1e-9)]


def switching_times(result, name="activeMode"):
    """The times at which a discrete variable has a new value, also where the event has one row only."""
    return result.time[1:][np.diff(result[name]) != 0]
