"""Columns of scalar expressions, without SymPy.

A term stands for any number of rows at once: its leaves hold one number or slot for all rows, or an
array with one for each. Where the rows differ in form, a mixed term says which part gives each row;
it only ever stands at the top. The inner heads are the functions that build the SymPy node later.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from bridge.flatten import rounding
from bridge.flatten.limits import MAX_TERM_DEPTH, MAX_TERM_WEIGHT, USE_OPENMODELICA, NeedsCompiling
from bridge.model import operators as op
from bridge.model.evaluate import evaluate_shape
from bridge.model.variables import Variability

Rows = NDArray[np.int64]
Head = Any

CONSTANT, SLOT, TIME, MIXED = "constant", "slot", "time", "mixed"
ADD, MULTIPLY, POWER = sympy.Add, sympy.Mul, op.power
NEGATE: Head = operator.neg
DIVIDE: Head = operator.truediv

_ON_FLOATS: dict[Head, Any] = {
    ADD: lambda *numbers: sum(numbers),
    MULTIPLY: lambda *numbers: math.prod(numbers),
    NEGATE: operator.neg,
    DIVIDE: operator.truediv,
    POWER: math.pow,
}
_NEVER_FOLDED = (op.Initial, op.Terminal, op.Sample, op.Equate)
NEVER_ROUNDING = frozenset(
    (
        *(NEGATE, op.Abs, op.Sign, op.Max, op.Min, op.Floor, op.Ceil, *op.Relation.__subclasses__()),
        *(op.Not, op.And, op.Or, op.If, op.NoEvent, op.Homotopy, op.Pre),
        *(op.VMax, op.VMin, op.ArgVMax, op.ArgVMin, op.VMaxOver, op.VMinOver, op.ArgVMaxOver, op.ArgVMinOver),
    )
)
EXACT_ON_WHOLE = frozenset((ADD, MULTIPLY, op.Div, op.Mod, op.Rem, op.SumOver, op.ProductOver))
_HIGHEST_EXACT_POWER = 64
_WIDEST_CHAIN = 500


@dataclass(frozen=True, slots=True, init=False)
class Applying:
    """The head of an operator whose first arguments are no terms, such as the data of a table."""

    operator: Head
    first: tuple[op.Expr, ...]

    def __init__(self, operator: Head, *first: op.Expr) -> None:
        object.__setattr__(self, "operator", operator)
        object.__setattr__(self, "first", first)

    def __call__(self, *args: op.Expr) -> op.Expr:
        return self.operator(*self.first, *args)


class Term:
    __slots__ = ("args", "data", "depth", "has_arrays", "head", "level", "varies", "weight")

    def __init__(
        self, head: Head, args: tuple["Term", ...] = (), data: Any = None, level: int = Variability.CONSTANT
    ) -> None:
        self.head, self.args, self.data = head, args, data
        has_arrays = head is MIXED or type(data) is np.ndarray
        varies = has_arrays and len(data) > 1
        depth = weight = 0
        for arg in args:
            has_arrays, varies = has_arrays or arg.has_arrays, varies or arg.varies
            level = arg.level if arg.level > level else level
            depth = arg.depth if arg.depth > depth else depth
            weight += arg.weight
        self.level: int = level
        self.has_arrays: bool = has_arrays
        self.varies: bool = varies
        """Whether its rows differ."""
        self.depth: int = depth + 1
        self.weight: int = weight + 1
        if (depth > MAX_TERM_DEPTH or weight > MAX_TERM_WEIGHT) and head is not MIXED:
            raise NeedsCompiling(
                f"this expression is more than {MAX_TERM_DEPTH} operations deep, or has more than "
                f"{MAX_TERM_WEIGHT:,}, once its functions and loops are written out",
                None,
                "Use arrays and sum(...), or give its parts variables of their own.",
                USE_OPENMODELICA,
            )

    def equals(self, number: float) -> bool:
        return self.head is CONSTANT and not self.has_arrays and self.data == number


def leaf(head: Head, data: Any, level: int = Variability.CONSTANT) -> Term:
    if type(data) is np.ndarray:
        if len(data) > 1 and data.flat[0] == data[-1:].flat[0] and (data == data[:1]).all():
            data = data[:1]
        if data.size <= 1:
            data = data.item() if data.size else 0
    return Term(head, (), data, level)


def constant(data: Any) -> Term:
    """Numbers become floats; text stays text."""
    if type(data) is np.ndarray:
        return leaf(
            CONSTANT, data.ravel() if data.dtype == object else data.astype(float, copy=False).ravel()
        )
    return Term(CONSTANT, (), data if isinstance(data, str) else float(data))


ZERO = FALSE = constant(0)
ONE = TRUE = constant(1)
THE_TIME = Term(TIME, level=Variability.CONTINUOUS)


def column(term: Term, count: int) -> NDArray[Any]:
    """The data of a leaf, written out for each row."""
    if term.varies:
        return np.asarray(term.data)
    return np.full(count, term.data, object if isinstance(term.data, str) else None)


def apply(head: Head, *args: Term) -> Term:
    """The operation row by row, folded where its arguments are constants."""
    all_constant = True
    for arg in args:
        if arg.head is MIXED:
            return _apply_by_parts(head, args)
        all_constant = all_constant and arg.head is CONSTANT
    if head is op.Der and args[0].level <= Variability.PARAMETER:
        return ZERO
    if head is op.Delay and args[0].level <= Variability.PARAMETER:
        return args[0]
    if head is op.Delay or head is op.Rated:
        return Term(head, args, level=Variability.CONTINUOUS)
    if head in _NEVER_FOLDED:
        return Term(head, args, level=Variability.DISCRETE)
    if not all_constant:
        return _shortened(head, args) or Term(head, args)
    result = _folded(head, args)
    if result and rounding.matters() and not _is_exact(head, args, result) and not rounding.may_round():
        return Term(head, args, level=Variability.PARAMETER)
    return result or Term(head, args)


def _is_exact(head: Head, args: Sequence[Term], result: Term) -> bool:
    """Arrays count only if they hold whole numbers, which is quick to tell."""
    data = [arg.data for arg in args]
    if head in NEVER_ROUNDING:
        return True
    if (head is DIVIDE or head in EXACT_ON_WHOLE) and rounding.are_whole(*data, result.data):
        return True
    if any(arg.has_arrays for arg in args):
        return False
    on_fractions = _ON_FLOATS.get(head) or getattr(head, "exact", None)
    if head is POWER:
        on_fractions = pow if data[1].is_integer() and abs(data[1]) <= _HIGHEST_EXACT_POWER else None
    if on_fractions is None:
        return False
    return bool(on_fractions(*map(rounding.decimal, data)) == rounding.decimal(result.data))


def _folded(head: Head, args: Sequence[Term]) -> Term | None:
    """None where the result is no finite number: a guard around it may yet keep it from being evaluated."""
    data = [arg.data for arg in args]
    on_floats = _ON_FLOATS.get(head) or getattr(head, "exact", None)
    if on_floats and not any(arg.has_arrays for arg in args):
        try:
            result = on_floats(*data)
        except (ArithmeticError, ValueError):
            return None
        return constant(result) if math.isfinite(result) else None
    numbers = evaluate_shape(_generic_shape(head, len(args)), data)
    return constant(numbers.reshape(-1)) if np.isfinite(numbers).all() else None


@cache
def _generic_shape(head: Head, arity: int) -> op.Expr:
    return head(*map(op.placeholder, range(arity)))


def _shortened(head: Head, args: tuple[Term, ...]) -> Term | None:
    if head is ADD or head is MULTIPLY:
        if head is MULTIPLY and any(arg.equals(0) for arg in args):
            return ZERO
        rest = tuple(arg for arg in args if not arg.equals(head is MULTIPLY))
        return _chained(head, rest)
    if head is op.And or head is op.Or:
        if any(arg.equals(head is op.Or) for arg in args):
            return constant(head is op.Or)
        rest = tuple(arg for arg in args if not arg.equals(head is op.And))
        return _chained(head, rest)
    if head is op.If:
        return _shortened_if(*args)
    if head is op.NoEvent and (args[0].level < Variability.CONTINUOUS or args[0].head in (SLOT, op.NoEvent)):
        return args[0]
    return args[0].args[0] if head in (op.Not, NEGATE) and args[0].head is head else None


def _chained(head: Head, operands: tuple[Term, ...]) -> Term:
    """A long sum must not become a deep one, nor be copied whole for each term that it gains."""
    first, *rest = operands
    if not rest:
        return first
    is_extended = first.head is head and len(first.args) < _WIDEST_CHAIN
    return Term(head, (*first.args, *rest) if is_extended else operands)


def _shortened_if(condition: Term, then: Term, otherwise: Term) -> Term:
    if condition.head is CONSTANT and not condition.has_arrays:
        return then if condition.data else otherwise
    if condition.head is op.Not:
        return _shortened_if(condition.args[0], otherwise, then)
    if then.head is op.If and then.args[0] is condition:
        then = then.args[1]
    if otherwise.head is op.If and otherwise.args[0] is condition:
        otherwise = otherwise.args[2]
    then = TRUE if then is condition else then
    otherwise = FALSE if otherwise is condition else otherwise
    if then is otherwise or (then.head is CONSTANT and not then.has_arrays and otherwise.equals(then.data)):
        return then
    return condition if then.equals(1) and otherwise.equals(0) else Term(op.If, (condition, then, otherwise))


def _apply_by_parts(head: Head, args: Sequence[Term]) -> Term:
    keys: Any = 0
    for arg in args:
        if arg.head is MIXED:
            keys = keys * len(arg.args) + arg.data[0]
            if keys.max() > 1 << 30:
                keys = np.unique(keys, return_inverse=True)[1]
    return assembled([(rows, apply(head, *(take(arg, rows) for arg in args))) for rows in partition(keys)])


def partition(keys: NDArray[Any]) -> list[Rows]:
    """The rows of each key, in the order of their first rows."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    return sorted(np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1), key=lambda rows: rows[0])


def groups(term: Term, count: int) -> Iterator[tuple[Rows | None, Term, int]]:
    """The rows of each form (None for all), with their term and their number."""
    if term.head is MIXED:
        yield from ((rows, take(term, rows), len(rows)) for rows in partition(term.data[0]))
    elif count:
        yield None, term, count


def take(term: Term, rows: Rows | int) -> Term:
    if not term.varies:
        return term
    if term.head is not MIXED:
        picked = slice(rows, rows + 1) if isinstance(rows, int) else rows
        return map_leaves(term, lambda old: leaf(old.head, old.data[picked], old.level), "varies")
    which, place = (np.atleast_1d(table[rows]) for table in term.data)
    if not len(which):
        return ZERO
    if (which == which[0]).all():
        return take(term.args[which[0]], place)
    used, which = np.unique(which, return_inverse=True)
    return Term(MIXED, tuple(term.args[k] for k in used), (which, place))


def map_leaves(term: Term, change: Callable[[Term], Term], trait: str) -> Term:
    """Change the leaves that have a trait of `Term`, and keep what is shared shared."""
    done: dict[int, Term] = {}

    def visit(node: Term) -> Term:
        if not getattr(node, trait):
            return node
        if not node.args:
            return change(node)
        if id(node) not in done:
            done[id(node)] = Term(node.head, tuple(map(visit, node.args)), node.data, node.level)
        return done[id(node)]

    return visit(term)


def concatenate(terms: Sequence[Term], counts: Sequence[int]) -> Term:
    """The rows of all terms, one after the other."""
    pieces = [(term, count) for term, count in zip(terms, counts, strict=True) if count]
    if not pieces:
        return ZERO
    first = pieces[0][0]
    if len(pieces) == 1 or (not first.varies and all(term is first for term, _ in pieces)):
        return first
    if first.head in (CONSTANT, SLOT) and all(
        t.head is first.head and t.level == first.level for t, _ in pieces
    ):
        return leaf(first.head, np.concatenate([column(*piece) for piece in pieces]), first.level)
    parts: list[Term] = []
    which, place = [], []
    for term, count in pieces:
        own = term.data if term.head is MIXED else (np.zeros(count, np.int64), np.arange(count))
        which.append(own[0] + len(parts))
        place.append(own[1])
        parts += term.args if term.head is MIXED else [term]
    return _with_leaves_joined(parts, np.concatenate(which), np.concatenate(place))


def _with_leaves_joined(parts: list[Term], which: Rows, place: Rows) -> Term:
    """Make one part of all constants, and one of all slots of a variability."""
    families: dict[object, list[int]] = {}
    for k, part in enumerate(parts):
        families.setdefault(
            (part.head, part.level) if part.head in (CONSTANT, SLOT) else id(part), []
        ).append(k)
    joined, family_of, start = [], np.zeros(len(parts), np.int64), np.zeros(len(parts), np.int64)
    for number, members in enumerate(families.values()):
        family_of[members] = number
        terms = [parts[k] for k in members]
        if terms[0].head in (CONSTANT, SLOT):
            counts = [len(term.data) if term.varies else 1 for term in terms]
            start[members] = np.cumsum([0, *counts[:-1]])
            terms = [concatenate(terms, counts)]
        joined.append(terms[0])
    place = start[which] + place * np.array([part.varies for part in parts])[which]
    return (
        take(joined[0], place) if len(joined) == 1 else Term(MIXED, tuple(joined), (family_of[which], place))
    )


def assembled(pieces: Sequence[tuple[Rows, Term]]) -> Term:
    """The term whose given rows are those of each piece."""
    rows = np.concatenate([rows for rows, _ in pieces])
    order = np.empty_like(rows)
    order[rows] = np.arange(len(rows))
    return take(concatenate([term for _, term in pieces], [len(rows) for rows, _ in pieces]), order)


def leaves(term: Term, head: Head) -> Iterator[Term]:
    seen, waiting = set(), [term]
    while waiting:
        node = waiting.pop()
        if id(node) not in seen:
            seen.add(id(node))
            waiting += node.args
            if node.head is head:
                yield node
