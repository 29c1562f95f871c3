"""Modelica's built-in functions and operators, and the reducers."""

from bridge.flatten.builtins import arrays, numeric, reducers, text, timing
from bridge.flatten.builtins.arguments import Builtin

BUILTINS: dict[str, Builtin] = {
    **arrays.BUILTINS,
    **numeric.BUILTINS,
    **reducers.BUILTINS,
    **text.BUILTINS,
    **timing.BUILTINS,
}
