"""The smooth functions of one argument, with enclosures of their values, inverses and derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from bridge.plugins.bounds.intervals import (
    EVERYTHING,
    NONNEGATIVE,
    Array,
    Interval,
    outside,
    point,
    widened,
)

Enclosure = Callable[[Interval], Interval]
Preimage = Callable[[Interval, Interval], Interval]
_Plain = Callable[[Array], Array]

_ONE = point(1.0)
_UNIT = Interval(-1.0, 1.0)
_HALF_PI = widened(np.pi / 2, np.pi / 2)


@dataclass(frozen=True)
class Function:
    value: _Plain
    image: Enclosure
    """Encloses the values at those arguments for which the function is defined."""
    preimage: Preimage
    """Given y and x, encloses the arguments in x whose value is in y."""
    slope: Enclosure
    curvature: Enclosure


def _rising(function: _Plain, domain: Interval = EVERYTHING, values: Interval = EVERYTHING) -> Enclosure:
    def image(x: Interval) -> Interval:
        x = x.meet(domain)
        y = widened(function(x.lo), function(x.hi)).meet(values)
        return Interval(np.where(x.lo <= x.hi, y.lo, np.inf), np.where(x.lo <= x.hi, y.hi, -np.inf))

    return image


def _invertible(
    function: _Plain, inverse: _Plain, domain: Interval = EVERYTHING, values: Interval = EVERYTHING
) -> tuple[_Plain, Enclosure, Preimage]:
    backward = _rising(inverse, values, domain)
    return function, _rising(function, domain, values), lambda y, x: backward(y)


def _even(function: _Plain, inverse: _Plain, values: Interval) -> tuple[_Plain, Enclosure, Preimage]:
    _, image, backward = _invertible(function, inverse, NONNEGATIVE, values)

    def preimage(y: Interval, x: Interval) -> Interval:
        size = backward(y, x)
        return outside(x.meet(Interval(-size.hi, size.hi)), -size.lo, size.lo)

    return function, lambda x: image(x.magnitude()), preimage


def _sine(x: Interval) -> Interval:
    ends = np.sin(x.lo), np.sin(x.hi)
    y = widened(np.minimum(*ends), np.maximum(*ends)) + Interval(-1e-15, 1e-15)
    quarters = x / _HALF_PI

    def passes(quarter: float) -> Array:
        turns = (quarters - point(quarter)).scaled(0.25)
        return np.floor(turns.hi) >= turns.lo

    return Interval(np.where(passes(3), -1.0, y.lo), np.where(passes(1), 1.0, y.hi)).meet(_UNIT)


def _tangent(angle: Array) -> Array:
    """The inverse of atan. Next to a pole, and beyond it, there is no bound."""
    return np.where(np.abs(angle) < _HALF_PI.lo, np.tan(angle), np.nan)


def _image(name: str | int, x: Interval) -> Interval:
    return function(name).image(x)


def _asin_slope(x: Interval) -> Interval:
    return _ONE / _image("sqrt", _ONE - _image(2, x))


def _atan_slope(x: Interval) -> Interval:
    return _ONE / (_ONE + _image(2, x))


def _tanh_slope(x: Interval) -> Interval:
    return _ONE - _image(2, _image("tanh", x))


_RIGHT_ANGLES = Interval(-_HALF_PI.hi, _HALF_PI.hi)
_NAMED = {
    "exp": Function(
        *_invertible(np.exp, np.log, values=NONNEGATIVE),
        lambda x: _image("exp", x),
        lambda x: _image("exp", x),
    ),
    "log": Function(
        *_invertible(np.log, np.exp, NONNEGATIVE), lambda x: _ONE / x, lambda x: -_ONE / _image(2, x)
    ),
    "sqrt": Function(
        *_invertible(np.sqrt, np.square, NONNEGATIVE, NONNEGATIVE),
        lambda x: point(0.5) / _image("sqrt", x),
        lambda x: point(-0.25) / _image(3, _image("sqrt", x)),
    ),
    "sin": Function(np.sin, _sine, lambda y, x: x, lambda x: _sine(x + _HALF_PI), lambda x: -_sine(x)),
    "asin": Function(
        *_invertible(np.arcsin, np.sin, _UNIT, _RIGHT_ANGLES),
        _asin_slope,
        lambda x: x * _image(3, _asin_slope(x)),
    ),
    "atan": Function(
        *_invertible(np.arctan, _tangent, values=_RIGHT_ANGLES),
        _atan_slope,
        lambda x: x.scaled(-2) * _image(2, _atan_slope(x)),
    ),
    "sinh": Function(
        *_invertible(np.sinh, np.arcsinh), lambda x: _image("cosh", x), lambda x: _image("sinh", x)
    ),
    "cosh": Function(
        *_even(np.cosh, np.arccosh, Interval(1.0, np.inf)),
        lambda x: _image("sinh", x),
        lambda x: _image("cosh", x),
    ),
    "tanh": Function(
        *_invertible(np.tanh, np.arctanh, values=_UNIT),
        _tanh_slope,
        lambda x: _image("tanh", x).scaled(-2) * _tanh_slope(x),
    ),
}


@cache
def function(name: str | int) -> Function:
    """A function by its name, or the power with this exponent, from 2 up."""
    if isinstance(name, str):
        return _NAMED[name]
    n = name

    def power(x: Array) -> Array:
        return np.power(x, float(n))

    def root(y: Array) -> Array:
        return np.copysign(np.power(np.abs(y), 1 / n), y)

    def lower_power(x: Interval, exponent: int) -> Interval:
        return _image(exponent, x) if exponent > 1 else x if exponent else _ONE

    return Function(
        *(_invertible(power, root) if n % 2 else _even(power, root, NONNEGATIVE)),
        lambda x: lower_power(x, n - 1).scaled(n),
        lambda x: lower_power(x, n - 2).scaled(n * (n - 1)),
    )
