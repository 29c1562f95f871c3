"""The variables of a function or an algorithm section, while it is executed symbolically."""

from __future__ import annotations

from dataclasses import replace

from bridge.diagnostics import ModelError
from bridge.flatten import closures, terms, values
from bridge.flatten.extents import size_from
from bridge.flatten.faults import blame, fault
from bridge.flatten.frames import Frame
from bridge.flatten.instances import Instance
from bridge.flatten.modifiers import Binding
from bridge.flatten.references import refuse_opaque
from bridge.flatten.shapes import plain_slots
from bridge.flatten.tables.objects import table_constructor
from bridge.flatten.unassigned import MarksOf, is_complete, marks_like
from bridge.flatten.values import BOOLEAN, Data, Record, Value
from bridge.syntax import tree

RETURNED, BROKEN = "return", "break"
NO, YES = values.scalar(BOOLEAN, False), values.scalar(BOOLEAN, True)

State = dict[Instance | MarksOf | int | str, Data]
"""By local variable and its marks, by slot of the model, and by the two flags that skip statements."""


class Storage:
    def __init__(self, owner: Instance | None, frame: Frame, outer: Storage | None = None) -> None:
        self.owner = owner
        """The function or record whose components are stored; None for an algorithm section."""
        self.outer = outer
        self.frame = replace(frame, storage=self, storage_rows=None)
        self.state: State = {RETURNED: NO, BROKEN: NO}
        self.unassigned_reads = 0
        """By the bindings of a local record. They are no fault: their fields are just unassigned too."""
        self._pending: set[Instance] = set()

    def holder(self, member: Instance) -> Storage | None:
        return self if member.parent is self.owner else self.outer and self.outer.holder(member)

    def read(self, member: Instance) -> Data | None:
        """The value of a local variable; None for any other."""
        holder = self.holder(member)
        if holder and member not in holder.state:
            holder._initialise(member)
        return holder.state[member] if holder else None

    def missing(self, member: Instance) -> Data | None:
        """The marks of a local variable, unless all of it is assigned."""
        holder = self.holder(member)
        marks = holder.state.get(MarksOf(member)) if holder else None
        return None if marks is None or is_complete(marks) else marks

    def _initialise(self, member: Instance) -> None:
        if member in self._pending:
            raise member.element.at.error(
                f"the value of {member.name} depends on itself", "Give it a plain value."
            )
        self._pending.add(member)
        try:
            data, marks = self._bound(member, member.binding) if member.binding else self._blank(member)
            self.state[member] = data
            if not is_complete(marks):
                self.state[MarksOf(member)] = marks
        except ModelError as error:
            blame(error, member.element.at)
            raise
        finally:
            self._pending.remove(member)

    def _bound(self, member: Instance, binding: Binding) -> tuple[Data, Data]:
        reads = self.unassigned_reads
        data = self.fitted(member, replace(self.frame, scope=binding.scope).evaluate(binding.expression))
        return data, marks_like(data, self.unassigned_reads == reads)

    def _sizes(self, member: Instance) -> list[int | None]:
        return [
            None if isinstance(size, tree.Colon) else size_from(size, replace(self.frame, scope=scope))
            for size, scope in member.sizes
        ]

    def _blank(self, member: Instance) -> tuple[Data, Data]:
        item: Data
        if member.kind:
            item = Value(member.kind, (), values.default_term(member.kind))
            marks = marks_like(item, False)
        elif closures.is_function(member):
            raise fault(f"{member.path} is a function, so it must be an input", "Declare it `input`.")
        else:
            refuse_opaque(member)
            fields = Storage(member, self.frame, self)
            item = fields.as_record()
            marks = values.record(
                item.name,
                (),
                {
                    part.name: fields.missing(part) or marks_like(item.fields[part.name], True)
                    for part in member.components()
                },
            )
        sizes = tuple(size or 0 for size in self._sizes(member))
        return values.spread(item, item.rows, sizes), values.spread(marks, marks.rows, sizes)

    def as_record(self) -> Record:
        assert self.owner
        fields = {member.name: data for member in self.owner.components() if (data := self.read(member))}
        return values.record(self.owner.of.name, (), fields)

    def fitted(self, member: Instance, data: Data, shape: values.Shape | None = None) -> Data:
        """The data as a value of the member. `shape` is its present one, once it has one."""
        sizes = self._sizes(member) if shape is None else list(shape)
        is_open = [isinstance(size, tree.Colon) for size, _ in member.sizes]
        pairs = zip(sizes, data.shape, is_open, strict=False)
        if len(sizes) != len(data.shape) or any(size != actual and not free for size, actual, free in pairs):
            wanted = ", ".join(":" if free else str(size) for size, free in zip(sizes, is_open, strict=True))
            declared = f"has size [{wanted}]" if sizes else "is a scalar"
            raise fault(f"{member.path} {declared}, not {values.describe(data)}", "Make the sizes agree.")
        return typed(member, data)

    def as_assigned(self, variables: Value) -> Value:
        """In an algorithm section, a variable of the model stands for what was last assigned to it."""
        slots = [] if self.owner else plain_slots(variables.term, variables.count).tolist()
        if not any(slot in self.state for slot in slots):
            return variables
        elements = [
            values.as_value(self.state[slot]).term if slot in self.state else terms.take(variables.term, row)
            for row, slot in enumerate(slots)
        ]
        return variables.with_term(terms.concatenate(elements, [1] * len(elements)))


def typed(member: Instance, data: Data) -> Data:
    if member.kind:
        return values.converted(data, member.kind, member.path)
    if isinstance(data, Record) and table_constructor(member.of):
        return data
    if closures.is_function(member):
        return closures.required(data, member.path)
    refuse_opaque(member)
    fields = data.fields if isinstance(data, Record) else {}
    parts = member.components()
    if not isinstance(data, Record) or any(part.name not in fields for part in parts):
        raise fault(
            f"{member.path} must be {member.of.name}, but is {values.describe(data)}", "Give such a record."
        )
    return values.record(
        member.of.name, data.shape, {part.name: typed(part, fields[part.name]) for part in parts}
    )
