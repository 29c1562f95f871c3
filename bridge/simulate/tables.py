"""The one reader for tables of values over time, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import Position, UsageError, counted
from bridge.files import PathLike, read_text

Row = tuple[int, list[str]]
"""A line number and the cells."""

_NOT_TEXT = (".xlsx", ".xlsm", ".ods", ".numbers", ".mat", ".parquet")
_DELIMITERS = ",;\t| "
_MOST_ROWS_ABOVE_HEADER = 50
_TIME = re.compile(
    r"time(?:\s*[\[(](?P<unit>.*)[\])]|(?:\s*[/_]\s*|\s+in\s+)(?P<bare>m?s|sec|seconds|min|h))?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"(.*\S)\s*\[([^][]*[^][\d,\s][^][]*)\]|(.*\S)\s+[\[(](.*)[\])]")
_SECONDS = ("", "s", "sec", "secs", "second", "seconds", "-", "1")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# In any language: #N/A, #NV, #DIV/0!, #¡VALOR!, #NAME?
_SPREADSHEET_ERROR = re.compile(r"#(N/[ABD]|NV|[¡¿]?[^\sa-z#]+[!?])")
_WORDS = {"true": "1", "false": "0"}


class Table:
    """A CSV file with a time column. Only the columns that are asked for need to hold numbers."""

    def __init__(self, path: PathLike) -> None:
        self._path = str(path)
        if Path(path).suffix.lower() in _NOT_TEXT:
            raise UsageError("only tables in text can be read", Position(self._path), "Save it as CSV.")
        self._text = read_text(path)
        self._delimiter, self.header_line, self.headings = self._find_header()
        self._rows = [row for row in self._split(self._delimiter) if row[0] > self.header_line]
        self.time_column = next(place for place, cell in enumerate(self.headings) if _TIME.fullmatch(cell))
        self._units = self._take_units_row()
        self._check_shape()

    def position(self, line: int) -> Position:
        return Position(
            self._path, line, text=next(islice(io.StringIO(self._text), line - 1, None), "").rstrip()
        )

    def line_of(self, row: int) -> int:
        return self._rows[row][0]

    def name_and_unit(self, column: int) -> tuple[str, str]:
        """From a heading like `tau [N.m]`, or from the row of units."""
        heading = self.headings[column]
        if time := _TIME.fullmatch(heading):
            name, unit = "time", time["unit"] or time["bare"] or ""
        elif match := _WITH_UNIT.fullmatch(heading):
            name, unit = match[1] or match[3], match[2] or match[4]
        else:
            name, unit = heading, ""
        return name, (unit or self._units.get(column, "")).strip()

    def numbers(self, columns: list[int]) -> NDArray[np.float64]:
        """The times and then the given columns, with a row for each row of the file."""
        unit = self.name_and_unit(self.time_column)[1]
        if unit.lower() not in _SECONDS:
            remedy = "Give it in the model's own time, in a column named `time`."
            raise UsageError(
                f"the time is in `{unit}`, not in seconds", self.position(self.header_line), remedy
            )
        columns = [self.time_column, *columns]
        cells = [self._cell(row, column) for row in self._rows for column in columns]
        self._check_decimal_marks(cells, len(columns))
        return np.array([float(cell.replace(",", ".")) for cell in cells]).reshape(-1, len(columns))

    def _split(self, delimiter: str) -> Iterator[Row]:
        """The rows that are neither blank nor comments."""
        reader = csv.reader(io.StringIO(self._text), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip().strip("\ufeff\u200b\x1a") for cell in row]
                if any(cells) and not _is_comment(cells[0]):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise UsageError(f"this is not a table: {error}", self.position(reader.line_num)) from None

    def _find_header(self) -> tuple[str, int, list[str]]:
        """The last row with a time heading above the numbers, since a title may have the word too."""
        for delimiter in _DELIMITERS:
            found = None
            for line, cells in islice(self._split(delimiter), _MOST_ROWS_ABOVE_HEADER):
                headings = _rejoin_subscripts([cells[0].lstrip("# "), *cells[1:]])
                times = [place for place, cell in enumerate(headings) if _TIME.fullmatch(cell)]
                if times and len(headings) > 1:
                    found = (delimiter, line, headings), times[0]
                elif found and found[1] < len(cells) and _NUMBER.fullmatch(cells[found[1]]):
                    break
            if found:
                return found[0]
        raise UsageError(
            "the table has no header row with `time` and the name of an input",
            Position(self._path),
            "Start it with a row like `time,u1,u2`.",
        )

    def _take_units_row(self) -> dict[int, str]:
        if not self._rows or any(map(_is_value, self._rows[0][1])):
            return {}
        cells = self._rows[0][1]
        if self.time_column < len(cells) and cells[self.time_column] == "1":
            return {}
        return {
            column: re.sub(r"^[\[(](.*)[\])]$", r"\1", cell)
            for column, cell in enumerate(self._rows.pop(0)[1])
        }

    def _check_shape(self) -> None:
        if not self._rows:
            raise UsageError("the table has no rows below its header", self.position(self.header_line))
        if sum(bool(_TIME.fullmatch(heading)) for heading in self.headings) > 1:
            raise UsageError("the table has more than one time column", self.position(self.header_line))
        width = len(self.headings)
        while not self.headings[width - 1]:
            width -= 1
        for line, cells in self._rows:
            if any(cells[width:]):
                raise UsageError(
                    f"this row has more cells than the {counted(width, 'heading')}",
                    self.position(line),
                    "With decimal commas, separate the cells by semicolons or tabs.",
                )

    def _cell(self, row: Row, column: int) -> str:
        line, cells = row
        cell = cells[column] if column < len(cells) else ""
        if _NUMBER.fullmatch(cell):
            return cell
        plain = _WORDS.get(cell.lower(), cell.replace("−", "-"))
        if _NUMBER.fullmatch(plain):
            return plain
        fault = f"holds `{cell}`, which is not a plain number" if cell else "is empty"
        raise UsageError(f"the cell for `{self.headings[column]}` {fault}", self.position(line))

    def _check_decimal_marks(self, cells: list[str], width: int) -> None:
        """Refuse numbers like 1,500 where the mark may as well separate thousands."""
        marked = {mark: [place for place, cell in enumerate(cells) if mark in cell] for mark in ".,"}
        unusual = marked["." if self._delimiter == ";" else ","]
        if all(marked.values()):
            place, fault = (
                max(places[0] for places in marked.values()),
                "the table has both points and commas",
            )
        elif unusual and all(_MAYBE_GROUPED.fullmatch(cells[place]) for place in unusual):
            place, fault = unusual[0], "its mark may separate decimals or thousands"
        else:
            return
        raise UsageError(
            f"`{cells[place]}` is ambiguous: {fault}",
            self.position(self.line_of(place // width)),
            "Write all numbers with decimal points and no thousands separator, with commas between cells.",
        )


def _is_value(cell: str) -> bool:
    """Whether the cell cannot be a unit, as `1` and `1/s` can."""
    is_number = re.match(r"[-+−.,]*\d", cell) and cell != "1" and "/" not in cell
    return bool(is_number or _SPREADSHEET_ERROR.fullmatch(cell))


def _is_comment(first_cell: str) -> bool:
    """Neither NumPy's `# time` header nor a spreadsheet's error, which must not hide its row, is one."""
    if not first_cell.startswith("#"):
        return False
    return not (_TIME.fullmatch(first_cell.lstrip("# ")) or _SPREADSHEET_ERROR.fullmatch(first_cell))


def _rejoin_subscripts(cells: list[str]) -> list[str]:
    """Mend `A[1,2]`, where it was written without quotes."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.search(r"\[[\d,]+$", joined[-1]):
            joined[-1] += f",{cell}"
        else:
            joined.append(cell)
    return joined
