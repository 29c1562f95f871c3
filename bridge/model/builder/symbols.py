"""The symbols that stand for variables, and the place in the user's Python that a message points at."""

import linecache
import sys
from types import FrameType
from typing import Any

import sympy

from bridge.diagnostics import ModelError, Position
from bridge.model import operators as op
from bridge.model.operators import Expr
from bridge.model.variables import Variable

_LIBRARIES = ("bridge", "sympy", "numpy", "contextlib", "functools")


def _is_users(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES


def caller() -> Position:
    frame = sys._getframe(1)
    while frame.f_back and not _is_users(frame):
        frame = frame.f_back
    file, line = frame.f_code.co_filename, frame.f_lineno
    return Position(file, line, 0, linecache.getline(file, line).rstrip())


def mistake(message: str, *notes: str) -> ModelError:
    return ModelError(message, caller(), *notes)


class Element(sympy.Symbol):  # type: ignore[misc]
    """One scalar of a variable.

    SymPy sorts terms by `_hashable_content`. By slot, the passes of a loop all get the same order.
    """

    __slots__ = ("owner", "slot", "variable")

    owner: int
    slot: int
    variable: Variable

    def __new__(cls, name: str, owner: int, slot: int, variable: Variable) -> "Element":
        element: Element = sympy.Symbol.__xnew__(cls, name, real=True)
        element.owner, element.slot, element.variable = owner, slot, variable
        return element

    def _hashable_content(self) -> tuple[int, int]:
        return self.owner, self.slot

    def __hash__(self) -> int:
        return hash((self.owner, self.slot))

    # SymPy needs the usual answers to `==`, `!=` and `if`. The user would get a wrong model from them.
    def __eq__(self, other: object) -> bool:
        if isinstance(other, Element):
            return self.slot == other.slot and self.owner == other.owner
        if isinstance(other, int | float) and _is_users(sys._getframe(1)):
            raise _compared(self, other)
        return False

    def __ne__(self, other: object) -> bool:
        if isinstance(other, int | float) and _is_users(sys._getframe(1)):
            raise _compared(self, other)
        return not self == other

    def __bool__(self) -> bool:
        if _is_users(sys._getframe(1)):
            raise mistake(
                f"Python's `if`, `and`, `or` and `not` cannot wait for the value of {self.name}",
                "Write sympy.Piecewise, `&`, `|` and `~`.",
            )
        return True

    def diff(self, *symbols: Any, **options: Any) -> Expr:
        """To SymPy a symbol is constant in time."""
        derivative = sympy.Derivative(self, *symbols)
        return derivative if op.TIME in derivative.variables else super().diff(*symbols, **options)


def _compared(element: Element, number: float) -> ModelError:
    return mistake(
        f"Python's `==` and `!=` decide at once that {element.name} is not {number}",
        f"Write sympy.Eq({element.name}, {number}) or sympy.Ne({element.name}, {number}).",
    )
