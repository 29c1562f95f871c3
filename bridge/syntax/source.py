"""Places in a source text. Lines and columns are only worked out when somebody asks."""

import re
from bisect import bisect_right
from functools import cached_property
from typing import NamedTuple

from bridge.diagnostics import ModelError, Position


class Source:
    def __init__(self, file: str, text: str) -> None:
        self.file = file
        self.text = text

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text)), len(self.text) + 1]

    def position(self, offset: int) -> Position:
        line = bisect_right(self._line_starts, offset)
        start, end = self._line_starts[line - 1 : line + 1]
        return Position(self.file, line, offset - start + 1, self.text[start : min(end - 1, start + 400)])


class Place(NamedTuple):
    source: Source
    offset: int

    @property
    def position(self) -> Position:
        return self.source.position(self.offset)

    def error(self, message: str, *notes: str) -> ModelError:
        return ModelError(message, self.position, *notes)
