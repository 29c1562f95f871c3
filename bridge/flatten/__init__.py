"""Syntax tree and libraries to the flat model."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from bridge.diagnostics import ModelError, Position
from bridge.files import PathLike
from bridge.flatten.assemble import flatten_class
from bridge.flatten.library import Libraries
from bridge.flatten.top import Top
from bridge.model.model import Model
from bridge.syntax.nesting import deep_stack

__all__ = ["flatten_source"]


def flatten_source(
    source: PathLike,
    *,
    model: str | None = None,
    libraries: Sequence[PathLike] = (),
    overrides: Mapping[str, object] = MappingProxyType({}),
) -> Model:
    """The flat model of a file, or of a class in a library.

    `model` chooses among the classes of a file. `overrides` gives parameters, start values and inputs
    new values by name: numbers, Booleans, nested sequences of them, or Modelica text.
    """
    try:
        with deep_stack(), np.errstate(all="ignore"):
            return flatten_class(Top(Libraries(libraries)).choose(source, model), overrides)
    except RecursionError:
        raise ModelError(
            "the classes, calls and expressions of this model are nested too deeply together",
            Position(str(source)),
            "Look for a class or a function that uses itself.",
        ) from None
