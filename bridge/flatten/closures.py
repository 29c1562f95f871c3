"""A function as an argument.

Its value is a record of the inputs that are bound, with one more field that says which function it is.
So what is bound is carried through branches, loops and recursions like any other argument.
"""

from bridge.flatten import values
from bridge.flatten.faults import Mistake
from bridge.flatten.frames import Frame
from bridge.flatten.instances import Class, Instance
from bridge.flatten.lookup import find_first
from bridge.flatten.values import STRING, Data, Record
from bridge.syntax import tree

_WHICH = "<function>"


def closure(function: Class, bound: dict[str, Data], frame: Frame) -> Record:
    known = frame.run.passed_functions
    if function not in known:
        known.append(function)
    which = values.scalar(STRING, str(known.index(function)))
    return values.record(f"the function {function.name}", (), {_WHICH: which, **bound})


def is_function(member: Instance) -> bool:
    return member.of.definition.kind == "function"


def required(data: Data, what: str) -> Record:
    if not isinstance(data, Record) or _WHICH not in data.fields or data.shape:
        raise Mistake(
            f"{what} must be a function, but is {values.describe(data)}",
            None,
            "Pass the name of one, or `function f(a = 1)`.",
        )
    return data


def passed(name: tree.Reference, frame: Frame) -> tuple[Class, dict[str, Data]] | None:
    """The function and its bound inputs, if the name is that of an input of the present function."""
    member = find_first(name, frame.scope) if frame.storage and len(name.parts) == 1 else None
    if not isinstance(member, Instance) or not is_function(member):
        return None
    bound = dict(required(frame.evaluate(name), member.path).fields)
    which = frame.same_in_all_rows(values.as_value(bound.pop(_WHICH)), "a function")
    return frame.run.passed_functions[int(which)], bound
