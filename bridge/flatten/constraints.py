"""A replaceable element must have all public elements of its constraining class."""

from collections.abc import Iterator
from contextlib import suppress

from bridge.diagnostics import ModelError, listed
from bridge.flatten.instances import Class, Instance, Member
from bridge.flatten.lookup import find_class, member_of
from bridge.flatten.modifiers import Declaration
from bridge.model.equations import ACTIVE_MODE
from bridge.syntax import tree


def check_constraints(member: Member) -> None:
    for constraint, source in _constraining_classes(member):
        try:
            faults = list(_differences(member, constraint, ""))
        except ModelError:
            # A fault inside either class is reported if the model comes to use that part.
            continue
        if faults:
            element, of = _element(member), member if isinstance(member, Class) else member.of
            raise element.at.error(
                f"{of.name} does not fit {constraint.name}, which constrains {element.name}: "
                f"{listed(faults)}",
                f"Use a class that fits, or name a wider one in `constrainedby` at {source.at.position}.",
            )


def _constraining_classes(member: Member) -> Iterator[tuple[Class, tree.Element]]:
    """That of each `constrainedby`; without one, the first declaration constrains its redeclarations."""
    if isinstance(member, Instance):
        declarations = member.modifier.declarations
    else:
        declarations = (
            (Declaration(member.definition, member.scope), *member.replaced) if member.scope else ()
        )
    for place, (element, scope) in enumerate(declarations, 1):
        if element.constraint:
            yield find_class(element.constraint.type_name, scope), element
        elif place == len(declarations) > 1 and isinstance(element, tree.Class):
            yield Class(f"{scope.instance.of.name}.{element.name}", element, scope, scope.top), element
        elif place == len(declarations) > 1 and isinstance(element, tree.Component):
            # The class that was replaced may be from a library that is not here.
            with suppress(ModelError):
                yield find_class(element.type_name, scope), element


def _element(member: Member) -> tree.Element:
    return member.definition if isinstance(member, Class) else member.element


def _is_protected(member: Member) -> bool:
    return member.protected if isinstance(member, Instance) else "protected" in member.definition.flags


def _differences(member: Member, wanted: Class | Instance, path: str) -> Iterator[str]:
    of, wanted_of = (each if isinstance(each, Class) else each.of for each in (member, wanted))
    kind, wanted_kind = of.alias.kind, wanted_of.alias.kind
    if kind or wanted_kind:
        is_open_enumeration = kind and wanted_kind and kind.is_enumeration and not wanted_kind.literals
        if kind != wanted_kind and not is_open_enumeration:
            yield f"{path or 'it'} is {kind.name if kind else of.name}, not {(wanted_kind or wanted_of).name}"
        return
    if of.definition is wanted_of.definition or wanted_of.alias.is_expandable:
        return
    holder, model = (each.contents if isinstance(each, Class) else each for each in (member, wanted))
    for name, part in list(model.members.items()):
        if _is_protected(part) or name == ACTIVE_MODE or name.startswith("<"):
            continue
        found, full_name = member_of(holder, name), f"{path}.{name}" if path else name
        if found is None or type(found) is not type(part):
            yield f"it lacks {full_name}"
        elif _is_protected(found):
            yield f"{full_name} is protected"
        elif isinstance(part, Instance) and not part.has_flag("replaceable"):
            yield from _differences(found, part, full_name)
