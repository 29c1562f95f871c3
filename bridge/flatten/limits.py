"""The stated limits, and the refusal of what is not supported."""

from bridge.diagnostics import ModelError
from bridge.flatten.faults import Mistake
from bridge.syntax.source import Place

MAX_ELEMENTS = 20_000_000
"""In one array, in one loop with its arrays, and in all variables together."""
MAX_COMPONENTS = 2_000_000
"""Variables and components, where an array of numbers counts as one."""
MAX_INSTANCES = 500_000
"""Variables and components, where any array counts as one."""
MAX_BASE_CLASSES = 1000
"""Of one class, counting each path that leads to one."""
MAX_CLASS_DEPTH = 64
"""Components inside components, and base classes of base classes."""
MAX_DEPENDENCY_DEPTH = 400
"""Constants and structural parameters that each need the next one's value."""
MAX_CALL_DEPTH = 128
MAX_STEPS = 200_000
"""Statements and calls in one outermost function call or algorithm section."""
MAX_TERM_DEPTH = 250
MAX_TERM_WEIGHT = 500_000
"""Operations in one expression once its functions are inlined."""
MAX_PASSES = 50_000
"""Of a `for` loop that is written out; a longer one is compiled."""
SLOW_STEPS = 5000
"""A loop of more steps is compiled where that loses nothing."""
MAX_ROUTINE_NUMBERS = 500
"""That one compiled loop changes, or that are in one argument of a compiled function."""
MAX_STRING_LENGTH = 1_000_000

USE_OPENMODELICA = "OpenModelica may run this model: add `--engine openmodelica`."


class NeedsCompiling(ModelError):
    """A function that cannot be inlined for the arguments it was given."""


class TooDeep(ModelError):
    """A recursion that constants and parameters do not end."""


class TooLong(Mistake):
    """An evaluation that has used up its steps. Trying it another way would take as long again."""


def unsupported(what: str, at: Place | None = None) -> ModelError:
    return ModelError(f"{what} is not supported", at.position if at else None, USE_OPENMODELICA)


def check_size(elements: float) -> None:
    if elements > MAX_ELEMENTS:
        raise ModelError(
            f"this needs {elements:,.0f} elements, and the limit is {MAX_ELEMENTS:,}",
            None,
            "Check the sizes and ranges.",
        )


def check_components(count: int) -> None:
    if count > MAX_COMPONENTS:
        raise ModelError(
            f"the model has more than {MAX_COMPONENTS:,} components and variables",
            None,
            "Use arrays of numbers in one component, not arrays of components.",
        )
