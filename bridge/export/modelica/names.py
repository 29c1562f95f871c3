"""How things are spelled in the written file."""

import re
from itertools import chain, count
from typing import Any

from bridge.model.model import Model
from bridge.model.variables import Enumeration, Variable
from bridge.syntax.lexer import KEYWORDS

_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_QUOTED = re.compile(r"'(?:[^'\\]|\\.)+'")
_UNQUOTABLE = re.compile(r"`|[^ -~]")
_RESERVED = KEYWORDS | {"time", "Real", "Integer", "Boolean", "String"}
_PREDEFINED = {
    "StateSelect": ("never", "avoid", "default", "prefer", "always"),
    "AssertionLevel": ("warning", "error"),
}
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"}


def identifier(name: str) -> str:
    """The name itself if it is one identifier, and otherwise in quotes."""
    if _QUOTED.fullmatch(name) or (_PLAIN.fullmatch(name) and name not in _RESERVED):
        return name
    return _enclosed(_UNQUOTABLE.sub("_", name), "'")


def string(text: str) -> str:
    return _enclosed(text, '"')


def described(text: str, description: str) -> str:
    return f"{text} {string(description)}" if description else text


def last_part(name: str) -> str:
    """The name of a class without its packages."""
    parts: list[str] = re.findall(rf"{_QUOTED.pattern}|[^.]+", name)
    return parts[-1] if parts else "Model"


def _enclosed(text: str, quote: str) -> str:
    return quote + text.translate(str.maketrans({**_ESCAPES, quote: "\\" + quote})) + quote


class Names:
    """The identifiers of one file, all different. Those that the user wrote as one keep their spelling."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.of_model = identifier(last_part(model.name))
        self._taken = set(_PREDEFINED)
        in_turn = sorted(
            model.variables, key=lambda each: (each.internal, identifier(each.name) != each.name)
        )
        self._variables = {variable: self.fresh(variable.name) for variable in in_turn}
        self._taken.add(self.of_model)
        self.library = self.fresh("Bridge")
        self.library_parts: set[str] = set()
        self.stored: dict[tuple[type, Any], str] = {}
        """The functions for tables and compiled routines."""
        self.enumerations: dict[Enumeration, str] = {}
        """The types to declare."""
        for kind in dict.fromkeys(each.enumeration for each in model.variables):
            if kind and _PREDEFINED.get(kind.name) != kind.literals:
                own = last_part(kind.name)
                self.enumerations[kind] = self.fresh(own if _PLAIN.fullmatch(own) else "Choice")
        self.functions: list[str] = []
        """The generated functions, by number."""

    def fresh(self, wish: str) -> str:
        stem = wish[1:-1] if _QUOTED.fullmatch(wish) else wish
        candidates = map(identifier, chain([wish], (f"{stem}_{k}" for k in count(2))))
        name = next(each for each in candidates if each not in self._taken)
        self._taken.add(name)
        return name

    def of(self, variable: Variable) -> str:
        return self._variables[variable]

    def of_type(self, kind: Enumeration) -> str:
        return self.enumerations.get(kind, kind.name)

    def index(self, wish: str, in_use: set[str]) -> str:
        """A name for a loop index that hides nothing."""
        candidates = chain([wish] if wish else [], "ijklm", (f"i{k}" for k in count(1)))
        return next(each for each in candidates if each not in self._taken and each not in in_use)

    def builtin(self, function: str) -> str:
        """A variable of the same name would hide the function."""
        return f".{function}" if function in self._taken else function

    def of_stored(self, kind: type, stored: object) -> str:
        if (kind, stored) not in self.stored:
            self.stored[kind, stored] = self.fresh(f"{kind.__name__.lower()}{len(self.stored) + 1}")
        return self.stored[kind, stored]

    def from_library(self, part: str) -> str:
        self.library_parts.add(part)
        return f"{self.library}.{part}"
