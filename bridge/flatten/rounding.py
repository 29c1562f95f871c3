"""Whether folding a constant rounds it.

A double stands for its shortest decimal. A flattening notes whether any result differs from the real number.
An exact one leaves such an operation unfolded, as it does one on parameters, so that a proof can enclose it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

# Below this, sums and quotients of whole numbers round at no step.
_LARGEST_WHOLE = 2.0**31
_MOST_CHECKED = 100_000


@dataclass
class Rounding:
    is_exact: bool
    has_rounded: bool = False


_current: ContextVar[Rounding] = ContextVar("rounding")


@contextmanager
def watched(is_exact: bool) -> Iterator[Rounding]:
    token = _current.set(Rounding(is_exact))
    try:
        yield _current.get()
    finally:
        _current.reset(token)


def is_exact() -> bool:
    state = _current.get(None)
    return state is not None and state.is_exact


def matters() -> bool:
    """Once an ordinary flattening has rounded, no further result needs checking."""
    state = _current.get(None)
    return state is not None and not state.has_rounded


def may_round() -> bool:
    """Ask before using a number that may be rounded."""
    state = _current.get(None)
    if state and not state.is_exact:
        state.has_rounded = True
    return state is None or not state.is_exact


def may_compute(*numbers: Any) -> bool:
    """Ask before using a sum, product or quotient. `numbers` are its operands and its result."""
    return not matters() or are_whole(*numbers) or may_round()


def are_whole(*numbers: Any) -> bool:
    """An ordinary flattening does not look through a large array: it is safe to say no."""
    return all(map(_is_whole, numbers))


def _is_whole(data: Any) -> bool:
    if isinstance(data, float):
        return data.is_integer() and abs(data) < _LARGEST_WHOLE
    if data.size > _MOST_CHECKED and not is_exact():
        return False
    return bool((data == np.rint(data)).all() and (np.abs(data) < _LARGEST_WHOLE).all())


def decimal(number: float) -> Fraction:
    return Fraction(repr(float(number)))
