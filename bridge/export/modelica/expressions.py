"""Shapes as Modelica expressions. In a shape every value is a number, so the types are inferred here."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from bridge.diagnostics import ModelError
from bridge.export.modelica.code import (
    LARGEST_INTEGER,
    Binding,
    Code,
    braced,
    call,
    choice,
    decimal,
    is_decimal,
)
from bridge.export.modelica.names import Names, identifier
from bridge.model import operators as op
from bridge.model.evaluate import as_float, as_fraction
from bridge.model.formula import used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Enumeration, Type, Variable

Kind: TypeAlias = Type | Enumeration
REAL, INTEGER, BOOLEAN = Type.REAL, Type.INTEGER, Type.BOOLEAN


class Generated(op.Operator):
    """`Generated(number, *arguments)`: the whole array that a generated function returns."""


class Excess(op.Operator):
    """`Excess(a, b, size)`: the function `excess` of the library."""


_CONDITIONS = (op.Relation, op.Not, op.Connective, op.Initial, op.Terminal, op.Sample)
ROUNDINGS = (op.Floor, op.Ceil, op.Div, op.Mod, op.Rem)
WINNERS = (op.ArgVMax, op.ArgVMin, op.ArgVMaxOver, op.ArgVMinOver)
EVENTFUL = (op.Relation, *ROUNDINGS, *WINNERS)
_EXTREMES = (op.VMax, op.VMin, op.VMaxOver, op.VMinOver)
_WHOLE = (op.Sign, op.Floor, op.Ceil, *WINNERS)
_AS_OPERANDS = (op.Abs, op.Max, op.Min, op.Div, op.Mod, op.Rem, op.Reduction, *_EXTREMES)


def kind_of(variable: Variable) -> Kind:
    return variable.enumeration or variable.type


def common_kind(kinds: Iterable[Kind | None]) -> Kind | None:
    known = set(kinds) - {None}
    if len(known) < 2:
        return next(iter(known), None)
    return REAL if REAL in known else INTEGER


def literal(value: float, kind: Kind, names: Names) -> Code:
    if isinstance(kind, Enumeration):
        place = min(max(int(value), 1), len(kind.literals)) - 1
        return Code(f"{names.of_type(kind)}.{identifier(kind.literals[place])}")
    return Code("true" if value else "false") if kind is BOOLEAN else decimal(value)


class Printer:
    """Writes shapes. A subclass says what stands in their placeholders."""

    def __init__(self, names: Names, raises_events: bool = True) -> None:
        self.names = names
        self.raises_events = raises_events
        self._kinds: dict[Expr, Kind | None] = {}

    def leaf(self, column: int, wanted: Kind) -> Code:
        raise NotImplementedError

    def leaf_kind(self, column: int) -> Kind | None:
        raise NotImplementedError

    def elements(self, node: op.Reduction, wanted: Kind) -> str:
        """The array that a reduction combines."""
        raise NotImplementedError

    def kind(self, node: Expr) -> Kind | None:
        """None for small whole numbers, which may stand for a value of any type."""
        if node not in self._kinds:
            self._kinds[node] = self._inferred(node)
        return self._kinds[node]

    def text(self, node: Expr, wanted: Kind = REAL) -> str:
        return self.code(node, wanted).text

    def equation(self, left: Expr, right: Expr) -> str:
        kinds = [self.kind(left), self.kind(right)]
        # A discrete variable has to stay alone on its side.
        own = kinds[0] if op.is_placeholder(left) and REAL not in kinds else None
        kind = own or common_kind(kinds) or REAL
        return f"{self.code(left, kind).at(Binding.OR)} = {self.text(right, kind)}"

    def code(self, node: Expr, wanted: Kind = REAL) -> Code:
        if node.is_Rational and is_decimal(node):
            return literal(as_float(node), wanted, self.names)
        if op.is_placeholder(node):
            return self.leaf(op.column_of(node), wanted)
        if isinstance(node, op.If):
            return self._choice(node, wanted)
        if isinstance(node, op.NoEvent):
            return self._without_events(node.args[0], wanted)
        kind = self.kind(node) or INTEGER
        kind = REAL if kind is INTEGER and wanted is REAL else kind
        return self.converted(self._operation(node, kind), kind, wanted)

    def converted(self, code: Code, kind: Kind, wanted: Kind) -> Code:
        """Enumerations go through comparisons: not every tool has `Integer(e)` and `E(i)`."""
        if kind == wanted or (kind is INTEGER and wanted is REAL):
            return code
        operand = code.at(Binding.SUM)
        named = kind if isinstance(kind, Enumeration) else wanted
        if kind is BOOLEAN:
            return choice([(code.text, self.text(op.ONE, wanted))], self.text(op.ZERO, wanted))
        if isinstance(named, Enumeration):
            pairs = [
                [literal(k, each, self.names).text for each in (kind, wanted)]
                for k in range(1, len(named.literals) + 1)
            ]
            return choice(((f"{operand} <= {old}", new) for old, new in pairs[:-1]), pairs[-1][1])
        if wanted is BOOLEAN:
            return Code(f"{operand} > 0.5", Binding.RELATION)
        return self._builtin("integer", f"{operand} + 0.5")

    def _inferred(self, node: Expr) -> Kind | None:
        if op.is_placeholder(node):
            return self.leaf_kind(op.column_of(node))
        if node.is_Integer and abs(node) <= LARGEST_INTEGER:
            return None
        if isinstance(node, _CONDITIONS):
            return BOOLEAN
        if isinstance(node, op.If):
            return common_kind(map(self.kind, node.args[1:]))
        if isinstance(node, op.Pre | op.NoEvent):
            return self.kind(node.args[0])
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp > 0) or isinstance(node, _AS_OPERANDS):
            return REAL if REAL in map(self.kind, node.args) else INTEGER
        return INTEGER if isinstance(node, _WHOLE) else REAL

    def _operation(self, node: Expr, kind: Kind) -> Code:
        if node == op.TIME:
            return Code("time")
        if node.is_Add:
            return self._sum(node, kind)
        if node.is_Mul or node.is_Rational or (node.is_Pow and node.exp < 0):
            return self._product(node, kind)
        if node.is_Atom:
            # What a division by a literal zero left in a branch that is never taken.
            return Code("0")
        if node.is_Pow and kind is INTEGER:
            return Code(
                "*".join([self.code(node.base, kind).at(Binding.POWER)] * int(node.exp)), Binding.PRODUCT
            )
        if node.is_Pow or isinstance(node, op.Power):
            return Code("^".join(self.code(arg).at(Binding.ATOM) for arg in node.args), Binding.POWER)
        if isinstance(node, op.Relation | op.Not | op.Connective):
            return self._condition(node)
        if isinstance(node, (op.Reduction, *_EXTREMES, *WINNERS)):
            return self._reducer(node, kind)
        return self._call(node, kind)

    def _call(self, node: Expr, kind: Kind) -> Code:
        if isinstance(node, Generated):
            return call(self.names.functions[int(node.args[0])], *map(self.text, node.args[1:]))
        if isinstance(node, op.Applied):
            return self._applied(node)
        if isinstance(node, op.Past):
            raise ModelError(
                "delay(...) cannot be written where a transition or index reduction needs its value",
                self.names.model.position,
                "Pass the delayed signal through a fast lag, or export an FMU.",
            )
        if isinstance(node, op.Rated):
            return call(self.names.from_library("withRate"), *map(self.text, [*node.args, op.TIME]))
        if isinstance(node, Excess):
            return call(self.names.from_library("excess"), *map(self.text, node.args))
        operands = kind if isinstance(node, _AS_OPERANDS) else REAL
        if isinstance(node, op.Pre):
            operands = self.kind(node) or REAL
        arguments = [self.text(arg, operands) for arg in node.args]
        if isinstance(node, op.Floor) and kind is INTEGER:
            return self._builtin("integer", *arguments)
        code = self._builtin(type(node).__name__.lower(), *arguments)
        return self._builtin("integer", code.text) if isinstance(node, op.Ceil) and kind is INTEGER else code

    def _applied(self, node: Expr) -> Code:
        function = self.names.of_stored(type(node), node.args[0])
        if not isinstance(node, op.Call):
            return call(function, self.text(node.args[1]))
        outputs = call(function, braced(map(self.text, node.args[2:])))
        return call(self.names.from_library("pick"), outputs.text, str(node.args[1] + 1))

    def _builtin(self, function: str, *arguments: str) -> Code:
        return call(self.names.builtin(function), *arguments)

    def _sum(self, node: Expr, kind: Kind) -> Code:
        terms = [(term.as_coeff_Mul()[0].is_negative, term) for term in _as_written(node.args)]
        first = next((place for place, (negative, _) in enumerate(terms) if not negative), 0)
        terms.insert(0, terms.pop(first))
        text = self.code(terms[0][1], kind).at(Binding.SUM)
        for negative, term in terms[1:]:
            text += f" {'-' if negative else '+'} {self._magnitude(term, kind).at(Binding.PRODUCT)}"
        return Code(text, Binding.SUM)

    def _product(self, node: Expr, kind: Kind) -> Code:
        size = self._magnitude(node, kind)
        return (
            Code(f"-{size.at(Binding.PRODUCT)}", Binding.SUM) if node.as_coeff_Mul()[0].is_negative else size
        )

    def _magnitude(self, node: Expr, kind: Kind) -> Code:
        """A term without its sign."""
        factor, rest = node.as_coeff_Mul(rational=True)
        above, below = map(_as_written, as_fraction(rest))
        if is_decimal(factor):
            above.insert(0, abs(factor))
        else:
            above.insert(0, op.number(abs(int(factor.p))))
            below.insert(0, op.number(int(factor.q)))
        top = [code for each in above if (code := self.code(each, kind)).text != "1"] or [Code("1")]
        if len(top) == 1 and not below:
            return top[0]
        text = "*".join(each.at(Binding.POWER) for each in top)
        if below:
            divisor = "*".join(self.code(each).at(Binding.POWER) for each in below)
            text += f"/{divisor}" if len(below) == 1 else f"/({divisor})"
        return Code(text, Binding.PRODUCT)

    def _condition(self, node: Expr) -> Code:
        if isinstance(node, op.Not):
            return Code(f"not {self.code(node.args[0], BOOLEAN).at(Binding.RELATION)}", Binding.NOT)
        if isinstance(node, op.Connective):
            word, binding = (" and ", Binding.AND) if isinstance(node, op.And) else (" or ", Binding.OR)
            return Code(word.join(self.code(arg, BOOLEAN).at(binding) for arg in node.args), binding)
        kind = common_kind(map(self.kind, node.args)) or INTEGER
        if isinstance(kind, Enumeration) and any(
            arg.is_Rational and not 1 <= arg <= len(kind.literals) for arg in node.args
        ):
            kind = INTEGER
        left, right = (self.code(arg, kind).at(Binding.SUM) for arg in node.args)
        # Outside functions, Modelica has no equality of Reals.
        if kind is REAL and isinstance(node, op.Equal):
            return Code(f"{left} >= {right} and {left} <= {right}", Binding.AND)
        if kind is REAL and isinstance(node, op.Unequal):
            return Code(f"{left} < {right} or {left} > {right}", Binding.OR)
        return Code(f"{left} {node.sign} {right}", Binding.RELATION)

    def _choice(self, node: Expr, wanted: Kind) -> Code:
        cases = []
        while isinstance(node, op.If):
            condition, then, node = node.args
            cases.append(
                (self.code(condition, BOOLEAN).at(Binding.OR), self.code(then, wanted).at(Binding.OR))
            )
        return choice(cases, self.text(node, wanted))

    def _without_events(self, node: Expr, wanted: Kind) -> Code:
        if not self.raises_events:
            return self.code(node, wanted)
        self.raises_events = False
        try:
            return call("noEvent", self.text(node, wanted))
        finally:
            self.raises_events = True

    def _reducer(self, node: Expr, kind: Kind) -> Code:
        name = type(node).__name__.lower().removesuffix("over")
        operands = REAL if isinstance(node, WINNERS) else kind
        if isinstance(node, op.Reduction):
            array = self.elements(node, operands)
        else:
            array = braced(self.text(arg, operands) for arg in node.args)
        if name in ("sum", "product") or operands is INTEGER:
            return self._builtin(name.removeprefix("v"), array)
        code = call(self.names.from_library(name), array)
        if isinstance(node, WINNERS) and self.raises_events:
            return self._with_events(code, node.size if isinstance(node, op.Reduction) else len(node.args))
        return code

    def _with_events(self, position: Code, most: int) -> Code:
        """A function raises no event when its result jumps, and rumoca's `integer` misses a jump by two."""
        digit = self.names.from_library("digit")
        weights = (2**k for k in range((most - 1).bit_length()))
        terms = (f"(if {digit}({position.text}, {each}) > 0.5 then {each} else 0)" for each in weights)
        return Code(" + ".join(["1", *terms]), Binding.SUM)


def _as_written(parts: Sequence[Expr]) -> list[Expr]:
    """Columns are numbered as the source first names them, which SymPy's own order ignores."""
    return sorted(parts, key=lambda part: (part.is_Rational, part.is_Add, used_columns(part)[::-1]))
