"""The grammar of expressions."""

import math
import sys

from bridge.syntax import tree
from bridge.syntax.cursor import Cursor
from bridge.syntax.lexer import NAME, NUMBER, STRING, string_value

_NOT, _RELATION, _SUM, _POWER = 3, 4, 5, 7
_PRECEDENCE = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "<>"), _RELATION),
    **dict.fromkeys(("+", "-", ".+", ".-"), _SUM),
    **dict.fromkeys(("*", "/", ".*", "./"), 6),
    **dict.fromkeys(("^", ".^"), _POWER),
}
_NOT_ASSOCIATIVE = {
    _RELATION: ("comparisons cannot be chained", "Write `a < b and b < c`."),
    _POWER: ("`a^b^c` is ambiguous", "Write `(a^b)^c` or `a^(b^c)`."),
}
_LONGEST_INTEGER = 18


class ExpressionParser(Cursor):
    def expression(self) -> tree.Expression:
        return self.nested(self._if_expression if self.kind == "if" else self.simple_expression)

    def _if_expression(self) -> tree.Expression:
        at, branches = self.here(), []
        while self.one_of("if", "elseif"):
            condition = self.expression()
            self.expect("then")
            branches.append((condition, self.expression()))
            if self.kind != "elseif":
                self.expect("else")
                if self.kind != "if":
                    break
        return tree.IfExpression(at, tuple(branches), self.expression())

    def simple_expression(self) -> tree.Expression:
        first = self._operation(1)
        if not self.accept(":"):
            return first
        second = self._operation(1)
        if self.accept(":"):
            return tree.Range(first.at, first, second, self._operation(1))
        return tree.Range(first.at, first, None, second)

    def _operation(self, weakest: int) -> tree.Expression:
        """Precedence climbing over the operators that bind at least as tightly as `weakest`."""
        result: tree.Expression
        if self.kind == "not" and weakest <= _NOT:
            result = tree.Unary(self.here(), self.take(), self._operation(_RELATION))
        elif _PRECEDENCE.get(self.kind) == _SUM and weakest <= _SUM:
            result = tree.Unary(self.here(), self.take()[-1], self._operation(_SUM + 1))
        else:
            result = self._primary()
        while (level := _PRECEDENCE.get(self.kind, 0)) >= weakest:
            links: list[tree.Link] = []
            while _PRECEDENCE.get(self.kind) == level:
                at = self.here()
                if links and level in _NOT_ASSOCIATIVE:
                    raise at.error(*_NOT_ASSOCIATIVE[level])
                links.append(tree.Link(self.take(), self._operation(level + 1), at))
            result = tree.Chain(result.at, result, tuple(links))
        return result

    def _primary(self) -> tree.Expression:
        kind, at = self.kind, self.here()
        if kind in (NAME, "."):
            reference = self.reference()
            return self.call(reference) if self.kind == "(" else reference
        if kind == NUMBER:
            return self._number()
        if kind == STRING:
            return tree.Literal(at, string_value(self.take()))
        if kind in ("true", "false"):
            return tree.Literal(at, self.take() == "true")
        if kind in ("der", "initial", "pure"):
            return self.call(tree.Reference(at, (tree.Part(self.take()),)))
        if kind == "(":
            return self._bracketed()
        if kind == "{":
            return self._array()
        if self.accept("["):
            rows = self.separated(lambda: self.separated(self.expression), ";")
            self.expect("]")
            return tree.Matrix(at, rows)
        if self.accept("end"):
            return tree.End(at)
        raise self.unexpected("an expression")

    def _number(self) -> tree.Literal:
        at, text = self.here(), self.take()
        if text.isdigit() and len(text) <= _LONGEST_INTEGER:
            return tree.Literal(at, int(text))
        if math.isinf(float(text)):
            raise at.error("this number is too large", "A Real holds at most 1.797e308.")
        number = float(text)
        is_zero = not text.lower().partition("e")[0].strip("0.")
        is_held = is_zero or (len(text) <= sys.float_info.dig and number >= sys.float_info.min)
        return tree.Literal(at, number, "" if is_held else text)

    def _bracketed(self) -> tree.Expression:
        at = self.here()
        self.take()
        items = self.separated(lambda: None if self.kind in (",", ")") else self.expression())
        self.expect(")")
        inner = items[0] if len(items) == 1 and items[0] else tree.Outputs(at, items)
        return tree.Subscripted(at, inner, self.subscripts()) if self.kind == "[" else inner

    def _array(self) -> tree.Expression:
        at = self.here()
        self.take()
        if self.kind == "}":
            raise at.error("`{}` is not an array", "Write an empty array as `fill(0, 0)`.")
        items = self.separated(self.expression)
        iterators = self.iterators() if len(items) == 1 and self.accept("for") else ()
        self.expect("}")
        return tree.Comprehension(at, items[0], iterators) if iterators else tree.Array(at, items)

    def reference(self) -> tree.Reference:
        at, is_global = self.here(), self.accept(".")
        parts = self.separated(lambda: tree.Part(self.expect(NAME), self.subscripts()), ".")
        return tree.Reference(at, parts, is_global)

    def type_name(self) -> tree.Reference:
        at, is_global = self.here(), self.accept(".")
        return tree.Reference(at, tuple(map(tree.Part, self.dotted_name())), is_global)

    def dotted_name(self) -> tuple[str, ...]:
        return self.separated(lambda: self.expect(NAME), ".")

    def subscripts(self) -> tuple[tree.Expression, ...]:
        if not self.accept("["):
            return ()
        subscripts = self.separated(self._subscript)
        self.expect("]")
        return subscripts

    def _subscript(self) -> tree.Expression:
        at = self.here()
        return tree.Colon(at) if self.accept(":") else self.expression()

    def iterators(self) -> tuple[tree.Iterator, ...]:
        return self.separated(self._iterator)

    def _iterator(self) -> tree.Iterator:
        at, name = self.here(), self.expect(NAME)
        return tree.Iterator(name, self.expression() if self.accept("in") else None, at)

    def call(self, function: tree.Reference) -> tree.Call:
        self.expect("(")
        arguments: list[tree.Expression] = []
        named: dict[str, tree.Expression] = {}
        if self.kind != ")":
            self.separated(lambda: self._add_argument(arguments, named))
        iterators = self.iterators() if len(arguments) == 1 and not named and self.accept("for") else ()
        self.expect(")")
        return tree.Call(function.at, function, tuple(arguments), named, iterators)

    def _add_argument(self, arguments: list[tree.Expression], named: dict[str, tree.Expression]) -> None:
        at = self.here()
        if self.kind == NAME and self.ahead() == "=":
            name = self.take()
            self.take()
            if name in named:
                raise at.error(f"the argument {name} is given twice", "Remove one of them.")
            named[name] = self._argument()
        elif named:
            raise at.error("an argument without a name follows a named one", "Name it, or move it forward.")
        else:
            arguments.append(self._argument())

    def _argument(self) -> tree.Expression:
        at = self.here()
        if self.accept("function"):
            return tree.PartialApplication(at, self.nested(lambda: self.call(self.type_name())))
        return self.expression()
