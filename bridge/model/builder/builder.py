"""Collects declarations and equations, and makes a flat model of them."""

import math
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Unpack

import numpy as np
import sympy

from bridge.diagnostics import ModelError, listed
from bridge.model import operators as op
from bridge.model.builder.comparisons import guard_comparisons
from bridge.model.builder.declarations import Attributes, Declarations
from bridge.model.builder.drafts import Body, Kind, Rows
from bridge.model.builder.reading import as_array, expression, require_alike
from bridge.model.builder.symbols import caller, mistake
from bridge.model.builder.terms import SLOT, Term, applied, formula_of
from bridge.model.builder.vocabulary import Vocabulary
from bridge.model.equations import ACTIVE_MODE, Level, Mode, ModeSet, Origin, Transition
from bridge.model.model import Experiment, Model
from bridge.model.variables import Causality, Enumeration, Type, Variability, Variable

_TOP, _MODE, _WHEN, _TRANSITION = "the top of the model", "a mode", "a `when`", "a transition"

Block = AbstractContextManager[None]


class Builder(Vocabulary):
    """See `bridge.ModelBuilder`."""

    def __init__(self, name: str, description: str, reserved: Collection[str]) -> None:
        guard_comparisons()
        self._declarations = Declarations(reserved)
        self._reader = self._declarations.reader
        self._heading = Model(
            self._declarations.check_name(name), (), description=description, position=caller()
        )
        self._open = [Body(_TOP)]
        self._initial = Body(_TOP)
        self._modes: dict[str, Body] = {}
        self._initial_mode: str | None = None
        self._transitions: list[tuple[str, str, Body]] = []

    def parameter(self, name: str, value: Any = None, **attributes: Unpack[Attributes]) -> Any:
        """A symbol, or an array of them. The value may depend on earlier parameters."""
        return self._declare(name, value, attributes, Variability.PARAMETER)

    def constant(self, name: str, value: Any, **attributes: Unpack[Attributes]) -> Any:
        return self._declare(name, value, attributes, Variability.CONSTANT)

    def variable(self, name: str, value: Any = None, **attributes: Unpack[Attributes]) -> Any:
        """A symbol, or an array of them. A value is short for an equation."""
        return self._declare(name, value, attributes, Variability.CONTINUOUS)

    def input(self, name: str, **attributes: Unpack[Attributes]) -> Any:
        return self._declare(name, None, attributes, Variability.CONTINUOUS, Causality.INPUT)

    def output(self, name: str, value: Any = None, **attributes: Unpack[Attributes]) -> Any:
        return self._declare(name, value, attributes, Variability.CONTINUOUS, Causality.OUTPUT)

    @cached_property
    def active_mode(self) -> Any:
        """The variable `activeMode`: 1 in the mode that is written first, 2 in the second..."""
        return self._declarations.add(
            Variable(
                ACTIVE_MODE, 0, (), Type.ENUMERATION, Variability.DISCRETE, fixed=True, position=caller()
            )
        )

    def equation(self, left: Any, right: Any = None, *, description: str = "") -> None:
        """`left = right`, for scalars or arrays. Alone, `left` is a `sympy.Eq` or an array of them."""
        body = self._open[-1]
        self._equate(body.equations, left, right, description, assigns=body.place == _WHEN)

    def initial_equation(self, left: Any, right: Any = None, *, description: str = "") -> None:
        self._inside("an initial equation", _TOP)
        self._equate(self._initial.equations, left, right, description)

    def assertion(self, condition: Any, message: str, *, warning: bool = False) -> None:
        """Fail the run, or only warn, when the condition is false."""
        self._check(condition, message, Level.WARNING if warning else Level.ERROR)

    def when(self, condition: Any) -> Block:
        """A `with` block that acts when the condition, or any of a list of them, becomes true."""
        whens, branch = self._inside("`when`", _TOP, _MODE).whens, self._branch(condition)
        whens.append([branch])
        return self._block(branch)

    def elsewhen(self, condition: Any) -> Block:
        """A further branch of the last `when`. Of several that fire, the first acts."""
        whens = self._inside("`elsewhen`", _TOP, _MODE).whens
        if not whens:
            raise mistake("this `elsewhen` follows no `when`", "Start with `when`.")
        whens[-1].append(self._branch(condition))
        return self._block(whens[-1][-1])

    def reinit(self, state: Any, value: Any) -> None:
        """In a `when`: let a state jump."""
        body = self._inside("`reinit`", _WHEN)
        if any(self._reader.term(each).level != Variability.CONTINUOUS for each in as_array(state).flat):
            raise mistake("reinit takes a continuous variable", "Give a discrete one with `equation`.")
        self._equate(body.reinits, state, value, "", assigns=True)

    def terminate(self, message: str) -> None:
        """In a `when`: end the run normally."""
        self._inside("`terminate`", _WHEN)
        self._check(sympy.false, message, Level.TERMINATE)

    def mode(self, name: str, *, initial: bool = False, description: str = "") -> Block:
        """A `with` block of the equations that hold in one mode."""
        self._inside("a mode", _TOP)
        if self._declarations.check_name(name) in self._modes:
            raise mistake(f"there are two modes called {name}", "Rename one of them.")
        if initial and self._initial_mode:
            raise mistake(f"{self._initial_mode} and {name} are each initial", "Only one mode can be.")
        _ = self.active_mode
        self._initial_mode = name if initial else self._initial_mode
        self._modes[name] = Body(_MODE, Origin(caller(), description))
        return self._block(self._modes[name])

    def transition(self, source: str, target: str, *, when: Any, description: str = "") -> Block:
        """A `with` block of the equations between the values before (`pre`) and after a change of mode."""
        self._inside("a transition", _TOP)
        body = Body(_TRANSITION, Origin(caller(), description), [self._reader.condition(when)])
        self._transitions.append((source, target, body))
        return self._block(body)

    def continuous(self, *variables: Any) -> None:
        """In a transition: these variables, or arrays, keep their values."""
        self._inside("`continuous`", _TRANSITION)
        for variable in map(as_array, variables):
            if any(self._reader.term(each).level <= Variability.PARAMETER for each in variable.flat):
                raise mistake("`continuous` takes what varies in time", "Leave the parameters out.")
            self.equation(variable, self.pre(variable))

    def natural(self) -> None:
        """In a transition: take the equations that impulses imply, such as conservation of momentum."""
        self._inside("`natural`", _TRANSITION).is_natural = True

    def experiment(
        self,
        *,
        start: float | None = None,
        stop: float | None = None,
        interval: float | None = None,
        tolerance: float | None = None,
    ) -> None:
        """The defaults of a simulation."""
        given = (start, stop, interval, tolerance)
        if not all(each is None or (isinstance(each, Real) and math.isfinite(each)) for each in given):
            raise mistake("an experiment takes finite numbers", "Give Python numbers, not symbols.")
        numbers = (None if each is None else float(each) for each in given)
        self._heading = replace(self._heading, experiment=Experiment(*numbers))

    def _declare(
        self,
        name: str,
        value: Any,
        attributes: Attributes,
        variability: Variability,
        causality: Causality = Causality.LOCAL,
    ) -> Any:
        self._inside("a declaration", _TOP)
        value = None if value is None else as_array(value)
        symbols = self._declarations.declare(name, value, attributes, variability, causality)
        if value is not None and variability > Variability.PARAMETER:
            self.equation(symbols, value)
        return symbols

    def _inside(self, what: str, *places: str) -> Body:
        body = self._open[-1]
        if body.place not in places:
            raise mistake(f"{what} cannot stand in {body.place}", f"It belongs in {' or '.join(places)}.")
        return body

    @contextmanager
    def _block(self, body: Body) -> Iterator[None]:
        self._open.append(body)
        try:
            yield
        finally:
            self._open.pop()

    def _branch(self, condition: Any) -> Body:
        return Body(_WHEN, Origin(caller()), list(map(self._reader.condition, as_array(condition).flat)))

    def _check(self, condition: Any, message: str, level: Level) -> None:
        body, origin = self._inside("an assertion", _TOP, _MODE, _WHEN), Origin(caller())
        for term in map(self._reader.condition, as_array(condition).flat):
            body.assertions[Kind(term.template, origin, str(message), level)].append(term)

    def _equate(self, rows: Rows, left: Any, right: Any, description: str, assigns: bool = False) -> None:
        origin = Origin(caller(), description)
        read = self._reader.term
        for term in [_equation(read(one), read(other), assigns) for one, other in _pairs(left, right)]:
            rows[Kind(term.template, origin, arrays=self._reader.arrays_of(term))].append(term)

    def _flat(self) -> Model:
        top = self._inside("`build`", _TOP)
        mode_sets = (self._mode_set(),) if self._transitions or "active_mode" in vars(self) else ()
        bodies = (top, *self._modes.values())
        assigned = {slot for body in bodies for branches in body.whens for slot in branches[0].targets()}
        return replace(
            self._heading,
            variables=tuple(self._finished(each, assigned) for each in self._declarations.variables.values()),
            section=top.section(),
            initial_section=self._initial.section(),
            mode_sets=mode_sets,
        )

    def _finished(self, variable: Variable, assigned: set[int]) -> Variable:
        if self._initial_mode and variable.name == ACTIVE_MODE:
            names = tuple(self._modes)
            start = np.array([names.index(self._initial_mode) + 1.0])
            enumeration = Enumeration(f"{self._heading.name}.Mode", names)
            return replace(variable, enumeration=enumeration, start=start, final=True)
        if variable.size and assigned.issuperset(range(variable.span.start, variable.span.stop)):
            return replace(variable, variability=Variability.DISCRETE)
        return variable

    def _mode_set(self) -> ModeSet:
        names = list(self._modes)
        transitions = tuple(_transition(names, *each) for each in self._transitions)
        if self._initial_mode is None:
            position = self.active_mode.variable.position
            raise ModelError("no mode is initial", position, "Give one mode initial=True.")
        modes = tuple(Mode(name, body.section(), body.origin) for name, body in self._modes.items())
        origin = Origin(modes[0].origin.position)
        return ModeSet(self.active_mode.slot, modes, names.index(self._initial_mode), transitions, origin)


def _transition(names: list[str], source: str, target: str, body: Body) -> Transition:
    for name in (source, target):
        if name not in names:
            raise ModelError(
                f"there is no mode {name}", body.origin.position, f"The modes are: {listed(names) or 'none'}."
            )
    ends, condition = (names.index(source), names.index(target)), formula_of(body.conditions)
    return Transition(*ends, condition, body.section().equations, body.is_natural, body.origin)


def _pairs(left: Any, right: Any) -> list[tuple[Any, Any]]:
    """The sides of each scalar equation. A scalar side holds for each element of the other."""
    if right is None:
        return [pair for item in as_array(left).flat for pair in _pairs(*_sides(expression(item)))]
    left, right = as_array(left), as_array(right)
    if left.ndim and right.ndim and left.shape != right.shape:
        raise mistake(f"the sides have the shapes {left.shape} and {right.shape}", "Give both the same.")
    return list(zip(*(side.flat for side in np.broadcast_arrays(left, right)), strict=True))


def _sides(equation: Any) -> tuple[Any, Any]:
    if equation in (sympy.true, sympy.false):
        raise mistake(f"SymPy has decided that this equation is {equation}", "Write equation(left, right).")
    if not isinstance(equation, sympy.Eq):
        raise mistake("this is not an equation", "Write equation(left, right), or give a sympy.Eq.")
    return equation.lhs, equation.rhs


def _equation(left: Term, right: Term, assigns: bool) -> Term:
    require_alike([left, right], "the sides of this equation")
    if assigns and (left.template is not SLOT or left.level <= Variability.PARAMETER):
        raise mistake("in a `when`, the left side must be a variable", "Write equation(x, value).")
    for whole, other in ((left, right), (right, left)):
        is_whole_unknown = (
            whole.template is SLOT and whole.type == Type.INTEGER and whole.level > Variability.PARAMETER
        )
        gives_real = (
            other.template is SLOT and other.level > Variability.PARAMETER and not (assigns and whole is left)
        )
        if is_whole_unknown and other.type == Type.REAL and not gives_real:
            raise mistake("this gives an Integer a Real value", "Round it with sympy.floor.")
    return applied(op.Equate, left.type, left, right)
