"""What the runs of a sweep have given so far, and the file from which an interrupted sweep resumes."""

import json
import zipfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import Position, UsageError, warn
from bridge.files import replacing
from bridge.simulate.rows import Floats

VERSION = 1
STATISTICS = ("final", "min", "max")
WAITING, DONE, FAILED = range(3)


class Tally:
    """The order in which runs are added makes no difference."""

    def __init__(self, runs: int, outputs: int, plotted: int, times: Floats) -> None:
        """The first `plotted` outputs get an envelope, at `times`."""
        self._times = times
        self.states = np.full(runs, WAITING, np.int8)
        self.messages: dict[int, str] = {}
        self.summaries = np.full((runs, outputs, len(STATISTICS)), np.nan)
        self.envelope = np.full((2, plotted, len(times)), np.nan)

    def waiting(self) -> list[int]:
        return np.flatnonzero(self.states == WAITING).tolist()

    def add(self, runs: list[int] | NDArray[np.intp], rows: Floats) -> None:
        """`rows` has a block for each run. Each row starts with its time, which is the same in all blocks."""
        if not len(runs):
            return
        data = np.ascontiguousarray(rows[..., 1:].transpose(0, 2, 1))
        self.summaries[runs] = np.stack([data[..., -1], data.min(axis=2), data.max(axis=2)], axis=2)
        self.states[runs] = DONE
        curves = _interpolated(rows[0, :, 0], data[:, : self.envelope.shape[1]], self._times)
        self._widen(curves.min(axis=0), curves.max(axis=0))

    def fail(self, run: int, message: str) -> None:
        self.states[run], self.messages[run] = FAILED, message

    def absorb(self, runs: list[int], part: "Tally") -> None:
        """`part` is the tally of just these runs."""
        self.messages |= {runs[place]: message for place, message in part.messages.items()}
        self.summaries[runs] = part.summaries
        self._widen(*part.envelope)
        self.states[runs] = part.states

    def _widen(self, least: Floats, most: Floats) -> None:
        np.fmin(self.envelope[0], least, out=self.envelope[0])
        np.fmax(self.envelope[1], most, out=self.envelope[1])

    def save(self, path: Path, key: str) -> None:
        """`key` stands for the model, the runs and the options."""
        header = json.dumps({"version": VERSION, "key": key, "messages": list(self.messages.items())})
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(
                file, header=header, states=self.states, summaries=self.summaries, envelope=self.envelope
            )

    def resume(self, path: Path, key: str) -> None:
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                header = json.loads(str(stored["header"]))
                if header["version"] > VERSION:
                    remedy = "Upgrade mobridge to resume the sweep, or delete the file to start anew."
                    raise UsageError("this journal is from a newer release", Position(str(path)), remedy)
                if header["key"] != key:
                    warn(f"{path} is from a sweep with another model or other options; starting anew")
                    return
                kept = dict(header["messages"]), stored["summaries"], stored["envelope"], stored["states"]
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
            warn(f"{path} is damaged; starting anew")
            return
        self.messages, self.summaries, self.envelope, self.states = kept


def _interpolated(times: Floats, data: Floats, wanted: Floats) -> Floats:
    """Along the last axis. A jump counts with its later value; after the last time there is NaN."""
    before = np.searchsorted(times, wanted, "right") - 1
    curves = data.take(before, axis=-1)
    curves[..., wanted > times[-1]] = np.nan
    between = np.flatnonzero((wanted > times[before]) & (wanted < times[-1]))
    left = before[between]
    share = (wanted[between] - times[left]) / (times[left + 1] - times[left])
    curves[..., between] += share * (data[..., left + 1] - data[..., left])
    return curves
