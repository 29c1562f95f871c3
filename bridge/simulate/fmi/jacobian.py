"""The Jacobian of a Model Exchange FMU, from few directional derivatives."""

from ctypes import c_size_t
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import UsageError, warn
from bridge.simulate.fmi.access import Batch, pointer
from bridge.simulate.fmi.description import Description
from bridge.simulate.fmi.instance import Floats, Instance

Indices = NDArray[np.intp]

_SLOW_DENSE_STATES = 2_000
_MOST_DENSE_STATES = 10_000


@dataclass
class Pattern:
    """Where the Jacobian may have entries."""

    size: int
    band: tuple[int, int] | None = None
    """The upper and lower width, if the band is narrow."""
    rows: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    columns: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    colours: list[Indices] = field(default_factory=list)
    """Groups of entries, in columns that share no row. Without them, CVODE takes differences."""


def _places(description: Description) -> tuple[list[int], list[int]]:
    """Where the states and their derivatives are in the list of variables."""
    states: list[int] = []
    derivatives: list[int] = []
    for unknown in description.derivatives:
        for place in description.scalars(unknown.key)[:1]:
            states += description.scalars(int(description.variables[place].details.get("derivative", 0)))
        derivatives += description.scalars(unknown.key)
    return states, derivatives


def find_pattern(description: Description, name: str) -> Pattern:
    size = description.state_count
    if size == 0:
        return Pattern(1)
    number = {place: column for column, place in enumerate(_places(description)[0])}
    everything = np.arange(size)
    columns_by_row: list[Indices] = []
    for unknown in description.derivatives:
        known = description.dependencies(unknown)
        columns = (
            everything
            if known is None
            else np.array(sorted({number[p] for p in known if p in number}), np.intp)
        )
        columns_by_row += [columns] * len(description.scalars(unknown.key))
    upper = max([0, *(int(columns[-1]) - row for row, columns in enumerate(columns_by_row) if len(columns))])
    lower = max([0, *(row - int(columns[0]) for row, columns in enumerate(columns_by_row) if len(columns))])
    pattern = Pattern(size, (upper, lower) if 4 * (upper + lower + 1) < size else None)
    if not pattern.band:
        _check_dense(size, name)
    if description.can("me", "providesDirectionalDerivative" + "s" * (description.version == 3)):
        pattern.rows = np.repeat(everything, [len(columns) for columns in columns_by_row])
        pattern.columns = np.concatenate(columns_by_row)
        pattern.colours = _colours(pattern)
    return pattern


def _check_dense(size: int, name: str) -> None:
    cause = f"Model Exchange needs a dense matrix for the {size} states of {name}"
    remedy = "Use Co-Simulation (--interface cs), where the FMU has its own solver."
    if size > _MOST_DENSE_STATES:
        raise UsageError(f"{cause}; the limit is {_MOST_DENSE_STATES}", None, remedy)
    if size > _SLOW_DENSE_STATES:
        warn(f"{cause}, which is slow", None, remedy)


def _groups(keys: Indices) -> list[Indices]:
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


def _colours(pattern: Pattern) -> list[Indices]:
    if pattern.band:
        return _groups(pattern.columns % (sum(pattern.band) + 1))
    if 4 * len(pattern.rows) > pattern.size**2:
        return _groups(pattern.columns)
    colour = np.zeros(len(pattern.rows), np.intp)
    taken = np.zeros((pattern.size, pattern.size), bool)
    for entries in _groups(pattern.columns):
        rows = pattern.rows[entries]
        colour[entries] = free = taken[rows].any(axis=0).argmin()
        taken[rows, free] = True
    return _groups(colour)


class DirectionalJacobian:
    def __init__(self, instance: Instance, pattern: Pattern) -> None:
        variables = instance.description.variables
        self._states, self._derivatives = states, derivatives = [
            Batch(instance, [variables[place] for place in places])
            for places in _places(instance.description)
        ]
        arguments: list[object] = []
        for batch in (derivatives, states):
            arguments += [pointer(batch.references), c_size_t(len(batch.references))]
        self._seed, self._product = np.zeros(len(states.buffer)), np.zeros(len(derivatives.buffer))
        for vector in (self._seed, self._product):
            arguments += [pointer(vector), c_size_t(len(vector))][: instance.version - 1]
        self._multiply = instance.bound("GetDirectionalDerivative", *arguments)
        columns, rows = np.array(states.places)[pattern.columns], np.array(derivatives.places)[pattern.rows]
        self._colours = [(entries, np.unique(columns[entries]), rows[entries]) for entries in pattern.colours]

    def fill(self, entries: Floats) -> int:
        """Returns the worst FMI status."""
        worst = 0
        for places, columns, rows in self._colours:
            self._seed[:] = 0
            self._seed[columns] = 1
            worst = max(worst, self._multiply())
            entries[places] = self._product[rows]
        return worst
