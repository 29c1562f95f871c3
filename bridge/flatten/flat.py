"""Flat equations, while their sides are still terms over provisional slots."""

from dataclasses import dataclass
from typing import NamedTuple

from bridge.flatten import terms, values
from bridge.flatten.faults import fault
from bridge.flatten.frames import Check, Frame
from bridge.flatten.limits import unsupported
from bridge.flatten.terms import Term
from bridge.flatten.values import INTEGER, REAL, STRING, Data, Kind, Record
from bridge.model.equations import Origin
from bridge.model.variables import Variability
from bridge.syntax import tree


@dataclass(frozen=True, slots=True)
class Flat:
    left: Term
    right: Term
    count: int
    origin: Origin
    kind: Kind = REAL
    is_reinit: bool = False


class FlatBranch(NamedTuple):
    conditions: list[Term]
    flats: list[Flat]
    checks: list[Check]


class FlatWhen(NamedTuple):
    branches: list[FlatBranch]
    rows: int
    origin: Origin


Item = Flat | FlatWhen


def equated(left: Data, right: Data, frame: Frame, clause: tree.Clause) -> list[Flat]:
    if left.shape != right.shape:
        raise fault(
            f"the sizes of the two sides do not match: {values.describe(left)} and {values.describe(right)}",
            "Make them agree; fill(x, n) repeats a scalar.",
        )
    if isinstance(left, Record) or isinstance(right, Record):
        pairs = values.paired_fields([left, right]).values()
        return [flat for a, b in pairs if not _is_fixed(a, b) for flat in equated(a, b, frame, clause)]
    if not left.size:
        return []
    kind = values.common_kind([left, right])
    if kind is STRING:
        raise unsupported("an equation between Strings")
    is_variable = left.term.head is terms.SLOT and left.term.level > Variability.PARAMETER
    if is_variable and left.kind is INTEGER and (right.term.head is not terms.SLOT or frame.no_events):
        values.converted(right, INTEGER, "the value of an Integer")
    sides = (values.spread(side, frame.rows).term for side in (left, right))
    origin = frame.origin(clause.at, clause.description, left.shape)
    return [Flat(next(sides), next(sides), frame.rows * left.size, origin, kind)]


def _is_fixed(*fields: Data) -> bool:
    """The constants of two records are no unknowns."""
    return all(not isinstance(field, Record) and field.is_constant for field in fields)
