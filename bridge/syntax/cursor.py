"""A position in a list of tokens, and the syntax errors."""

from collections.abc import Callable
from typing import TypeVar

from bridge.diagnostics import ModelError
from bridge.syntax import tree
from bridge.syntax.lexer import (
    END_OF_FILE,
    KEYWORDS,
    MAX_ANNOTATION_NESTING,
    NAME,
    STRING,
    string_value,
    tokenize,
)
from bridge.syntax.nesting import MAX_NESTING
from bridge.syntax.source import Place, Source

T = TypeVar("T")

_REMEDIES = {
    ("=", ":="): "Equations use `=`; `:=` belongs in an algorithm section.",
    (":=", "="): "Statements use `:=`; `=` belongs in an equation section.",
    ("=", "=="): "Equations use `=`; `==` compares.",
    ("then", "="): "Compare with `==`.",
    ("an expression", "*"): "A power is written `a^b`.",
    ("an expression", "-"): "Put a sign that follows an operator in brackets: `a*(-b)`.",
    ("an expression", "+"): "Put a sign that follows an operator in brackets: `a*(+b)`.",
    ("else", ";"): "An if-expression needs an `else` branch.",
}


class Cursor:
    def __init__(self, source: Source, start: int = 0, end: int | None = None) -> None:
        self.source = source
        self.kinds, self.texts, self.offsets = tokenize(source, start, end or len(source.text))
        self.index = 0
        self.kind = self.kinds[0]
        self.depth = 0

    def here(self) -> Place:
        return Place(self.source, self.offsets[self.index])

    def ahead(self) -> str:
        return self.kinds[self.index + 1]

    def at_word(self, word: str) -> bool:
        """Whether the next token is the ordinary name `word`."""
        return self.texts[self.index] == word

    def take(self) -> str:
        self.index += 1
        self.kind = self.kinds[self.index]
        return self.texts[self.index - 1]

    def accept(self, kind: str) -> bool:
        if self.kind != kind:
            return False
        self.take()
        return True

    def one_of(self, *kinds: str) -> str:
        return self.take() if self.kind in kinds else ""

    def expect(self, kind: str) -> str:
        if self.kind != kind:
            raise self.unexpected(kind)
        return self.take()

    def separated(self, rule: Callable[[], T], separator: str = ",") -> tuple[T, ...]:
        items = [rule()]
        while self.accept(separator):
            items.append(rule())
        return tuple(items)

    def nested(self, rule: Callable[[], T]) -> T:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.here().error(
                f"this is nested more than {MAX_NESTING} levels deep",
                "Give the inner parts names of their own.",
            )
        result = rule()
        self.depth -= 1
        return result

    def description(self) -> str:
        if self.kind != STRING:
            return ""
        return "".join(self.separated(lambda: string_value(self.expect(STRING)), "+"))

    def annotation(self) -> tree.Annotation | None:
        if self.kind != "annotation":
            return None
        if self.at_word("annotation"):
            raise self.here().error(
                "this annotation is not closed",
                f"Check its brackets and quotes. Brackets may nest {MAX_ANNOTATION_NESTING} deep.",
            )
        return tree.Annotation(self.here(), self.take())

    def unexpected(self, wanted: str) -> ModelError:
        shown = wanted if " " in wanted else f"`{wanted}`"
        text = self.texts[self.index]
        found = (
            END_OF_FILE if not text else "an annotation" if self.kind == "annotation" else f"`{text[:30]}`"
        )
        place, remedy = self.here(), _REMEDIES.get((wanted, self.kind))
        if remedy is None and wanted in (";", ")", "]", "}") and self.index:
            # The sign is missing where the last token ends, which may be lines above the next one.
            place = Place(self.source, self.offsets[self.index - 1] + len(self.texts[self.index - 1]))
            remedy = f"Add {shown} here, or the operator or comma that is missing."
        if remedy is None and wanted == NAME and self.kind in KEYWORDS:
            remedy = f"`{text}` is a reserved word. If you meant it as a name, choose another."
        return place.error(f"expected {shown}, but found {found}", remedy or f"Write {shown} here.")
