"""The elements of an instance: those of its class and its base classes, with their modifiers."""

from dataclasses import replace

from bridge.flatten import lookup
from bridge.flatten.faults import suggestion
from bridge.flatten.instances import OUTSIDE_THE_MODEL, Class, Instance, Member, Scope, check_depth
from bridge.flatten.limits import MAX_BASE_CLASSES, unsupported
from bridge.flatten.modifiers import NONE, Binding, Declaration, Modifier, declared, merged, modifier_of
from bridge.flatten.outers import inner_class
from bridge.model.equations import ACTIVE_MODE
from bridge.syntax import tree

_MODE_TYPE = "<modes>"


class Expansion:
    """Fills an instance with the elements of its class and of the base classes."""

    def __init__(self, instance: Instance, members: dict[str, Member]) -> None:
        self.instance = instance
        self.members = members

    def run(self) -> None:
        instance = self.instance
        check_depth(instance.depth % OUTSIDE_THE_MODEL, instance.element)
        modifier = Modifier(instance.modifier.at, None, instance.modifier.children)
        names = self._add_class(instance.of, modifier, 0, protected=False)
        _check_names(modifier, names, instance.of)
        for name, child in modifier.children.items():
            member = self.members[name]
            if isinstance(member, Instance) and member.protected and child.at and not child.final:
                raise child.at.error(f"{name} is protected in {instance.of.name}", "Modify a public element.")
        for name in names:
            self.members[name] = self.members.pop(name)
        self._add_active_mode()

    def _add_class(self, of: Class, modifier: Modifier, depth: int, protected: bool) -> dict[str, None]:
        definition = of.definition
        check_depth(depth, definition)
        if len(self.instance.scopes) > MAX_BASE_CLASSES:
            raise definition.at.error(
                f"{self.instance.of.name} has more than {MAX_BASE_CLASSES} base classes",
                "Extend each class once.",
            )
        scope = Scope(definition, self.instance, of.scope, of.top, of.folder, depth)
        self.instance.scopes.append(scope)
        modifier = self._add_elements(scope, merged(modifier, of.modifier, of.name), protected)
        names: dict[str, None] = {}
        if definition.extends_inherited:
            if not of.replaced:
                raise definition.at.error(
                    f"no inherited class is called {definition.name}", "Remove `extends`."
                )
            clause = tree.Extends(tree.Reference(definition.at, ()), definition.extends_inherited)
            names |= self._add_base(_class(of.name, of.replaced, NONE), clause, scope, modifier, protected)
        for element in definition.elements:
            if isinstance(element, tree.Extends):
                base = lookup.find_class(element.type_name, scope)
                names |= self._add_base(base, element, scope, modifier, protected or element.protected)
            elif element.name in scope.names:
                names[element.name] = None
        _check_names(of.modifier, names, of)
        if not definition.is_short:
            scope.names = names
        return names

    def _add_elements(self, scope: Scope, modifier: Modifier, protected: bool) -> Modifier:
        """Declare the class's own elements. Its redeclarations join the modifier for its base classes."""
        redeclared = {}
        for element in scope.definition.elements:
            if isinstance(element, tree.Extends):
                continue
            if element.name in scope.names:
                raise element.at.error(f"{element.name} is declared twice", "Rename or remove one of them.")
            if "redeclare" in element.flags or (
                isinstance(element, tree.Class) and element.extends_inherited
            ):
                redeclared[element.name] = declared(element, scope, replaceable=False)
                continue
            scope.names[element.name] = None
            if element.name not in self.members:
                outer = modifier.children.get(element.name, NONE)
                self._declare(element, merged(outer, declared(element, scope), element.name), protected)
        return merged(modifier, Modifier(children=redeclared), "") if redeclared else modifier

    def _add_base(
        self, base: Class, clause: tree.Extends, scope: Scope, modifier: Modifier, protected: bool
    ) -> dict[str, None]:
        if base.predefined or base.definition.literals is not None:
            return {}
        own = modifier_of(clause.modification, scope, clause.type_name.at)
        first_scope = len(self.instance.scopes)
        depth = scope.inheritance_depth + 1
        names = self._add_class(base, merged(modifier, own, base.name), depth, protected)
        _check_names(own, names, base)
        if any(isinstance(entry, str) for entry in clause.removed):
            raise unsupported("`break` of an inherited component", clause.type_name.at)
        for inherited in self.instance.scopes[first_scope:] if clause.removed else ():
            inherited.removed_connections += tuple(e for e in clause.removed if isinstance(e, tree.Connect))
        if not scope.definition.is_short:
            scope.names |= names
        return names

    def _declare(self, element: tree.Component | tree.Class, modifier: Modifier, protected: bool) -> None:
        instance, name = self.instance, element.name
        newest = modifier.declarations[0].element
        if newest is not element and not _may_replace(newest, element):
            raise newest.at.error(
                f"{name} cannot be redeclared like this",
                f"It must be `replaceable`, and keep its sort. See {element.at.position}.",
            )
        if isinstance(element, tree.Class):
            if newest is element and element.constraint and modifier.lasting and not element.is_short:
                modifier = replace(modifier, children=modifier.lasting.children)
            own = Modifier(modifier.at, None, modifier.children) if modifier.children else NONE
            of = _class(f"{instance.of.name}.{name}", modifier.declarations, own)
            self.members[name] = inner_class(of, instance) if "outer" in element.flags else of
            return
        whole = instance.binding
        if whole and (modifier.binding is None or whole.scope.rank < modifier.binding.scope.rank):
            part = Binding(whole.expression, whole.scope, field_of=(whole, name))
            modifier = replace(modifier, binding=part)
        member = self.members[name] = Instance(name, instance, None, modifier, instance.depth + 1)
        member.protected = protected or "protected" in element.flags

    def _add_active_mode(self) -> None:
        found = [
            (clause, scope)
            for section, scope in self.instance.sections()
            for clause in section.body
            if isinstance(clause, tree.Mode)
        ]
        if not found:
            return
        first, scope = next((pair for pair in found if pair[0].initial), found[0])
        at = first.at
        if ACTIVE_MODE in self.members:
            raise at.error(
                f"a class with modes has its own {ACTIVE_MODE}", "Rename the element of that name."
            )
        literals = tuple(mode.name for mode, _ in found)
        enumeration = tree.Class(at=at, name=_MODE_TYPE, kind="type", literals=literals)
        self.members[_MODE_TYPE] = Class(f"{self.instance.of.name}.Mode", enumeration, scope, scope.top)
        start = tree.Reference(at, (tree.Part(_MODE_TYPE), tree.Part(first.name)))
        attributes = tuple(
            tree.Argument(at, (name,), False, False, tree.Modification((), value))
            for name, value in (("start", start), ("fixed", tree.Literal(at, True)))
        )
        variable = tree.Component(
            at=at,
            name=ACTIVE_MODE,
            flags=frozenset(["final"]),
            type_name=tree.Reference(at, (tree.Part(_MODE_TYPE),)),
            prefixes=tree.Prefixes(),
            sizes=(),
            modification=tree.Modification(attributes),
            condition=None,
        )
        self._declare(variable, declared(variable, scope), protected=False)
        for each in self.instance.scopes:
            if each is scope or not each.definition.is_short:
                each.names |= {_MODE_TYPE: None, ACTIVE_MODE: None}


def _class(name: str, declarations: tuple[Declaration, ...], modifier: Modifier) -> Class:
    definition, scope = declarations[0]
    assert isinstance(definition, tree.Class)
    return Class(name, definition, scope, scope.top, modifier, replaced=declarations[1:])


def _may_replace(new: tree.Element, old: tree.Element) -> bool:
    if isinstance(new, tree.Component) and isinstance(old, tree.Component):
        return "replaceable" in old.flags or new.type_name.parts[-1] == old.type_name.parts[-1]
    return type(new) is type(old) and "replaceable" in old.flags


def _check_names(modifier: Modifier, names: dict[str, None], of: Class) -> None:
    for name, child in modifier.children.items():
        if name not in names:
            raise (child.at or of.definition.at).error(
                f"{of.name} has no element {name} to modify", suggestion(name, names, "Remove the modifier.")
            )
