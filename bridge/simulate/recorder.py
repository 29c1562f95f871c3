"""Collecting the rows of a run, and ending it with a result or with a failure that keeps them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import SimulationError, UsageError, listed, warn
from bridge.files import PathLike, partial_name
from bridge.simulate import interrupts
from bridge.simulate.experiment import Experiment
from bridge.simulate.fmi.description import FLOAT_TYPES, Variable
from bridge.simulate.formats import Column, check_target
from bridge.simulate.limits import Limits
from bridge.simulate.names import Names
from bridge.simulate.result import Result
from bridge.simulate.rows import Floats, Rows, SpooledRows, block_height

Progress = Callable[[float], None]
"""Is told the part of the run that is done, from 0 to 1."""
Outputs = str | Iterable[str] | None

_PROGRESS_REPORTS = 2000
# In a system, the name of a component comes first.
_DERIVATIVE = re.compile(r"(^|\.)der\(")


def choose_recorded(variables: Sequence[Variable], outputs: Outputs) -> list[Variable]:
    """What `outputs` names, or else all that varies with time except derivatives."""
    candidates = [variable for variable in variables if variable.is_recordable and variable.name != "time"]
    if outputs is None:
        return [
            variable
            for variable in candidates
            if variable.is_varying and not _DERIVATIVE.search(variable.name)
        ]
    patterns = [outputs] if isinstance(outputs, str) else list(outputs)
    return [candidates[place] for place in Names([variable.name for variable in candidates]).select(patterns)]


class Recorder:
    """Keeps the first and the last row at each time."""

    def __init__(
        self,
        title: str,
        variables: Sequence[Variable],
        experiment: Experiment,
        *,
        is_chosen: bool,
        file: PathLike | None = None,
        progress: Progress | None = None,
    ) -> None:
        """`is_chosen` says that the user named the variables, so that a plot shows them all."""
        self._file = file
        width = len(variables) + 1
        if file is not None:
            check_target(file)
        self._rows = Rows(width) if file is None else SpooledRows(width, Path(file).absolute().parent)
        self._columns = [Column(v.name, v.unit, v.description, v.type not in FLOAT_TYPES) for v in variables]
        featured = (
            [] if is_chosen else [variable.name for variable in variables if variable.causality == "output"]
        )
        self.result = Result(self._columns, self._rows, title, featured)
        self.logs: dict[int, Iterable[str]] = {}
        """The lines that may explain a fault, by the place in a row of the variable at fault."""
        self.last_time = self._time_before = -math.inf
        self._block = np.empty((block_height(width), width))
        self._filled = 0
        self._limits = Limits(variables, experiment.tolerance)
        self._watched: NDArray[np.bool_] | None = None
        self._experiment, self._progress = experiment, progress
        self._next_report = experiment.start if progress else math.inf

    def new_row(self, time: float) -> Floats:
        """A row for the caller to fill, from place 1 on. Pass it to `keep` when it is whole."""
        if self._filled == len(self._block):
            self._flush(self._filled - 1)
        row: Floats = self._block[self._filled]
        row[0] = time
        return row

    def keep(self, time: float) -> None:
        if time == self._time_before:
            self._block[self._filled - 1] = self._block[self._filled]
            return
        self._filled += 1
        self._time_before, self.last_time = self.last_time, time
        if time >= self._next_report:
            self._report(time)

    def keep_if_changed(self, time: float) -> None:
        if not np.array_equal(self._block[self._filled], self._block[self._filled - 1], equal_nan=True):
            self.keep(time)

    def extend(self, rows: Floats) -> None:
        """Add whole rows whose times rise."""
        if len(rows):
            self._flush(self._filled)
            self._store(rows[:-1])
            self._time_before = self.last_time = -math.inf
            self.new_row(0)[:] = rows[-1]
            self.keep(float(rows[-1, 0]))

    def _report(self, time: float) -> None:
        assert self._progress
        span = self._experiment.span
        self._progress((time - self._experiment.start) / span if span else 1.0)
        self._next_report = min(time + span / _PROGRESS_REPORTS, self._experiment.stop)

    def _flush(self, count: int) -> None:
        filled, self._filled = self._filled, 0
        self._store(self._block[:count])
        self._block[: filled - count] = self._block[count:filled]
        self._filled = filled - count

    def _store(self, rows: Floats) -> None:
        """Fail at the first value that stops being finite, which some FMUs give with no error."""
        if not len(rows):
            return
        self._limits.check(rows)
        if self._watched is None:
            self._watched = np.isfinite(rows[0])
            if undefined := [
                f"`{self._columns[place - 1].name}`" for place in np.flatnonzero(np.isnan(rows[0]))
            ]:
                warn(f"these variables are not numbers at the start: {listed(undefined)}")
        faults = ~np.isfinite(rows) & self._watched
        if not faults.any():
            self._rows.append(rows)
            return
        row, place = np.argwhere(faults)[0]
        self._rows.append(rows[:row])
        message = f"`{self._columns[place - 1].name}` is {rows[row, place]} at time {rows[row, 0]:.9g}"
        raise SimulationError(message, None, *self.logs.get(place, ()))

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Complete `result` after the block. A `SimulationError` gets the rows so far, as its `result`."""
        try:
            try:
                with interrupts.deferred():
                    yield
            except SimulationError:
                with suppress(SimulationError):
                    self._flush(self._filled)
                raise
            self._flush(self._filled)
        except SimulationError as error:
            failure = SimulationError(error.message, error.position, *error.notes, *self._save_partial())
            vars(failure)["result"] = self.result
            raise failure from None
        if self._file is not None:
            self.result.save(self._file)

    def _save_partial(self) -> list[str]:
        """Under another name, since a failed command leaves an existing file as it was."""
        if self._file is None or not len(self.result):
            return []
        path = partial_name(self._file)
        try:
            self.result.save(path)
        except UsageError as error:
            return [f"The results so far are lost: {error.message}"]
        return [f"The results so far are in {path}."]
