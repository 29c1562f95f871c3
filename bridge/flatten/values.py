"""The values of expressions: typed arrays of terms, and records of them.

An expression is evaluated for many rows at once: the passes of the loops around it, and the elements
of the arrays of components that it stands in. A value has either that many rows, or one for all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bridge.flatten import terms
from bridge.flatten.faults import Mistake, fault
from bridge.flatten.limits import check_size
from bridge.flatten.terms import Rows, Term

Shape = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Kind:
    """A predefined type, or an enumeration."""

    name: str = field(compare=False)
    literals: tuple[str, ...]

    @property
    def is_enumeration(self) -> bool:
        return self not in (REAL, INTEGER, BOOLEAN, STRING)

    @property
    def is_number(self) -> bool:
        return self is REAL or self is INTEGER


# No enumeration can have these literals.
REAL, INTEGER, BOOLEAN, STRING = (Kind(name, ("", name)) for name in ("Real", "Integer", "Boolean", "String"))


@dataclass(eq=False, slots=True)
class Value:
    kind: Kind
    shape: Shape
    term: Term
    """The elements in row-major order, row after row."""
    rows: int = 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def count(self) -> int:
        return self.rows * math.prod(self.shape)

    @property
    def is_constant(self) -> bool:
        return self.term.head is terms.CONSTANT

    def table(self) -> NDArray[Any]:
        """The numbers of a constant, with the rows as axis 0."""
        return terms.column(self.term, self.count).reshape(self.rows, *self.shape)

    def with_term(self, term: Term, kind: Kind | None = None) -> "Value":
        return Value(kind or self.kind, self.shape, term, self.rows)


@dataclass(eq=False, slots=True)
class Record:
    """A record, a connector or an array of them. The shape of each field starts with `shape`."""

    name: str
    shape: Shape
    fields: dict[str, "Data"]
    rows: int = 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Data = Value | Record
D = TypeVar("D", Value, Record, Value | Record)


def scalar(kind: Kind, value: float | str) -> Value:
    return Value(kind, (), terms.constant(value))


def default_term(kind: Kind) -> Term:
    return terms.constant("" if kind is STRING else kind.is_enumeration)


def from_table(kind: Kind, table: NDArray[Any]) -> Value:
    return Value(kind, table.shape[1:], terms.constant(table), len(table))


def record(name: str, shape: Shape, fields: dict[str, Data]) -> Record:
    rows = max((part.rows for part in fields.values()), default=1)
    return Record(name, shape, {key: spread(part, rows) for key, part in fields.items()}, rows)


def describe(data: Data) -> str:
    name = data.name if isinstance(data, Record) else data.kind.name
    return f"{name}{list(data.shape) if data.shape else ''}"


def numbering(data: Data) -> Rows:
    """The place of each element, as an array to rearrange and hand to `gather`."""
    return np.arange(data.rows * data.size).reshape(data.rows, *data.shape)


def extent(places: Rows | int) -> tuple[int, Shape]:
    """The rows and the shape of what `places` picks."""
    return (1, ()) if isinstance(places, int) else (len(places), places.shape[1:])


def gather(data: D, places: Rows | int) -> D:
    """The elements at `places`, whose axis 0 is the row."""
    shape: Shape
    rows, shape = extent(places)
    check_size(rows * math.prod(shape))
    if isinstance(data, Value):
        flat = places if isinstance(places, int) or not data.term.varies else places.ravel()
        return Value(data.kind, shape, terms.take(data.term, flat), rows)
    return _gather_records(data, np.reshape(places, (rows, *shape)))


def _gather_records(records: Record, places: Rows) -> Record:
    fields: dict[str, Data] = {}
    for name, part in records.fields.items():
        own = part.shape[len(records.shape) :]
        starts = places.reshape(places.shape + (1,) * len(own)) * math.prod(own)
        fields[name] = gather(part, starts + np.arange(math.prod(own)).reshape(own))
    return Record(records.name, places.shape[1:], fields, len(places))


def reshaped(data: D, rows: int, shape: Shape) -> D:
    if isinstance(data, Value):
        return Value(data.kind, shape, data.term, rows)
    fields: dict[str, Data] = {
        name: reshaped(part, rows, shape + part.shape[len(data.shape) :])
        for name, part in data.fields.items()
    }
    return Record(data.name, shape, fields, rows)


def spread(data: D, rows: int, leading: Shape = (), trailing: Shape = ()) -> D:
    """Repeat to the given number of rows, and along new axes before and after its own."""
    if rows == data.rows and not leading and not trailing:
        return data
    shape: Shape = leading + data.shape + trailing
    check_size(rows * math.prod(shape))
    if isinstance(data, Value) and not data.term.varies:
        return Value(data.kind, shape, data.term, rows)
    places = numbering(data).reshape((data.rows,) + (1,) * len(leading) + data.shape + (1,) * len(trailing))
    return gather(data, np.broadcast_to(places, (rows, *shape)))


def take_rows(data: D, rows: Rows) -> D:
    if data.rows == 1:
        return data
    check_size(len(rows) * data.size)
    return gather(data, numbering(data)[rows])


def common_kind(values: Sequence[Value]) -> Kind:
    """The type that holds them all. An empty array fits any."""
    kinds = [value.kind for value in values if value.size] or [values[0].kind]
    result = kinds[0]
    for kind in kinds:
        if kind.is_number and result.is_number:
            result = REAL if REAL is kind else result
        elif kind != result:
            raise Mistake(
                f"{result.name} and {kind.name} do not go together", None, conversion_hint(result, kind)
            )
    return result


def conversion_hint(wanted: Kind, given: Kind) -> str:
    if wanted is INTEGER and given is REAL:
        return "Round with integer(x), or divide with div(a, b)."
    if {wanted, given} in ({BOOLEAN, REAL}, {BOOLEAN, INTEGER}):
        return "Write `if b then 1 else 0` for a number, or `x > 0` for a Boolean."
    is_mode = wanted.name.endswith(".Mode") and given is INTEGER
    if is_mode or (wanted.is_number and given.is_enumeration):
        return "Integer(e) gives the number of an enumeration value."
    if wanted.is_enumeration:
        return f"Write a value of that type, such as {wanted.name}.{''.join(wanted.literals[:1])}."
    return f"Write a value of type {wanted.name}."


def converted(data: Data, kind: Kind, what: str) -> Value:
    """The value as one of type `kind`; only Integer to Real is a conversion."""
    if isinstance(data, Value) and (
        data.kind == kind or (kind is REAL and data.kind is INTEGER) or not data.size
    ):
        return data if data.kind is kind else data.with_term(data.term, kind)
    hint = conversion_hint(kind, data.kind) if isinstance(data, Value) else "Name one of its fields."
    raise Mistake(f"{what} must be {kind.name}, but is {describe(data)}", None, hint)


def as_value(data: Data) -> Value:
    if isinstance(data, Record):
        raise fault(f"a whole {data.name} cannot stand here", "Name one of its variables.")
    return data


def paired_fields(parts: Sequence[Data]) -> dict[str, list[Data]]:
    """The fields of records that must be alike, by name."""
    first = parts[0]
    records = [part for part in parts if isinstance(part, Record)]
    if len(records) < len(parts) or any(part.fields.keys() != records[0].fields.keys() for part in records):
        other = next((part for part in parts if describe(part) != describe(first)), parts[-1])
        raise fault(
            f"{describe(first)} and {describe(other)} do not go together", "They need the same fields."
        )
    return {name: [part.fields[name] for part in records] for name in records[0].fields}


def chained(parts: Sequence[Data]) -> Data:
    """All elements of all rows of all parts, as one vector."""
    counts = [part.rows * part.size for part in parts]
    check_size(sum(counts))
    values = [part for part in parts if isinstance(part, Value)]
    if len(values) == len(parts):
        return Value(common_kind(values), (sum(counts),), terms.concatenate([v.term for v in values], counts))
    fields = {}
    for name, columns in paired_fields(parts).items():
        own = same_shape([field.shape[len(part.shape) :] for field, part in zip(columns, parts, strict=True)])
        fields[name] = reshaped(chained(columns), 1, (sum(counts), *own))
    return Record(describe(reshaped(parts[0], 1, ())), (sum(counts),), fields)


def same_shape(shapes: Sequence[Shape], remedy: str = "Give them the same size.") -> Shape:
    for shape in shapes:
        if shape != shapes[0]:
            first, other = (f"size {list(each)}" if each else "a scalar" for each in (shapes[0], shape))
            raise fault(f"the sizes do not match: {first} and {other}", remedy)
    return shapes[0]


def joined(parts: Sequence[Data], axis: int) -> Data:
    """Modelica's `cat`, with the axis counted from 0."""
    same_shape(
        [part.shape[:axis] + part.shape[axis + 1 :] for part in parts], "Only one dimension may differ."
    )
    rows, shape = max(part.rows for part in parts), parts[0].shape
    whole = chained(parts)
    if rows == 1 and math.prod(shape[:axis]) == 1:
        return reshaped(
            whole, 1, (*shape[:axis], sum(part.shape[axis] for part in parts), *shape[axis + 1 :])
        )
    places, start = [], 0
    for part in parts:
        places.append(np.broadcast_to(numbering(part) + start, (rows, *part.shape)))
        start += part.rows * part.size
    return gather(whole, np.concatenate(places, axis + 1))


def stacked(parts: Sequence[Data]) -> Data:
    """`{a, b, ...}`."""
    return joined([reshaped(part, part.rows, (1, *part.shape)) for part in parts], 0)


def merged_rows(pieces: Sequence[tuple[Rows, Data]]) -> Data:
    """The value whose given rows are those of each piece."""
    shape = same_shape([data.shape for _, data in pieces])
    whole = chained([spread(data, len(rows)) for rows, data in pieces])
    order = np.argsort(np.concatenate([rows for rows, _ in pieces]))
    return take_rows(reshaped(whole, len(order), shape), order)


def elementwise(head: terms.Head, kind: Kind, *operands: Value) -> Value:
    """The operation on each element; scalars go with any size."""
    rows = 1
    shape: Shape = ()
    for operand in operands:
        rows = max(rows, operand.rows)
        if operand.shape:
            shape = same_shape([shape, operand.shape]) if shape else operand.shape
    arguments = [spread(each, rows, () if each.shape else shape).term for each in operands]
    return Value(kind, shape, terms.apply(head, *arguments), rows)
