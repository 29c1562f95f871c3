"""Modifiers: what declarations, base-class clauses and enclosing components say about an element."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from bridge.syntax import tree
from bridge.syntax.source import Place

if TYPE_CHECKING:
    from bridge.flatten.instances import Scope
    from bridge.flatten.values import Data


@dataclass(eq=False, slots=True)
class Binding:
    """An expression with the scope that it was written in."""

    expression: tree.Expression
    scope: Scope
    each: bool = False
    field_of: tuple[Binding, str] | None = None
    """Set where the expression gives a whole record, and this is one field of it."""
    value: Data | None = None
    """Kept once it is known, with a row for each element of the scope's instance."""


class Declaration(NamedTuple):
    element: tree.Component | tree.Class
    scope: Scope


@dataclass(eq=False, slots=True)
class Modifier:
    at: Place | None = None
    binding: Binding | None = None
    children: dict[str, Modifier] = field(default_factory=dict)
    final: bool = False
    declarations: tuple[Declaration, ...] = ()
    """The declaration in force, then those that it replaced."""
    lasting: Modifier | None = None
    """With declarations: the part that outlives a further redeclaration."""

    @property
    def value(self) -> Binding | None:
        """The binding, unless it is `break`."""
        return (
            None
            if self.binding is None or isinstance(self.binding.expression, tree.NoValue)
            else self.binding
        )


NONE = Modifier()


def modifier_of(
    modification: tree.Modification | None,
    scope: Scope,
    at: Place,
    *,
    each: bool = False,
    final: bool = False,
) -> Modifier:
    if modification is None:
        return Modifier(at, final=True) if final else NONE
    children: dict[str, Modifier] = {}
    for argument in modification.arguments:
        name, child = argument.path[0], _from_argument(argument, scope)
        children[name] = _side_by_side(children[name], child, name) if name in children else child
    binding = Binding(modification.value, scope, each) if modification.value else None
    return Modifier(at, binding, children, final)


def _from_argument(argument: tree.Argument, scope: Scope) -> Modifier:
    if argument.element:
        return replace(declared(argument.element, scope, replaceable=False), final=argument.final)
    modifier = modifier_of(
        argument.modification, scope, argument.at, each=argument.each, final=argument.final
    )
    for name in reversed(argument.path[1:]):
        modifier = Modifier(argument.at, children={name: modifier})
    return modifier


def declared(element: tree.Component | tree.Class, scope: Scope, *, replaceable: bool = True) -> Modifier:
    """A declaration as a modifier. `replaceable` is false for a redeclaration, which constrains nothing."""
    own = lasting = NONE
    if isinstance(element, tree.Component):
        own = lasting = modifier_of(element.modification, scope, element.at)
    elif element.is_short and "replaceable" in element.flags:
        (base,) = element.elements
        assert isinstance(base, tree.Extends)
        lasting = modifier_of(base.modification, scope, element.at)
    if element.constraint:
        lasting = modifier_of(element.constraint.modification, scope, element.at)
        own = merged(own, lasting, element.name) if isinstance(element, tree.Component) else own
    elif not replaceable:
        lasting = NONE
    declarations = (Declaration(element, scope),)
    return Modifier(element.at, own.binding, own.children, "final" in element.flags, declarations, lasting)


def _side_by_side(first: Modifier, second: Modifier, name: str) -> Modifier:
    """`a.x = 1, a.y = 2`."""
    if (first.binding and second.binding) or (first.declarations and second.declarations):
        assert second.at
        raise second.at.error(f"{name} is modified twice", "Remove one of the two.")
    children = dict(first.children)
    for key, child in second.children.items():
        children[key] = _side_by_side(children[key], child, key) if key in children else child
    main = first if first.declarations else second
    binding = first.binding or second.binding
    return replace(main, binding=binding, children=children, final=first.final or second.final)


def merged(outer: Modifier, inner: Modifier, name: str) -> Modifier:
    """Both, where `outer` wins."""
    if outer is NONE or inner is NONE:
        return inner if outer is NONE else outer
    if inner.final and _overrides(outer, inner):
        assert outer.at and inner.at
        raise outer.at.error(
            f"{name} is final, so it cannot be modified", f"It was made final at {inner.at.position}."
        )
    declarations, lasting = outer.declarations + inner.declarations, None
    if declarations:
        lasting = merged(outer.lasting or outer, inner.lasting or inner, name)
    if outer.declarations:
        inner = inner.lasting or inner
    children = inner.children or outer.children
    if outer.children and inner.children:
        children = dict(children)
        for key, child in outer.children.items():
            children[key] = merged(child, children.get(key, NONE), key)
    binding = outer.binding or inner.binding
    return Modifier(outer.at, binding, children, outer.final or inner.final, declarations, lasting)


def _overrides(outer: Modifier, inner: Modifier) -> bool:
    """Repeating a final literal, as libraries do with units, changes nothing."""
    if outer.binding is None:
        return bool(outer.declarations) or (inner.binding is None and bool(outer.children))
    new, old = outer.binding.expression, inner.binding.expression if inner.binding else None
    same_literal = isinstance(new, tree.Literal) and isinstance(old, tree.Literal) and new.value == old.value
    return not (new is old or same_literal)
