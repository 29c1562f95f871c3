"""Reading a system from TOML, or from a mapping with the same keys."""

import math
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bridge.api import Model
from bridge.cosim.system import Component, Connection, Hop, System
from bridge.diagnostics import Position, UsageError, listed
from bridge.files import PathLike, read_text
from bridge.simulate.names import nearest

FORMAT_VERSION = 1

_TIMES = ("start", "stop", "step", "interval", "tolerance")
_SYSTEM_KEYS = ("version", *_TIMES, "extrapolate", "libraries", "components", "connections")
_COMPONENT_KEYS = ("source", "model", "set", "engine", "interface")
_CONNECTION_KEYS = ("from", "factor", "offset", "convert_units")
_CONNECTION_FORMS = 'Write "b.input" = "a.output", or "b.input" = { from = "a.output", factor = 2 }.'
_TOO_LATE = "`{}` belongs to the whole system. Move it above the first table."
_KINDS = {bool: "true or false", str: "text in quotes", list: "a list", Mapping: "a table"}
# What text from a web page or a word processor has for spaces, quotes and minus signs.
_TYPOGRAPHY = re.compile(r"[\xa0\u2000-\u200b\u202f\u3000\ufeff“”„‘’–−]")


def read_system_file(path: PathLike) -> System:
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r" \(at line (\d+), column (\d+)\)", str(error))
        position, notes = Position(str(path)), []
        if place:
            position = Position(str(path), int(place[1]), int(place[2]), text.split("\n")[int(place[1]) - 1])
        if "\\" in position.text:
            notes.append("Write paths with forward slashes.")
        if pasted := _TYPOGRAPHY.search(position.text):
            notes.append(f"The line has a {unicodedata.name(pasted[0]).lower()}. Type the plain character.")
        if "overwrite" in str(error):
            notes.append("Each name may be given once, and an input has one source.")
        reason = str(error).replace(place[0], "") if place else error
        raise UsageError(f"this is not valid TOML: {reason}", position, *notes) from None
    return _Reader(Path(path).parent, str(path), text.split("\n")).system(Path(path).stem, content)


def read_system_mapping(content: Mapping[str, Any]) -> System:
    return _Reader(Path(), None, []).system("system", content)


class _Reader:
    def __init__(self, folder: Path, file: str | None, lines: list[str]) -> None:
        self._folder, self._file, self._lines = folder, file, lines
        self._first_lines: dict[str, int] = {}
        table = ""
        for number, line in enumerate(lines, 1):
            if header := re.match(r"\s*\[([^#]*)\]\s*(#|$)", line):
                table = _unquoted(header[1]) + "."
                self._first_lines.setdefault(table[:-1], number)
            elif "=" in line:
                self._first_lines.setdefault(table + _unquoted(line.partition("=")[0]), number)

    def _at(self, key: str) -> Position | None:
        """The line of a dotted key, or of the nearest table around it. TOML's parser keeps no positions."""
        while key and key not in self._first_lines:
            key = key.rpartition(".")[0]
        if self._file and key:
            return Position(self._file, self._first_lines[key], text=self._lines[self._first_lines[key] - 1])
        return Position(self._file) if self._file else None

    def _check_keys(self, table: Iterable[str], known: tuple[str, ...], prefix: str) -> None:
        for key in table:
            if key not in known:
                near = nearest(str(key), known, 0.7)
                remedy = f"Did you mean `{near}`?" if near else f"The keys here are {listed(known)}."
                remedy = _TOO_LATE.format(key) if key in _SYSTEM_KEYS else remedy
                raise UsageError(f"unknown key `{key}`", self._at(f"{prefix}{key}"), remedy)

    def _get(self, table: Mapping[str, Any], prefix: str, key: str, kind: type, default: Any = None) -> Any:
        value = table.get(key, default)
        if kind is float:
            fits = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf
        else:
            fits = isinstance(value, kind)
        if key in table and not fits:
            wanted = _KINDS.get(kind, "a finite number")
            raise UsageError(f"`{key}` must be {wanted}, not {value!r}", self._at(prefix + key))
        return value

    def system(self, name: str, content: Mapping[str, Any]) -> System:
        if self._get(content, "", "version", float, FORMAT_VERSION) > FORMAT_VERSION:
            raise UsageError(
                "this system file is for a newer mobridge", self._at("version"), "Upgrade mobridge."
            )
        self._check_keys(content, _SYSTEM_KEYS, "")
        components = self._get(content, "", "components", Mapping, {})
        if not components:
            remedy = 'Add a table like [components.plant] with source = "plant.mox".'
            raise UsageError("the system has no components", self._at(""), remedy)
        return System(
            name,
            [self._component(key, self._get(components, "components.", key, Mapping)) for key in components],
            [
                self._connection(*pair)
                for pair in _leaves(self._get(content, "", "connections", Mapping, {}), "from")
            ],
            [self._path(str(folder)) for folder in self._get(content, "", "libraries", list, [])],
            **{key: self._get(content, "", key, float) for key in _TIMES},
            extrapolate=self._get(content, "", "extrapolate", bool, True),
        )

    def _path(self, text: str) -> Path:
        return self._folder / text.replace("\\", "/")

    def _component(self, name: str, table: Mapping[str, Any]) -> Component:
        prefix = f"components.{name}."
        self._check_keys(table, _COMPONENT_KEYS, prefix)
        if table.get("source", "") == "":
            raise UsageError(f"the component `{name}` has no `source`", self._at(prefix))
        source = table["source"]
        if not isinstance(source, Model | os.PathLike):
            source = self._get(table, prefix, "source", str)
        if isinstance(source, str | os.PathLike):
            path = self._path(str(source))
            is_file = path.suffix.lower() in (".mox", ".mo", ".fmu") or path.exists()
            source = path if is_file else source
        component = Component(name, source, self._at(prefix + "source"))
        component.model, component.engine, component.interface = (
            self._get(table, prefix, key, str) for key in ("model", "engine", "interface")
        )
        component.set = dict(_leaves(self._get(table, prefix, "set", Mapping, {})))
        return component

    def _connection(self, target: str, source: Any) -> Connection:
        prefix = f"connections.{target}."
        if not isinstance(source, str | Mapping):
            remedy = _TOO_LATE.format(target) if target in _SYSTEM_KEYS else _CONNECTION_FORMS
            raise UsageError(f"`{target}` is not a connection", self._at(prefix), remedy)
        table = source if isinstance(source, Mapping) else {"from": source}
        self._check_keys(table, _CONNECTION_KEYS, prefix)
        hop = Hop(
            converts_units=self._get(table, prefix, "convert_units", bool, True),
            factor=self._get(table, prefix, "factor", float, 1.0),
            offset=self._get(table, prefix, "offset", float, 0.0),
        )
        return Connection(self._get(table, prefix, "from", str), target, (hop,), position=self._at(prefix))


def _unquoted(key: str) -> str:
    return re.sub(r"""["'\s]""", "", key)


def _leaves(table: Mapping[str, Any], marker: str | None = None) -> Iterator[tuple[str, Any]]:
    """Without quotes, TOML reads `a.b = 1` as nested tables. A table with the key `marker` is a leaf."""
    for key, value in table.items():
        if isinstance(value, Mapping) and marker not in value:
            yield from ((f"{key}.{inner}", leaf) for inner, leaf in _leaves(value, marker))
        else:
            yield key, value
