"""What the user asks of a reduction, checked before any work is done."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from bridge.diagnostics import UsageError
from bridge.files import PathLike
from bridge.model.model import Model
from bridge.plugins.reduce import METHODS
from bridge.plugins.reduce.dependence import output_slots, varying_slots
from bridge.simulate.formats import check_target
from bridge.simulate.names import Names


@dataclass(frozen=True)
class Request:
    file: PathLike | None
    max_error: float | None
    order: int | None
    method: str | None
    estimate: bool
    correct: bool
    tabulate: float | None
    table_memory: float | None

    def __post_init__(self) -> None:
        for name in ("max_error", "tabulate", "table_memory"):
            if getattr(self, name) is not None:
                require_positive("--" + name.replace("_", "-"), getattr(self, name))
        if self.order is not None and not (isinstance(self.order, Integral) and self.order >= 1):
            raise UsageError(f"--order must be a whole number from 1, not {self.order!r}")
        if self.order is not None and self.max_error is not None:
            raise UsageError("--order and --max-error exclude each other", None, "Give one of them.")
        if self.method not in (None, *METHODS):
            raise UsageError(f"there is no method {self.method!r}", None, "Choose pod or balanced.")
        for name in ("method", "estimate", "correct"):
            if getattr(self, name) and not self.projects:
                raise UsageError(
                    f"--{name} belongs to a projection", None, "Give --order or --max-error too."
                )
        if self.file is not None:
            check_target(self.file, (".fmu", ".mo"), "a model")
        if self.tabulate is not None and self.suffix != ".fmu":
            raise UsageError("only an FMU can hold the tables of --tabulate", None, "Write an .fmu file.")
        if self.table_memory is not None and self.tabulate is None:
            raise UsageError("--table-memory needs --tabulate")

    @property
    def projects(self) -> bool:
        return self.order is not None or self.max_error is not None

    @property
    def suffix(self) -> str:
        return "" if self.file is None else Path(self.file).suffix.lower()


def require_positive(what: str, value: object) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise UsageError(f"{what} must be a positive number, not {value!r}")


def output_names(model: Model, patterns: str | Iterable[str] | None) -> list[str]:
    """The variables on which the error is measured."""
    names = np.array([name for variable in model.variables for name in variable.element_names()], object)
    visible = varying_slots(model) & model.per_slot(lambda variable: not variable.internal)
    if patterns is None:
        chosen = names[visible & output_slots(model)].tolist()
    else:
        chosen = names[visible][Names(names[visible].tolist()).select(patterns)].tolist()
    if not chosen:
        raise UsageError(
            f"{model.name} has no outputs, so nothing says what to keep",
            model.position,
            "Name the variables that matter with --output, or declare them `output`.",
        )
    return list(chosen)
