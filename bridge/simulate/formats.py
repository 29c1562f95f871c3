"""Result files: CSV, and the MATLAB 4 layout that OMEdit and Dymola open."""

import csv
import io
import re
import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO

import numpy as np

from bridge.diagnostics import UsageError
from bridge.files import PathLike, replacing
from bridge.simulate.rows import Rows

# Spreadsheets in many countries start a cell at each semicolon or tab, whatever the file uses.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@\t\r])')
_DOUBLES, _INTEGERS, _TEXT = 0, 20, 51
_LONGEST_DESCRIPTION = 400


class Column(NamedTuple):
    name: str
    unit: str = ""
    description: str = ""
    is_whole: bool = False
    """An Integer, a Boolean or an enumeration."""


def harmless(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
    return _FORMULA_START.sub("'", text)


def write_csv(file: TextIO, columns: Sequence[Column], rows: Rows) -> None:
    names = [harmless(column.name) for column in columns]
    quoting = csv.QUOTE_ALL if any(mark in name for name in names for mark in ";\t\r") else csv.QUOTE_MINIMAL
    csv.writer(file, lineterminator="\n", quoting=quoting).writerow(["time", *names])  # type: ignore[arg-type]
    layout = ",".join(["%r", *("%.0f" if column.is_whole else "%r" for column in columns)]) + "\n"
    for block in rows.blocks():
        file.write("".join([layout % tuple(row) for row in block.tolist()]))


def _save_csv(file: BinaryIO, columns: Sequence[Column], rows: Rows) -> None:
    with io.TextIOWrapper(file, encoding="utf-8", newline="") as text:
        write_csv(text, columns, rows)


def _save_mat(file: BinaryIO, columns: Sequence[Column], rows: Rows) -> None:
    """In the "binTrans" layout each matrix is transposed, so that the file holds one time after another."""

    def header(name: str, kind: int, height: int, width: int) -> None:
        file.write(struct.pack("<5i", kind, height, width, 0, len(name) + 1) + name.encode() + b"\0")

    def texts(name: str, lines: list[bytes]) -> None:
        length = max(map(len, lines)) + 1
        header(name, _TEXT, length, len(lines))
        file.writelines(line.ljust(length, b"\0") for line in lines)

    everything = [Column("time", "s", "Time"), *columns]
    header("Aclass", _TEXT, 4, 11)
    file.write(
        bytes(
            np.array(
                [list(line.ljust(11, b"\0")) for line in (b"Atrajectory", b"1.1", b"", b"binTrans")], "u1"
            ).T.ravel()
        )
    )
    texts("name", [column.name.encode() for column in everything])
    texts(
        "description",
        [
            (c.description[:_LONGEST_DESCRIPTION] + f" [{c.unit}]" * bool(c.unit)).strip().encode()
            for c in everything
        ],
    )
    # For each name: its matrix (0 marks the time), its row there, linear interpolation, no extrapolation.
    header("dataInfo", _INTEGERS, 4, len(everything))
    file.write(
        np.array([(2 * bool(place), place + 1, 0, -1) for place in range(len(everything))], "<i4").tobytes()
    )
    ends = [time for block in rows.blocks() for time in block[[0, -1], 0].tolist()] or [0.0]
    header("data_1", _DOUBLES, 1, 2)
    file.write(struct.pack("<2d", ends[0], ends[-1]))
    header("data_2", _DOUBLES, rows.width, rows.count)
    file.writelines(block.astype("<f8").tobytes() for block in rows.blocks())


_SAVERS: dict[str, Callable[[BinaryIO, Sequence[Column], Rows], None]] = {
    ".csv": _save_csv,
    ".mat": _save_mat,
}


def check_target(path: PathLike, suffixes: Sequence[str] = tuple(_SAVERS), what: str = "a result") -> None:
    """Refuse before a long run what would be refused after it."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise UsageError(f"cannot write {what} to {path}: the name must end in {' or '.join(suffixes)}")
    if not target.absolute().parent.is_dir():
        raise UsageError(f"cannot write {path}: the folder {target.parent} does not exist")
    if target.is_dir():
        raise UsageError(f"cannot write {path}: it is a folder")


def check_plot_target(path: PathLike) -> None:
    check_target(path, (".png", ".svg", ".pdf"), "a plot")


def save(path: PathLike, columns: Sequence[Column], rows: Rows) -> None:
    check_target(path)
    with replacing(path) as scratch, scratch.open("wb") as file:
        _SAVERS[Path(path).suffix.lower()](file, columns, rows)
