"""One row of a formula as a term, at rest: derivatives are zero, `pre(x)` is x, and no event is under way."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce

import sympy

from bridge.diagnostics import ModelError, Position
from bridge.model import operators as op
from bridge.model.formula import Formula, holds_slots, nodes
from bridge.model.operators import Expr
from bridge.model.stored import FEATURES
from bridge.plugins.bounds.algebra import ONE, ZERO, Algebra, Term, exact, total

_Rule = Callable[..., Term]


def _right_angle(g: Algebra) -> Term:
    return g.apply("atan", ONE).times(2)


def _cosine(g: Algebra, x: Term) -> Term:
    return g.apply("sin", x + _right_angle(g))


def _sign(g: Algebra, x: Term) -> Term:
    return g.less(ZERO, x) - g.less(x, ZERO)


def _angle(g: Algebra, y: Term, x: Term) -> Term:
    plain, quarter = g.apply("atan", g.product([y], [x])), _right_angle(g)
    behind = g.choice(g.less(y, ZERO), plain - quarter.times(2), plain + quarter.times(2))
    return g.choice(
        g.less(ZERO, x), plain, g.choice(g.less(x, ZERO), behind, g.product([_sign(g, y), quarter]))
    )


def _truncated(g: Algebra, x: Term, y: Term) -> Term:
    ratio = g.product([x], [y])
    return g.choice(g.less(ratio, ZERO), -g.floor(-ratio), g.floor(ratio))


def _largest(g: Algebra, *values: Term) -> Term:
    return reduce(g.maximum, values)


def _winner(g: Algebra, *values: Term) -> Term:
    best, place = values[0], ONE
    for k, value in enumerate(values[1:], 2):
        place, best = g.choice(g.less_equal(value, best), place, exact(k)), g.maximum(best, value)
    return place


def _named(name: str) -> _Rule:
    return lambda g, x: g.apply(name, x)


_RULES: dict[type, _Rule] = {
    **{
        kind: _named(kind.__name__.lower())
        for kind in (op.Exp, op.Log, op.Sqrt, op.Sin, op.Asin, op.Atan, op.Sinh, op.Cosh, op.Tanh)
    },
    op.Cos: _cosine,
    op.Tan: lambda g, x: g.product([g.apply("sin", x)], [_cosine(g, x)]),
    op.Acos: lambda g, x: _right_angle(g) - g.apply("asin", x),
    op.Atan2: _angle,
    op.Log10: lambda g, x: g.product([g.apply("log", x)], [g.apply("log", exact(10))]),
    op.Power: Algebra.power,
    op.Abs: lambda g, x: g.maximum(x, -x),
    op.Sign: _sign,
    op.Floor: Algebra.floor,
    op.Ceil: lambda g, x: -g.floor(-x),
    op.Div: _truncated,
    op.Mod: Algebra.modulo,
    op.Rem: lambda g, x, y: x - g.product([_truncated(g, x, y), y]),
    op.Less: Algebra.less,
    op.LessEqual: Algebra.less_equal,
    op.Greater: lambda g, a, b: g.less(b, a),
    op.GreaterEqual: lambda g, a, b: g.less_equal(b, a),
    op.Equal: Algebra.equal,
    op.Unequal: lambda g, a, b: ONE - g.equal(a, b),
    op.Not: lambda g, a: ONE - a,
    op.And: lambda g, *args: reduce(lambda a, b: g.choice(a, b, ZERO), args),
    op.Or: lambda g, *args: reduce(lambda a, b: g.choice(a, ONE, b), args),
    op.If: Algebra.choice,
    op.Equate: lambda g, left, right: left - right,
    op.SumOver: lambda g, *values: total(values),
    op.ProductOver: lambda g, *values: g.product(values),
    **dict.fromkeys((op.NoEvent, op.Pre, op.Homotopy, op.Rated), lambda g, x, *_: x),
    **dict.fromkeys((op.Initial, op.Terminal, op.Sample), lambda g, *_: ZERO),
    **dict.fromkeys((op.Max, op.VMax, op.VMaxOver), _largest),
    **dict.fromkeys((op.Min, op.VMin, op.VMinOver), lambda g, *xs: -_largest(g, *(-x for x in xs))),
    **dict.fromkeys((op.ArgVMax, op.ArgVMaxOver), _winner),
    **dict.fromkeys((op.ArgVMin, op.ArgVMinOver), lambda g, *xs: _winner(g, *(-x for x in xs))),
}


class Translator:
    """`slot_term` gives the term of a variable, and `time` that of time."""

    def __init__(self, algebra: Algebra, slot_term: Callable[[int], Term], time: Callable[[], Term]) -> None:
        self._algebra = algebra
        self._slot_term = slot_term
        self._time = time

    def term(self, formula: Formula, row: int, position: Position | None) -> Term:
        try:
            term = self._element(formula, formula.shape, (row,))
            self._algebra.check_size(term)
        except NotImplementedError as error:
            remedy = "Write the equation without it, or study the model with `sweep`."
            raise ModelError(f"`bound` cannot enclose {error}", position, remedy) from None
        except OverflowError:
            raise ModelError(
                "`bound` cannot enclose a constant that is infinite, or beyond 1e±290",
                position,
                "Rescale it.",
            ) from None
        return term

    def number(self, value: float) -> Term:
        if not math.isfinite(value):
            raise OverflowError
        return self._algebra.decimal(Fraction(repr(float(value))))

    def _element(self, formula: Formula, shape: Expr, index: tuple[int, ...]) -> Term:
        done: dict[Expr, Term] = {}
        g = self._algebra

        def visit(node: Expr) -> Term:
            if node not in done:
                done[node] = compute(node)
            return done[node]

        def compute(node: Expr) -> Term:
            if node.is_Atom:
                return self._leaf(formula, node, index)
            if node.is_Add:
                return total(map(visit, node.args))
            if node.is_Mul:
                below = [factor for factor in node.args if factor.is_Pow and factor.exp.is_negative]
                above = [visit(factor) for factor in node.args if factor not in below]
                return g.product(above, [visit(factor.base**-factor.exp) for factor in below])
            if node.is_Pow:
                return g.power(visit(node.base), visit(node.exp))
            if isinstance(node, op.Der | op.Delay):
                if op.TIME in nodes(node):
                    raise NotImplementedError(f"`{type(node).__name__.lower()}` of an expression in `time`")
                return ZERO if isinstance(node, op.Der) else visit(node.args[0])
            if type(node) not in _RULES:
                raise NotImplementedError(FEATURES.get(type(node), f"`{type(node).__name__}`"))
            if isinstance(node, op.If) and not (condition := visit(node.args[0])).weights:
                return visit(node.args[1 if condition.offset else 2])
            return _RULES[type(node)](g, *arguments(node))

        def arguments(node: Expr) -> Sequence[Term]:
            if not isinstance(node, op.Reduction):
                return [visit(arg) for arg in node.args]
            outer = (*index, *[0] * node.axis)[: node.axis]
            inner = index[node.axis + 1 :]
            return [self._element(formula, node.body, (*outer, k, *inner)) for k in range(node.size)]

        return visit(shape)

    def _leaf(self, formula: Formula, node: Expr, index: tuple[int, ...]) -> Term:
        if node.is_Rational:
            return self._algebra.decimal(Fraction(int(node.p), int(node.q)))
        if node == op.TIME:
            return self._time()
        if node in (sympy.zoo, sympy.nan):
            return self._algebra.undefined()
        if not node.is_Symbol:
            raise NotImplementedError(f"the constant `{node}`")
        column = formula.columns[op.column_of(node)]
        entry = column[tuple(index[axis] if size > 1 else 0 for axis, size in enumerate(column.shape))]
        return self._slot_term(int(entry)) if holds_slots(column) else self.number(entry)
