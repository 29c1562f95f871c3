"""Strings, which exist only in translation, and the assertions that show them."""

import re
from dataclasses import replace

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import values
from bridge.flatten.builtins.arguments import Builtin, exactly, matched
from bridge.flatten.faults import Mistake, fault
from bridge.flatten.frames import Frame, Split
from bridge.flatten.values import BOOLEAN, INTEGER, STRING, Data, Kind
from bridge.model.equations import Level
from bridge.syntax import tree

_OPTIONS = ("x", "significantDigits", "minimumLength", "leftJustified", "format")
_WIDEST = 999


def _string(call: tree.Call, frame: Frame) -> Data:
    given = matched(call, _OPTIONS, ("x",))
    value = frame.run.declarations.in_doubles(frame.value(given["x"]), "the argument of String")

    def option(name: str, kind: Kind, default: float | str) -> float | str:
        chosen = frame.value(given[name], kind, name) if name in given else values.scalar(kind, default)
        values.same_shape([(), chosen.shape], f"Give {name} one value.")
        result: float | str = frame.same_in_all_rows(chosen, name)
        return result

    digits, width = (
        int(option(name, INTEGER, n)) for name, n in (("significantDigits", 6), ("minimumLength", 0))
    )
    layout = str(option("format", STRING, ".0f" if value.kind is INTEGER else f".{digits}g"))
    if not re.fullmatch(r"[-+ #0]*\d{0,3}(\.\d{0,3})?[eEfgGdi]", layout) or width > _WIDEST:
        raise fault(
            f"String cannot write the format {layout!r} at the length {width}", 'Use one like "8.3f".'
        )
    pad = str.ljust if option("leftJustified", BOOLEAN, True) else str.rjust
    texts = [pad(_text(number, value.kind, layout), width) for number in value.table().flat]
    return values.from_table(STRING, np.array(texts, object).reshape(value.rows, *value.shape))


def _text(number: float | str, kind: Kind, layout: str) -> str:
    if isinstance(number, str):
        return number
    if kind is BOOLEAN:
        return "true" if number else "false"
    return kind.literals[int(number) - 1] if kind.is_enumeration else f"%{layout}" % number


def _instance_name(call: tree.Call, frame: Frame) -> Data:
    exactly(call)
    *_, root = frame.scope.instance.ancestors()
    return values.scalar(
        STRING, ".".join(filter(None, [root.of.definition.name, frame.origin(call.at).instance]))
    )


def message(expression: tree.Expression, frame: Frame) -> str:
    """The text of a message. What only the run can tell shows as a name in angle brackets."""
    if isinstance(expression, tree.Chain) and all(link.operator == "+" for link in expression.links):
        return "".join(
            message(part, frame) for part in (expression.first, *(link.operand for link in expression.links))
        )
    shown = expression
    if isinstance(expression, tree.Call) and str(expression.function) == "String" and expression.arguments:
        shown = expression.arguments[0]
    placeholder = f"<{shown}>" if isinstance(shown, tree.Reference) else "<...>"
    quiet = replace(frame, checks=[])
    # A message must not make a parameter structural.
    try:
        if shown is not expression and not quiet.value(shown).is_constant:
            return placeholder
        text = quiet.value(expression, STRING, "a message").term
    except Mistake:
        raise
    except (ModelError, Split):
        return placeholder
    return placeholder if text.varies else str(text.data)


def assertion(call: tree.Call, frame: Frame) -> None:
    given = matched(call, ("condition", "message", "level"), ("condition", "message"))
    condition = replace(frame, no_events=True).condition(given["condition"])
    if condition.term.equals(1):
        return
    level = Level.ERROR
    if "level" in given:
        levels = frame.scope.top.predefined["AssertionLevel"].alias.kind
        is_warning = (
            frame.same_in_all_rows(frame.value(given["level"], levels, "the level"), "the level") == 1
        )
        level = Level.WARNING if is_warning else level
    frame.check(condition, message(given["message"], frame), call.at, level)


def termination(call: tree.Call, frame: Frame) -> None:
    text = message(exactly(call, "message")[0], frame)
    frame.check(values.scalar(BOOLEAN, False), text, call.at, Level.TERMINATE)


BUILTINS: dict[str, Builtin] = {"String": _string, "getInstanceName": _instance_name}
