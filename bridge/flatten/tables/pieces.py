"""The polynomials between and beyond the points of a table.

With n points there are n + 1 pieces: piece k holds where k points lie at or below the argument.
Its variable is the distance from `origins(x)[k]`.
"""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from bridge.model.formula import Numbers


class Smoothness(IntEnum):
    LINEAR = 1
    AKIMA = 2
    CONSTANT = 3
    FRITSCH_BUTLAND = 4
    STEFFEN = 5
    MODIFIED_AKIMA = 6


class Extrapolation(IntEnum):
    HOLD = 1
    LINEAR = 2
    PERIODIC = 3
    NONE = 4


def origins(x: Numbers) -> Numbers:
    return np.append(x[0], x)


def curve(x: Numbers, y: Numbers, smoothness: Smoothness, is_held: bool) -> Numbers:
    """The coefficients, by piece and rising power."""
    if smoothness not in _SLOPES or len(x) < 3:
        return _straight(x, y, smoothness == Smoothness.CONSTANT, is_held)
    return _cubic(x, y, _SLOPES[smoothness](np.diff(x), _chords(x, y)), is_held)


def surface(x1: Numbers, x2: Numbers, z: Numbers, smoothness: Smoothness, is_held: bool) -> Numbers:
    """The coefficients, by piece and power of the first argument, then those of the second."""
    if smoothness != Smoothness.AKIMA:
        is_constant = smoothness == Smoothness.CONSTANT
        inner = np.moveaxis(_straight(x2, z.T, is_constant, is_held), -1, 0)
        return _straight(x1, inner, is_constant, is_held)
    along_1, along_2, twist = _akima_grid(x1, x2, z)
    values, slopes = (
        np.moveaxis(_cubic(x2, a.T, b.T, is_held), -1, 0) for a, b in ((z, along_2), (along_1, twist))
    )
    return _cubic(x1, values, slopes, is_held)


def _widths(x: Numbers, like: Numbers) -> Numbers:
    """Infinite at a jump, which gives that piece no slope."""
    widths = np.diff(x).reshape(-1, *[1] * (like.ndim - 1))
    return np.where(widths > 0, widths, np.inf)


def _chords(x: Numbers, y: Numbers) -> Numbers:
    return np.diff(y, axis=0) / _widths(x, y)


def _straight(x: Numbers, y: Numbers, is_constant: bool, is_held: bool) -> Numbers:
    pieces = np.zeros((len(x) + 1, 2, *y.shape[1:]))
    pieces[0, 0], pieces[1:, 0] = y[0], y
    if len(x) > 1:
        chords = _chords(x, y)
        pieces[1:-1, 1] = 0 if is_constant else chords
        pieces[[0, -1], 1] = 0 if is_held else chords[[0, -1]]
    return pieces


def _cubic(x: Numbers, y: Numbers, slopes: Numbers, is_held: bool) -> Numbers:
    pieces = np.zeros((len(x) + 1, 4, *y.shape[1:]))
    widths, chords, left, right = _widths(x, y), _chords(x, y), slopes[:-1], slopes[1:]
    pieces[0, 0], pieces[1:, 0] = y[0], y
    pieces[1:-1, 1] = left
    pieces[1:-1, 2] = (3 * chords - 2 * left - right) / widths
    pieces[1:-1, 3] = (left + right - 2 * chords) / widths**2
    pieces[[0, -1], 1] = 0 if is_held else slopes[[0, -1]]
    return pieces


def _continued(chords: Numbers) -> Numbers:
    """Two more at each end, as a parabola through the last three points would have them."""
    if not len(chords):
        return np.zeros((4, *chords.shape[1:]))
    a, b, y, z = chords[[0, 1, -2, -1] if len(chords) > 1 else [0] * 4]
    return np.concatenate([[3 * a - 2 * b, 2 * a - b], chords, [2 * z - y, 3 * z - 2 * y]])


def _akima_share(m: Numbers, modified: bool = False) -> Numbers:
    """At each point, the weight of the chord on its right. `m` has the continued chords (Akima, 1970)."""
    change = np.abs(m[1:] - m[:-1]) + modified * np.abs(m[1:] + m[:-1]) / 2
    total = change[:-2] + change[2:]
    share: Numbers = np.divide(change[:-2], total, out=np.full(total.shape, 0.5), where=total > 0)
    return share


def _blended(m: Numbers, share: Numbers) -> Numbers:
    return (1 - share) * m[1:-2] + share * m[2:-1]


def _akima(chords: Numbers, modified: bool) -> Numbers:
    m = _continued(chords)
    return _blended(m, _akima_share(m, modified))


def _akima_grid(x1: Numbers, x2: Numbers, z: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The two slopes and the mixed derivative at each point (Akima, 1974)."""
    m1, m2 = _continued(_chords(x1, z)), _continued(_chords(x2, z.T))
    share1, share2 = _akima_share(m1), _akima_share(m2).T
    mixed = _continued(_chords(x2, m1.T)).T
    left, right = (_blended(part, share1) for part in (mixed[:, 1:-2], mixed[:, 2:-1]))
    return _blended(m1, share1), _blended(m2, share2.T).T, (1 - share2) * left + share2 * right


def _monotone(inner: Callable[..., Numbers]) -> Callable[[Numbers, Numbers], Numbers]:
    def slopes(h: Numbers, chords: Numbers) -> Numbers:
        with np.errstate(all="ignore"):
            between = inner(h[:-1], h[1:], chords[:-1], chords[1:])
        same_sign = np.sign(chords[:-1]) * np.sign(chords[1:]) > 0
        return np.concatenate([chords[:1], np.where(same_sign, between, 0), chords[-1:]])

    return slopes


def _fritsch_butland(h0: Numbers, h1: Numbers, m0: Numbers, m1: Numbers) -> Numbers:
    return 3 * (h0 + h1) / ((h0 + 2 * h1) / m0 + (2 * h0 + h1) / m1)


def _steffen(h0: Numbers, h1: Numbers, m0: Numbers, m1: Numbers) -> Numbers:
    parabola = (m0 * h1 + m1 * h0) / (h0 + h1)
    slopes: Numbers = np.sign(m0) * np.minimum(np.abs(parabola), 2 * np.minimum(np.abs(m0), np.abs(m1)))
    return slopes


_SLOPES: dict[Smoothness, Callable[[Numbers, Numbers], Numbers]] = {
    Smoothness.AKIMA: lambda _, chords: _akima(chords, False),
    Smoothness.MODIFIED_AKIMA: lambda _, chords: _akima(chords, True),
    Smoothness.FRITSCH_BUTLAND: _monotone(_fritsch_butland),
    Smoothness.STEFFEN: _monotone(_steffen),
}
SPLINES = frozenset(_SLOPES)
