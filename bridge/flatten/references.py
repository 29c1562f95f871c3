"""The value of a name with its subscripts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import closures, terms, unassigned, values
from bridge.flatten.extents import Uneven
from bridge.flatten.faults import Mistake, fault, suggestion
from bridge.flatten.frames import Frame, Split
from bridge.flatten.instances import Class, Instance, Member
from bridge.flatten.limits import unsupported
from bridge.flatten.lookup import find_first, find_member, unknown_name
from bridge.flatten.subscripts import chosen, locate, subscripted
from bridge.flatten.tables.objects import table_constructor
from bridge.flatten.terms import Rows
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, Data, Record, Value
from bridge.syntax import tree
from bridge.syntax.source import Place

Parts = Sequence[tree.Part]


class Absent(ModelError):
    """A name leads through a conditional component that is switched off."""


def read(reference: tree.Reference, frame: Frame, *, as_target: bool = False) -> Data:
    """`as_target` asks for the variables themselves, not for what an algorithm has assigned to them."""
    parts = reference.parts
    if parts[0].name in frame.indices and not reference.is_global:
        return _within(frame.indices[parts[0].name], parts, frame)
    member = find_first(reference, frame.scope)
    if member is None:
        if parts != (tree.Part("time"),):
            raise unknown_name(reference, frame.scope, "time", *frame.indices)
        if not frame.scope.instance.in_model:
            raise Mistake("there is no `time` in a function or a package", None, "Pass it as an input.")
        return Value(REAL, (), terms.THE_TIME)
    if frame.storage and isinstance(member, Instance) and (local := frame.storage.read(member)):
        data = _of_local(local, parts, frame)
        if marks := frame.storage.missing(member):
            marks = _of_local(marks, parts, frame.unchecked())
            if frame.storage.outer:
                frame.storage.unassigned_reads += not unassigned.is_complete(marks)
            else:
                is_element = not data.shape and any(part.subscripts for part in parts)
                problem = "an element of " * is_element + "{} is read before it is assigned"
                unassigned.report(marks, data, str(reference), problem, reference.at, frame)
        return data
    return _Path(frame, reference.at, as_target).from_member(member, parts)


def _of_local(local: Data, parts: Parts, frame: Frame) -> Data:
    rows = frame.storage_rows
    return _within(local if rows is None else values.take_rows(local, rows), parts, frame)


def measured(array: tree.Expression, frame: Frame) -> Data:
    """For its sizes alone, which a variable has before it is assigned."""
    storage = frame.storage
    if storage is None or not isinstance(array, tree.Reference):
        return frame.evaluate(array)
    reads = storage.unassigned_reads
    data = frame.unchecked().evaluate(array)
    storage.unassigned_reads = reads
    return data


def size_of(reference: tree.Reference, axis: int, frame: Frame) -> int | None:
    """One size of a plain name, found without its other sizes, which may depend on this one."""
    (name, subscripts), *rest = reference.parts
    if rest or subscripts or name in frame.indices:
        return None
    member = find_first(reference, frame.scope)
    if (
        not isinstance(member, Instance)
        or not member.sizes
        or (frame.storage and frame.storage.holder(member))
    ):
        return None
    return frame.run.declarations.size(member.target, axis) if 0 <= axis < len(member.target.sizes) else None


def _within(data: Data, parts: Parts, frame: Frame) -> Data:
    name = parts[0].name
    data = subscripted(data, parts[0].subscripts, frame, name)
    for part in parts[1:]:
        fields = data.fields if isinstance(data, Record) else {}
        if part.name not in fields:
            raise Mistake(
                f"{name} has no field {part.name}", None, suggestion(part.name, fields, "Remove it.")
            )
        whole_axes = [tree.Colon(part.subscripts[0].at)] * len(data.shape) if part.subscripts else []
        data, name = (
            subscripted(fields[part.name], [*whole_axes, *part.subscripts], frame, part.name),
            part.name,
        )
    return data


def _literal(kind: values.Kind, rest: Parts) -> Value:
    """One value of an enumeration; the type alone stands for all of them."""
    if not rest:
        return values.from_table(kind, np.arange(len(kind.literals))[None] + kind.is_enumeration)
    name = rest[0].name
    if name not in kind.literals or len(rest) > 1 or kind is BOOLEAN:
        remedy = suggestion(name, kind.literals, f"Its values are {', '.join(kind.literals)}.")
        raise Mistake(f"{kind.name} has no value {name}", None, remedy)
    return values.scalar(kind, kind.literals.index(name) + 1)


def _outwards(inner: Instance, elements: Rows | int, outer: Instance, frame: Frame) -> Rows | int:
    """The elements of `outer` that hold the given elements of `inner`."""
    count = frame.run.declarations.count
    if outer is inner:
        return elements
    if count(outer) == 1:
        return 0 if np.ndim(elements) < 2 else np.zeros((1, *np.shape(elements)[1:]), np.int64)
    if outer not in inner.ancestors():
        raise Uneven(outer)
    return elements // max(count(inner) // max(count(outer), 1), 1)


class _Path(NamedTuple):
    """Follows the parts of a name through the instance tree."""

    frame: Frame
    at: Place
    as_target: bool

    def from_member(self, member: Member, parts: Parts) -> Data:
        while isinstance(member, Class):
            kind = member.alias.kind
            if kind and (kind.is_enumeration or kind is BOOLEAN):
                return _literal(kind, parts[1:])
            if len(parts) == 1 and member.definition.kind == "function":
                return closures.closure(member, {}, self.frame)
            if len(parts) == 1:
                raise Mistake(f"{member.name} is a class, not a value", None, "Declare a component of it.")
            member, parts = find_member(member, parts[1].name, self.at), parts[1:]
        assert member.parent
        return self.select(
            member,
            _outwards(self.frame.scope.instance, self.frame.elements, member.parent, self.frame),
            parts,
        )

    def select(self, member: Instance, outer: Rows | int, parts: Parts) -> Data:
        declarations = self.frame.run.declarations
        instance = member.target if declarations.is_present(member) else member
        if member.sibling_place is not None and not parts[0].subscripts:
            return self.inside(instance, member.sibling_place, parts[1:])
        if member.sibling_place is not None:
            raise fault(f"{member.name} is not an array", "Remove the subscript.")
        if instance is not member:
            assert member.parent and instance.parent
            outer = _outwards(member.parent, outer, instance.parent, self.frame)
        if not declarations.is_present(instance):
            raise Absent(
                f"{instance.path} is switched off by its condition", None, "Use it only in connect(...)."
            )
        shape, separate = declarations.shape(instance), declarations.separate_elements(instance)
        if not shape and not parts[0].subscripts:
            return self.inside(instance, outer, parts[1:])
        located = locate(outer, shape, parts[0].subscripts, self.frame, instance.path)
        places = located.places
        if separate is None:
            return chosen(self.inside(instance, places, parts[1:]), located)
        places = np.atleast_1d(places)
        if (places != places[:1]).any():
            raise Split(np.arange(len(places)) if places.ndim > 1 else places)
        found = [self.inside(separate[k], 0, parts[1:]) for k in places[0].flat]
        if not found:
            return Value(INTEGER, places.shape[1:], terms.ZERO)
        whole = values.stacked(found)
        return chosen(values.reshaped(whole, whole.rows, places.shape[1:] + whole.shape[1:]), located)

    def inside(self, instance: Instance, places: Rows | int, rest: Parts) -> Data:
        declarations = self.frame.run.declarations
        if rest:
            member = find_member(instance, rest[0].name, self.at)
            if isinstance(member, Class):
                return self.from_member(member, rest)
            return self.select(member, places, rest)
        rows, shape = values.extent(places)
        if instance.kind:
            term = declarations.term(instance, places if isinstance(places, int) else places.ravel())
            value, storage = Value(instance.kind, shape, term, rows), self.frame.storage
            return storage.as_assigned(value) if storage and not self.as_target else value
        if instance.binding and table_constructor(instance.of):
            tables = declarations.evaluated(instance.binding)
            return values.gather(tables, places * (tables.rows * tables.size) // declarations.count(instance))
        refuse_opaque(instance)
        if instance.of.definition.kind in ("model", "block"):
            raise fault(
                f"the whole component {instance.path} cannot stand here",
                "Name a variable or connector in it.",
            )
        fields = {
            member.name: self.select(member, places, (tree.Part(member.name),))
            for member in instance.components()
            if declarations.is_present(member)
        }
        return values.record(instance.of.name, shape, fields)


def refuse_opaque(instance: Instance) -> None:
    predefined = instance.of.top.predefined
    bases = {scope.definition for scope in instance.scopes} if instance.members is not None else set()
    if predefined["ExternalObject"].definition in bases:
        raise unsupported(f"the external object {instance.path} ({instance.of.name})", instance.element.at)
    if predefined["Clock"].definition in bases:
        raise unsupported(f"the clock {instance.path}", instance.element.at)
