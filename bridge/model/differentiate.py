"""Derivatives of shapes. A derivative stays inside the guard of what it is the derivative of."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import sympy

from bridge.model import operators as op
from bridge.model.operators import ONE, ZERO, Expr

# The slope of f(x), given x and f(x) itself.
_SLOPES: dict[type, Callable[[Expr, Expr], Expr]] = {
    op.Sin: lambda x, f: op.Cos(x),
    op.Cos: lambda x, f: -op.Sin(x),
    op.Tan: lambda x, f: 1 + f**2,
    op.Asin: lambda x, f: 1 / op.Sqrt(1 - x**2),
    op.Acos: lambda x, f: -1 / op.Sqrt(1 - x**2),
    op.Atan: lambda x, f: 1 / (1 + x**2),
    op.Sinh: lambda x, f: op.Cosh(x),
    op.Cosh: lambda x, f: op.Sinh(x),
    op.Tanh: lambda x, f: 1 - f**2,
    op.Exp: lambda x, f: f,
    op.Log: lambda x, f: 1 / x,
    op.Log10: lambda x, f: 1 / (x * op.Log(10)),
    op.Sqrt: lambda x, f: 1 / (2 * f),
    op.Abs: lambda x, f: op.If(op.NoEvent(op.GreaterEqual(x, 0)), ONE, -ONE),
}

PIECEWISE_CONSTANT = (
    op.Relation,
    op.Not,
    op.Connective,
    op.Sign,
    op.Floor,
    op.Ceil,
    op.Div,
    op.ArgVMax,
    op.ArgVMin,
    op.ArgVMaxOver,
    op.ArgVMinOver,
    op.Pre,
    op.Initial,
    op.Terminal,
    op.Sample,
    op.Element,
    op.Search,
)


@lru_cache(maxsize=1 << 16)
def partial(shape: Expr, column: int) -> Expr:
    """The partial derivative by one placeholder."""
    return differentiate(shape, {op.placeholder(column): ONE})


def differentiate(shape: Expr, rates: Mapping[Expr, Expr], *, in_time: bool = False) -> Expr:
    """The chain rule, where `rates` has the derivative of each leaf that is not constant.

    The shape must be free of reductions, and of any `Der` that `rates` does not have.
    """
    done = dict(rates)

    def visit(node: Expr) -> Expr:
        if in_time and isinstance(node, op.Rated):
            return node.args[1]
        if node not in done:
            constant = not node.args or isinstance(node, PIECEWISE_CONSTANT)
            inner = [] if constant else [visit(arg) for arg in node.args]
            done[node] = _rule(node, inner) if any(rate != 0 for rate in inner) else ZERO
        return done[node]

    return visit(shape)


def _rule(node: Expr, rates: list[Expr]) -> Expr:
    args = node.args
    if node.is_Add:
        return sympy.Add(*rates)
    if node.is_Mul:
        terms = (sympy.Mul(*args[:k], rate, *args[k + 1 :]) for k, rate in enumerate(rates) if rate != 0)
        return sympy.Add(*terms)
    if type(node) in _SLOPES:
        return _SLOPES[type(node)](args[0], node) * rates[0]
    if node.is_Pow or isinstance(node, op.Power):
        base, exponent = args
        # At a base of 0 the power does not depend on the exponent; below, only whole ones give a value.
        logarithm = op.Log(op.If(op.NoEvent(op.Greater(base, 0)), base, ONE))
        return exponent * op.power(base, exponent - 1) * rates[0] + node * logarithm * rates[1]
    match node:
        case op.If():
            return op.If(args[0], rates[1], rates[2])
        case op.Max() | op.Min():
            first_wins = op.GreaterEqual if isinstance(node, op.Max) else op.LessEqual
            return op.If(op.NoEvent(first_wins(*args)), *rates)
        case op.VMax() | op.VMin():
            return _rate_of_winner(node, rates)
        case op.Atan2():
            return (args[1] * rates[0] - args[0] * rates[1]) / (args[0] ** 2 + args[1] ** 2)
        case op.Mod():
            return rates[0] - op.Floor(args[0] / args[1]) * rates[1]
        case op.Rem():
            return rates[0] - op.Div(*args) * rates[1]
        case op.Rated():
            return rates[0]
        case op.Past():
            return op.Past(*args[:2], args[2] + 1) * rates[1]
        case op.Call():
            tangent = ONE if args[0] == 0 else args[0].tangent
            pairs = zip(args[2:], rates[2:], strict=True)
            return op.Call(tangent, 2 * args[1] + 1, *(each for pair in pairs for each in pair))
        case op.NoEvent() | op.Homotopy() | op.Equate():
            return node.func(*rates)
    raise NotImplementedError(f"no derivative rule for {type(node).__name__}")


def _rate_of_winner(node: Expr, rates: list[Expr]) -> Expr:
    winner = (op.ArgVMax if isinstance(node, op.VMax) else op.ArgVMin)(*node.args)
    terms = (op.If(op.Equal(winner, k), rate, ZERO) for k, rate in enumerate(rates, 1))
    return sympy.Add(*terms)
