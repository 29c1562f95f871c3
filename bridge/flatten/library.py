"""Where classes are stored. A file is read when a name first needs it."""

import os
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from bridge import consulted
from bridge.consulted import SUFFIXES
from bridge.diagnostics import ModelError, Position, UsageError
from bridge.files import PathLike
from bridge.resources import MODELICA_LIB, openmodelica_libraries
from bridge.syntax import tree
from bridge.syntax.parser import annotation_entries, parse_file


class Stored(NamedTuple):
    definition: tree.Class
    folder: "Folder | None"
    """Where a package keeps the rest of its classes."""


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def entries(self) -> dict[str, list[Path]]:
        """The files and folders by class name: `Modelica 4.1.0` is an entry for `Modelica`."""
        entries: dict[str, list[Path]] = {}
        for path in map(self.path.joinpath, reversed(consulted.stored_classes(self.path))):
            if _stem(path) != "package":
                entries.setdefault(_stem(path).partition(" ")[0], []).append(path)
        return entries

    def find(self, name: str) -> Stored | None:
        return _load(self.entries[name][0], name) if name in self.entries else None


class Libraries:
    """The top-level classes: those of `-L`, then `MODELICAPATH`, our own, and OpenModelica's."""

    def __init__(self, given: Sequence[PathLike]) -> None:
        self._folders = [_search_folder(Path(path)) for path in given]
        from_environment = filter(None, os.environ.get("MODELICAPATH", "").split(os.pathsep))
        usual = [*map(Path, from_environment), MODELICA_LIB, openmodelica_libraries()]
        self._folders += [_search_folder(path) for path in usual if consulted.exists(path)]
        self._wanted_versions: dict[str, str] = {}

    def add_folder(self, path: Path, *, first: bool) -> None:
        self._folders.insert(0 if first else len(self._folders), _search_folder(path))

    def note_uses(self, definition: tree.Class) -> None:
        """Prefer the library versions that the `uses` annotation of a class names."""
        for uses in annotation_entries(definition.annotation, "uses"):
            for library in uses.arguments:
                match library.modification:
                    case tree.Modification([tree.Argument(modification=version), *_]) if version:
                        if isinstance(version.value, tree.Literal):
                            self._wanted_versions.setdefault(library.path[0], str(version.value.value))

    def names(self) -> list[str]:
        return [name for folder in self._folders for name in folder.entries]

    def find(self, name: str) -> Stored | None:
        for folder in self._folders:
            if name in folder.entries:
                wanted = _numbers(self._wanted_versions.get(name, ""))
                stored = _load(max(folder.entries[name], key=lambda path: _preference(path, wanted)), name)
                self.note_uses(stored.definition)
                return stored
        return None


def package_file(folder: Path) -> Path | None:
    return next(filter(consulted.is_file, (folder / f"package{suffix}" for suffix in SUFFIXES)), None)


def _search_folder(path: Path) -> Folder:
    if not consulted.exists(path):
        raise UsageError(f"there is no library at {path}", None, "Give a library, or a folder of libraries.")
    if consulted.is_file(path) and _stem(path) == "package":
        path = path.absolute().parent
    file = path if consulted.is_file(path) else package_file(path)
    if file is None:
        return Folder(path)
    # The library itself was given. Its neighbours come along, as Modelica needs ModelicaServices.
    folder = Folder(path.absolute().parent)
    for definition in parse_file(file).classes:
        folder.entries[definition.name] = [path]
    return folder


def _stem(path: Path) -> str:
    return path.stem if path.suffix in SUFFIXES else path.name


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"[0-9]{1,9}", version)[:3]]


def _preference(path: Path, wanted: list[int]) -> tuple[bool, bool, list[int]]:
    version = _numbers(_stem(path).partition(" ")[2])
    return version == wanted, version[:1] == wanted[:1], version


def _load(path: Path, name: str) -> Stored:
    package = package_file(path)
    file = package or path
    for definition in parse_file(file).classes:
        if definition.name == name:
            return Stored(definition, Folder(path) if package else None)
    raise ModelError(
        f"this file does not define {name}", Position(str(file)), "Give the file and its class the same name."
    )
