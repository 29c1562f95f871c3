"""Equations in the user's own names, for messages and reports."""

from typing import Any

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from bridge.model import operators as op
from bridge.model.evaluate import as_float
from bridge.model.formula import Slots, substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Variability
from bridge.structure.system.equations import Equations


def named(store: Equations, shape: Expr, row: Slots) -> Expr:
    """The shape over symbols with the names of its slots. What lowering added is written out."""
    return substituted(shape, {op.placeholder(k): named_slot(store, row[k]) for k in used_columns(shape)})


def named_slot(store: Equations, slot: int) -> Expr:
    slots = store.slots
    if slot >= store.model.slot_count and slots.variability[slot] == Variability.CONSTANT:
        return op.number(float(slots.value[slot]))
    if slots.definition[slot] >= 0:
        shape, row = store.row(slots.definition[slot])
        return named(store, op.placeholder(0) - shape, row)
    return sympy.Symbol(slots.name(slot))


def equation_text(residual: Expr) -> str:
    """`residual = 0`, with the terms on the sides where they are positive."""
    terms = sympy.Add.make_args(residual)
    right = -sympy.Add(*(term for term in terms if term.could_extract_minus_sign()))
    sides = sorted([residual + right, right], key=lambda side: (side.is_Rational, not side.is_Symbol))
    return " = ".join(map(text, sides))


def text(expression: Expr) -> str:
    return str(_Printer().doprint(expression))


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print(self, node: Any, **options: Any) -> str:
        if isinstance(node, op.Operator):
            return self._operator(node)
        if getattr(node, "is_Rational", False) and not node.is_Integer:
            decimal = repr(as_float(node))
            return decimal if len(decimal) < 16 or node.q > 1000 else f"({node.p}/{node.q})"
        return str(super()._print(node, **options))

    def _print_Mul(self, node: Expr) -> str:
        factor, rest = node.as_coeff_Mul()
        if factor.is_Integer or abs(factor.p) == 1:
            return str(super()._print_Mul(node))
        return f"{self._print(factor)}*{self.parenthesize(rest, PRECEDENCE['Mul'], strict=True)}"

    def _print_Pow(self, node: Expr, rational: bool = False) -> str:
        base = self.parenthesize(node.base, PRECEDENCE["Pow"])
        power = base if abs(node.exp) == 1 else f"{base}^{abs(node.exp)}"
        return f"1/{power}" if node.exp < 0 else power

    def parenthesize(self, item: Expr, level: int, strict: bool = False) -> str:
        if isinstance(item, op.Operator):
            return self._enclosed(item)
        return str(super().parenthesize(item, level, strict))

    def _print_Add(self, node: Expr, order: None = None) -> str:
        terms = sorted(node.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())
        return " + ".join(map(self._enclosed, terms)).replace("+ -", "- ")

    def _enclosed(self, node: Expr) -> str:
        loose = isinstance(node, op.If | op.Relation | op.Connective | op.Not | op.Power)
        return f"({self._print(node)})" if loose else self._print(node)

    def _operator(self, node: Expr) -> str:
        args = [
            self._enclosed(arg) if not isinstance(arg, op.Relation) else self._print(arg) for arg in node.args
        ]
        match node:
            case op.If():
                return "if {} then {} else {}".format(*args)
            case op.Relation():
                return f" {node.sign} ".join(map(self._enclosed, node.args))
            case op.Connective():
                return f" {type(node).__name__.lower()} ".join(args)
            case op.Not():
                return f"not {args[0]}"
            case op.Power():
                return "({})^({})".format(*args)
            case op.VMax() | op.VMin() | op.ArgVMax() | op.ArgVMin():
                args = ["{" + ", ".join(args) + "}"]
        name = "noEvent" if isinstance(node, op.NoEvent) else type(node).__name__.lower()
        return f"{name}({', '.join(args)})"
