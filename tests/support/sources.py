"""Models from text, and values from results."""

from pathlib import Path

import numpy as np

import bridge

EXAMPLES = Path(__file__).parents[2] / "examples"


def source_file(folder, body, name="M"):
    """A file with one model. The first line of `body` is line 2."""
    path = folder / f"{name}.mox"
    path.write_text(f"model {name}\n{body.strip(chr(10)).rstrip()}\nend {name};\n", encoding="utf-8")
    return path


def load_body(folder, body, **options):
    return bridge.load(source_file(folder, body), **options)


def rows_at(result, time, within=1e-6):
    """The rows at a time: of an event, the first is before it and the last after it."""
    rows = np.flatnonzero(np.abs(result.time - time) <= within)
    assert len(rows), f"no row at time {time}"
    return rows


def jump_times(result, name):
    """The times at which a variable differs between two rows of one instant."""
    return result.time[1:][(np.diff(result.time) == 0) & (np.abs(np.diff(result[name])) > 1e-9)]
