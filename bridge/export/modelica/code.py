"""Pieces of text that know how tightly they bind, and their layout in lines."""

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from bridge.model.evaluate import as_float
from bridge.model.operators import Expr, number

WIDTH = 110
LARGEST_INTEGER = 2**31 - 1

_LARGEST_REAL = "1.7976931348623157e308"
_WORD = re.compile(r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\S)+""")


class Binding(IntEnum):
    IF = 0
    OR = 1
    AND = 2
    NOT = 3
    RELATION = 4
    SUM = 5
    """Also a leading minus, which Modelica allows only at the start of a sum."""
    PRODUCT = 6
    POWER = 7
    ATOM = 8


class Code(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM

    def at(self, least: Binding) -> str:
        """The text for a place that needs at least this binding."""
        return self.text if self.binding >= least else f"({self.text})"


def call(function: str, *arguments: str) -> Code:
    return Code(f"{function}({', '.join(arguments)})")


def braced(elements: Iterable[str]) -> str:
    return "{" + ", ".join(elements) + "}"


def choice(cases: Iterable[tuple[str, str]], otherwise: str) -> Code:
    chain = " elseif ".join(f"{condition} then {value}" for condition, value in cases)
    return Code(f"if {chain} else {otherwise}", Binding.IF) if chain else Code(otherwise)


def decimal(value: float) -> Code:
    """Whole numbers that fit are Integer literals."""
    size = abs(value)
    if size <= LARGEST_INTEGER and size == int(size):
        text = str(int(size))
    else:
        text = re.sub(r"e\+?(-?)0*", r"e\1", repr(float(size))).replace("inf", _LARGEST_REAL)
    return Code(f"-{text}", Binding.SUM) if value < 0 else Code(text)


def is_decimal(constant: Expr) -> bool:
    """Whether to write it as one literal. Thirds and sevenths read better as fractions."""
    return bool(max(abs(constant.p), constant.q) > LARGEST_INTEGER or number(as_float(constant)) == constant)


def indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" if line else line for line in lines]


def wrapped(line: str) -> list[str]:
    """A long line, broken before the branches of its outermost `if` and else between words."""
    if len(line) <= WIDTH or line.lstrip().startswith("//"):
        return [line]
    margin = " " * (len(line) - len(line.lstrip()))
    first, *words = _WORD.findall(line)
    lines, depth = [margin + first], first.count("(") - first.count(")")
    for word in words:
        if depth == 0 and word in ("else", "elseif"):
            lines.append(f"{margin}  {word}")
        elif len(lines[-1]) + 1 + len(word) > WIDTH:
            lines.append(f"{margin}    {word}")
        else:
            lines[-1] += f" {word}"
        depth += word.count("(") - word.count(")")
    return lines
