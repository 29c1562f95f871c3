"""The outermost scope: predefined types, the classes of the source file, and the libraries."""

import os
import re
from pathlib import Path

from bridge import consulted
from bridge.consulted import SUFFIXES
from bridge.diagnostics import ModelError, Position, UsageError, listed
from bridge.files import PathLike
from bridge.flatten import lookup, outers
from bridge.flatten.expansion import Expansion
from bridge.flatten.faults import suggestion
from bridge.flatten.instances import Class, Instance, Member
from bridge.flatten.library import Folder, Libraries, package_file
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING
from bridge.syntax import tree
from bridge.syntax.parser import parse_file, parse_text

_PREDEFINED = """
type Real end Real; type Integer end Integer; type Boolean end Boolean; type String end String;
type StateSelect = enumeration(never, avoid, default, prefer, always);
type AssertionLevel = enumeration(warning, error);
class ExternalObject end ExternalObject;
class Clock end Clock;
"""
_RUNNABLE = ("model", "block", "class")
_NAME_PART = r"'[^']+'|[A-Za-z_]\w*"


class Top:
    def __init__(self, libraries: Libraries) -> None:
        self._libraries = libraries
        kinds = {kind.name: kind for kind in (REAL, INTEGER, BOOLEAN, STRING)}
        self.predefined = {
            definition.name: Class(
                definition.name, definition, None, self, predefined=kinds.get(definition.name)
            )
            for definition in parse_text(_PREDEFINED, "<predefined>").classes
        }
        self.types = {name: self.predefined[name] for name in kinds}
        self._classes: dict[str, Class | None] = {}

    find_class = staticmethod(lookup.find_class)
    inner_of = staticmethod(outers.inner_of)

    @staticmethod
    def expand(instance: Instance, members: dict[str, Member]) -> None:
        Expansion(instance, members).run()

    def names(self) -> list[str]:
        found = [name for name, known in self._classes.items() if known]
        return [*self.predefined, *found, *self._libraries.names()]

    def find(self, name: str) -> Class | None:
        if name not in self._classes:
            stored = None if name in self.predefined else self._libraries.find(name)
            found = Class(name, stored.definition, None, self, folder=stored.folder) if stored else None
            self._classes[name] = found or self.predefined.get(name)
        return self._classes[name]

    def choose(self, source: PathLike, model: str | None) -> Class:
        """The class that the user means by a file or a class name, and perhaps `--model`."""
        path, name = Path(source), os.fspath(source)
        is_class_name = re.fullmatch(rf"(?:{_NAME_PART})(?:\.(?:{_NAME_PART}))*", name)
        if (
            is_class_name
            and path.suffix not in SUFFIXES
            and not (consulted.is_file(path) or package_file(path))
        ):
            return self._named(f"{name}.{model}" if model else name, [])
        classes = self._load(package_file(path) or path)
        return self._named(model, classes) if model else _only_model(classes, name)

    def _load(self, path: Path) -> list[Class]:
        file = parse_file(path)
        home = path.absolute().parent
        folder = Folder(home) if path.stem == "package" else None
        levels = len(file.within) + bool(folder)
        for _ in range(levels - 1):
            home = home.parent
        # The library that the file is part of, or else the files beside it.
        self._libraries.add_folder(home, first=bool(file.within and package_file(home)))
        for definition in file.classes:
            self._libraries.note_uses(definition)
        package = (
            self._named(".".join(file.within), []) if file.within and self.find(file.within[0]) else None
        )
        classes: dict[str, Class] = {}
        for definition in file.classes:
            name = definition.name
            if name in classes:
                raise definition.at.error(f"{name} is defined twice", "Rename or remove one of them.")
            if package and package.contents.members is not None:
                scope = package.contents.scopes[0]
                classes[name] = Class(f"{package.name}.{name}", definition, scope, self, folder=folder)
                package.contents.members[name], scope.names[name] = classes[name], None
            else:
                classes[name] = self._classes[name] = Class(name, definition, None, self, folder=folder)
        return list(classes.values())

    def _named(self, name: str, in_file: list[Class]) -> Class:
        first, *rest = re.findall(_NAME_PART, name) or [name]
        local = {each.definition.name: each for each in _with_nested(in_file)[::-1]}
        found: Member | None = local.get(first) or self.find(first)
        if found is None and len(in_file) == 1 and in_file[0].folder:
            found, rest = in_file[0], [first, *rest]
        if found is None:
            what = "class" if in_file else "file or class"
            raise UsageError(
                f"there is no {what} {name}",
                None,
                suggestion(first, [*local, *self._libraries.names()], lookup.LIBRARY_HINT),
            )
        for part in rest:
            at = found.definition.at if isinstance(found, Class) else found.element.at
            try:
                found = lookup.find_member(found, part, at)
            except ModelError as error:
                if error.position != at.position:
                    raise
                raise UsageError(error.message, None, *error.notes) from None
        if not isinstance(found, Class):
            raise UsageError(f"{name} is a component, not a class", None, "Name a model.")
        return found


def _with_nested(classes: list[Class]) -> list[Class]:
    """The classes, and those that their packages hold in the same file."""
    found = list(classes)
    for each in found:
        if each.definition.kind == "package":
            names = [element.name for element in each.definition.elements if isinstance(element, tree.Class)]
            members = map(each.contents.members.get, names if len(found) < 10_000 else ())
            found += [member for member in members if isinstance(member, Class)]
    return found


def _only_model(classes: list[Class], file: str) -> Class:
    """The only model of a file, the one named like the file, or the only one that no other uses."""
    models = [
        each
        for each in _with_nested(classes)
        if each.definition.kind in _RUNNABLE and "partial" not in each.definition.flags
    ]
    if not models:
        raise ModelError(
            "this file has no model", Position(file), "Add one, or choose one with `--model NAME`."
        )
    used = {
        element.type_name.parts[-1].name
        for each in models
        for element in each.definition.elements
        if not isinstance(element, tree.Class)
    }
    named = [each for each in models if each.definition.name == Path(file).stem]
    unused = [each for each in models if each.definition.name not in used]
    for choice in (models, named, unused):
        if len(choice) == 1:
            return choice[0]
    names = listed(each.name for each in unused or models)
    raise UsageError(f"{file} has several models: {names}", None, "Choose one with `--model NAME`.")
