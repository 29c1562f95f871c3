"""Reads the user's SymPy expressions as terms, and checks their types."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from bridge.model import operators as op
from bridge.model.builder.symbols import TIME, Element, mistake, shown
from bridge.model.builder.terms import SLOT, Term, applied, literal, number, reduced
from bridge.model.operators import Expr
from bridge.model.symbolic import CONNECTIVES, FUNCTIONS, RELATIONS
from bridge.model.variables import Type, Variability

REAL, INTEGER, BOOLEAN = Type.REAL, Type.INTEGER, Type.BOOLEAN

_MOST_LEAVES = 500_000
_FEWEST_SUMMED = 8
_FUNCTIONS = {theirs: ours for ours, theirs in FUNCTIONS.items()}
_RELATIONS = {theirs: ours for ours, theirs in RELATIONS.items()}
_CONNECTIVES = {theirs: ours for ours, theirs in CONNECTIVES.items()}
_REDUCERS = {
    op.VMax: op.VMaxOver,
    op.VMin: op.VMinOver,
    op.ArgVMax: op.ArgVMaxOver,
    op.ArgVMin: op.ArgVMinOver,
}
_REWRITTEN: dict[type, Callable[[Expr], Expr]] = {
    sympy.cot: lambda node: sympy.cos(*node.args) / sympy.sin(*node.args),
    sympy.sec: lambda node: 1 / sympy.cos(*node.args),
    sympy.csc: lambda node: 1 / sympy.sin(*node.args),
    sympy.coth: lambda node: 1 / sympy.tanh(*node.args),
    sympy.sech: lambda node: 1 / sympy.cosh(*node.args),
    **dict.fromkeys(
        (sympy.asinh, sympy.acosh, sympy.atanh), lambda node: node.rewrite(sympy.log, deep=False)
    ),
    **dict.fromkeys((sympy.Xor, sympy.Implies, sympy.Equivalent), lambda node: node.to_nnf(simplify=False)),
    # SymPy brings these in where it cannot prove that an argument is real.
    **dict.fromkeys((sympy.re, sympy.conjugate), lambda node: node.args[0]),
    sympy.im: lambda _: op.ZERO,
    sympy.Heaviside: lambda node: sympy.Piecewise(
        (0, node.args[0] < 0), (1, node.args[0] > 0), (node.args[1], True)
    ),
}


def as_array(value: object) -> NDArray[np.object_]:
    """A scalar, or a regular array from a sequence, a generator or a matrix."""
    if isinstance(value, sympy.MatrixBase | sympy.NDimArray):
        value = value.tolist()
    array = np.array(list(value) if hasattr(value, "__next__") else value, object)  # type: ignore[call-overload]
    if any(isinstance(item, list | tuple | np.ndarray) for item in array.flat):
        raise mistake("the rows of this array differ in length", "Give them all the same.")
    return array


def expression(value: Any) -> Expr:
    """Never through text, which SymPy would evaluate."""
    if isinstance(value, bool | np.bool_):
        raise mistake(
            f"this is Python's {value}, not an expression of the model",
            "Python decides `==`, `!=`, `and`, `or` and `not` at once.",
            "Write sympy.Eq, sympy.Ne, `&`, `|` and `~`.",
            "For a constant, write sympy.true or sympy.false.",
        )
    if isinstance(value, sympy.Basic):
        return value
    if isinstance(value, int | np.integer):
        return sympy.Integer(int(value))
    if isinstance(value, float | np.floating | Fraction):
        return sympy.sympify(value, strict=True)
    raise mistake(
        f"expected a number or a SymPy expression, but found {type(value).__name__}",
        "Use the symbols that the builder returned.",
    )


class Reader:
    def __init__(self, owner: int) -> None:
        self._owner = owner
        self._reductions: dict[Expr, Term] = {}
        self._arrays: dict[int, str] = {}

    def term(self, value: object) -> Term:
        return self._read(expression(value))

    def condition(self, value: object) -> Term:
        return self._booleans([expression(value)])[0]

    def arrays_of(self, term: Term) -> tuple[str, ...]:
        """The array that each slot outside reductions is in. Rows that agree in this can be a loop."""
        return tuple(self._arrays.get(leaf, "") for leaf in term.leaves if isinstance(leaf, int))

    def _read(self, node: Expr) -> Term:
        if isinstance(node, Element):
            return self._element(node)
        if node.is_Atom:
            return _atom(node)
        if len(node.args) < _FEWEST_SUMMED:
            return self._compound(node)
        # A reduction that many equations share is read once, and then has the same leaves in each.
        if node not in self._reductions:
            self._reductions[node] = self._compound(node)
        return self._reductions[node]

    def _element(self, node: Element) -> Term:
        if node.owner != self._owner:
            raise mistake(f"{node.name} belongs to another model", "Declare it with this builder.")
        if node.variable.dimensions:
            self._arrays[node.slot] = node.variable.name
        kind = INTEGER if node.variable.type == Type.ENUMERATION else node.variable.type
        return Term(SLOT, (node.slot,), kind, node.variable.variability)

    def _compound(self, node: Expr) -> Term:
        term = self._logic(node) or self._timing(node) or self._arithmetic(node)
        if len(term.leaves) > _MOST_LEAVES:
            raise mistake("this expression is too large", "Give its repeated parts variables of their own.")
        return term

    def _numbers(self, nodes: Sequence[Expr]) -> list[Term]:
        terms = [self._read(node) for node in nodes]
        for node, term in zip(nodes, terms, strict=True):
            if term.type == BOOLEAN:
                remedy = "Write sympy.Piecewise((1, condition), (0, True))."
                raise mistake(f"{shown(node)} is Boolean, but a number is needed", remedy)
        return terms

    def _booleans(self, nodes: Sequence[Expr]) -> list[Term]:
        terms = [self._read(node) for node in nodes]
        for node, term in zip(nodes, terms, strict=True):
            if term.type != BOOLEAN:
                raise mistake(f"{shown(node)} is a number, but a condition is needed", "Compare it: x > 0.")
        return terms

    def _arithmetic(self, node: Expr) -> Term:
        head = type(node)
        if head in _REWRITTEN:
            return self._read(_REWRITTEN[head](node))
        if not (node.is_Add or node.is_Mul or node.is_Pow or head in _FUNCTIONS or head in _REDUCERS):
            raise mistake(f"{head.__name__} is not supported", "Write it with elementary functions.")
        terms = self._numbers(node.args)
        kind = _widest(terms)
        if node.is_Add:
            return _sum(terms, kind)
        if node.is_Mul:
            return applied(sympy.Mul, kind, *terms)
        if node.is_Pow:
            return _power(terms[0], node.exp, terms[1])
        head = _FUNCTIONS.get(head, head)
        if head in (op.Max, op.Min):
            return reduce(lambda left, right: applied(head, kind, left, right), terms)
        if head in (op.Floor, op.Ceil, op.Sign, op.ArgVMax, op.ArgVMin):
            kind = INTEGER
        if head in _REDUCERS and all(each.template == terms[0].template for each in terms):
            return reduced(_REDUCERS[head], kind, terms)
        return applied(head, REAL if issubclass(head, op.Elementary) else kind, *terms)

    def _logic(self, node: Expr) -> Term | None:
        head = type(node)
        if head in _CONNECTIVES:
            return applied(_CONNECTIVES[head], BOOLEAN, *self._booleans(node.args))
        if head is sympy.ITE:
            return applied(op.If, BOOLEAN, *self._booleans(node.args))
        if head is sympy.Piecewise:
            return self._piecewise(node)
        if head in (sympy.Eq, sympy.Ne):
            return self._comparison(node)
        return applied(_RELATIONS[head], BOOLEAN, *self._numbers(node.args)) if head in _RELATIONS else None

    def _comparison(self, node: Expr) -> Term:
        left, right = map(self._read, node.args)
        if left.type == BOOLEAN and node.rhs is op.ZERO:
            # This is how `Vocabulary` makes a SymPy condition of an operator.
            return left if isinstance(node, sympy.Ne) else applied(op.Not, BOOLEAN, left)
        require_alike([left, right], f"the sides of {shown(node)}")
        if any(each.type == REAL and each.level == Variability.CONTINUOUS for each in (left, right)):
            raise mistake(
                f"{shown(node)} tests a continuous value for equality, which a solver would step past",
                "Use <, <=, > or >=.",
            )
        return applied(_RELATIONS[type(node)], BOOLEAN, left, right)

    def _piecewise(self, node: Expr) -> Term:
        *branches, last = node.args
        if last.cond is not sympy.true:
            raise mistake(
                "this Piecewise has no value where no condition holds", "End it with (value, True)."
            )
        values = [self._read(branch.expr) for branch in node.args]
        require_alike(values, "the branches of this Piecewise")
        conditions = self._booleans([branch.cond for branch in branches])
        result = values[-1]
        for condition, value in zip(conditions[::-1], values[-2::-1], strict=True):
            result = applied(op.If, _widest(values), condition, value, result)
        return result

    def _timing(self, node: Expr) -> Term | None:
        head = type(node)
        if head is sympy.Derivative:
            if any(symbol != TIME for symbol in node.variables):
                raise mistake(
                    "a Derivative must be one in time", "Write `der(...)`, or call its `doit()` first."
                )
            return self._read(reduce(lambda inner, _: op.Der(inner), node.variables, node.expr))
        if head is op.Der:
            if (
                isinstance(inner := node.args[0], Element)
                and inner.variable.variability == Variability.DISCRETE
            ):
                raise mistake(
                    f"{inner.name} is discrete, so it has no derivative", "Declare it as a plain float."
                )
            return applied(head, REAL, *self._numbers(node.args))
        if head in (op.Pre, op.NoEvent):
            term = self._read(node.args[0])
            if head is op.Pre and term.template not in (SLOT, (op.Der, SLOT)):
                raise mistake("pre takes a variable, not an expression", "Apply it to each variable.")
            return term if term.level <= Variability.PARAMETER else applied(head, term.type, term)
        if head in (op.Initial, op.Sample):
            terms = self._numbers(node.args)
            if any(each.level > Variability.PARAMETER for each in terms):
                raise mistake("the start and the interval of sample cannot vary", "Use parameters.")
            return applied(head, BOOLEAN, *terms)._replace(level=Variability.DISCRETE)
        return None


def require_alike(terms: Sequence[Term], what: str) -> None:
    if len({each.type == BOOLEAN for each in terms}) > 1:
        raise mistake(f"{what} mix a Boolean and a number", "Declare a Boolean variable with type=bool.")


def _widest(terms: Sequence[Term]) -> Type:
    return REAL if any(each.type == REAL for each in terms) else terms[0].type


def _atom(node: Expr) -> Term:
    if node.is_Rational:
        return number(Fraction(node.p, node.q))
    if node == TIME:
        return Term(op.TIME, (), REAL, Variability.CONTINUOUS)
    if node in (sympy.true, sympy.false):
        return literal(sympy.Integer(int(bool(node))), BOOLEAN)
    if node.is_Symbol:
        raise mistake(f"the symbol {node} is not declared", "Use the symbol that the builder returned.")
    if not (node.is_Float or node.is_NumberSymbol) or not math.isfinite(node):
        raise mistake(
            f"{node} is not a finite real number", "Look for a division by zero, or a negative root."
        )
    return number(Fraction(repr(float(node))))


def _sum(terms: Sequence[Term], kind: Type) -> Term:
    """Many terms of one template are a loop in the generated code."""
    if len(terms) >= _FEWEST_SUMMED:
        alike = defaultdict(list)
        for term in terms:
            alike[term.template].append(term)
        terms = [
            term
            for group in alike.values()
            for term in ([reduced(op.SumOver, kind, group)] if len(group) >= _FEWEST_SUMMED else group)
        ]
    return applied(sympy.Add, kind, *terms)


def _power(base: Term, exponent: Expr, read_exponent: Term) -> Term:
    if exponent.is_Number and abs(float(exponent)) == 0.5:
        base, exponent = applied(op.Sqrt, REAL, base), sympy.Integer(int(2 * exponent))
    if exponent.is_Integer:
        return applied(op.power, base.type if exponent > 0 else REAL, base, literal(exponent, INTEGER))
    return applied(op.power, REAL, base, read_exponent)
