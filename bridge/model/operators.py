"""The nodes that a shape is made of.

A shape is a SymPy expression over placeholders, `TIME`, exact rationals, `+`, `*`, integer powers and
the operators below. They are ours, not SymPy's, so that no automatic rewriting moves a term out of
its guard or leaves the real numbers. Every value is a number: a Boolean is 0 or 1, an enumeration
its ordinal.
"""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any, ClassVar, TypeAlias

import sympy

Expr: TypeAlias = Any

ZERO: Expr = sympy.S.Zero
ONE: Expr = sympy.S.One
TIME: Expr = sympy.Symbol("time")

_LARGEST_EXPANDED_POWER = 64


@cache
def placeholder(column: int) -> Expr:
    """The symbol that stands for one column of a table."""
    return sympy.Symbol(f"_{column}")


def is_placeholder(node: Expr) -> bool:
    return bool(node.is_Symbol and node != TIME)


def column_of(symbol: Expr) -> int:
    return int(symbol.name[1:])


def number(value: float) -> Expr:
    """The shortest decimal that reads back as `value`, exactly, so that folding never rounds."""
    if isinstance(value, int):
        return sympy.Integer(int(value))
    exact = Fraction(repr(float(value)))
    return sympy.Rational(exact.numerator, exact.denominator)


def power(base: Expr, exponent: Expr) -> Expr:
    """`base^exponent`. Use this and never `**` with an exponent that a user wrote."""
    if exponent.is_Integer and abs(exponent) <= _LARGEST_EXPANDED_POWER:
        return base**exponent
    return Power(base, exponent)


class Operator(sympy.Function):  # type: ignore[misc]
    """Folds when all arguments are numbers and the result is exact; otherwise stays as written."""

    is_commutative = True
    is_number = False
    exact: ClassVar[Callable[..., Any] | None] = None

    @classmethod
    def eval(cls, *args: Expr) -> Expr:
        if cls.exact is None or not all(arg.is_Rational for arg in args):
            return None
        try:
            value = Fraction(cls.exact(*(Fraction(arg.p, arg.q) for arg in args)))
        except ZeroDivisionError:
            return None
        return sympy.Rational(value.numerator, value.denominator)


class Elementary(Operator):
    """A smooth function. Modelica and C call it by its class name in lower case."""


class Sin(Elementary): ...


class Cos(Elementary): ...


class Tan(Elementary): ...


class Asin(Elementary): ...


class Acos(Elementary): ...


class Atan(Elementary): ...


class Atan2(Elementary): ...


class Sinh(Elementary): ...


class Cosh(Elementary): ...


class Tanh(Elementary): ...


class Exp(Elementary): ...


class Log(Elementary): ...


class Log10(Elementary): ...


class Sqrt(Elementary): ...


class Power(Operator):
    """A power whose exponent is not a small integer; see `power`."""


class Abs(Operator):
    exact = abs


class Sign(Operator):
    exact = staticmethod(lambda x: (x > 0) - (x < 0))


class Max(Operator):
    """Modelica's `max(a, b)`. On a tie the derivative is that of `a`; likewise `Min`."""

    exact = max


class Min(Operator):
    exact = min


class Floor(Operator):
    """Also Modelica's `integer`. Raises events, as do `Ceil`, `Div`, `Mod` and `Rem`."""

    exact = math.floor


class Ceil(Operator):
    exact = math.ceil


class Div(Operator):
    exact = staticmethod(lambda x, y: math.trunc(x / y))


class Mod(Operator):
    exact = operator.mod


class Rem(Operator):
    exact = staticmethod(lambda x, y: x - math.trunc(x / y) * y)


class Relation(Operator):
    """Raises events, outside `NoEvent`. `sign` is its spelling in Modelica."""

    sign: ClassVar[str]


class Less(Relation):
    sign, exact = "<", operator.lt


class LessEqual(Relation):
    sign, exact = "<=", operator.le


class Greater(Relation):
    sign, exact = ">", operator.gt


class GreaterEqual(Relation):
    sign, exact = ">=", operator.ge


class Equal(Relation):
    sign, exact = "==", operator.eq


class Unequal(Relation):
    sign, exact = "<>", operator.ne


class Not(Operator):
    exact = operator.not_


class Connective(Operator):
    """Takes any number of conditions, and keeps their order."""

    neutral: ClassVar[int]

    @classmethod
    def eval(cls, *args: Expr) -> Expr:
        if any(arg == 1 - cls.neutral for arg in args):
            return sympy.Integer(1 - cls.neutral)
        open_args = [arg for arg in args if arg != cls.neutral]
        if len(open_args) < 2:
            return open_args[0] if open_args else sympy.Integer(cls.neutral)
        return cls(*open_args) if len(open_args) < len(args) else None


class And(Connective):
    neutral = 1


class Or(Connective):
    neutral = 0


class If(Operator):
    """`If(condition, then, otherwise)`. Only the chosen branch is evaluated."""

    @classmethod
    def eval(cls, *args: Expr) -> Expr:
        condition, then, otherwise = args
        if condition.is_Rational:
            return then if condition else otherwise
        return then if then == otherwise else None


class NoEvent(Operator):
    exact = operator.pos


class Homotopy(Operator):
    """`Homotopy(actual, simplified)`."""


class Der(Operator):
    """The time derivative of any expression."""

    exact = staticmethod(lambda _: 0)


class Pre(Operator):
    """Its argument is a placeholder, or `Der` of one."""

    exact = operator.pos


class Initial(Operator):
    """`Initial()`."""


class Terminal(Operator):
    """`Terminal()`."""


class Sample(Operator):
    """`Sample(start, interval)`."""


class Rated(Operator):
    """`Rated(value, rate)`: the value, with `rate` as its time derivative. It is not solved for the value."""


class Delay(Operator):
    """`Delay(value, delay, longest delay)`."""


class Past(Operator):
    """`Past(line, time, order)`: what `Delay` is lowered to. That derivative of a recorded signal."""


class Applied(Operator):
    """Its first argument is a leaf from `bridge.model.stored`, which computes it."""


class Element(Applied):
    """`Element(data, place)`, from 0. A place outside the data stands for the nearest one."""


class Search(Applied):
    """`Search(data, x)`: how many numbers of the ascending data are at most `x`. Raises no events."""


class Call(Applied):
    """`Call(routine, output, *arguments)`; see `bridge.model.routines`. Raises no events."""


class VMax(Operator):
    """The largest of its arguments; the first wins a tie. For elements that differ in shape."""

    exact = staticmethod(lambda *values: max(values))


class VMin(Operator):
    exact = staticmethod(lambda *values: min(values))


class ArgVMax(Operator):
    """The position of the winner among its arguments, from 1. Raises events."""

    exact = staticmethod(lambda *values: values.index(max(values)) + 1)


class ArgVMin(Operator):
    exact = staticmethod(lambda *values: values.index(min(values)) + 1)


class Reduction(Operator):
    """`Reduction(body, axis, size)` combines `size` elements of one shape.

    The columns of `body` run along their axis number `axis`; see `Formula`. An outermost reduction has
    axis 1, one in its body axis 2, and so on. Several iterators are one axis, in the order of positions.
    """

    @property
    def body(self) -> Expr:
        return self.args[0]

    @property
    def axis(self) -> int:
        return int(self.args[1])

    @property
    def size(self) -> int:
        return int(self.args[2])


class SumOver(Reduction): ...


class ProductOver(Reduction): ...


class VMaxOver(Reduction):
    """`vmax`, and Modelica's `max` over an array or an iterator."""


class VMinOver(Reduction): ...


class ArgVMaxOver(Reduction): ...


class ArgVMinOver(Reduction): ...


class Equate(Operator):
    """`Equate(left, right)`: the head of an equation's shape, and found nowhere else."""
