"""`inner` and `outer`: what an outer element stands for, and the inner that is added where there is none."""

from dataclasses import replace

from bridge.diagnostics import warn
from bridge.flatten.instances import Class, Instance
from bridge.flatten.limits import unsupported
from bridge.flatten.modifiers import declared
from bridge.syntax import tree


def inner_of(outer: Instance) -> Instance:
    assert outer.parent
    is_also_inner, given = outer.has_flag("inner"), outer.modifier
    if not is_also_inner and (given.children or (given.binding and not given.binding.field_of)):
        raise (given.at or outer.element.at).error(
            f"{outer.path} is outer, so it cannot be modified", f"Modify the inner {outer.name}."
        )
    *_, root = holders = list(outer.parent.ancestors())
    for holder in holders[1:]:
        found = holder.members.get(outer.name)
        if isinstance(found, Instance) and found.has_flag("inner"):
            return found
    if outer.name not in root.added_inners:
        root.added_inners[outer.name] = _added(outer, root)
    added = root.added_inners[outer.name]
    if _type(added) != _type(outer):
        raise outer.element.at.error(
            f"there is no inner {outer.name}, and the outer ones differ in type",
            f"The other is at {added.element.at.position}.",
            _remedy(outer),
        )
    return added


def _type(member: Instance) -> object:
    return member.kind or member.of.definition, len(member.sizes)


def _remedy(outer: Instance) -> str:
    return f"Declare `inner {outer.of.name} {outer.name};` in the model."


def _added(outer: Instance, root: Instance) -> Instance:
    message = f"there is no inner {outer.name} for the outer {outer.path}"
    component, scope = outer.declarations[0]
    taken = root.members.get(outer.name)
    if taken and not (isinstance(taken, Instance) and is_only_outer(taken)):
        raise component.at.error(
            f"{message}, and the model has another {outer.name}",
            "Declare that one as just `inner`, or rename it.",
        )
    if outer.of.alias.is_partial or not root.in_model:
        raise component.at.error(
            message, f"Declare an inner {outer.name}, of a complete class, in the model."
        )
    warn(f"{message}, so one with its defaults is added", component.at.position, _remedy(outer))
    inner = replace(
        component,
        flags=frozenset(["inner"]),
        prefixes=tree.Prefixes(variability=outer.prefixes.variability),
        modification=None,
        condition=None,
    )
    return Instance(outer.name, root, outer.of, declared(inner, scope), 1)


def is_only_outer(member: Instance) -> bool:
    return member.has_flag("outer") and not member.has_flag("inner")


def inner_class(outer: Class, holder: Instance) -> Class:
    """Where there is none, the outer class serves itself."""
    definition = outer.definition
    if "inner" in definition.flags:
        raise unsupported("a class that is both inner and outer", definition.at)
    for each in list(holder.ancestors())[1:]:
        found = each.members.get(definition.name)
        if isinstance(found, Class) and any(
            "inner" in element.flags for element in (found.definition, *(old for old, _ in found.replaced))
        ):
            return found
    if holder.in_model:
        warn(
            f"there is no inner class {definition.name}, so the outer one is used as it is declared",
            definition.at.position,
            f"Declare `inner {definition.kind} {definition.name} = ...;` in the model.",
        )
    return outer
