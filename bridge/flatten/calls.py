"""Calls: of built-in functions, of record constructors, and of functions, which are inlined."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from bridge.diagnostics import ModelError
from bridge.flatten import closures, unassigned, values
from bridge.flatten.arithmetic import with_own_events
from bridge.flatten.builtins import BUILTINS, text
from bridge.flatten.builtins.arguments import exactly, matched
from bridge.flatten.compiled.capture import parts, varies_in_time
from bridge.flatten.compiled.functions import Recursion, with_given_derivative
from bridge.flatten.compiled.shortcuts import or_written_out
from bridge.flatten.declarations import NotKnown
from bridge.flatten.externals import run_external
from bridge.flatten.faults import Mistake, blame, fault
from bridge.flatten.frames import Frame
from bridge.flatten.instances import Class, Instance
from bridge.flatten.limits import MAX_CALL_DEPTH, NeedsCompiling, TooDeep, unsupported
from bridge.flatten.lookup import find_class, find_first, unknown_name
from bridge.flatten.messages import is_message
from bridge.flatten.rates import given_derivative, with_declared_rates
from bridge.flatten.statements import Executor, count_step
from bridge.flatten.storage import Storage, typed
from bridge.flatten.tables.objects import table_constructor
from bridge.flatten.values import BOOLEAN, INTEGER, STRING, Data, Record
from bridge.model import operators as op
from bridge.model.equations import Loop
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.parser import annotation_says

Arguments = dict[Instance, Data]
Body = Callable[[Class, Storage, list[Instance]], None]

_WITHOUT_VALUE = {"assert": text.assertion, "terminate": text.termination}


def value_of(call: tree.Call, frame: Frame) -> Data:
    results = outputs(call, frame)
    if not results:
        raise Mistake(f"{call.function} has no output", None, "Call it on a line of its own.")
    return results[0]


def outputs(call: tree.Call, frame: Frame) -> list[Data]:
    name, scope = str(call.function), frame.scope
    if passed := closures.passed(call.function, frame):
        return _call(*passed, call, frame)
    found = None if name in scope.top.predefined else find_first(call.function, scope, classes_only=True)
    if found is None and name in BUILTINS:
        return [BUILTINS[name](call, frame)]
    if found is None and name in _WITHOUT_VALUE:
        _WITHOUT_VALUE[name](call, frame)
        return []
    if name == "reinit" and found is None:
        remedy = "Move it there. In a transition, write `x = value;`."
        raise Mistake("reinit belongs among the equations of a `when`", None, remedy)
    if found is None and find_first(call.function, scope) is None:
        raise unknown_name(call.function, scope, *BUILTINS)
    function = find_class(call.function, scope)
    function = table_constructor(function) or function
    kind = function.alias.kind
    if kind and kind.is_enumeration:
        return [_enumeration_value(kind, call, frame)]
    if function.definition.kind not in ("function", "record"):
        raise Mistake(f"{name} is a {function.definition.kind}, not a function", None, "Call a function.")
    return _call(function, {}, call, frame)


def partial_application(node: tree.PartialApplication, frame: Frame) -> Data:
    call = node.call
    function, bound = closures.passed(call.function, frame) or (find_class(call.function, frame.scope), {})
    if function.definition.kind != "function":
        raise Mistake(f"{call.function} is a {function.definition.kind}, not a function", None, "Name one.")
    if call.arguments:
        raise Mistake("these inputs are bound by name", None, f"Write `function {call.function}(a = 1)`.")
    given = matched(call, [member.name for member in _inputs(function) if member.name not in bound], [])
    return closures.closure(function, bound | _argument_values(given, frame), frame)


def _argument_values(given: dict[str, tree.Expression], frame: Frame) -> dict[str, Data]:
    found = {name: frame.evaluate(argument) for name, argument in given.items()}
    return found if frame.no_events else {name: with_own_events(data) for name, data in found.items()}


def _enumeration_value(kind: values.Kind, call: tree.Call, frame: Frame) -> Data:
    ordinal = frame.value(exactly(call, "i")[0], INTEGER, "the number of an enumeration value")
    for relation, bound in ((op.GreaterEqual, 1), (op.LessEqual, len(kind.literals))):
        for place in range(ordinal.size):
            element = values.gather(ordinal, values.numbering(ordinal).reshape(ordinal.rows, -1)[:, place])
            inside = values.elementwise(relation, BOOLEAN, element, values.scalar(INTEGER, bound))
            frame.check(inside, f"{kind.name} has the values 1:{len(kind.literals)}", call.at)
    return ordinal.with_term(ordinal.term, kind)


def _inputs(function: Class) -> list[Instance]:
    members = function.contents.components()
    if function.definition.kind == "function":
        return [member for member in members if member.prefixes.causality == "input"]
    return [
        member
        for member in members
        if not member.protected
        and not (member.binding and (member.modifier.final or member.prefixes.variability == "constant"))
    ]


def _call(function: Class, bound: dict[str, Data], call: tree.Call, frame: Frame) -> list[Data]:
    if "operator" in function.definition.flags and "'constructor'" in function.contents.members:
        raise unsupported(f"the operator record {function.name}")
    inputs = {member.name: member for member in _inputs(function)}
    free = [name for name in inputs if name not in bound]
    given = matched(call, free, [name for name in free if not inputs[name].binding])
    shown = [name for name in given if is_message(inputs[name], function)]
    found: dict[str, Data] = {
        name: values.scalar(STRING, text.message(given.pop(name), frame)) for name in shown
    }
    found |= _argument_values(given, frame)
    arguments = {inputs[name]: data for name, data in (bound | found).items()}
    if not frame.run.calls and not frame.storage:
        frame.run.steps = 0
    try:
        return or_written_out(partial(_over_arrays, function, arguments, frame), frame)
    except ModelError as error:
        if not frame.run.calls and error.position:
            blame(error, call.at, f"In the call of {function.name} at {call.at.position}.")
        raise


def _over_arrays(function: Class, arguments: Arguments, frame: Frame) -> list[Data]:
    """Arguments with more dimensions than declared make a call for each element."""
    extra = {
        member: data.shape[: max(len(data.shape) - len(member.sizes), 0)]
        for member, data in arguments.items()
    }
    if all(data.rows == 1 for data in arguments.values()):
        frame = frame.single_row()
    if not any(extra.values()):
        return _inlined(function, arguments, frame)
    shape = values.same_shape([shape for shape in extra.values() if shape])
    inner = frame.repeated(Loop(math.prod(shape)))
    if not inner.rows:
        return [values.Value(INTEGER, shape, values.default_term(INTEGER))]
    by_row = {
        member.name: values.reshaped(
            values.spread(data, frame.rows, () if extra[member] else shape),
            inner.rows,
            data.shape[len(extra[member]) :],
        )
        if extra[member] or data.rows > 1
        else data
        for member, data in arguments.items()
    }

    def one_call(rows: Frame) -> Data:
        results = _inlined(function, {member: rows.indices[member.name] for member in arguments}, rows)
        if not results:
            raise fault(
                f"{function.name} has no output, so it cannot be called for each element", "Use a loop."
            )
        return results[0]

    result = replace(inner, indices=by_row).for_all_rows(one_call)
    return [values.reshaped(values.spread(result, inner.rows), frame.rows, shape + result.shape)]


def _inlined(function: Class, arguments: Arguments, frame: Frame) -> list[Data]:
    """With symbolic parameters where that works, else with their values, and else compiled."""
    run, contents = frame.run, function.contents
    if contents in run.recursions:
        return _executed(function, arguments, frame, partial(_inner_call, run.recursions[contents]))
    if contents in run.calls:
        run.recursive.add(contents)
        return _executed(function, _evaluated(arguments, frame), frame)
    routines = run.routines
    results = _by_any_means(function, arguments, frame)
    derivative, ignored = (run.routines > routines and given_derivative(function)) or (None, set())
    if derivative is None or ignored or contents in run.differentiated:
        return results
    run.differentiated.add(contents)
    try:
        return _executed(function, arguments, frame, partial(_with_derivative, derivative))
    finally:
        run.differentiated.remove(contents)


def _by_any_means(function: Class, arguments: Arguments, frame: Frame) -> list[Data]:
    run, checks = frame.run, len(frame.checks)
    try:
        return _executed(function, arguments, frame)
    except (NeedsCompiling, TooDeep) as error:
        failure: ModelError = error
    is_recursive, evaluated = function.contents in run.recursive, arguments
    if not (is_recursive and varies_in_time(arguments.values())):
        evaluated = _evaluated(arguments, frame)
    if any(evaluated[member] is not data for member, data in arguments.items()):
        del frame.checks[checks:]
        with suppress(NeedsCompiling, TooDeep):
            return _executed(function, evaluated, frame)
    is_constant = all(value.is_constant for data in evaluated.values() for value in parts(data))
    if (is_constant or not is_recursive) and (run.compiles_all or isinstance(failure, TooDeep)):
        raise failure
    del frame.checks[checks:]
    before, run.compiles_all = run.compiles_all, True
    try:
        return _executed(function, evaluated, frame, _recursion if is_recursive else None)
    finally:
        run.compiles_all = before


def _on_all_inputs(function: Class, inputs: list[Data], frame: Frame) -> list[Data]:
    members = _inputs(function)
    if len(members) != len(inputs):
        raise fault(
            f"{function.name} must have {len(inputs)} inputs", "Add the derivative of each Real input."
        )
    arguments = dict(zip(members, inputs, strict=True))
    call = _executed if function.contents in frame.run.calls else _inlined
    return call(function, arguments, frame)


def _input_values(function: Class, storage: Storage) -> list[Data]:
    return [storage.state[member] for member in _inputs(function)]


def _recursion(function: Class, storage: Storage, results: list[Instance]) -> None:
    recursions = storage.frame.run.recursions
    recursion = recursions[function.contents] = Recursion(function.name, _input_values(function, storage))
    try:
        found = recursion.compiled(partial(_on_all_inputs, function), storage.frame)
    finally:
        del recursions[function.contents]
    storage.state.update(zip(results, found, strict=True))


def _inner_call(recursion: Recursion, function: Class, storage: Storage, results: list[Instance]) -> None:
    blanks = [storage.state[member] for member in results]
    found = recursion.inner_call(_input_values(function, storage), blanks, storage.frame)
    storage.state.update(zip(results, found, strict=True))


def _with_derivative(derivative: Class, function: Class, storage: Storage, results: list[Instance]) -> None:
    calls = storage.frame.run.calls
    # The calls that follow are no recursion.
    calls.pop()
    try:
        execute, differentiate = (partial(_on_all_inputs, each) for each in (function, derivative))
        inputs = _input_values(function, storage)
        found = with_given_derivative(function.name, inputs, execute, differentiate, storage.frame)
    finally:
        calls.append(function.contents)
    storage.state.update(zip(results, found, strict=True))


def _evaluated(arguments: Arguments, frame: Frame) -> Arguments:
    def known(data: Data) -> Data:
        if isinstance(data, Record):
            fields = {name: known(part) for name, part in data.fields.items()}
            return data if fields == data.fields else values.record(data.name, data.shape, fields)
        try:
            return frame.known(data, "an argument") if data.term.level <= Variability.PARAMETER else data
        except NotKnown:
            return data

    return {member: known(data) for member, data in arguments.items()}


def _executed(function: Class, arguments: Arguments, frame: Frame, body: Body | None = None) -> list[Data]:
    contents, calls = function.contents, frame.run.calls
    if len(calls) >= MAX_CALL_DEPTH:
        raise TooDeep(
            f"calls of {function.name} are nested more than {MAX_CALL_DEPTH} deep",
            None,
            "Check that the recursion ends, or use a loop.",
        )
    count_step(frame)
    raises_events = annotation_says(function.definition.annotation, "GenerateEvents")
    inner = replace(
        frame,
        scope=contents.scopes[0],
        elements=0,
        indices={},
        no_events=frame.no_events or not raises_events,
        end=None,
    )
    storage = Storage(contents, inner)
    calls.append(contents)
    try:
        storage.state.update({member: typed(member, data) for member, data in arguments.items()})
        for member, data in arguments.items():
            storage.fitted(member, data)
        if function.definition.kind == "record":
            return [storage.as_record()]
        if function.scope and table_constructor(function.scope.instance.of) is function:
            fields = {each.name: field for each in _inputs(function) if (field := storage.read(each))}
            return [values.record(function.name, (), fields)]
        results = [
            member
            for member in contents.components()
            if storage.read(member) and member.prefixes.causality == "output"
        ]
        (body or _run_body)(function, storage, results)
        found = [storage.state[member] for member in results]
        if len(calls) > 1:
            return found
        inputs = {member.name: storage.state[member] for member in _inputs(function)}
        return with_declared_rates(function, inputs, found, partial(_on_all_inputs, frame=frame))
    finally:
        calls.pop()


def _run_body(function: Class, storage: Storage, results: list[Instance]) -> None:
    contents, executor = function.contents, Executor(storage, outputs)
    for scope in contents.scopes:
        if scope.definition.differentiated_by:
            raise unsupported("a function defined by der(...)", scope.definition.at)
        if scope.definition.external:
            run_external(scope.definition.external, executor, replace(storage.frame, scope=scope))
            return
    sections = list(contents.sections())
    if not sections and not all(member.binding for member in results):
        raise fault(f"the function {function.name} has no algorithm", "Give it one, or redeclare it.")
    for section, scope in sections:
        if not section.is_algorithm or section.initial:
            raise section.at.error(
                "a function can only have an `algorithm` section", "Write assignments with `:=`."
            )
        executor.block(section.body, replace(storage.frame, scope=scope))
    for member in results:
        if marks := storage.missing(member):
            name, problem = f"its output {member.name}", f"{function.name} never assigns {{}} in this call"
            unassigned.report(marks, storage.state[member], name, problem, member.element.at, storage.frame)
