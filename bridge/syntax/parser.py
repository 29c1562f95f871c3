"""The entry points of the parser."""

import re
from functools import lru_cache

from bridge import consulted
from bridge.files import PathLike
from bridge.syntax import tree
from bridge.syntax.classes import ClassParser
from bridge.syntax.lexer import END_OF_FILE
from bridge.syntax.nesting import deep_stack
from bridge.syntax.source import Source


def parse_file(path: PathLike) -> tree.File:
    return parse_text(consulted.text(path), str(path))


@lru_cache(maxsize=512)
def parse_text(text: str, file: str = "<text>") -> tree.File:
    """The classes in `text`. The cache spares a process that loads many models the same library files."""
    with deep_stack():
        return ClassParser(Source(file, text)).file()


def parse_expression(text: str, file: str) -> tree.Expression:
    parser = ClassParser(Source(file, text))
    with deep_stack():
        expression = parser.expression()
    if parser.kind != END_OF_FILE:
        raise parser.unexpected("an operator")
    return expression


def annotation_entries(annotation: tree.Annotation | None, name: str) -> list[tree.Modification]:
    """The modification of each entry called `name`, such as `experiment` or `derivative`."""
    if annotation is None or name not in annotation.text:
        return []
    return _parsed_entries(annotation, name)


def annotation_says(annotation: tree.Annotation | None, name: str) -> bool:
    """Whether it has `name = true`."""
    values = [entry.value for entry in annotation_entries(annotation, name)]
    return any(isinstance(value, tree.Literal) and value.value is True for value in values)


@lru_cache(maxsize=4096)
def _parsed_entries(annotation: tree.Annotation, name: str) -> list[tree.Modification]:
    if not re.search(rf"\b{name}\s*[(=/]", annotation.text):
        return []
    source, start = annotation.at
    with deep_stack():
        return ClassParser(source, start, start + len(annotation.text)).annotation_entries(name)
