"""Runs routines in Python, for the values that translation needs. Each shape becomes a closure once."""

from __future__ import annotations

import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bridge.model import operators as op
from bridge.model.evaluate import FUNCTIONS, as_float, as_fraction
from bridge.model.operators import Expr

if TYPE_CHECKING:
    from bridge.model.routines import Routine

_MOST_OPERATIONS = 10_000_000
"""The value is then NaN, and left to the FMU, which allows far more."""
_OPERATIONS_OF_A_PASS = 10
_DEEPEST_RECURSION = 100

_ON_SCALARS: dict[type, Callable[..., Any]] = FUNCTIONS | {
    op.Less: operator.lt,
    op.LessEqual: operator.le,
    op.Greater: operator.gt,
    op.GreaterEqual: operator.ge,
    op.Equal: operator.eq,
    op.Unequal: operator.ne,
    op.Not: operator.not_,
    op.And: lambda *args: all(args),
    op.Or: lambda *args: any(args),
}


@lru_cache(maxsize=4096)
def results(routine: Routine, arguments: tuple[float, ...]) -> Sequence[float]:
    try:
        return _run(routine, [*map(np.float64, arguments)], 0, [_MOST_OPERATIONS])
    except _Endless:
        return [np.nan] * len(routine.outputs)


class _Endless(Exception):
    """A call has used up its operations."""


class _Pass:
    __slots__ = ("arguments", "budget", "depth", "done")

    def __init__(self, arguments: Sequence[Any], depth: int, budget: list[int]) -> None:
        self.arguments, self.depth, self.budget = arguments, depth, budget
        self.done: dict[object, Any] = {}


Closure = Callable[[_Pass], Any]


def _run(routine: Routine, arguments: Sequence[Any], depth: int, budget: list[int]) -> list[Any]:
    body = _body(routine)

    def one_pass(state: Sequence[Any]) -> list[Any]:
        budget[0] -= body.operations
        if budget[0] < 0 or depth > _DEEPEST_RECURSION:
            raise _Endless
        now = _Pass(state, depth, budget)
        return [output(now) for output in body.outputs]

    if not routine.is_loop:
        return one_pass(arguments)
    state, count = list(arguments), len(routine.outputs)
    while state[0] != 0:
        state[:count] = one_pass(state)
    return state[:count]


class _Body:
    """One number at a time, since only the chosen branch of a conditional may be evaluated."""

    def __init__(self, routine: Routine) -> None:
        self._routine = routine
        self._uses: Counter[Expr] = Counter()
        waiting = list(routine.outputs)
        while waiting:
            self._uses[node := waiting.pop()] += 1
            waiting += node.args if self._uses[node] == 1 else ()
        self._closures = {op.placeholder(k): _argument(k) for k in range(routine.arity)}
        self.outputs = [self._closure(output) for output in routine.outputs]
        self.operations = _OPERATIONS_OF_A_PASS + len(self._uses)

    def _closure(self, node: Expr) -> Closure:
        if node not in self._closures:
            compute = self._operation(node)
            self._closures[node] = _remembered(compute) if node.args and self._uses[node] != 1 else compute
        return self._closures[node]

    def _operation(self, node: Expr) -> Closure:
        if node.is_Atom:
            number = np.float64(as_float(node))
            return lambda _: number
        if node.is_Mul:
            above, below = ([*map(self._closure, part)] for part in as_fraction(node))
            return lambda now: (
                np.float64(math.prod([f(now) for f in above])) / math.prod([f(now) for f in below])
            )
        if isinstance(node, op.Call):
            return self._call(node)
        args = [*map(self._closure, node.args[isinstance(node, op.Applied) :])]
        if node.is_Add:
            return lambda now: sum([f(now) for f in args])
        if isinstance(node, op.If):
            condition, then, otherwise = args
            return lambda now: then(now) if condition(now) else otherwise(now)
        if isinstance(node, op.Applied):
            return lambda now: np.float64(node.args[0].value(node, *[f(now) for f in args]))
        function = np.power if node.is_Pow else _ON_SCALARS[type(node)]
        return lambda now: np.float64(function(*[f(now) for f in args]))

    def _call(self, node: Expr) -> Closure:
        routine, number = node.args[0] or self._routine, int(node.args[1])
        args = [*map(self._closure, node.args[2:])]

        def call(now: _Pass) -> Any:
            key = (routine, tuple([f(now) for f in args]))
            if key not in now.done:
                now.done[key] = _run(*key, now.depth + 1, now.budget)
            return now.done[key][number]

        return call


_body = lru_cache(maxsize=256)(_Body)


def _argument(place: int) -> Closure:
    return lambda now: now.arguments[place]


def _remembered(compute: Closure) -> Closure:
    def once(now: _Pass) -> Any:
        if compute not in now.done:
            now.done[compute] = compute(now)
        return now.done[compute]

    return once
