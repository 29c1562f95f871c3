"""A whole function as a routine: one that calls itself, or one whose derivative the user gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from bridge.diagnostics import warn
from bridge.flatten import terms, values
from bridge.flatten.compiled import capture
from bridge.flatten.compiled.capture import Capture, abstracted, elements, output_of, parts, refilled
from bridge.flatten.faults import fault
from bridge.flatten.frames import Check, Frame, Split
from bridge.flatten.limits import USE_OPENMODELICA
from bridge.flatten.terms import Applying, Term
from bridge.flatten.values import REAL, STRING, Data, Value
from bridge.model import operators as op
from bridge.model.equations import Level, Origin
from bridge.model.routines import Form, Routine
from bridge.model.variables import Variability

Execute = Callable[[list[Data], Frame], list[Data]]
"""From all inputs of a function to its outputs."""

_INNER_CALL = "\0"
"""In place of a message, it marks the outcome of the assertions of a call of the function itself."""


def _numbers(items: Sequence[Data]) -> list[Term]:
    return [term for data in items for _, term in elements(data)]


def _form(items: Sequence[Data]) -> list[object]:
    return [
        (value.shape, value.kind is STRING and value.table().tolist())
        for data in items
        for value in parts(data)
    ]


def _inside(frame: Frame) -> Frame:
    if frame.rows > 1:
        raise Split(np.arange(frame.rows))
    return replace(frame, checks=[], guard=terms.TRUE)


def _outputs(routine: Routine, arguments: list[Term], like: Sequence[Data]) -> list[Data]:
    numbers = count()
    return [refilled(data, lambda kind: output_of(routine, next(numbers), arguments, kind)) for data in like]


@dataclass
class Recursion:
    """The routine's last output is the number, from 1, of an assertion that has failed; or 0."""

    title: str
    inputs: list[Data]
    _heads: list[Applying] = field(default_factory=list)
    _forms: list[list[object]] = field(default_factory=list)

    def compiled(self, execute: Execute, frame: Frame) -> list[Data]:
        inner, unknown = _inside(frame), [abstracted(data) for data in self.inputs]
        results = execute(unknown, inner)
        if any(form != _form([*self.inputs, *results]) for form in self._forms):
            raise fault(
                f"{self.title} calls itself to an unknown depth, with other sizes or Strings",
                "Pass whole arrays, with the first and the last subscript in use.",
                USE_OPENMODELICA,
            )
        checks = [check for check in inner.checks if check.message != _INNER_CALL]
        checks.sort(key=lambda check: check.level is Level.ERROR)
        failures = [check.condition for check in inner.checks if check.message == _INNER_CALL]
        failures += [
            terms.apply(op.If, capture.holds(check), terms.ZERO, terms.constant(number))
            for number, check in enumerate(checks, 1)
        ]
        converter = Capture(_numbers(unknown), self._heads)
        outputs = [*_numbers(results), terms.apply(op.VMax, terms.ZERO, *failures)]
        shapes = [converter.shape(term) for term in outputs]
        routine, arguments = (
            Routine(self.title, Form.FUNCTION, len(converter.arguments), shapes),
            _numbers(self.inputs),
        )
        frame.run.routines += 1
        failure = output_of(routine, len(outputs) - 1, arguments)
        ended = Check(
            terms.TRUE,
            1,
            f"{self.title} does not end",
            Level.ERROR,
            Origin(frame.scope.definition.at.position),
        )
        capture.pass_on(ended, _quietly(op.GreaterEqual, failure, 0), frame)
        for number, check in enumerate(checks, 1):
            capture.pass_on(check, _quietly(op.Unequal, failure, number), frame)
        return _outputs(routine, arguments, results)

    def inner_call(self, inputs: list[Data], blanks: list[Data], frame: Frame) -> list[Data]:
        """`blanks` have the sizes of the outputs."""
        _inside(frame)
        arguments, numbers = tuple(_numbers(inputs)), count()
        self._forms.append(_form([*inputs, *blanks]))

        def output(kind: values.Kind) -> Term:
            self._heads.append(Applying(op.Call, op.ZERO, op.number(next(numbers))))
            return capture.typed_output(Term(self._heads[-1], arguments, level=Variability.CONTINUOUS), kind)

        results = [refilled(blank, output) for blank in blanks]
        failure = terms.apply(op.If, frame.guard or terms.TRUE, output(REAL), terms.ZERO)
        frame.checks.append(Check(failure, 1, _INNER_CALL, Level.ERROR, Origin()))
        return results


def _quietly(relation: terms.Head, term: Term, number: int) -> Term:
    return terms.apply(op.NoEvent, terms.apply(relation, term, terms.constant(number)))


def with_given_derivative(
    title: str, inputs: list[Data], execute: Execute, differentiate: Execute, frame: Frame
) -> list[Data]:
    """`differentiate` takes the inputs and then the derivatives of the Real ones, as Modelica has it."""
    inner = _inside(frame)
    is_open = [_has_reals(data) or capture.varies_in_time([data]) for data in inputs]
    unknown = [
        abstracted(data) if is_so else _known(data, frame)
        for data, is_so in zip(inputs, is_open, strict=True)
    ]
    seeds = [abstracted(data) for data in inputs]
    results = execute(unknown, inner)
    given = differentiate(unknown + [seed for seed in seeds if _has_reals(seed)], inner)
    # The run checks nothing in a given derivative, so what is certain to go wrong there is told now.
    for check in inner.checks:
        if check.level is Level.WARNING and check.condition.equals(0):
            warn(check.message, check.origin.position)
    if _form(given) != _form([data for data in results if _has_reals(data)]):
        raise fault(
            f"the derivative of {title} does not fit its outputs", "Give it one for each Real output."
        )
    waiting = iter(given)
    rates = [
        rate if kind is REAL else terms.ZERO
        for data in results
        for kind, rate in elements(next(waiting) if _has_reals(data) else data)
    ]
    own, own_seeds, arguments = (
        _numbers([data for data, is_so in zip(items, is_open, strict=True) if is_so])
        for items in (unknown, seeds, inputs)
    )
    plain, paired = (
        Capture(own),
        Capture([term for pair in zip(own, own_seeds, strict=True) for term in pair]),
    )
    outputs = [plain.shape(term) for term in _numbers(results)]
    routine = Routine(title, Form.FUNCTION, len(own), outputs, [paired.shape(rate) for rate in rates])
    return _outputs(routine, arguments, results)


def _has_reals(data: Data) -> bool:
    return any(value.kind is REAL for value in parts(data))


def _known(data: Data, frame: Frame) -> Data:
    return frame.known(data, "an argument") if isinstance(data, Value) else _known_fields(data, frame)


def _known_fields(record: values.Record, frame: Frame) -> Data:
    return values.record(
        record.name, record.shape, {k: _known(part, frame) for k, part in record.fields.items()}
    )
