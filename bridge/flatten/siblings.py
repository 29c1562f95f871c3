"""Many components of one class, declared one by one as a generator writes them, are flattened as an array."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np

from bridge.flatten import values
from bridge.flatten.instances import Instance, Scope
from bridge.flatten.modifiers import Binding, Declaration, Modifier
from bridge.syntax import tree

FEWEST_SIBLINGS = 32


def join_siblings(holder: Instance, named_outside: Collection[str]) -> bool:
    """To be called before anything in `holder` is evaluated. Returns whether any were joined."""
    families: dict[Hashable, list[Instance]] = {}
    for member in holder.components():
        (component, _), *replaced = member.declarations
        is_plain = not (replaced or component.sizes or component.condition or component.flags - {"protected"})
        if is_plain and member.name not in named_outside and member.of.definition.kind in ("model", "block"):
            key = (
                member.of,
                member.protected,
                component.prefixes,
                _form(replace(member.modifier, declarations=())),
            )
            families.setdefault(key, []).append(member)
    large = [family for family in families.values() if len(family) >= FEWEST_SIBLINGS and not family[0].sizes]
    for family in large:
        _join(family)
    return bool(large)


def _number(binding: Binding) -> float | None:
    expression, sign = binding.expression, 1
    if isinstance(expression, tree.Unary) and expression.operator == "-":
        expression, sign = expression.operand, -1
    if isinstance(expression, tree.Literal) and not isinstance(expression.value, bool | str):
        return sign * expression.value
    return None


def _form(modifier: Modifier) -> Hashable:
    """Equal for modifiers that differ only in literal numbers."""
    binding = modifier.binding
    value: Hashable = binding
    if binding and _number(binding) is not None:
        value = "a number"
    elif binding and isinstance(binding.expression, tree.Literal):
        value = (binding.expression.value,)
    elif binding and isinstance(binding.expression, tree.Reference):
        value = binding.expression.parts, binding.expression.is_global, binding.scope
    children = frozenset((name, _form(child)) for name, child in modifier.children.items())
    return value, children, modifier.final, modifier.declarations


def _join(family: list[Instance]) -> None:
    first = family[0]
    component, scope = first.declarations[0]
    array = Instance(f"{first.name}..{family[-1].name}", first.parent, first.of, first.modifier, first.depth)
    declaration = Declaration(replace(component, sizes=(tree.Literal(component.at, len(family)),)), scope)
    joined = _joined([member.modifier for member in family], replace(scope, instance=array))
    array.modifier = replace(joined, declarations=(declaration,))
    array.protected, array.sibling_names = first.protected, [member.name for member in family]
    for place, member in enumerate(family):
        member.target, member.sibling_place = array, place


def _joined(modifiers: list[Modifier], array_scope: Scope) -> Modifier:
    first = modifiers[0]
    binding = first.binding
    if binding and _number(binding) is not None:
        numbers = np.array([_number(modifier.binding) for modifier in modifiers if modifier.binding])
        kind = values.INTEGER if numbers.dtype.kind == "i" else values.REAL
        binding = Binding(binding.expression, array_scope, value=values.from_table(kind, numbers))
    children = {
        name: _joined([each.children[name] for each in modifiers], array_scope) for name in first.children
    }
    return replace(first, binding=binding, children=children)
