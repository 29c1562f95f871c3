"""`--set`: values for parameters, start values and inputs, given from outside the model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bridge.diagnostics import ModelError, UsageError, listed
from bridge.flatten import rounding, terms, values
from bridge.flatten.faults import fault, suggestion
from bridge.flatten.instances import Instance
from bridge.flatten.modifiers import Binding
from bridge.flatten.terms import Rows, Term
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING, Kind, Value
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.parser import parse_expression

if TYPE_CHECKING:
    from bridge.flatten.declarations import Declarations


@dataclass(eq=False)
class _Entry:
    name: str
    reference: tree.Reference
    given: object
    used: bool = False

    def refusal(self, reason: str, *notes: str) -> UsageError:
        return UsageError(f"cannot set {self.name}: {reason}", None, *notes)


class Overrides:
    def __init__(self, given: Mapping[str, object], root: Instance) -> None:
        self._root = root
        self._entries: dict[tuple[str, ...], list[_Entry]] = {}
        for name, value in given.items():
            reference = _parsed_name(name)
            key = tuple(part.name for part in reference.parts)
            self._entries.setdefault(key, []).append(_Entry(name, reference, value))

    def first_names(self) -> set[str]:
        return {key[0] for key in self._entries}

    def _entries_for(self, variable: Instance) -> list[_Entry]:
        """A whole array first, so that its elements win."""
        if not self._entries or not variable.in_model:
            return []
        key = tuple(each.element.name for each in variable.ancestors() if each.parent)[::-1]
        return sorted(self._entries.get(key, []), key=_subscript_count)

    def whole(self, variable: Instance) -> Binding | None:
        entries = self._entries_for(variable)
        return self._binding(entries[0], variable) if entries and not _subscript_count(entries[0]) else None

    def applied(self, declarations: Declarations, variable: Instance, term: Term | None) -> Term | None:
        """`term`, a row for each element of the variable, with the overrides in place."""
        count = declarations.count(variable)
        for entry in self._entries_for(variable):
            entry.used = True
            try:
                _check_settable(variable, declarations.variability(variable))
                value = values.as_value(declarations.evaluated(self._binding(entry, variable)))
                if variable.kind is REAL and rounding.is_exact() and not value.is_constant:
                    value = values.converted(value, REAL, "the value")
                else:
                    value = _coerced(declarations.known(value, "the value"), variable.kind or REAL)
                chosen, places = _chosen(entry, declarations, variable, value)
            except ModelError as error:
                raise entry.refusal(error.message, *error.notes) from None
            old = term or values.default_term(value.kind)
            both = terms.concatenate([old, value.term], [count, value.count])
            term = terms.take(both, np.where(chosen, count + places, np.arange(count)))
        return term

    def check_all_used(self, names: Iterable[str]) -> None:
        for entry in (entry for entries in self._entries.values() for entry in entries if not entry.used):
            remedy = suggestion(entry.name, names, "`mobridge info` lists the names.")
            raise entry.refusal("the model has no parameter or variable of that name", remedy)

    def _binding(self, entry: _Entry, variable: Instance) -> Binding:
        given, kind, scope = entry.given, variable.kind or REAL, self._root.scopes[0]
        if not isinstance(given, str):
            return Binding(entry.reference, scope, value=_from_python(entry))
        word = given.strip().rpartition(".")[2]
        if kind is STRING and not given.startswith(('"', "{")):
            return Binding(entry.reference, scope, value=values.scalar(STRING, given))
        if kind is BOOLEAN and word in ("True", "False"):
            return Binding(entry.reference, scope, value=values.scalar(kind, word == "True"))
        if kind.is_enumeration and word.isidentifier() and word not in kind.literals:
            raise entry.refusal(
                f"{kind.name} has no value {word}", f"Its values are {listed(kind.literals)}."
            )
        if kind.is_enumeration and word in kind.literals:
            return Binding(entry.reference, scope, value=values.scalar(kind, kind.literals.index(word) + 1))
        try:
            return Binding(parse_expression(given, f"--set {entry.name}"), scope)
        except ModelError as error:
            raise entry.refusal(error.message, "Write a Modelica value: 2.5, true or {1, 2, 3}.") from None


def _parsed_name(name: str) -> tree.Reference:
    try:
        reference = parse_expression(name, "--set")
    except ModelError:
        reference = None
    if not isinstance(reference, tree.Reference):
        raise UsageError(
            f"cannot set {name}: that is not a name", None, "Write one like k, T[3] or pipe.length."
        )
    return reference


def _subscript_count(entry: _Entry) -> int:
    return sum(len(part.subscripts) for part in entry.reference.parts)


def _from_python(entry: _Entry) -> Value:
    try:
        table = np.asarray([entry.given])
    except ValueError:
        table = np.array([None])
    kind = {"b": BOOLEAN, "i": INTEGER, "u": INTEGER, "f": REAL}.get(table.dtype.kind)
    if kind is None or not np.isfinite(table).all():
        raise entry.refusal("the value is not a finite number, a Boolean or a regular array of them")
    return values.from_table(kind, table)


def _coerced(value: Value, kind: Kind) -> Value:
    """Numbers may stand for the Integers, Booleans and enumeration values that they equal."""
    if value.kind.is_number and kind is not STRING:
        table = value.table()
        allowed = [0, 1] if kind is BOOLEAN else range(1, len(kind.literals) + 1)
        if (table == np.round(table)).all() and (kind is INTEGER or np.isin(table, allowed).all()):
            return value.with_term(value.term, kind)
    return values.converted(value, kind, "the value")


def _check_settable(variable: Instance, variability: Variability) -> None:
    at = variable.element.at.position
    if variability == Variability.CONSTANT:
        raise fault("it is a constant", f"Declare it as a parameter at {at}.")
    if variability > Variability.PARAMETER and variable.prefixes.causality == "input" and variable.binding:
        raise fault(
            "this input has an equation", f"Remove its value at {variable.binding.expression.at.position}."
        )
    start = variable.attributes.get("start") if variability > Variability.PARAMETER else None
    if variable.is_final or (start and start.final):
        raise fault("it is final", f"Set the parameters that it is computed from; it is declared at {at}.")


def _chosen(entry: _Entry, declarations: Declarations, variable: Instance, value: Value) -> tuple[Rows, Rows]:
    """Which elements of the variable the entry names, and the place in the value for each."""
    subscripts: list[tree.Expression | None] = []
    holders = [each for each in variable.ancestors() if each.parent][::-1]
    for holder, part in zip(holders, entry.reference.parts, strict=True):
        if len(part.subscripts) > len(holder.sizes):
            raise fault(f"{part.name} has {len(holder.sizes)} dimensions", "Remove a subscript.")
        subscripts += [*part.subscripts, *[None] * (len(holder.sizes) - len(part.subscripts))]
    count = declarations.count(variable)
    chosen, places = np.ones(count, np.int64), np.zeros(count, np.int64)
    shape: list[int] = []
    for subscript, (size, own) in zip(subscripts, declarations.axes(variable), strict=True):
        if subscript is None or isinstance(subscript, tree.Colon):
            places, shape = places * size + own, [*shape, size]
        elif isinstance(subscript, tree.Literal) and subscript.value in range(1, size + 1):
            chosen &= own == int(subscript.value) - 1
        else:
            raise fault(f"a subscript must be a number from 1 to {size}")
    if value.shape not in ((), tuple(shape)):
        wanted = f"has size {shape}" if shape else "is a scalar"
        raise fault(f"it {wanted}, but the value is {values.describe(value)}")
    return chosen, places * bool(value.shape)
