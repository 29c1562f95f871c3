"""Arrays that grow, and grouping without a Python loop over rows."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.model.formula import Slots


class Records:
    """Named arrays of one length that grow at the end. Each is given by its default value."""

    def __init__(self, **defaults: Any) -> None:
        self._defaults = defaults
        self._arrays = {name: np.full(64, default) for name, default in defaults.items()}
        self.count = 0

    def __getattr__(self, name: str) -> NDArray[Any]:
        try:
            array: NDArray[Any] = self.__dict__["_arrays"][name]
        except KeyError:
            raise AttributeError(name) from None
        return array[: self.count]

    def append(self, count: int, **values: Any) -> Slots:
        first, self.count = self.count, self.count + count
        for name, array in self._arrays.items():
            if len(array) < self.count:
                self._arrays[name] = np.full(self.count * 3 // 2, self._defaults[name])
                self._arrays[name][:first] = array[:first]
        for name, value in values.items():
            self._arrays[name][first : self.count] = value
        return np.arange(first, self.count, dtype=np.int64)


def joined(parts: Iterable[Any]) -> Slots:
    return np.concatenate([np.empty(0, np.int64), *(np.ravel(part) for part in parts)]).astype(np.int64)


def distinct(values: Slots) -> Slots:
    """Sorted and without repeats; several times quicker than `np.unique` on long arrays of slots."""
    ordered = np.sort(values, axis=None, kind="stable")
    first: Slots = ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]
    return first


def without(values: Slots, unwanted: Slots) -> Slots:
    """As `np.setdiff1d`, which hashes and so is slow on long arrays."""
    kept: Slots = np.setdiff1d(distinct(values), distinct(unwanted), assume_unique=True)
    return kept


def grouped(keys: NDArray[Any]) -> Iterator[tuple[int, Slots]]:
    """Each whole number in `keys`, with its places in ascending order."""
    order = np.argsort(keys, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        if len(places):
            yield int(keys[places[0]]), places


def ranges(starts: Slots, lengths: Slots) -> Slots:
    """`arange(start, start + length)` for each pair, end to end."""
    ends = np.cumsum(lengths)
    offsets: Slots = np.repeat(starts - (ends - lengths), lengths)
    return offsets + np.arange(len(offsets))


def places_in(keys: Slots, values: Slots) -> Slots:
    """Where each of `values` stands among the distinct `keys`, or -1."""
    lookup = np.full(max(keys.max(initial=0), values.max(initial=0)) + 2, -1)
    lookup[keys] = np.arange(len(keys))
    return lookup[values]
