"""A figure that goes to a file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bridge.files import PathLike, replacing
from bridge.simulate.formats import check_plot_target

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def drawing(path: PathLike, inches: tuple[float, float]) -> Iterator["Figure"]:
    """The figure is saved when the block succeeds."""
    check_plot_target(path)
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # A name with dollar signs is a name, not a formula.
    with rc_context({"text.parse_math": False, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=inches, layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=120)
