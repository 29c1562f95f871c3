"""Shapes as C operations, each distinct one once, with operands before their users."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from bridge.model import operators as op
from bridge.model.evaluate import as_float, as_fraction
from bridge.model.operators import Expr

CHOICE = "{0} != 0 ? {1} : {2}"
"""The one operation that evaluates only some of its operands."""

_FORMS: dict[type, str] = {
    op.Power: "pow({0}, {1})",
    op.Abs: "fabs({0})",
    op.Sign: "mb_sign({0})",
    op.Floor: "floor({0})",
    op.Ceil: "ceil({0})",
    op.Div: "trunc({0} / {1})",
    op.Mod: "{0} - floor({0} / {1}) * {1}",
    op.Rem: "{0} - trunc({0} / {1}) * {1}",
    op.Unequal: "{0} != {1}",
    op.Not: "{0} == 0",
    op.If: CHOICE,
    op.Past: "mb_past(context, {0}, {1}, {2})",
}
_EXTREMES: dict[type, str] = {op.Max: "mb_max", op.VMax: "mb_max", op.Min: "mb_min", op.VMin: "mb_min"}


@dataclass(frozen=True, slots=True)
class Operation:
    form: str
    """C, with `{k}` for operand k."""
    operands: tuple[int, ...] = ()
    invariant: bool = True
    """The same in all rows."""
    literal: bool = False
    scratch: int = 0
    """For a call: the size of the array that gets the outputs. `{out}` is that of itself or its operand."""


class Operations:
    def __init__(self, load: Callable[[int], Operation], reciprocals: bool, routine: Expr = None) -> None:
        """`reciprocals` allows a divisor that is the same in all rows to be inverted once."""
        self.items: list[Operation] = []
        self._routine = routine
        self._load, self._reciprocals = load, reciprocals
        self._places: dict[Operation, int] = {}
        self._done: dict[Expr, int] = {}

    def of(self, shape: Expr) -> int:
        """The place of the operation that gives a shape's value. No recursion: shapes may be deep."""
        waiting = [shape]
        while waiting:
            node = waiting[-1]
            if missing := [arg for arg in _operands(node) if arg not in self._done]:
                waiting += reversed(missing)
            elif waiting.pop() not in self._done:
                self._done[node] = self._translate(node)
        return self._done[shape]

    def _intern(self, operation: Operation) -> int:
        if operation not in self._places:
            self._places[operation] = len(self.items)
            self.items.append(operation)
        return self._places[operation]

    def _apply(self, form: str, *operands: int) -> int:
        return self._intern(Operation(form, operands, all(self.items[k].invariant for k in operands)))

    def _number(self, value: float) -> int:
        text = repr(float(value)) if math.isfinite(value) else "NAN" if math.isnan(value) else "HUGE_VAL"
        text = "-HUGE_VAL" if value == -math.inf else text
        return self._intern(Operation(f"({text})" if text[0] == "-" else text, literal=True))

    def _translate(self, node: Expr) -> int:
        if op.is_placeholder(node):
            return self._intern(self._load(op.column_of(node)))
        if isinstance(node, op.Applied):
            return self._applied(node, [self._done[arg] for arg in _operands(node)])
        if node.is_Atom:
            return self._number(as_float(node))
        if _is_quotient(node):
            return self._quotient(*([self._done[factor] for factor in part] for part in as_fraction(node)))
        args = [self._done[arg] for arg in node.args]
        if node.is_Add:
            return self._combined("+", args)
        if node.is_Pow:
            return (
                self._power(args[0], int(node.exp))
                if node.exp.is_Integer
                else self._apply(_FORMS[op.Power], *args)
            )
        return self._function(node, args)

    def _function(self, node: Expr, args: list[int]) -> int:
        kind = type(node)
        if kind in _FORMS:
            return self._apply(_FORMS[kind], *args)
        if kind in _EXTREMES:
            return self._folded(f"{_EXTREMES[kind]}({{0}}, {{1}})", args)
        match node:
            case op.Elementary():
                return self._apply(f"{kind.__name__.lower()}({_slots(len(args), ', ')})", *args)
            case op.Relation():
                return self._apply(f"{{0}} {node.sign} {{1}}", *args)
            case op.Connective():
                return self._connective(args, node.neutral)
            case op.ArgVMax() | op.ArgVMin():
                return self._winner(args, largest=kind is op.ArgVMax)
            case op.NoEvent() | op.Rated():
                return args[0]
        raise NotImplementedError(f"no C for {kind.__name__}")

    def _applied(self, node: Expr, args: list[int]) -> int:
        stored = node.args[0] or self._routine
        if not isinstance(node, op.Call):
            return self._apply(
                f"mb_{type(node).__name__.lower()}({stored}, {len(stored.numbers)}, {{0}})", *args
            )
        work = "work" if self._routine else "&(mb_work){{context, 0, 0}}"
        form = f"{stored}({work}, {{out}}, (const double[]){{{{{_slots(len(args), ', ') or 0}}}}})"
        place = self._intern(Operation(form, tuple(args), invariant=False, scratch=len(stored.outputs)))
        return self._apply(f"((void){{0}}, {{out}}[{node.args[1]}])", place)

    def _folded(self, form: str, args: Sequence[int]) -> int:
        result = args[0]
        for arg in args[1:]:
            result = self._apply(form, result, arg)
        return result

    def _split(self, args: Iterable[int]) -> tuple[list[int], list[int]]:
        """The invariant operands, and the others."""
        args = list(args)
        return [k for k in args if self.items[k].invariant], [k for k in args if not self.items[k].invariant]

    def _combined(self, sign: str, args: Sequence[int]) -> int:
        """A sum or a product. Its invariant operands form one operation, which can leave the loop."""
        fixed, moving = self._split(args)
        if self._reciprocals and len(fixed) > 1 and moving:
            args = [self._combined(sign, fixed), *moving]
        if len(args) < 2:
            return args[0] if args else self._number(1)
        return self._apply(_slots(len(args), f" {sign} "), *args)

    def _quotient(self, above: list[int], below: list[int]) -> int:
        (fixed_above, moving_above), (fixed_below, moving_below) = self._split(above), self._split(below)
        if self._reciprocals and fixed_below and (moving_above or moving_below):
            above, below = [self._quotient(fixed_above, fixed_below), *moving_above], moving_below
        top = self._combined("*", above)
        return self._apply("{0} / {1}", top, self._combined("*", below)) if below else top

    def _power(self, base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._apply("{0} * {1}", half, half)
        return self._apply("{0} * {1}", square, base) if exponent % 2 else square

    def _connective(self, args: list[int], neutral: int) -> int:
        result, decided = args[-1], self._number(1 - neutral)
        for arg in reversed(args[:-1]):
            result = self._apply(CHOICE, arg, *((result, decided) if neutral else (decided, result)))
        return result

    def _winner(self, args: list[int], largest: bool) -> int:
        sign, extreme = (">", "mb_max") if largest else ("<", "mb_min")
        best, position = args[0], self._number(1)
        for place, arg in enumerate(args[1:], 2):
            position = self._apply(f"{{0}} {sign} {{1}} ? {place}.0 : {{2}}", arg, best, position)
            best = self._apply(f"{extreme}({{0}}, {{1}})", best, arg)
        return position


def _is_quotient(node: Expr) -> bool:
    return bool(node.is_Mul or (node.is_Pow and node.exp.is_negative))


def _operands(node: Expr) -> Sequence[Expr]:
    if _is_quotient(node):
        above, below = as_fraction(node)
        return above + below
    operands: Sequence[Expr] = node.args[isinstance(node, op.Applied) + isinstance(node, op.Call) :]
    return operands


def _slots(count: int, separator: str) -> str:
    return separator.join(f"{{{k}}}" for k in range(count))
