"""The checked numbers and settings of one table object."""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from bridge.flatten import terms, values
from bridge.flatten.faults import Mistake
from bridge.flatten.frames import Frame
from bridge.flatten.tables.files import located, read_table
from bridge.flatten.tables.pieces import SPLINES, Extrapolation, Smoothness
from bridge.flatten.values import REAL, Record, Value
from bridge.model.formula import Numbers


class TimeEvents(IntEnum):
    ALWAYS = 1
    AT_JUMPS = 2
    NEVER = 3


@dataclass(frozen=True)
class Table:
    axes: tuple[Numbers, ...]
    values: Numbers
    """With one axis, a column for each output."""
    smoothness: Smoothness
    extrapolation: Extrapolation
    time_events: TimeEvents
    start: Value
    shift: Value

    @property
    def is_held(self) -> bool:
        return self.extrapolation == Extrapolation.HOLD


def table_of(record: Record, kind: str, frame: Frame) -> Table:
    """`kind` is the name of the block. The parameters in its numbers become structural."""

    def setting(name: str, default: Any = None) -> Any:
        if name not in record.fields:
            return default
        frame.run.declarations.rely_on(terms.FALSE, 1, "the coefficients of a table")
        return frame.same_in_all_rows(values.as_value(record.fields[name]), f"the {name} of a table")

    if (file := setting("fileName", "NoName")) == "NoName":
        numbers = np.asarray(setting("table"), float)
    else:
        model = next(each for each in frame.run.declarations.shapes if each.in_model)
        beside = Path([*model.ancestors()][-1].element.at.position.file).parent
        layout = setting("delimiter", ","), int(setting("nHeaderLines", 0))
        numbers = read_table(located(file, frame.scope, beside), setting("tableName"), *layout)
    is_surface = kind == "CombiTable2D"
    if numbers.ndim != 2 or len(numbers) < 1 + is_surface or numbers.shape[1] < 2:
        raise _fault(f"a table of size {list(numbers.shape)} is too small", "Give it points and values.")
    if not np.isfinite(numbers).all():
        raise _fault("a table has a value that is not finite", "Replace it by a number.")
    zero = values.scalar(REAL, 0)
    table = Table(
        (numbers[1:, 0], numbers[0, 1:]) if is_surface else (numbers[:, 0],),
        numbers[1:, 1:] if is_surface else _chosen_columns(numbers, np.asarray(setting("columns"), int)),
        Smoothness(int(setting("smoothness"))),
        Extrapolation(int(setting("extrapolation", Extrapolation.LINEAR))),
        TimeEvents(int(setting("timeEvents", TimeEvents.ALWAYS))),
        *(values.as_value(record.fields.get(name, zero)) for name in ("startTime", "shiftTime")),
    )
    _check(table, may_jump=kind == "CombiTimeTable" and table.smoothness not in SPLINES)
    return table


def _fault(message: str, remedy: str) -> Mistake:
    return Mistake(message, None, remedy)


def _chosen_columns(numbers: Numbers, columns: Any) -> Numbers:
    if (wrong := columns[(columns < 1) | (columns > numbers.shape[1])]).size:
        raise _fault(f"the table has no column {wrong[0]}", f"Keep `columns` within 1:{numbers.shape[1]}.")
    chosen: Numbers = numbers[:, columns - 1]
    return chosen


def _check(table: Table, may_jump: bool) -> None:
    for x in table.axes:
        steps = np.diff(x)
        if (wrong := np.flatnonzero(steps < 0 if may_jump else steps <= 0)).size:
            raise _fault(
                f"the points of a table must rise, but {x[wrong[0] + 1]:g} follows {x[wrong[0]]:g}",
                "Sort them. Only a time table of straight or constant segments may have a point twice.",
            )
        if table.extrapolation == Extrapolation.PERIODIC and len(x) > 1 and x[0] == x[-1]:
            raise _fault("a periodic table has the period 0", "Let its last point lie after its first.")
    if len(table.axes) == 2 and table.smoothness in SPLINES - {Smoothness.AKIMA}:
        raise _fault(
            "a table of two arguments has no monotone or modified splines", "Choose ContinuousDerivative."
        )
