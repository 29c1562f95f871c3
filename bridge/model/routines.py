"""Loops and recursions that cannot be written out. Their bodies are shapes, so they have derivatives."""

import hashlib
from collections.abc import Iterable, Sequence
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from bridge.diagnostics import Position, warn
from bridge.model import operators as op
from bridge.model.differentiate import differentiate
from bridge.model.formula import contains, nodes, rebuilt, substituted, used_columns
from bridge.model.interpreter import results
from bridge.model.operators import Expr
from bridge.model.stored import Stored


class Form(StrEnum):
    FUNCTION = "function"
    LOOP = "loop"
    ITERATION = "iteration"
    """A loop that ends by a test on its own Real variables, as when it converges."""
    DIFFERENTIATED_ITERATION = "differentiated iteration"


class Routine(Stored):
    """`outputs` are shapes in which `placeholder(k)` is argument k.

    A loop replaces its first arguments by `outputs` until argument 0 is 0, and then gives those arguments.
    A function gives `outputs`, in which `op.Call(0, ...)` calls itself. `rates`, if the user gave a
    derivative, has that of each output, over the arguments of `tangent`.
    """

    title: str
    form: Form
    arity: int
    outputs: tuple[Expr, ...]
    rates: tuple[Expr, ...]

    def __new__(
        cls, title: str, form: str, arity: int, outputs: Sequence[Expr], rates: Sequence[Expr] = ()
    ) -> "Routine":
        content = (str(title), Form(form), int(arity), tuple(outputs), tuple(rates))
        fingerprint = repr((*content[:3], len(outputs), _digests([*outputs, *rates])))
        routine: Routine = cls._create(fingerprint.encode(), *content)
        routine.title, routine.form, routine.arity, routine.outputs, routine.rates = content
        return routine

    @property
    def is_loop(self) -> bool:
        return self.form != Form.FUNCTION

    @cached_property
    def tangent(self) -> "Routine":
        """Each argument and each output is followed by its derivative."""
        spread = {op.placeholder(k): op.placeholder(2 * k) for k in range(self.arity)}
        seeds = {op.placeholder(2 * k): op.placeholder(2 * k + 1) for k in range(self.arity)}
        values = [substituted(output, spread) for output in self.outputs]
        rates = self.rates or [differentiate(value, seeds) for value in values]
        outputs = [_retargeted(each, self) for pair in zip(values, rates, strict=True) for each in pair]
        form = Form.DIFFERENTIATED_ITERATION if self.form == Form.ITERATION else self.form
        return Routine(self.title, form, 2 * self.arity, outputs)

    def value(self, _: Expr, output: Any, *arguments: Any) -> Any:
        columns = np.broadcast_arrays(output, *arguments)
        rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
        return np.reshape([results(self, row[1:])[int(row[0])] for row in rows], columns[0].shape)


def stored_in(shapes: Iterable[Expr]) -> list[Stored]:
    """The data and the routines that shapes need, each after those that it needs."""
    found: dict[Stored, None] = {}

    def visit(shape: Expr) -> None:
        for node in nodes(shape) if contains(shape, Stored) else ():
            if isinstance(node, Stored) and node not in found:
                for output in node.outputs if isinstance(node, Routine) else ():
                    visit(output)
                found[node] = None

    for shape in shapes:
        visit(shape)
    return list(found)


def warn_of_iterations(rate: Expr, position: Position | None) -> None:
    """For a time derivative, which unlike a Jacobian shows in the result."""
    routines = [each for each in stored_in([rate]) if isinstance(each, Routine)]
    for title in dict.fromkeys(each.title for each in routines if each.form == Form.DIFFERENTIATED_ITERATION):
        warn(
            f"the derivative of {title} is taken pass by pass, so it is wrong if it does not converge too",
            position,
            "That is so for a bisection, and for a first guess that is already the solution.",
            "Give the function a `derivative` annotation.",
        )


def require_fitting(shape: Expr, owner: Routine | None = None) -> None:
    """Raise ValueError unless each use of data or of a routine in a stored shape fits it."""
    for node in nodes(shape):
        if isinstance(node, op.Call):
            routine, output, *arguments = node.args
            routine = owner if routine == 0 and owner and not owner.is_loop else routine
            fits = isinstance(routine, Routine) and len(arguments) == routine.arity
            if not (fits and output.is_Integer and 0 <= output < len(routine.outputs)):
                raise ValueError("a wrong call")
        elif isinstance(node, op.Applied) and (len(node.args) != 2 or not hasattr(node.args[0], "numbers")):
            raise ValueError("a wrong table")
        elif isinstance(node, Routine):
            _require_closed(node)


def _require_closed(routine: Routine) -> None:
    if not routine.outputs or (routine.is_loop and len(routine.outputs) > routine.arity):
        raise ValueError("a wrong loop")
    for shapes, arity in ((routine.outputs, routine.arity), (routine.rates, 2 * routine.arity)):
        for shape in shapes:
            if max(used_columns(shape), default=-1) >= arity:
                raise ValueError("a missing argument")
            require_fitting(shape, routine)


def _digests(shapes: Sequence[Expr]) -> list[str]:
    done: dict[Expr, str] = {}

    def visit(node: Expr) -> str:
        if node not in done:
            text = f"{type(node).__name__}{[*map(visit, node.args)]}" if node.args else str(node)
            done[node] = hashlib.sha256(text.encode()).hexdigest()
        return done[node]

    return [visit(shape) for shape in shapes]


def _retargeted(shape: Expr, original: Routine) -> Expr:
    """Inside the tangent, routine 1 is the tangent itself, and routine 0 the original."""
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if node not in done:
            args = [visit(arg) for arg in node.args]
            if isinstance(node, op.Call) and args[0].is_Integer:
                args[0] = op.ZERO if args[0] else original
            done[node] = rebuilt(node, args)
        return done[node]

    return visit(shape)
