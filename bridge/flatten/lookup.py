"""What a name means where it is written."""

from bridge.diagnostics import ModelError
from bridge.flatten.faults import Mistake, suggestion
from bridge.flatten.instances import Class, Instance, Member, Scope
from bridge.syntax import tree
from bridge.syntax.source import Place

LIBRARY_HINT = "If it is in a library, name the library's folder with `-L` or in MODELICAPATH."
_OFTEN_GUESSED = {
    "t": "The time is called `time`.",
    "pi": "Write `constant Real pi = 2*asin(1);`, or `Modelica.Constants.pi` with the standard library.",
    "Mode": "`Integer(activeMode)` is the place of the active mode, from 1.",
    "ln": "The natural logarithm is `log`.",
    "pow": "A power is written `a^b`.",
    **dict.fromkeys(("True", "False"), "Write `true` and `false`."),
}


def find_first(reference: tree.Reference, scope: Scope, *, classes_only: bool = False) -> Member | None:
    """The meaning of the first part of a name."""
    name, top = reference.parts[0].name, scope.top
    if name in top.types:
        return top.types[name]
    current = None if reference.is_global else scope
    while current:
        found = _declared_in(current, name) or (
            _imported(current, name) if current.definition.imports else None
        )
        if found and (not classes_only or isinstance(found, Class)):
            return found
        if "encapsulated" in current.definition.flags:
            return top.predefined.get(name)
        current = current.parent
    return top.find(name)


def find_class(reference: tree.Reference, scope: Scope) -> Class:
    # A component may be named like the package of its type.
    found = find_first(reference, scope, classes_only=True) or find_first(reference, scope)
    if found is None:
        raise unknown_name(reference, scope)
    for part in reference.parts[1:]:
        found = find_member(found, part.name, reference.at)
    if not isinstance(found, Class):
        raise reference.at.error(f"{reference} is a component, not a class", "Name a class here.")
    return found


def find_member(owner: Member, name: str, at: Place) -> Member:
    instance = owner.contents if isinstance(owner, Class) else owner
    if isinstance(owner, Instance) and owner.kind:
        raise at.error(
            f"{owner.path} is of type {owner.kind.name}, and has no part {name}", f"Remove `.{name}`."
        )
    found = member_of(instance, name)
    if found is None:
        names = [*instance.members, *(n for s in instance.scopes if s.folder for n in s.folder.entries)]
        raise Mistake(
            f"{instance.path or instance.of.name} has no element {name}",
            at.position,
            suggestion(name, names, "Check the spelling."),
        )
    return found


def unknown_name(reference: tree.Reference, scope: Scope, *also_known: str) -> ModelError:
    name = reference.parts[0].name
    visible = [*(also_known if len(reference.parts) == 1 else ()), *scope.top.names()]
    current: Scope | None = scope
    while current:
        visible += [*current.names, *(entry.alias for entry in current.definition.imports if entry.alias)]
        current = current.parent
    notes = [suggestion(name, visible, "Declare it, or check the spelling.")]
    notes += [_OFTEN_GUESSED[name]] if name in _OFTEN_GUESSED else []
    notes += [LIBRARY_HINT] if len(reference.parts) > 1 else []
    return Mistake(f"unknown name {name}", reference.at.position, *notes)


def member_of(instance: Instance, name: str) -> Member | None:
    found = instance.members.get(name)
    return found or next(filter(None, (_stored(scope, name) for scope in instance.scopes)), None)


def _declared_in(scope: Scope, name: str) -> Member | None:
    return scope.instance.members[name] if name in scope.names else _stored(scope, name)


def _stored(scope: Scope, name: str) -> Class | None:
    stored = scope.folder.find(name) if scope.folder else None
    if stored is None:
        return None
    instance = scope.instance
    found = Class(f"{instance.of.name}.{name}", stored.definition, scope, scope.top, folder=stored.folder)
    instance.members[name], scope.names[name] = found, None
    return found


def _imported(scope: Scope, name: str) -> Member | None:
    if name not in scope.imported:
        imports = scope.definition.imports
        found = [_import_target(entry, scope) for entry in imports if entry.alias == name]
        for entry in () if found else imports:
            if entry.alias is None:
                package = _import_target(entry, scope)
                member = member_of(package.contents, name) if isinstance(package, Class) else None
                found += [member] if member and member not in found else []
        if len(set(found)) > 1:
            raise imports[-1].at.error(
                f"{name} is imported from two places", "Import only one of them, by name."
            )
        scope.imported[name] = found[0] if found else None
    return scope.imported[name]


def _import_target(entry: tree.Import, scope: Scope) -> Member:
    found: Member | None = scope.top.find(entry.path[0])
    if found is None:
        remedy = suggestion(entry.path[0], scope.top.names(), LIBRARY_HINT)
        raise entry.at.error(f"there is no top-level class {entry.path[0]} to import from", remedy)
    for name in entry.path[1:]:
        found = find_member(found, name, entry.at)
    return found
