"""Which elements of a function's variables have been assigned, and the warning for using any other.

A variable without a binding has marks: Booleans of its own shape. They are kept in the storage beside it,
so branches merge them and compiled loops carry them like any value.
"""

from typing import NamedTuple

from bridge.diagnostics import warn
from bridge.flatten import terms, values
from bridge.flatten.compiled.capture import parts
from bridge.flatten.frames import Frame
from bridge.flatten.instances import Instance
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING, Data, Record, Value
from bridge.model import operators as op
from bridge.model.equations import Level
from bridge.syntax.source import Place

_DEFAULTS = {REAL: "0", INTEGER: "0", BOOLEAN: "false", STRING: '""'}


class MarksOf(NamedTuple):
    """The key of a variable's marks in the storage."""

    variable: Instance


def marks_like(data: Data, is_assigned: bool) -> Data:
    if isinstance(data, Record):
        fields = {name: marks_like(part, is_assigned) for name, part in data.fields.items()}
        return Record(data.name, data.shape, fields, data.rows)
    return Value(BOOLEAN, data.shape, terms.constant(is_assigned or not data.size), data.rows)


def is_complete(marks: Data) -> bool:
    return all(value.term.equals(1) or not value.size for value in parts(marks))


def same_sizes(first: Data, second: Data) -> bool:
    return [value.shape for value in parts(first)] == [value.shape for value in parts(second)]


def report(marks: Data, data: Data, name: str, problem: str, at: Place, frame: Frame) -> None:
    """Warn now if an element is certain to be unassigned, and otherwise when the run comes to it.

    `problem` has `{}` for the name.
    """
    if isinstance(marks, Record):
        assert isinstance(data, Record)
        for field, part in marks.fields.items():
            if not is_complete(part):
                report(part, data.fields[field], f"{name}.{field}", problem, at, frame)
        return
    if is_complete(marks):
        return
    default = _DEFAULTS.get(values.as_value(data).kind, "the first literal")
    message = f"{problem.replace('{}', 'an element of ' * bool(marks.shape) + name)}, so {default} is used"
    assigned = _all_of_each_row(marks)
    if frame.guard is not None or not assigned.is_constant:
        frame.check(assigned, message, at, Level.WARNING)
    elif (message, at) not in frame.run.reported:
        frame.run.reported.add((message, at))
        warn(message, at.position, "Assign it on every path, or give it a value where it is declared.")


def _all_of_each_row(marks: Value) -> Value:
    if marks.is_constant:
        return values.from_table(BOOLEAN, marks.table().reshape(marks.rows, -1).min(axis=1))
    places = values.numbering(marks).reshape(marks.rows, -1)
    elements = (values.gather(marks, places[:, k]) for k in range(marks.size))
    return values.elementwise(op.And, BOOLEAN, values.scalar(BOOLEAN, True), *elements)
