"""Expandable connectors get the members that their connections mention."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bridge.flatten.connections import instances_along, visit_connects
from bridge.flatten.faults import fault
from bridge.flatten.frames import Frame, Run
from bridge.flatten.instances import Instance
from bridge.flatten.lookup import find_first
from bridge.flatten.modifiers import declared
from bridge.flatten.subscripts import locate
from bridge.flatten.values import INTEGER, Shape
from bridge.syntax import tree


def is_bus(instance: Instance) -> bool:
    return instance.of.alias.is_expandable


def expand_buses(instances: Sequence[Instance], run: Run) -> None:
    buses = _Buses(run)
    # A member must exist before a connection can copy it to another bus.
    for _ in range(2):
        visit_connects(instances, run, buses.note)
        buses.share()
    for bus in filter(is_bus, instances):
        for member in bus.components():
            run.declarations.presence[member] = member in buses.used


class _Buses:
    def __init__(self, run: Run) -> None:
        self.run = run
        self.used: set[Instance] = set()
        self._added: set[Instance] = set()
        self._links: list[tuple[Instance, Instance]] = []

    def note(self, clause: tree.Connect, frame: Frame) -> None:
        ends = clause.left, clause.right
        if not all(
            map(
                self.run.declarations.is_present,
                self._existing(ends[0], frame) + self._existing(ends[1], frame),
            )
        ):
            return
        for end, other in (ends, ends[::-1]):
            path, source = self._existing(end, frame), self._existing(other, frame)
            if path and len(source) == len(other.parts):
                if len(path) + 1 == len(end.parts) and is_bus(path[-1]):
                    self._add(path[-1], end.parts[-1].name, source[-1], self._shape(end, other, frame))
                elif path[-1] in self._added and end.parts[-1].subscripts and len(path) == len(end.parts):
                    self._grow(path[-1], self._shape(end, other, frame))
        left, right = (self._existing(end, frame) for end in ends)
        self.used.update(left, right)
        if (len(left), len(right)) == (len(clause.left.parts), len(clause.right.parts)):
            self._link(left[-1], right[-1])

    def _existing(self, reference: tree.Reference, frame: Frame) -> list[Instance]:
        """The instances along a name, as far as there are any yet."""
        found, length = find_first(reference, frame.scope), 0
        while isinstance(found, Instance):
            length += 1
            more = length < len(reference.parts) and not found.target.kind
            found = found.target.members.get(reference.parts[length].name) if more else None
        return instances_along(replace(reference, parts=reference.parts[:length]), frame) if length else []

    def _shape(self, end: tree.Reference, other: tree.Reference, frame: Frame) -> Shape:
        if subscripts := end.parts[-1].subscripts:
            if any(isinstance(each, tree.Colon) for each in subscripts):
                raise fault(f"the size of {end} is open", "Declare it in the connector.")
            indices = [
                frame.known(frame.value(each, INTEGER, "a subscript"), "a subscript") for each in subscripts
            ]
            return tuple(int(index.table().max(initial=0)) for index in indices)
        # Reading the connectors would give their variables slots before their sizes are final.
        shape: list[int] = []
        for instance, part in zip(self._existing(other, frame), other.parts, strict=True):
            own = self.run.declarations.shape(instance)
            shape += np.shape(locate(0, own, part.subscripts, frame, part.name).places)[1:]
        pairs = zip(self._existing(end, frame), end.parts, strict=False)
        return tuple(shape[sum(len(instance.sizes) - len(part.subscripts) for instance, part in pairs) :])

    def _grow(self, member: Instance, shape: Shape) -> bool:
        shapes = self.run.declarations.shapes
        grown = (
            tuple(map(max, shapes[member], shape)) if len(shape) == len(shapes[member]) else shapes[member]
        )
        changed, shapes[member] = grown != shapes[member], grown
        return changed

    def _add(self, bus: Instance, name: str, like: Instance, shape: Shape) -> Instance:
        component, scope = like.declarations[0]
        sizes = (tree.Colon(component.at),) * (len(shape) - len(like.of.alias.sizes))
        plain = tree.Component(
            at=component.at,
            name=name,
            type_name=component.type_name,
            prefixes=tree.Prefixes(),
            sizes=sizes,
            modification=None,
            condition=None,
        )
        member = bus.members[name] = Instance(name, bus, like.of, declared(plain, scope), bus.depth + 1)
        self.run.declarations.shapes[member] = shape
        self._added.add(member)
        return member

    def _link(self, one: Instance, other: Instance) -> None:
        if is_bus(one) and is_bus(other) and (one, other) not in self._links:
            self._links += [(one, other), (other, one)]

    def share(self) -> None:
        """Connected buses have the same members."""
        changed = True
        while changed:
            changed = False
            for source, bus in self._links:
                for member in filter(self.used.__contains__, source.components()):
                    shape, twin = self.run.declarations.shape(member), bus.members.get(member.name)
                    twin = twin if isinstance(twin, Instance) else self._add(bus, member.name, member, shape)
                    changed |= twin not in self.used or (twin in self._added and self._grow(twin, shape))
                    self.used.add(twin)
                    self._link(member, twin)
