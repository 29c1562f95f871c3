"""The result of a run."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from bridge.diagnostics import ToolError, counted, install_line
from bridge.files import PathLike
from bridge.simulate import formats
from bridge.simulate.formats import Column
from bridge.simulate.names import Names
from bridge.simulate.rows import Floats, Rows

if TYPE_CHECKING:
    import pandas


class Result:
    """Variables over time. An event gives two rows with the same time: before it, and after it.

    `result["T[3]"]` is one variable, and `result["T"]` the whole array with time as its first axis.
    """

    def __init__(
        self, columns: Sequence[Column], rows: Rows, title: str = "", featured: Sequence[str] = ()
    ) -> None:
        self._columns = columns
        self._rows = rows
        self._title = title
        self._featured = featured
        self.statistics: dict[str, int] = {}
        """The counts that are known: `events`, `steps`, `rhs_calls`, `jacobians`, `factorisations`..."""
        self.terminated = False
        """Whether the model ended the run itself, with `terminate`."""

    @cached_property
    def names(self) -> list[str]:
        """The scalar variables, without `time`."""
        return [column.name for column in self._columns]

    @property
    def time(self) -> Floats:
        return self._data[:, 0].copy()

    @cached_property
    def _data(self) -> Floats:
        return self._rows.array()

    @cached_property
    def _index(self) -> Names:
        return Names(self.names)

    def __len__(self) -> int:
        return self._rows.count

    def __contains__(self, name: str) -> bool:
        return name == "time" or bool(self._index.find(name))

    # Without this, Python would iterate by calling __getitem__ with numbers.
    __iter__ = None

    def __getitem__(self, name: str) -> Floats:
        if name == "time":
            return self.time
        places, shape = self._index.find(name), self._index.shape(name)
        if not places:
            raise KeyError(" ".join([f"The result has no `{name}`.", *self._index.suggestion(name)]))
        if len(places) != math.prod(shape):
            raise KeyError(f"Only some elements of `{name}` were recorded. Ask for them one by one.")
        return self._data[:, np.add(places, 1)].reshape(len(self), *shape)

    def __repr__(self) -> str:
        variables, rows = counted(len(self._columns), "variable"), counted(len(self), "row")
        return f"<Result of {self._title}: {variables}, {rows}>"

    def __getstate__(self) -> dict[str, Any]:
        rows = Rows(self._rows.width)
        rows.append(self._data)
        return {key: value for key, value in vars(self).items() if key not in ("_data", "_index")} | {
            "_rows": rows
        }

    def to_pandas(self) -> "pandas.DataFrame":
        """A column for each scalar, with the time as the index."""
        try:
            import pandas
        except ImportError:
            raise ToolError("pandas is not installed", None, install_line("pandas")) from None
        frame = pandas.DataFrame(
            self._data[:, 1:], pandas.Index(self.time, name="time"), self.names, copy=True
        )
        return frame.astype({column.name: "int64" for column in self._columns if column.is_whole})

    def save(self, path: PathLike | TextIO) -> None:
        """Write a `.csv` file, or a `.mat` file for OMEdit and Dymola. An open text file gets CSV."""
        if hasattr(path, "write"):
            formats.write_csv(path, self._columns, self._rows)  # type: ignore[arg-type]
        else:
            formats.save(path, self._columns, self._rows)

    def plot(self, path: PathLike, names: str | Iterable[str] | None = None) -> None:
        """Draw `names`, or else the model's outputs, to a `.png`, `.svg` or `.pdf` file."""
        from bridge.simulate.plot import plot_rows

        places = self._index.select(names or self._featured or "*") if self._columns else []
        plot_rows(path, self._title, {place + 1: self._columns[place] for place in places}, self._rows)
