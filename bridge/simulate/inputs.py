"""Inputs over time, from a table or from arrays, matched to a model's variables."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bridge.diagnostics import Position, UsageError, listed, warn
from bridge.files import PathLike
from bridge.simulate.experiment import Experiment
from bridge.simulate.fmi.description import FLOAT_TYPES, Variable
from bridge.simulate.names import Names, nearest, split_element, tidy
from bridge.simulate.settings import whole_limits
from bridge.simulate.tables import Table

InputSource = PathLike | Mapping[str, ArrayLike]
Floats = NDArray[np.float64]

_NEAR_MATCH = 0.8


@dataclass(frozen=True)
class Signals:
    """Values of `variables`, a row for each time. Continuous ones are linear between rows; others hold."""

    variables: list[Variable]
    times: Floats
    values: Floats

    def slopes(self) -> Floats:
        """The slopes between each row and the next."""
        durations = np.diff(self.times)[:, None]
        continuous = np.array([variable.is_continuous for variable in self.variables])
        changes = np.diff(self.values, axis=0) * continuous
        slopes: Floats = np.divide(changes, durations, out=np.zeros_like(changes), where=durations > 0)
        return slopes

    def warn_if_outside(self, experiment: Experiment) -> None:
        """As with a logger's time stamps: the run would see nothing but the first row."""
        if experiment.start < experiment.stop <= self.times[0] and np.ptp(self.values, axis=0).any():
            warn(
                f"the inputs begin at time {self.times[0]:.12g}, and the run ends at {experiment.stop:.12g}",
                None,
                "Their first row holds throughout. Shift their times, or set --start and --stop.",
            )


def read_signals(source: InputSource, variables: Sequence[Variable]) -> Signals:
    """Match the columns of `source` to the inputs among `variables`."""
    matcher = _Matcher(variables)
    if isinstance(source, str | os.PathLike):
        return _from_table(Table(source), matcher)
    return _from_arrays(source, matcher)


class _Matcher:
    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.inputs = [
            variable for variable in variables if variable.causality == "input" and variable.is_recordable
        ]
        self.names = Names([variable.name for variable in self.inputs])

    def check(self, chosen: list[Variable], others: list[str], position: Position | None) -> None:
        """Refuse what looks like a slip, and mention the columns that are left out."""
        taken: set[str] = set()
        for variable in chosen:
            if variable.name in taken:
                raise UsageError(f"the input `{variable.name}` has more than one column", position)
            taken.add(variable.name)
        unused = [variable.name for variable in self.inputs if variable.name not in taken]
        # A result file holds the model's other variables, and they need no mention.
        varying = (
            {v.name for v in self.variables if v.variability in ("continuous", "discrete")}
            if others
            else set()
        )
        varying |= {split_element(name)[0] for name in varying}
        strangers = [
            name for name in others if name and tidy(name) not in varying and not name.startswith("der(")
        ]
        for name in strangers:
            if near := nearest(name, unused, _NEAR_MATCH) or _same_letters(name, unused):
                remedy = f"Rename it to `{near}`, or to something unlike it if it is not meant as that input."
                raise UsageError(f"the column `{name}` nearly matches the input `{near}`", position, remedy)
        offer = (
            f"The inputs are {listed(f'`{v.name}`' for v in self.inputs)}."
            if self.inputs
            else "There are no inputs."
        )
        if not chosen:
            raise UsageError("no column is named for an input", position, offer)
        if strangers:
            warn(
                f"columns that name no input are ignored: {listed(f'`{name}`' for name in strangers)}",
                position,
                offer,
            )


def _same_letters(name: str, candidates: list[str]) -> str | None:
    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text).casefold()

    return next(
        (
            other
            for other in candidates
            if letters(name) in (letters(other), letters(split_element(other)[0]))
        ),
        None,
    )


def _from_table(table: Table, matcher: _Matcher) -> Signals:
    header = table.position(table.header_line)
    columns, chosen, others = [], [], []
    for column, heading in enumerate(table.headings):
        name, unit = (heading, "") if heading in matcher.names.places else table.name_and_unit(column)
        place = matcher.names.places.get(name, matcher.names.places.get(tidy(name)))
        if column == table.time_column:
            continue
        if place is None:
            others.append(name)
            continue
        _check_unit(matcher.inputs[place], unit or table.name_and_unit(column)[1], header)
        columns.append(column)
        chosen.append(matcher.inputs[place])
    matcher.check(chosen, others, header)
    numbers = table.numbers(columns)
    return _checked(
        Signals(chosen, numbers[:, 0], numbers[:, 1:]), lambda row: table.position(table.line_of(row))
    )


def _check_unit(variable: Variable, unit: str, position: Position) -> None:
    def plain(text: str) -> str:
        return re.sub(r"[\s.*·^()]", "", text.replace("°", "deg").replace("²", "2").replace("³", "3"))

    if unit not in ("", "-") and variable.unit and plain(unit) != plain(variable.unit):
        message = f"the column `{variable.name}` is in `{unit}`, but that input is in `{variable.unit}`"
        raise UsageError(message, position, f"Give its values in `{variable.unit}`.")


def _from_arrays(source: Mapping[str, ArrayLike], matcher: _Matcher) -> Signals:
    if not hasattr(source, "keys") or "time" not in source:
        raise UsageError('inputs must be the path of a table, or a mapping of arrays with the key "time"')
    times = _array(source, "time").ravel()
    if not len(times):
        raise UsageError("the inputs have no times")
    columns, chosen, others = [], [], []
    for name in source:
        if places := matcher.names.find(name):
            values = _array(source, name)
            if values.shape[:1] != times.shape or values.size != len(times) * len(places):
                shape = (len(times), *matcher.names.shape(name))
                raise UsageError(
                    f"the input `{name}` must have the shape {shape}, time first, not {values.shape}"
                )
            columns.append(values.reshape(len(times), -1))
            chosen += [matcher.inputs[place] for place in places]
        elif name != "time":
            others.append(name)
    matcher.check(chosen, others, None)
    return _checked(Signals(chosen, times, np.hstack(columns)), lambda row: Position(f"inputs, index {row}"))


def _array(source: Mapping[str, ArrayLike], name: str) -> Floats:
    try:
        return np.array(source[name], np.float64)
    except (TypeError, ValueError):
        raise UsageError(f"the values of `{name}` in the inputs are not an array of numbers") from None


def _checked(signals: Signals, position: Callable[[int], Position]) -> Signals:
    def refuse(faults: NDArray[np.bool_], message: str) -> None:
        if faults.any():
            raise UsageError(message, position(int(faults.argmax())))

    refuse(~np.isfinite(signals.times), "the time is not a finite number")
    refuse(np.diff(signals.times, prepend=-np.inf) < 0, "the time runs backwards here")
    for variable, values in zip(signals.variables, signals.values.T, strict=True):
        refuse(~np.isfinite(values), f"`{variable.name}` is not a finite number")
        if variable.type == "Boolean":
            refuse((values != 0) & (values != 1), f"`{variable.name}` is a Boolean, so it must be 0 or 1")
        elif variable.type not in FLOAT_TYPES:
            limits = whole_limits(variable)
            faults = (values != np.round(values)) | (values < limits.min) | (values > limits.max)
            refuse(faults, f"`{variable.name}` must be a whole number of type {variable.type}")
    return signals
