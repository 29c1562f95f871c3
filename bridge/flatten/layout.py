"""Which components and variables the model has, and their names and order."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten.constraints import check_constraints
from bridge.flatten.declarations import Declarations
from bridge.flatten.faults import blame
from bridge.flatten.instances import Class, Instance
from bridge.flatten.limits import MAX_INSTANCES, check_components, check_size, unsupported
from bridge.flatten.outers import is_only_outer
from bridge.flatten.references import refuse_opaque
from bridge.flatten.tables.objects import table_constructor
from bridge.flatten.terms import Rows
from bridge.flatten.values import STRING


class Placed(NamedTuple):
    """One variable of the model: an instance's part in one element of the components around it."""

    name: str
    instance: Instance
    element: int
    offset: int


@dataclass
class Layout:
    declarations: Declarations
    root: Instance
    children: dict[Instance, list[Instance]] = field(default_factory=dict)
    """What each component holds, for the components that are present."""
    variables: list[Instance] = field(default_factory=list)
    _total: int = 0

    def __post_init__(self) -> None:
        self._visit(self.root)
        # An added inner may hold further outer components.
        added, done = self.root.added_inners, 0
        while waiting := list(added.values())[done:]:
            done = len(added)
            self._add(self.root, waiting)

    def _visit(self, instance: Instance) -> None:
        refuse_opaque(instance)
        for member in list(instance.members.values()):
            if isinstance(member, Class):
                check_constraints(member)
        self.children[instance] = []
        self._add(instance, instance.components())

    def _add(self, instance: Instance, members: list[Instance]) -> None:
        children = []
        for member in members:
            try:
                children += self._instances_for(member)
            except ModelError as error:
                blame(error, member.element.at)
                raise
        if len(self.children) + len(self.variables) > MAX_INSTANCES:
            raise instance.element.at.error(
                f"the model has more than {MAX_INSTANCES:,} components and variables outside arrays",
                "Use arrays.",
            )
        self.children[instance] += children
        for child in children:
            if child.kind:
                self.variables.append(child)
            else:
                self._visit(child)

    def _instances_for(self, member: Instance) -> list[Instance]:
        declarations = self.declarations
        if member.sibling_place is not None:
            return self._instances_for(member.target) if member.sibling_place == 0 else []
        if not declarations.is_present(member):
            return []
        # Finding the target adds an inner that is missing.
        if member.target is not member and is_only_outer(member):
            return []
        if not math.prod(declarations.shape(member)) or table_constructor(member.of):
            return []
        _check_class(member)
        assert member.parent
        self._total += declarations.count(member.parent if member.kind else member)
        check_components(self._total)
        return declarations.separate_elements(member) or [member]

    def place(self) -> tuple[list[Placed], Rows]:
        """The variables in the order written, and the final slot for each provisional one."""
        declarations = self.declarations
        spans = {
            variable: (declarations.offset(variable), math.prod(declarations.shape(variable)))
            for variable in self.variables
            if variable.kind is not STRING
        }
        placed: list[Placed] = []
        starts, sizes, total = [], [], 0

        def visit(instance: Instance, element: int, prefix: str) -> None:
            nonlocal total
            for child in self.children[instance]:
                if child in spans:
                    start, size = spans[child]
                    placed.append(Placed(prefix + child.name, child, element, total))
                    starts.append(start + element * size - total)
                    sizes.append(size)
                    total += size
                elif not child.kind:
                    shape = declarations.shape(child)
                    for k, place in enumerate(product(*map(range, shape))):
                        visit(child, element * math.prod(shape) + k, f"{prefix}{child.element_name(place)}.")

        visit(self.root, 0, "")
        check_size(total)
        final = np.full(declarations.run.offsets[-1], -1)
        final[np.repeat(np.array(starts, int), sizes) + np.arange(total)] = np.arange(total)
        return placed, final


def _check_class(member: Instance) -> None:
    of, at = member.of, member.element.at
    if member.prefixes.connection == "stream":
        raise unsupported(f"the stream variable {member.path}", at)
    if of.definition.kind in ("package", "function", "operator"):
        raise at.error(
            f"{of.name} is a {of.definition.kind}, and cannot be a component", "Name a model in it."
        )
    if of.alias.is_partial:
        raise at.error(
            f"{member.path} is of the partial class {of.name}", "Use or redeclare a complete class."
        )
    check_constraints(member)
