"""Matching the arguments of a call to the inputs of a function."""

from collections.abc import Callable, Sequence

from bridge.diagnostics import counted, listed
from bridge.flatten.faults import Mistake, suggestion
from bridge.flatten.frames import Frame
from bridge.flatten.values import Data
from bridge.syntax import tree

Builtin = Callable[[tree.Call, Frame], Data]


def matched(call: tree.Call, names: Sequence[str], required: Sequence[str]) -> dict[str, tree.Expression]:
    function, at = call.function, call.at.position
    usage = f"Write {function}({', '.join(names)})."
    if call.iterators:
        raise Mistake(f"{function} takes no `for`", at, f"Write {function}({{... for ...}}).")
    if len(call.arguments) > len(names):
        raise Mistake(
            f"{function} takes {counted(len(names), 'argument')}, not {len(call.arguments)}", at, usage
        )
    given = dict(zip(names, call.arguments, strict=False))
    for name, argument in call.named.items():
        if name in given or name not in names:
            problem = f"gets {name} twice" if name in given else f"has no input {name}"
            raise Mistake(
                f"{function} {problem}", at, usage if name in given else suggestion(name, names, usage)
            )
        given[name] = argument
    if missing := [name for name in required if name not in given]:
        raise Mistake(f"{function} needs a value for {listed(missing)}", at, usage)
    return given


def exactly(call: tree.Call, *names: str) -> list[tree.Expression]:
    given = matched(call, names, names)
    return [given[name] for name in names]


def at_least(call: tree.Call, *names: str) -> Sequence[tree.Expression]:
    """The last name stands for one or more arguments."""
    more = ["..."] * (len(call.arguments) - len(names))
    matched(call, [*names, *more], names)
    return call.arguments if more else exactly(call, *names)
