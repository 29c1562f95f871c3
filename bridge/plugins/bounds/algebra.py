"""Builds the graph. Sums stay exact and open until something nonlinear needs them as a node."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce

from bridge.plugins.bounds.intervals import EVERYTHING, NONNEGATIVE, Interval, enclosure, widened
from bridge.plugins.bounds.network import Kind, Node

_EXTREME = Fraction(10) ** 290
_LARGEST_EXPONENT = 1000
_EXACT_DIGITS = 10


@dataclass(frozen=True)
class Term:
    """`offset + Σ weight*node`."""

    offset: Fraction = Fraction(0)
    weights: dict[int, Fraction] = field(default_factory=dict)

    def __add__(self, other: "Term") -> "Term":
        return total([self, other])

    def __sub__(self, other: "Term") -> "Term":
        return total([self, -other])

    def __neg__(self) -> "Term":
        return self.times(-1)

    def times(self, factor: Fraction | int) -> "Term":
        return Term(self.offset * factor, {k: w * factor for k, w in self.weights.items() if factor})


def total(terms: Iterable[Term]) -> Term:
    offset, weights = Fraction(0), dict[int, Fraction]()
    for term in terms:
        offset += term.offset
        for k, weight in term.weights.items():
            weights[k] = weights.get(k, 0) + weight
    return Term(offset, {k: weight for k, weight in weights.items() if weight})


def exact(value: Fraction | int) -> Term:
    return Term(Fraction(value))


def of_node(k: int) -> Term:
    return Term(weights={k: Fraction(1)})


ZERO, ONE = exact(0), exact(1)


def _significant(number: int) -> int:
    """Without the factors that a power of ten brings."""
    return abs(number) // math.gcd(number, 10 ** number.bit_length())


class Algebra:
    """Equal operations on equal arguments are one node. A number beyond doubles raises OverflowError."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.ranges: list[Interval] = []
        self._known: dict[object, int] = {}
        self._unknown: list[bool] = []
        """Whether a node depends on more than parameters."""

    def variable(self, values: Interval, *, integer: bool = False, parameter: bool = False) -> int:
        return self._append(Node(Kind.VARIABLE, integer=integer), values, not parameter)

    def decimal(self, value: Fraction) -> Term:
        """Few digits are what the user wrote. Many may stem from a rounded pi, so those are widened."""
        if max(map(_significant, value.as_integer_ratio())) < 10**_EXACT_DIGITS:
            return exact(value)
        nearest = float(value)
        return of_node(self._intern(Node(Kind.CONSTANT, offset=value), widened(nearest, nearest)))

    def check_size(self, term: Term) -> None:
        sizes = map(abs, term.weights.values())
        if abs(term.offset) > _EXTREME or any(not 1 / _EXTREME < size < _EXTREME for size in sizes):
            raise OverflowError

    def node(self, term: Term) -> int:
        self.check_size(term)
        args = tuple(sorted(term.weights))
        weights = tuple(term.weights[k] for k in args)
        if weights == (Fraction(1),) and not term.offset:
            return args[0]
        integer = all(number.denominator == 1 for number in (*weights, term.offset)) and self._whole(args)
        if not args:
            return self._intern(
                Node(Kind.CONSTANT, offset=term.offset, integer=integer), enclosure(term.offset)
            )
        return self._intern(Node(Kind.SUM, args, weights, term.offset, integer=integer), EVERYTHING)

    def product(self, above: Sequence[Term], below: Sequence[Term] = ()) -> Term:
        """Parameters and unknowns are multiplied apart, so that `k*c` and `h*k*c` share a node."""
        scale = Fraction(1)
        groups: list[tuple[list[int], list[int]]] = [([], []), ([], [])]
        if not below and sum(bool(factor.weights) for factor in above) == 1:
            only = next(factor for factor in above if factor.weights)
            return only.times(math.prod(factor.offset for factor in above if not factor.weights))
        if below and not any(factor.weights or not factor.offset for factor in below):
            return self.product([*above, *(exact(1 / factor.offset) for factor in below)])
        for side, factors in enumerate((above, below)):
            for factor in factors:
                size = factor.weights[min(factor.weights)] if factor.weights else factor.offset
                if not size and side:
                    return self.undefined()
                scale *= 1 / size if side else size
                if factor.weights:
                    k = self.node(factor.times(1 / size))
                    groups[self._unknown[k]][side].append(k)
        parts = [self._fraction(*group) for group in groups if any(group)]
        return of_node(self._multiplied(parts)).times(scale) if parts else exact(scale)

    def apply(self, name: str | int, x: Term) -> Term:
        return self._operation(Kind.FUNCTION, [x], function=name)

    def undefined(self) -> Term:
        return self.apply("sqrt", -ONE)

    def power(self, base: Term, exponent: Term) -> Term:
        n = exponent.offset
        if not exponent.weights and n.denominator == 1 and abs(n) <= _LARGEST_EXPONENT:
            if n < 0:
                return self.product([], [self.power(base, -exponent)])
            if not base.weights or not n:
                return exact(base.offset ** int(n))
            return base if n == 1 else self.apply(int(n), base)
        if exponent == exact(Fraction(1, 2)):
            return self.apply("sqrt", base)

        def of_positive(x: Term) -> Term:
            return self.apply("exp", self.product([exponent, self.apply("log", x)]))

        sign = ONE - self.modulo(exponent, exact(2)).times(2)
        whole = self.equal(self.floor(exponent), exponent)
        of_negative = self.choice(whole, self.product([sign, of_positive(-base)]), self.undefined())
        of_zero = self.choice(self.less(exponent, ZERO), self.undefined(), self.equal(exponent, ZERO))
        otherwise = self.choice(self.less(base, ZERO), of_negative, of_zero)
        return self.choice(self.less(ZERO, base), of_positive(base), otherwise)

    def floor(self, x: Term) -> Term:
        return self._operation(Kind.FLOOR, [x], integer=True) if x.weights else exact(math.floor(x.offset))

    def modulo(self, x: Term, y: Term) -> Term:
        return x - self.product([self.floor(self.product([x], [y])), y])

    def less(self, a: Term, b: Term) -> Term:
        return self._relation(Kind.LESS, a, b, a.offset < b.offset)

    def less_equal(self, a: Term, b: Term) -> Term:
        return self._relation(Kind.LESS_EQUAL, a, b, a.offset <= b.offset)

    def equal(self, a: Term, b: Term) -> Term:
        return self._relation(Kind.EQUAL, a, b, a.offset == b.offset)

    def choice(self, condition: Term, then: Term, otherwise: Term) -> Term:
        if not condition.weights:
            return then if condition.offset else otherwise
        integer = self._whole([self.node(then), self.node(otherwise)])
        return self._operation(Kind.IF, [condition, then, otherwise], integer=integer)

    def maximum(self, a: Term, b: Term) -> Term:
        if a.weights == b.weights:
            return a if a.offset >= b.offset else b
        values = NONNEGATIVE if a == -b else EVERYTHING
        return self._operation(Kind.MAX, [self.less_equal(b, a), a, b], values)

    def _relation(self, kind: Kind, a: Term, b: Term, by_offsets: bool) -> Term:
        if a.weights == b.weights:
            return exact(int(by_offsets))
        return self._operation(kind, [a, b], Interval(0.0, 1.0), integer=True)

    def _fraction(self, above: list[int], below: list[int]) -> int:
        numerator = self._multiplied(above) if above else self.node(ONE)
        if not below:
            return numerator
        return self._intern(Node(Kind.QUOTIENT, (numerator, self._multiplied(below))), EVERYTHING)

    def _multiplied(self, factors: list[int]) -> int:
        def pair(a: int, b: int) -> int:
            if a == b:
                return self.node(self.apply(2, of_node(a)))
            return self._intern(Node(Kind.PRODUCT, (a, b), integer=self._whole((a, b))), EVERYTHING)

        return reduce(pair, sorted(factors))

    def _operation(
        self,
        kind: Kind,
        args: Sequence[Term],
        values: Interval = EVERYTHING,
        *,
        function: str | int = "",
        integer: bool = False,
    ) -> Term:
        node = Node(kind, tuple(map(self.node, args)), function=function, integer=integer)
        return of_node(self._intern(node, values))

    def _whole(self, args: Iterable[int]) -> bool:
        return all(self.nodes[k].integer for k in args)

    def _intern(self, node: Node, values: Interval) -> int:
        key = (node, float(values.lo), float(values.hi)) if node.kind is Kind.CONSTANT else node
        if key not in self._known:
            self._known[key] = self._append(node, values, any(self._unknown[k] for k in node.args))
        return self._known[key]

    def _append(self, node: Node, values: Interval, unknown: bool) -> int:
        self.nodes.append(node)
        self.ranges.append(values)
        self._unknown.append(unknown)
        return len(self.nodes) - 1
