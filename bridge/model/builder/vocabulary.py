"""The operators of the language that SymPy lacks. Each that takes a scalar also takes an array."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.builder.reading import as_array, expression
from bridge.model.builder.symbols import TIME, Element, mistake
from bridge.model.operators import Expr
from bridge.model.variables import Type


class Vocabulary:
    time: Expr = TIME

    @staticmethod
    def der(value: Any) -> Any:
        """The derivative in time of any expression."""
        return _each(op.Der, value)

    @staticmethod
    def pre(variable: Any) -> Any:
        """The value of a variable, or of its derivative, just before an event."""
        return _each(_pre, variable)

    @staticmethod
    def edge(variable: Any) -> Any:
        """Whether a Boolean variable has just become true."""
        return _each(lambda now: _boolean(now) & ~_pre(now), variable)

    @staticmethod
    def change(variable: Any) -> Any:
        """Whether a discrete variable has just changed."""
        return _each(_change, variable)

    @staticmethod
    def initial() -> Expr:
        """True during initialisation."""
        return _as_condition(op.Initial())

    @staticmethod
    def sample(start: Any, interval: Any) -> Expr:
        """True at the instants `start + k*interval`."""
        interval = expression(interval)
        if interval.is_Number and not interval.is_positive:
            raise mistake("the interval of sample must be positive", "Give the time between two samples.")
        return _as_condition(op.Sample(expression(start), interval))

    @staticmethod
    def no_event(value: Any) -> Any:
        """The same value, with its relations taken literally: they raise no events."""
        return _each(lambda node: _keeping_type(op.NoEvent, node), value)

    @staticmethod
    def vmax(values: Any) -> Expr:
        """The largest element of an array or a generator. Its derivative is that of the winner."""
        return op.VMax(*_elements(values))

    @staticmethod
    def vmin(values: Any) -> Expr:
        return op.VMin(*_elements(values))

    @staticmethod
    def argvmax(values: Any) -> Expr:
        """The position of the largest element, from 1. The first wins a tie."""
        return op.ArgVMax(*_elements(values))

    @staticmethod
    def argvmin(values: Any) -> Expr:
        return op.ArgVMin(*_elements(values))


def _each(function: Callable[[Expr], Expr], value: object) -> Any:
    return np.frompyfunc(lambda item: function(expression(item)), 1, 1)(as_array(value))


def _elements(values: object) -> list[Expr]:
    array = as_array(values)
    if not array.ndim or not array.size:
        raise mistake(
            "a reducer takes an array that is not empty", "Give it an array, a list or a generator."
        )
    return [expression(item) for item in array.flat]


def _is_boolean(node: Expr) -> bool:
    return (
        node.variable.type == Type.BOOLEAN if isinstance(node, Element) else not isinstance(node, sympy.Expr)
    )


def _boolean(node: Expr) -> Expr:
    if not _is_boolean(node):
        raise mistake(
            f"edge takes a Boolean variable, and {node} is a number", "Use `change`, or a relation."
        )
    return node


def _as_condition(node: Expr) -> Expr:
    """To SymPy our operators are numbers, which `&` and Piecewise would refuse."""
    return sympy.Ne(node, 0, evaluate=False)


def _keeping_type(operator: type, node: Expr) -> Expr:
    return _as_condition(operator(node)) if _is_boolean(node) else operator(node)


def _pre(node: Expr) -> Expr:
    return _keeping_type(op.Pre, node)


def _change(node: Expr) -> Expr:
    return sympy.Ne(node, op.Pre(node), evaluate=False)
