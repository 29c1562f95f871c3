"""The equations of a model as ordinary scalar SymPy equations, in the user's names."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import sympy

from bridge.diagnostics import UsageError, listed
from bridge.model import operators as op
from bridge.model.equations import Equation, Section, When
from bridge.model.formula import Formula, holds_slots
from bridge.model.model import Model
from bridge.model.operators import Expr

FUNCTIONS: dict[type, type] = {
    op.Sin: sympy.sin,
    op.Cos: sympy.cos,
    op.Tan: sympy.tan,
    op.Asin: sympy.asin,
    op.Acos: sympy.acos,
    op.Atan: sympy.atan,
    op.Atan2: sympy.atan2,
    op.Sinh: sympy.sinh,
    op.Cosh: sympy.cosh,
    op.Tanh: sympy.tanh,
    op.Exp: sympy.exp,
    op.Log: sympy.log,
    op.Abs: sympy.Abs,
    op.Sign: sympy.sign,
    op.Max: sympy.Max,
    op.Min: sympy.Min,
    op.Floor: sympy.floor,
    op.Ceil: sympy.ceiling,
    op.Mod: sympy.Mod,
}
RELATIONS: dict[type, type] = {
    op.Less: sympy.Lt,
    op.LessEqual: sympy.Le,
    op.Greater: sympy.Gt,
    op.GreaterEqual: sympy.Ge,
    op.Equal: sympy.Eq,
    op.Unequal: sympy.Ne,
}
CONNECTIVES: dict[type, type] = {op.And: sympy.And, op.Or: sympy.Or, op.Not: sympy.Not}


def _quotient(x: Expr, y: Expr) -> Expr:
    return sympy.sign(x / y) * sympy.floor(abs(x / y))


_VALUES: dict[type, Callable[..., Expr]] = {
    **FUNCTIONS,
    # Evaluating these compares all pairs of arguments.
    **dict.fromkeys((op.VMax, op.VMaxOver), partial(sympy.Max, evaluate=False)),
    **dict.fromkeys((op.VMin, op.VMinOver), partial(sympy.Min, evaluate=False)),
    **dict.fromkeys((op.ArgVMax, op.ArgVMaxOver), sympy.Function("argvmax")),
    **dict.fromkeys((op.ArgVMin, op.ArgVMinOver), sympy.Function("argvmin")),
    **{
        kind: sympy.Function(kind.__name__.lower())
        for kind in (op.Der, op.Pre, op.Initial, op.Terminal, op.Sample, op.Delay)
    },
    op.SumOver: sympy.Add,
    op.ProductOver: sympy.Mul,
    op.Log10: lambda x: sympy.log(x, 10),
    op.Sqrt: sympy.sqrt,
    op.Power: sympy.Pow,
    op.Div: _quotient,
    op.Rem: lambda x, y: x - _quotient(x, y) * y,
    op.NoEvent: lambda x: x,
    **dict.fromkeys((op.Homotopy, op.Rated), lambda actual, _: actual),
    op.Equate: partial(sympy.Eq, evaluate=False),
}
_WHEN, _REINIT = sympy.Function("when"), sympy.Function("reinit")


def scalar_equations(model: Model, modes: Sequence[str], initial: bool) -> list[Expr]:
    """See `bridge.Model.equations`."""
    running = _sections(model, modes)
    symbol = cache(lambda slot: sympy.Symbol(model.slot_name(slot)))
    equations = []
    for section in [model.initial_section] if initial else running:
        equations += [row for each in section.equations for row in _Rows(each.formula, symbol).values()]
        equations += [row for when in section.whens for row in _when_equations(when, symbol)]
    return equations


def _sections(model: Model, modes: Sequence[str]) -> list[Section]:
    sections, known = [model.section], []
    for mode_set in model.mode_sets:
        names = [mode_set.mode_name(place) for place in range(len(mode_set.modes))]
        chosen = [name for name in names if name in modes]
        if len(chosen) > 1:
            raise UsageError(
                f"the modes {listed(chosen)} are never active together", None, "Name one of them."
            )
        sections.append(mode_set.modes[names.index(chosen[0]) if chosen else mode_set.initial].section)
        known += names
    if unknown := [name for name in modes if name not in known]:
        raise UsageError(
            f"{model.name} has no mode {unknown[0]}", None, f"Its modes: {listed(known) or 'none'}."
        )
    return sections


def _when_equations(when: When, symbol: Callable[[int], Expr]) -> list[Expr]:
    """`Eq(x, when(condition, value, ...))`, with a pair for each condition of each branch."""
    pairs: dict[tuple[int, Expr], list[Expr]] = defaultdict(list)

    def add(equation: Equation, conditions: list["_Rows"], target: Callable[[Expr], Expr]) -> None:
        for row, scalar in enumerate(_Rows(equation.formula, symbol).values()):
            clause = row * when.rows // equation.formula.rows
            for each in conditions:
                pairs[clause, target(scalar.lhs)] += [each.condition(each.shape, (clause,)), scalar.rhs]

    for branch in when.branches:
        conditions = [_Rows(condition, symbol) for condition in branch.conditions]
        for equation in branch.equations:
            add(equation, conditions, lambda variable: variable)
        for equation in branch.reinits:
            add(equation, conditions, _REINIT)
    return [sympy.Eq(left, _WHEN(*arguments), evaluate=False) for (_, left), arguments in pairs.items()]


class _Rows:
    """A place is a row, and then an element of each reduction around the node."""

    def __init__(self, formula: Formula, symbol: Callable[[int], Expr]) -> None:
        self.shape = formula.shape
        self._formula, self._symbol = formula, symbol
        self._done: dict[tuple[Expr, tuple[int, ...]], Expr] = {}

    def values(self) -> Iterator[Expr]:
        for row in range(self._formula.rows):
            self._done.clear()
            yield self.value(self.shape, (row,))

    def value(self, node: Expr, place: tuple[int, ...]) -> Expr:
        if (node, place) not in self._done:
            self._done[node, place] = self._value(node, place)
        return self._done[node, place]

    def condition(self, node: Expr, place: tuple[int, ...]) -> Expr:
        kind = type(node)
        if kind is op.NoEvent:
            return self.condition(node.args[0], place)
        if kind in CONNECTIVES:
            return CONNECTIVES[kind](*(self.condition(arg, place) for arg in node.args))
        if kind in RELATIONS:
            return RELATIONS[kind](*(self.value(arg, place) for arg in node.args))
        return sympy.Ne(self.value(node, place), 0)

    def _value(self, node: Expr, place: tuple[int, ...]) -> Expr:
        kind = type(node)
        if node.is_Atom:
            return self._leaf(op.column_of(node), place) if op.is_placeholder(node) else node
        if kind in RELATIONS or kind in CONNECTIVES:
            return sympy.Piecewise((1, self.condition(node, place)), (0, True))
        if kind is op.If:
            then, otherwise = (self.value(arg, place) for arg in node.args[1:])
            return sympy.Piecewise((then, self.condition(node.args[0], place)), (otherwise, True))
        if isinstance(node, op.Reduction):
            outer = (*place, *[0] * node.axis)[: node.axis]
            return _VALUES[kind](*(self.value(node.body, (*outer, k)) for k in range(node.size)))
        return _VALUES.get(kind, kind)(*(self.value(arg, place) for arg in node.args))

    def _leaf(self, number: int, place: tuple[int, ...]) -> Expr:
        column = self._formula.columns[number]
        item = column[tuple(place[axis] if size > 1 else 0 for axis, size in enumerate(column.shape))].item()
        return self._symbol(item) if holds_slots(column) else op.number(item)
