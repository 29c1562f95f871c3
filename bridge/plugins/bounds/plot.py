"""Boxes and sampled steady states: a plane for two variables, and otherwise an interval for each."""

from typing import TYPE_CHECKING

import numpy as np

from bridge.files import PathLike
from bridge.plugins.bounds.report import Bounds, Case, assignments
from bridge.simulate.drawing import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CASES = 12
_MOST_SAMPLES = 400
_MOST_LABELS = 32
_PROVEN, _SAMPLED = "tab:blue", "tab:orange"


def plot_bounds(bounds: Bounds, path: PathLike) -> None:
    cases = bounds.cases[:_MOST_CASES]
    columns = min(len(cases), 3)
    rows = -(-len(cases) // columns)
    with drawing(path, (2 + 4 * columns, 0.5 + 4 * rows)) as figure:
        for place, case in enumerate(cases, 1):
            axes = figure.add_subplot(rows, columns, place)
            axes.set_title(assignments(case.parameters))
            if case.hull is None:
                axes.text(0.5, 0.5, "no steady state", ha="center", transform=axes.transAxes)
                continue
            (_plane if len(bounds.variables) in (2, 3) else _intervals)(axes, bounds.variables, case)
        if drawn := next((axes for axes in figure.axes if axes.has_data()), None):
            handles = drawn.get_legend_handles_labels()
            figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, markerscale=3)
        more = f" (the first {len(cases)} of {len(bounds.cases)} cases)" * (len(cases) < len(bounds.cases))
        figure.suptitle(f"Steady states of {bounds.model}{more}")


def _plane(axes: "Axes", names: list[str], case: Case) -> None:
    from matplotlib.collections import PolyCollection

    corners = np.stack([case.boxes[:, 0, [0, 1, 1, 0]], case.boxes[:, 1, [0, 0, 1, 1]]], axis=-1)
    axes.add_collection(
        PolyCollection(list(corners), color=_PROVEN, linewidths=0.6, label="proven boxes", rasterized=True)
    )
    samples = case.samples[:: 1 + len(case.samples) // _MOST_SAMPLES]
    axes.plot(*samples.T[:2], ".", color=_SAMPLED, markersize=2, label="sampled steady states")
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.ticklabel_format(useOffset=False)


def _intervals(axes: "Axes", names: list[str], case: Case) -> None:
    places = np.arange(len(names))
    for number, piece in enumerate(case.pieces):
        for ranges, colour, width, label in (
            (piece.hull, _PROVEN, 6, "proven"),
            (piece.sampled, _SAMPLED, 2, "sampled"),
        ):
            if ranges:
                lo, hi = np.array(list(ranges.values())).T
                axes.vlines(
                    places, lo, hi, colour, linewidth=width, capstyle="round", label="" if number else label
                )
    step = 1 + (len(names) - 1) // _MOST_LABELS
    axes.set_xticks(places[::step], names[::step], rotation=90, fontsize="small")
