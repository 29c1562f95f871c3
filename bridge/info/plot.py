"""Drawing an incidence matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import UsageError
from bridge.files import PathLike
from bridge.simulate.drawing import drawing

MOST_LABELS = 50

_MOST_CELLS = 400
_MOST_OUTLINES = 400


@dataclass(frozen=True, eq=False)
class Incidence:
    title: str
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    row_names: Sequence[str]
    column_names: Sequence[str]
    loops: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """For each algebraic loop, its first row and its size."""


def draw(incidence: Incidence, path: PathLike) -> None:
    from matplotlib.patches import Rectangle

    height, width = len(incidence.row_names), len(incidence.column_names)
    if not height or not width:
        raise UsageError("the incidence matrix is empty, so there is nothing to plot")
    # A cell of a large matrix is filled if any of its entries is, so that none vanishes in the picture.
    cells = np.zeros((min(height, _MOST_CELLS), min(width, _MOST_CELLS)))
    cells[incidence.rows * cells.shape[0] // height, incidence.columns * cells.shape[1] // width] = 1
    with drawing(path, (7.5, 7.5)) as figure:
        axes = figure.subplots()
        extent = (0.5, width + 0.5, height + 0.5, 0.5)
        axes.imshow(cells, "Blues", vmin=0, vmax=1.2, extent=extent, aspect="auto", interpolation="none")
        largest = incidence.loops[np.argsort(-incidence.loops[:, 1])[:_MOST_OUTLINES]]
        for first, size in largest.tolist():
            corner = (first + 0.5, first + 0.5)
            axes.add_patch(Rectangle(corner, size, size, fill=False, color="tab:red", linewidth=1.5))
        if height <= MOST_LABELS:
            axes.set_yticks(range(1, height + 1), incidence.row_names, fontsize=8)
        if width <= MOST_LABELS:
            axes.set_xticks(range(1, width + 1), incidence.column_names, fontsize=8, rotation=90)
        axes.set_title(incidence.title + ("\nalgebraic loops are outlined" if len(largest) else ""))
