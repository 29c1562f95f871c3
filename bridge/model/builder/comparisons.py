"""Refuses `==`, `!=`, `and`, `or`, `not` and `if` where the user applies them to expressions of a model.

Python decides these at once, and SymPy then drops the branch of a Piecewise, so the builder would never
see the mistake. SymPy has no hook for it, so its methods are wrapped. They answer as before to SymPy
itself, and for any expression without a builder's symbols.
"""

import dis
import sys
from collections.abc import Callable
from functools import cache
from numbers import Number
from types import FrameType
from typing import Any

import sympy
from sympy.core.function import Application

from bridge.model.builder.symbols import ModelSymbol, is_users, mistake, shown
from bridge.model.operators import Expr

_ALWAYS_TRUE = (sympy.Add, sympy.Mul, sympy.Pow, sympy.Derivative, Application, ModelSymbol)


@cache
def guard_comparisons() -> None:
    sympy.Basic.__eq__ = _guarded(sympy.Basic.__eq__, if_different=False)
    sympy.Basic.__ne__ = _guarded(sympy.Basic.__ne__, if_different=True)
    for kind in _ALWAYS_TRUE:
        kind.__bool__ = _truth


def _guarded(compare: Callable[[Expr, Any], Any], if_different: bool) -> Callable[[Expr, Any], Any]:
    def guarded(left: Expr, right: Any) -> Any:
        answer = compare(left, right)
        differs = answer is if_different or answer is NotImplemented
        if differs and is_users(frame := sys._getframe(1)) and _is_open(left, right, frame):
            one, other = shown(left), shown(right)
            raise mistake(
                f"Python's `==` and `!=` decide at once that {one} is not {other}",
                f"Write sympy.Eq({one}, {other}) or sympy.Ne({one}, {other}).",
                "For an equation, write equation(left, right). To test the form of a term, use `.is_zero`.",
            )
        return answer

    return guarded


def _is_open(left: Expr, right: object, frame: FrameType) -> bool:
    """Whether only the run can tell. `x in states` and `states.index(x)` look for the symbol itself."""
    if isinstance(right, Number) and not isinstance(right, sympy.Basic):
        return bool(left.has(ModelSymbol))
    is_operator = frame.f_code.co_code[frame.f_lasti] == dis.opmap["COMPARE_OP"]
    return is_operator and isinstance(right, sympy.Basic) and bool(sympy.Tuple(left, right).has(ModelSymbol))


def _truth(node: Expr) -> bool:
    if is_users(sys._getframe(1)) and node.has(ModelSymbol):
        raise mistake(
            f"Python's `if`, `and`, `or` and `not` cannot wait for the value of {shown(node)}",
            "Write sympy.Piecewise, `&`, `|` and `~`.",
        )
    return True
