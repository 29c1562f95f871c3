"""The result of a sweep."""

import csv
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import counted
from bridge.files import PathLike, replacing
from bridge.simulate.drawing import drawing
from bridge.simulate.formats import check_target, harmless
from bridge.simulate.rows import Floats
from bridge.simulate.sweep.runner import Runner
from bridge.simulate.sweep.tally import DONE, FAILED, STATISTICS, Tally


class Sweep:
    """A row for each run. `sweep["Tf"]`, `sweep["max(T)"]` and `sweep["status"]` are columns.

    A failed run has the status `failed`, a `message`, and NaN for its results.
    """

    def __init__(self, title: str, runner: Runner, values: Floats, tally: Tally) -> None:
        self._title, self._values, self._tally = title, values, tally
        self._varied, self._outputs, self._times = runner.varied, runner.outputs, runner.times
        self._plotted = runner.outputs[: runner.plotted]

    @property
    def names(self) -> list[str]:
        results = (f"{statistic}({name})" for name in self._outputs for statistic in STATISTICS)
        return ["run", *self._varied, "status", *results, "message"]

    @property
    def failures(self) -> dict[int, str]:
        """The message of each failed run, by its number from 1."""
        return {
            run + 1: self._tally.messages[run]
            for run in np.flatnonzero(self._tally.states == FAILED).tolist()
        }

    @property
    def ok(self) -> bool:
        return bool((self._tally.states == DONE).all())

    def __len__(self) -> int:
        return len(self._values)

    # Without this, Python would iterate by calling __getitem__ with numbers.
    __iter__ = None

    def __getitem__(self, name: str) -> NDArray[Any]:
        return np.array(dict(zip(self.names, self._columns(), strict=True))[name])

    def __repr__(self) -> str:
        return f"<Sweep of {self._title}: {counted(len(self), 'run')}, {len(self.failures)} failed>"

    def envelope(self, name: str) -> tuple[Floats, Floats, Floats]:
        """Times, and the least and the greatest value of any successful run at each."""
        place = {name: place for place, name in enumerate(self._plotted)}[name]
        return (
            self._times.copy(),
            self._tally.envelope[0, place].copy(),
            self._tally.envelope[1, place].copy(),
        )

    def save(self, path: PathLike | TextIO) -> None:
        """Write the table as CSV."""
        if hasattr(path, "write"):
            self._write(path)  # type: ignore[arg-type]
            return
        check_target(path, (".csv",), "a sweep")
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            self._write(file)

    def plot(self, path: PathLike) -> None:
        """Draw the envelopes to a `.png`, `.svg` or `.pdf` file."""
        names = self._plotted
        with drawing(path, (8, 1.2 + 2 * len(names))) as figure:
            panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
            for axes, name in zip(panels, names, strict=True):
                axes.fill_between(*self.envelope(name), facecolor="lightsteelblue", edgecolor="tab:blue")
                axes.set_ylabel(name)
                axes.ticklabel_format(useOffset=False)
                axes.margins(x=0)
                axes.grid(alpha=0.3)
            left_out = f", without {len(self.failures)} that failed" if self.failures else ""
            panels[0].set_title(f"{self._title}: the envelope of {counted(len(self), 'run')}{left_out}")
            panels[-1].set_xlabel("time")

    def _columns(self) -> Iterator[Any]:
        yield np.arange(1, len(self) + 1)
        yield from self._values.T
        yield np.where(self._tally.states == DONE, "ok", "failed")
        yield from self._tally.summaries.reshape(len(self), -1).T
        yield [self._tally.messages.get(run, "") for run in range(len(self))]

    def _write(self, file: TextIO) -> None:
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
        writer.writerow(map(harmless, self.names))
        for run, summary in enumerate(self._tally.summaries.reshape(len(self), -1)):
            done = self._tally.states[run] == DONE
            results = summary.tolist() if done else [""] * len(summary)
            # A spreadsheet that splits at semicolons would cut the message up.
            message = harmless(self._tally.messages.get(run, "").replace(";", ","))
            writer.writerow(
                [run + 1, *self._values[run].tolist(), "ok" if done else "failed", *results, message]
            )
