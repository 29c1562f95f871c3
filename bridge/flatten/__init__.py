"""Syntax tree and libraries to the flat model."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from bridge.diagnostics import ModelError, Position
from bridge.files import PathLike
from bridge.flatten import rounding
from bridge.flatten.assemble import flatten_class
from bridge.flatten.library import Libraries
from bridge.flatten.top import Top
from bridge.model.model import Model
from bridge.syntax.nesting import deep_stack

__all__ = ["chosen_class", "flatten_source"]


def flatten_source(
    source: PathLike,
    *,
    model: str | None = None,
    libraries: Sequence[PathLike] = (),
    overrides: Mapping[str, object] = MappingProxyType({}),
    exact: bool = False,
) -> Model:
    """The flat model of a file, or of a class in a library.

    `model` chooses among the classes of a file. `overrides` gives parameters, start values and inputs
    new values by name: numbers, Booleans, nested sequences of them, or Modelica text.
    With `exact`, an operation on constants that would round stays in the model.
    """
    try:
        with deep_stack(), _collector_paused(), np.errstate(all="ignore"), rounding.watched(exact) as watch:
            flat = flatten_class(Top(Libraries(libraries)).choose(source, model), overrides)
        return replace(flat, is_rounded=watch.has_rounded)
    except RecursionError:
        raise ModelError(
            "the classes, calls and expressions of this model are nested too deeply together",
            Position(str(source)),
            "Look for a class or a function that uses itself.",
        ) from None


def chosen_class(source: PathLike, model: str | None, libraries: Sequence[PathLike]) -> str:
    """The full name of the class that `flatten_source` would flatten."""
    with deep_stack():
        return Top(Libraries(libraries)).choose(source, model).name


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The trees only grow, so the garbage collector would walk them again and again for nothing."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
