"""The symbols that stand for variables, and the place in the user's Python that a message points at."""

import linecache
import sys
from types import FrameType
from typing import Any

import sympy

from bridge.diagnostics import ModelError, Position
from bridge.model.operators import Expr
from bridge.model.variables import Variability, Variable

_LIBRARIES = ("bridge", "sympy", "numpy", "contextlib", "functools")


def is_users(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES


def caller() -> Position:
    frame = sys._getframe(1)
    while frame.f_back and not is_users(frame):
        frame = frame.f_back
    file, line = frame.f_code.co_filename, frame.f_lineno
    return Position(file, line, 0, linecache.getline(file, line).rstrip())


def mistake(message: str, *notes: str) -> ModelError:
    return ModelError(message, caller(), *notes)


def shown(node: object) -> str:
    text = str(node)
    return text if len(text) <= 60 else f"{text[:57]}..."


class ModelSymbol(sympy.Symbol):  # type: ignore[misc]
    """A symbol whose value only the run can tell."""

    __slots__ = ()


TIME: Expr = ModelSymbol("time", real=True)


class Element(ModelSymbol):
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

    @property
    def free_symbols(self) -> set[Expr]:
        """SymPy takes the derivative by any other symbol to be 0."""
        return {self, TIME} if self.variable.variability == Variability.CONTINUOUS else {self}

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self._eval_derivative_n_times(symbol, 1)

    def _eval_derivative_n_times(self, symbol: Expr, order: Expr) -> Expr:
        if symbol == TIME and TIME in self.free_symbols:
            return sympy.Derivative(self, (TIME, order))
        return super()._eval_derivative_n_times(symbol, order)

    def diff(self, *symbols: Any, **options: Any) -> Expr:
        for symbol in sympy.flatten(symbols):
            if not isinstance(symbol, ModelSymbol) and str(symbol) in ("t", "time"):
                raise mistake(f"the symbol {symbol} is not the model's time", "Use the builder's `time`.")
        return super().diff(*symbols, **options)
