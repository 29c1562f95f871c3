"""What the runs of a sweep have given so far, and the file from which an interrupted sweep resumes."""

import json
import zipfile
from pathlib import Path

import numpy as np

from bridge.diagnostics import warn
from bridge.files import replacing
from bridge.simulate.sweep.runner import Outcome

VERSION = 1
STATISTICS = ("final", "min", "max")
WAITING, DONE, FAILED = range(3)


class Tally:
    """The order in which runs are added makes no difference."""

    def __init__(self, runs: int, outputs: int, plotted: int, times: int) -> None:
        self.states = np.full(runs, WAITING, np.int8)
        self.messages: dict[int, str] = {}
        self.summaries = np.full((runs, outputs, len(STATISTICS)), np.nan)
        self.envelope = np.full((2, plotted, times), np.nan)

    def add(self, run: int, outcome: Outcome) -> None:
        if outcome.message:
            self.messages[run] = outcome.message
        if outcome.summary is not None and outcome.curves is not None:
            self.summaries[run] = outcome.summary
            np.fmin(self.envelope[0], outcome.curves, out=self.envelope[0])
            np.fmax(self.envelope[1], outcome.curves, out=self.envelope[1])
        self.states[run] = FAILED if outcome.summary is None else DONE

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
                if (header["version"], header["key"]) != (VERSION, key):
                    warn(f"{path} is from a sweep with another model or other options; starting anew")
                    return
                kept = dict(header["messages"]), stored["summaries"], stored["envelope"], stored["states"]
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
            warn(f"{path} is damaged; starting anew")
            return
        self.messages, self.summaries, self.envelope, self.states = kept
