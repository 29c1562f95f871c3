"""The equations on one box as quadratic constraints on the unit cube, derived in exact arithmetic.

Node k becomes `centre + radius*z[k]`. A quotient is cleared of its denominator, and a function is
enclosed between parabolas fitted to the box. What involves an unbounded node is left out.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from bridge.plugins.bounds.certificate import UNIT, Constraint, Monomial
from bridge.plugins.bounds.functions import function
from bridge.plugins.bounds.intervals import Interval, enclosure, point
from bridge.plugins.bounds.network import Boxes, Kind, Network, Node

_NEGLIGIBLE = UNIT >> 36
"""A smaller term moves into the slack, which keeps rounding dust out of the solver's matrix."""
_LARGEST_SLACK = UNIT >> 28
"""An equation with more is two inequalities."""


class _Exact:
    """A polynomial with rational coefficients."""

    def __init__(self, terms: dict[Monomial, Fraction]) -> None:
        self.terms = terms

    def __add__(self, other: "_Exact") -> "_Exact":
        terms = dict(self.terms)
        for monomial, coefficient in other.terms.items():
            terms[monomial] = terms[monomial] + coefficient if monomial in terms else coefficient
        return _Exact(terms)

    def __neg__(self) -> "_Exact":
        return _Exact({monomial: -coefficient for monomial, coefficient in self.terms.items()})

    def __sub__(self, other: "_Exact") -> "_Exact":
        return self + -other

    def __mul__(self, other: "_Exact") -> "_Exact":
        terms: dict[Monomial, Fraction] = defaultdict(Fraction)
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                terms[tuple(sorted(left + right))] += a * b
        return _Exact(terms)


def _number(value: float | Fraction) -> _Exact:
    return _Exact({(): Fraction(value)})


def unscaled(lo: float, hi: float, z: Fraction) -> Interval:
    """The value at this coordinate of the cube."""
    return enclosure(((1 - z) * Fraction(lo) + (1 + z) * Fraction(hi)) / 2)


class QuadraticSystem:
    """`constraints` starts with 1 >= 0, and has the faces of the cube at the places in `faces`."""

    def __init__(self, network: Network, box: Boxes) -> None:
        self._lo: list[float] = box.lo[:, 0].tolist()
        self._hi: list[float] = box.hi[:, 0].tolist()
        self._forms: dict[int, _Exact] = {}
        self.constraints = [Constraint({(): UNIT})]
        for k in np.flatnonzero(network.evaluated(box)[:, 0]).tolist():
            self._add_node(k, network.nodes[k])
        self.faces: dict[int, tuple[int, int]] = {}
        self.rows = range(1, len(self.constraints))
        for k in sorted({k for row in self.constraints for monomial in row.polynomial for k in monomial}):
            self.faces[k] = len(self.constraints), len(self.constraints) + 1
            self.constraints += [Constraint({(): UNIT, (k,): sign * UNIT}) for sign in (1, -1)]

    def _add_node(self, k: int, node: Node) -> None:
        if not (math.isfinite(self._lo[k]) and math.isfinite(self._hi[k])):
            return
        lo, hi = Fraction(self._lo[k]), Fraction(self._hi[k])
        y = self._forms[k] = _Exact({(): (lo + hi) / 2, (k,): (hi - lo) / 2}) if lo < hi else _number(lo)
        args = node.args
        if node.kind is Kind.IF:
            args = args[1:2] if self._lo[args[0]] > 0 else args[2:] if self._hi[args[0]] < 1 else ()
        if not args or any(arg not in self._forms for arg in args):
            return
        forms = [self._forms[arg] for arg in args]
        if node.kind is Kind.SUM:
            terms = (_number(weight) * form for weight, form in zip(node.weights, forms, strict=True))
            total = sum(terms, _number(node.offset))
            if len(args) == 1 and lo < hi:
                # p*x and (p - 1)*x then share the monomial p*x.
                self._forms[k] = total
            else:
                self._equate(y - total)
        else:
            self._relate(k, node, y, forms)

    def _relate(self, k: int, node: Node, y: _Exact, forms: list[_Exact]) -> None:
        a, b = forms[0], forms[-1]
        match node.kind:
            case Kind.PRODUCT:
                self._equate(y - a * b)
            case Kind.QUOTIENT:
                self._equate(y * b - a)
            case Kind.IF:
                self._equate(y - a)
            case Kind.MAX:
                first, second = y - forms[1], y - b
                self._equate(first) if self._lo[node.args[0]] > 0 else self._require(first)
                self._equate(second) if self._hi[node.args[0]] < 1 else self._require(second)
                if self._lo[node.args[0]] < self._hi[node.args[0]]:
                    self._equate(first * second)
            case Kind.FLOOR:
                self._require(a - y)
                self._require(y + _number(1) - a)
            case Kind.LESS | Kind.LESS_EQUAL if self._lo[k] == self._hi[k]:
                self._require(b - a if self._lo[k] else a - b)
            case Kind.EQUAL if self._lo[k]:
                self._equate(a - b)
            case Kind.FUNCTION:
                for gap in _gaps(node.function, a, y, self._lo[node.args[0]], self._hi[node.args[0]]):
                    self._require(gap)

    def _require(self, nonnegative: _Exact) -> None:
        polynomial, slack = _on_grid(nonnegative)
        polynomial[()] = polynomial.get((), 0) + slack
        if 2 * polynomial[()] < sum(map(abs, polynomial.values())):
            self.constraints.append(Constraint(polynomial))

    def _equate(self, zero: _Exact) -> None:
        polynomial, slack = _on_grid(zero)
        if slack > _LARGEST_SLACK:
            self._require(zero)
            self._require(-zero)
        elif polynomial:
            self.constraints.append(Constraint(polynomial, True, slack))


def _on_grid(exact: _Exact) -> tuple[dict[Monomial, int], int]:
    """A positive multiple with coefficients up to UNIT, and the most that rounding changed its value."""
    largest = max(map(abs, exact.terms.values()))
    if not largest:
        return {}, 0
    scale = UNIT / largest
    rounded = {monomial: round(coefficient * scale) for monomial, coefficient in exact.terms.items()}
    kept = {monomial: value for monomial, value in rounded.items() if abs(value) > _NEGLIGIBLE}
    return kept, len(rounded) + sum(abs(value) for monomial, value in rounded.items() if monomial not in kept)


def _gaps(name: str | int, x: _Exact, y: _Exact, lo: float, hi: float) -> Iterator[_Exact]:
    """Polynomials that are not negative where y = f(x) and lo <= x <= hi.

    They are three tangents and the secant from either side, each bent by the bound on f''. The secant is
    Lagrange's: f(x) = secant(x) - f''(ξ)/2*(x - lo)*(hi - x).
    """
    f, places = function(name), np.array([lo, min(max(lo / 2 + hi / 2, lo), hi), hi])
    with np.errstate(all="ignore"):
        values, slopes, curvature = (
            f.image(point(places)),
            f.slope(point(places)),
            f.curvature(Interval(lo, hi)),
        )
    if lo >= hi or not (values.lo <= values.hi).all():
        return
    width = Fraction(hi) - Fraction(lo)
    after, before = x - _number(lo), _number(hi) - x
    for y_signed, value, slope, bend in ((y, values, slopes, curvature), (-y, -values, -slopes, -curvature)):
        if not np.isfinite(bend.lo):
            continue
        half_bend = _number(Fraction(float(bend.lo)) / 2)
        for place, height, least, most in zip(places, value.lo, slope.lo, slope.hi, strict=True):
            if np.isfinite([height, least, most]).all():
                step, doubt = x - _number(place), _number((Fraction(most) - Fraction(least)) * width)
                yield y_signed - _number(height) - (_number(least) + half_bend * step) * step + doubt
        if np.isfinite(value.hi).all():
            secant = (_number(value.hi[0]) * before + _number(value.hi[2]) * after) * _number(1 / width)
            yield secant - half_bend * after * before - y_signed
