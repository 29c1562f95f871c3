"""The picture of a reduction."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from bridge.files import PathLike
from bridge.model.formula import Slots
from bridge.plugins.reduce.census import incidence_as_solved, incidence_as_written
from bridge.plugins.reduce.runs import Subject
from bridge.simulate.drawing import drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_reduction(
    path: PathLike,
    full: Subject,
    reduced: Subject | None,
    errors: Mapping[int, float | None],
    limit: float | None,
) -> None:
    count = 1 + (reduced is not None) + bool(errors)
    with drawing(path, (4.2 * count, 4.2)) as figure:
        panels = iter(figure.subplots(1, count, squeeze=False)[0])
        _incidence(next(panels), "Full model, as written", incidence_as_written(full), np.empty(0, np.int64))
        if reduced is not None:
            _incidence(next(panels), "Reduced model, as solved", *incidence_as_solved(reduced))
        if errors:
            _errors(next(panels), errors, limit)


def _incidence(axes: "Axes", title: str, matrix: sparse.csr_array, implicit: Slots) -> None:
    rows, columns = matrix.nonzero()
    size = max(*matrix.shape, 1)
    is_implicit = np.isin(rows, implicit)
    for chosen, label, colour in ((~is_implicit, None, "C0"), (is_implicit, "implicit", "C3")):
        marker = {
            "markersize": float(np.clip(200 / size, 0.8, 8)),
            "markeredgewidth": 0,
            "rasterized": size > 500,
        }
        axes.plot(columns[chosen], rows[chosen], "s", color=colour, label=label, **marker)  # type: ignore[arg-type]
    axes.set(
        title=title, xlabel="unknown", ylabel="equation", xlim=(-1, size), ylim=(size, -1), aspect="equal"
    )
    if len(implicit):
        axes.legend(loc="upper right", markerscale=3)


def _errors(axes: "Axes", errors: Mapping[int, float | None], limit: float | None) -> None:
    usable = {order: error for order, error in errors.items() if error}
    axes.plot(list(usable), list(usable.values()), "o-")
    for order in (order for order, error in errors.items() if error is None):
        axes.axvline(order, color="0.8", zorder=0)
    if limit is not None:
        axes.axhline(limit, color="C3", linestyle="--", label="limit")
        axes.legend()
    axes.set(title="Measured error", xlabel="states", ylabel="largest error of an output")
    axes.set_yscale("log" if usable else "linear")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
