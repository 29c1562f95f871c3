"""External functions. Those that translation can do itself are listed here; any other is refused."""

from collections.abc import Callable
from typing import Any

from bridge.diagnostics import warn
from bridge.flatten import values
from bridge.flatten.builtins import BUILTINS, text
from bridge.flatten.faults import fault
from bridge.flatten.frames import Frame
from bridge.flatten.limits import unsupported
from bridge.flatten.statements import Executor
from bridge.flatten.tables.functions import run_table_function
from bridge.flatten.tables.objects import PREFIX
from bridge.flatten.values import BOOLEAN, INTEGER, STRING, Data, Kind
from bridge.model import operators as op
from bridge.syntax import tree

_C_LIBRARY = frozenset(head.__name__.lower() for head in op.Elementary.__subclasses__())


def _compare(one: str, other: str, minds_case: float) -> int:
    """The ordinal of Less, Equal or Greater."""
    one, other = (one, other) if minds_case else (one.lower(), other.lower())
    return 2 + (one > other) - (one < other)


def _skip_white_space(string: str, start: float) -> int:
    return max(len(string) - len(string[int(start) - 1 :].lstrip()) + 1, int(start))


_ON_STRINGS: dict[str, tuple[Callable[..., Any], tuple[Kind, ...]]] = {
    # What reads the file resolves its name.
    "ModelicaInternal_fullPathName": (str, (STRING,)),
    "ModelicaStrings_length": (len, (STRING,)),
    "ModelicaStrings_compare": (_compare, (STRING, STRING, BOOLEAN)),
    "ModelicaStrings_skipWhiteSpace": (_skip_white_space, (STRING, INTEGER)),
    "ModelicaStrings_substring": (
        lambda string, first, last: string[max(int(first), 1) - 1 : max(int(last), 0)],
        (STRING, INTEGER, INTEGER),
    ),
}


def run_external(external: tree.External, executor: Executor, frame: Frame) -> None:
    """Assign the outputs of the function that `frame` is in."""
    function = frame.scope.instance

    def named(name: str) -> tree.Reference:
        return tree.Reference(external.at, (tree.Part(name),))

    inputs, results = (
        [member for member in function.components() if member.prefixes.causality == causality]
        for causality in ("input", "output")
    )
    default = tree.Call(external.at, named(frame.scope.definition.name), tuple(named(m.name) for m in inputs))
    call = external.call or default
    name, kind = str(call.function), results[0].kind if len(results) == 1 else None
    if name == "ModelicaError" and call.arguments:
        frame.check(values.scalar(BOOLEAN, False), text.message(call.arguments[0], frame), external.at)
    elif name.startswith(PREFIX) and external.call:
        run_table_function(external, executor, frame)
    elif name == "ModelicaInternal_print":
        warn(
            "print(...) writes nothing here", function.element.at.position, "Use an output variable instead."
        )
    elif kind and name in _ON_STRINGS:
        executor.assign(named(results[0].name), _on_strings(call, kind, frame), frame)
    elif kind and name in BUILTINS and (external.language == "builtin" or name in _C_LIBRARY):
        executor.assign(named(results[0].name), BUILTINS[name](call, frame), frame)
    else:
        raise unsupported(f"the external function {function.path}")


def _on_strings(call: tree.Call, kind: Kind, frame: Frame) -> Data:
    compute, kinds = _ON_STRINGS[str(call.function)]
    given = [
        frame.value(each, wanted, "an argument") for each, wanted in zip(call.arguments, kinds, strict=False)
    ]
    if len(call.arguments) != len(kinds) or any(value.shape for value in given):
        raise fault(f"{call.function} takes {len(kinds)} scalars", "Correct the external call.")
    result = compute(*(frame.same_in_all_rows(value, "an argument") for value in given))
    return values.scalar(STRING if isinstance(result, str) else INTEGER if kind is STRING else kind, result)
