"""Drawing a result: one panel for each unit or array, over a shared time axis."""

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bridge.diagnostics import UsageError, warn
from bridge.files import PathLike
from bridge.simulate.drawing import drawing
from bridge.simulate.formats import Column
from bridge.simulate.names import split_element
from bridge.simulate.rows import Floats, Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 8
_MOST_LINES = 50
_MOST_LABELS = 8
_MOST_POINTS = 20_000


def plot_rows(path: PathLike, title: str, columns: Mapping[int, Column], rows: Rows) -> None:
    """`columns` are those to draw, by their place in a row."""
    if not columns:
        raise UsageError("the result has no variables to plot")
    panels = _panels(columns)
    with drawing(path, (8, 1.2 + 2 * len(panels))) as figure:
        all_axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, places in zip(all_axes, panels, strict=True):
            _draw(axes, [columns[place] for place in places], _thinned(rows, places))
        all_axes[0].set_title(title)
        all_axes[-1].set_xlabel("time")


def _panels(columns: Mapping[int, Column]) -> list[list[int]]:
    arrays: dict[str, list[int]] = defaultdict(list)
    for place, column in columns.items():
        arrays[split_element(column.name)[0]].append(place)
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for name, places in arrays.items():
        unit = columns[places[0]].unit
        groups[("unit", unit) if unit and len(places) == 1 else ("name", name)] += places
    if len(groups) > _MOST_PANELS:
        warn(
            f"the plot shows the first {_MOST_PANELS} of {len(groups)} groups of variables",
            None,
            "Choose with --output.",
        )
    return [
        [places[round(place)] for place in np.linspace(0, len(places) - 1, min(len(places), _MOST_LINES))]
        for places in list(groups.values())[:_MOST_PANELS]
    ]


def _thinned(rows: Rows, places: list[int]) -> Floats:
    """The time and the given columns. A long run keeps only the extremes of each stretch, so peaks stay."""
    stretch = 2 * rows.count // _MOST_POINTS
    kept = [np.zeros((0, len(places) + 1))]
    for block in rows.blocks():
        chosen = block[:, [0, *places]]
        if stretch > 4:
            starts = np.arange(0, len(chosen), stretch)
            low, high = np.minimum.reduceat(chosen, starts), np.maximum.reduceat(chosen, starts)
            rising = chosen[starts] <= chosen[np.minimum(starts + stretch, len(chosen)) - 1]
            chosen = np.hstack([np.where(rising, low, high), np.where(rising, high, low)]).reshape(
                -1, chosen.shape[1]
            )
        kept.append(chosen)
    return np.concatenate(kept)


def _draw(axes: "Axes", columns: list[Column], data: Floats) -> None:
    from matplotlib import colormaps

    if len(columns) > _MOST_LABELS:
        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, len(columns))))
    lines = [
        axes.plot(
            data[:, 0], values, drawstyle="steps-post" if column.is_whole else "default", linewidth=1.4
        )[0]
        for column, values in zip(columns, data.T[1:], strict=True)
    ]
    labelled = np.linspace(0, len(columns) - 1, min(len(columns), _MOST_LABELS)).round().astype(int)
    axes.legend(
        [lines[place] for place in labelled],
        [columns[place].name for place in labelled],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    axes.set_ylabel(columns[0].unit)
    axes.ticklabel_format(useOffset=False)
    axes.margins(x=0)
    axes.grid(alpha=0.3)
