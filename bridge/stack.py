"""The guard that every public function runs its recursive passes under."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from bridge.diagnostics import ModelError
from bridge.syntax.nesting import deep_stack

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def guarded(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """`function` with enough stack for the stated limits, and a message where even that runs out."""

    @wraps(function)
    def run(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        try:
            with deep_stack():
                return function(*args, **keywords)
        except RecursionError:
            raise ModelError(
                "an expression of this model is nested too deeply",
                None,
                "Split it, with a variable for each part.",
            ) from None

    return run
