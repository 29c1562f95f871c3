"""The instance tree. Each part is built when it is first asked for, so an unused class blocks nothing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from bridge.flatten.library import Folder
from bridge.flatten.limits import MAX_CLASS_DEPTH
from bridge.flatten.modifiers import NONE, Binding, Declaration, Modifier, merged, modifier_of
from bridge.flatten.values import Kind
from bridge.syntax import tree

if TYPE_CHECKING:
    from bridge.flatten.top import Top

OUTSIDE_THE_MODEL = 1_000_000

Size = tuple[tree.Expression, "Scope"]


@dataclass(eq=False, slots=True)
class Scope:
    """The text of one class, as part of one instance: the instance's own class, or a base class."""

    definition: tree.Class
    instance: Instance
    parent: Scope | None
    """The class around it in the text."""
    top: Top
    folder: Folder | None = None
    inheritance_depth: int = 0
    names: dict[str, None] = field(default_factory=dict)
    """Its own and its inherited elements, in order."""
    imported: dict[str, Member | None] = field(default_factory=dict)
    removed_connections: tuple[tree.Connect, ...] = ()

    @property
    def rank(self) -> tuple[int, int]:
        """Of two modifiers, that of the lower rank is the outer one."""
        return self.instance.depth, self.inheritance_depth


class Alias(NamedTuple):
    """What a class adds up to along its chain of short definitions."""

    kind: Kind | None = None
    """Set where the chain ends in a predefined type or an enumeration."""
    modifier: Modifier = NONE
    sizes: tuple[Size, ...] = ()
    causality: str = ""
    is_connector: bool = False
    is_expandable: bool = False
    is_partial: bool = False


@dataclass(eq=False)
class Class:
    name: str
    definition: tree.Class
    scope: Scope | None
    top: Top
    modifier: Modifier = NONE
    folder: Folder | None = None
    replaced: tuple[Declaration, ...] = ()
    predefined: Kind | None = None

    @cached_property
    def contents(self) -> Instance:
        """The class as a package or a function: an instance outside the model."""
        return Instance(self.name, None, self, NONE, OUTSIDE_THE_MODEL)

    @cached_property
    def alias(self) -> Alias:
        return self._alias(0)

    def _alias(self, depth: int) -> Alias:
        definition = self.definition
        inner = Alias(self.predefined)
        if definition.literals is not None:
            inner = Alias(Kind(self.name, definition.literals))
        elif base := self._only_base():
            check_depth(depth, definition)
            scope = Scope(definition, self.contents, self.scope, self.top)
            is_closed = definition.is_short or base.type_name.parts[0].name not in self.contents.members
            base_class = self.top.find_class(base.type_name, scope if is_closed else self.contents.scopes[0])
            inner = base_class._alias(depth + 1)
            if inner.kind:
                own = merged(self.modifier, modifier_of(base.modification, scope, definition.at), self.name)
                inner = inner._replace(modifier=merged(own, inner.modifier, self.name))
            inner = inner._replace(sizes=tuple((size, scope) for size in definition.sizes) + inner.sizes)
        return inner._replace(
            causality=definition.causality or inner.causality,
            is_connector=definition.kind == "connector" or inner.is_connector,
            is_expandable="expandable" in definition.flags or inner.is_expandable,
            is_partial="partial" in definition.flags or (definition.is_short and inner.is_partial),
        )

    def _only_base(self) -> tree.Extends | None:
        if self.definition.is_short or self.definition.kind in ("type", "connector", "class"):
            parts = [element for element in self.definition.elements if not isinstance(element, tree.Class)]
            if len(parts) == 1 and isinstance(parts[0], tree.Extends):
                return parts[0]
        return None


class Instance:
    """A component, the model itself, or the contents of a package or function.

    One instance stands for all elements of an array of components, and of the arrays around it.
    """

    def __init__(
        self, name: str, parent: Instance | None, of: Class | None, modifier: Modifier, depth: int
    ) -> None:
        self.name = name
        self.parent = parent
        self.modifier = modifier
        self.depth = depth
        self.protected = False
        self.sibling_place: int | None = None
        """Its element in `target`, if it has been joined with its siblings into that array."""
        self.sibling_names: list[str] = []
        self.scopes: list[Scope] = []
        self._members: dict[str, Member] | None = None
        if of:
            self.of = of

    @property
    def in_model(self) -> bool:
        return self.depth < OUTSIDE_THE_MODEL

    @cached_property
    def path(self) -> str:
        if self.parent is None:
            return "" if self.in_model else self.name
        return f"{self.parent.path}.{self.name}" if self.parent.path else self.name

    @cached_property
    def declarations(self) -> list[tuple[tree.Component, Scope]]:
        """A redeclaration takes what it leaves unsaid from the declarations after it."""
        pairs = self.modifier.declarations
        return [(element, scope) for element, scope in pairs if isinstance(element, tree.Component)]

    @property
    def element(self) -> tree.Element:
        return self.modifier.declarations[0].element if self.parent else self.of.definition

    @property
    def is_final(self) -> bool:
        return any(each.modifier.final for each in self.ancestors())

    def has_flag(self, flag: str) -> bool:
        return any(flag in element.flags for element, _ in self.modifier.declarations)

    def element_name(self, place: tuple[Any, ...]) -> str:
        """With subscripts that count from 0."""
        if self.sibling_names:
            return self.sibling_names[int(place[0])]
        return f"{self.name}[{','.join(str(k + 1) for k in place)}]" if place else self.name

    @cached_property
    def target(self) -> Instance:
        """What its name stands for: itself, its `inner` if it is `outer`, or its siblings' array."""
        if not self.has_flag("outer") or self.parent is None:
            return self
        return self.declarations[0][1].top.inner_of(self)

    @cached_property
    def added_inners(self) -> dict[str, Instance]:
        """Of the model itself: those that were missing."""
        return {}

    @cached_property
    def of(self) -> Class:
        component, scope = self.declarations[0]
        return scope.top.find_class(component.type_name, scope)

    @property
    def kind(self) -> Kind | None:
        return self.of.alias.kind

    @cached_property
    def attributes(self) -> dict[str, Modifier]:
        return merged(
            Modifier(self.modifier.at, None, self.modifier.children), self.of.alias.modifier, ""
        ).children

    @property
    def binding(self) -> Binding | None:
        return self.modifier.value

    def attribute(self, name: str) -> Binding | None:
        return self.attributes.get(name, NONE).value

    @cached_property
    def sizes(self) -> tuple[Size, ...]:
        for component, scope in self.declarations:
            if component.sizes:
                return tuple((size, scope) for size in component.sizes) + self.of.alias.sizes
        return self.of.alias.sizes if self.parent else ()

    @cached_property
    def prefixes(self) -> tree.Prefixes:
        """Its own, with those of the records and connectors around it."""
        if self.parent is None:
            return tree.Prefixes()
        connection, variability, causality = outer = self.parent.prefixes
        for component, _ in self.declarations:
            own = component.prefixes
            connection, causality = connection or own.connection, causality or own.causality
            if own.variability == "constant" or (own.variability and outer.variability in ("", "discrete")):
                variability = own.variability
        return tree.Prefixes(connection, variability, causality or self.of.alias.causality)

    @property
    def members(self) -> dict[str, Member]:
        if self._members is None:
            self._members = {}
            try:
                self.of.top.expand(self, self._members)
            except BaseException:
                self._members, self.scopes = None, []
                raise
        return self._members

    def components(self) -> list[Instance]:
        return [member for member in self.members.values() if isinstance(member, Instance)]

    def sections(self) -> Iterator[tuple[tree.Section, Scope]]:
        """Those of base classes first; a class that is inherited twice counts once."""
        seen = set()
        for scope in sorted(
            self.scopes if self.members is not None else (), key=lambda s: -s.inheritance_depth
        ):
            if scope.definition not in seen:
                seen.add(scope.definition)
                yield from ((section, scope) for section in scope.definition.sections)

    def ancestors(self) -> Iterator[Instance]:
        """Itself, then outwards."""
        instance: Instance | None = self
        while instance:
            yield instance
            instance = instance.parent


Member = Instance | Class


def check_depth(depth: int, element: tree.Element) -> None:
    if depth > MAX_CLASS_DEPTH:
        raise element.at.error(
            f"classes are nested more than {MAX_CLASS_DEPTH} deep at {element.name}",
            "Check for a class that contains or extends itself.",
        )
