"""The grammar of equations and statements, modes and transitions included.

No word of the extension is reserved: each is recognised where an ordinary name could not stand,
such as before another name.
"""

from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise

from bridge.syntax import tree
from bridge.syntax.expressions import ExpressionParser
from bridge.syntax.lexer import END_OF_FILE, NAME, STRING
from bridge.syntax.source import Place

Rule = Callable[[], tree.Clause]

_AFTER_BODY = frozenset(
    ("end", "else", "elseif", "elsewhen", "public", "protected", "equation", "algorithm", "external")
) | {"annotation", END_OF_FILE}


class ClauseParser(ExpressionParser):
    def at_section(self) -> bool:
        return (self.ahead() if self.kind == "initial" else self.kind) in ("equation", "algorithm")

    def section(self) -> tree.Section:
        at, initial = self.here(), self.accept("initial")
        is_algorithm = self.take() == "algorithm"
        rule = self._statement if is_algorithm else self._equation if initial else self._outermost_equation
        return tree.Section(at, is_algorithm, initial, self._body(rule))

    def _body(self, rule: Rule) -> tree.Body:
        clauses = []
        while self.kind not in _AFTER_BODY and not self.at_section():
            clause = self.nested(rule)
            clause.description = self.description() or clause.description
            self.annotation()
            self.expect(";")
            clauses.append(clause)
        return tuple(clauses)

    def _end(self, word: str, opened: Place) -> None:
        if self.kind != "end" or self.texts[self.index + 1] != word:
            if word == "when" and self.kind == "else":
                raise self.here().error(
                    "a `when` has no `else`", "Its variables keep their values. Use `elsewhen`, or an `if`."
                )
            inside = self.kinds[bisect_left(self.offsets, opened.offset) : self.index]
            is_nested = word == "if" and ("else", "if") in pairwise(inside)
            raise self.here().error(
                f"the `{word}` of line {opened.position.line} is not closed",
                f"Add `end {word};` before this.",
                *["`else if` opens a second `if`; `elseif` does not."] * is_nested,
            )
        self.take()
        self.take()

    def _at_mode(self) -> bool:
        start = self.index + (self.kind == "initial")
        return self.texts[start] == "mode" and self.kinds[start + 1] == NAME

    def _at_phrase(self, word: str) -> bool:
        return self.at_word(word) and self.ahead() == NAME

    def _outermost_equation(self) -> tree.Clause:
        if self._at_mode():
            return self._mode()
        return self._transition() if self._at_phrase("transition") else self._equation()

    def _equation(self) -> tree.Clause:
        at = self.here()
        if self.kind in ("if", "for", "when"):
            return self._compound(self._equation)
        if self.kind == "connect":
            return self.connect()
        if self._at_mode() or self._at_phrase("transition"):
            raise at.error(
                "a mode or a transition cannot stand here", "Move it to the top of an `equation` section."
            )
        if self._at_phrase("continuous") or self._at_natural():
            raise at.error(f"`{self.take()}` cannot stand here", "Move it to the top of a transition's body.")
        left = self.simple_expression()
        if isinstance(left, tree.Call) and self.kind not in ("=", ":=", "=="):
            return tree.Invocation(at, left)
        if isinstance(left, tree.Reference) and self.kind == NAME:
            raise at.error(
                "this looks like a declaration, but stands among the equations",
                "Move it above `equation`, or add the operator that is missing.",
            )
        self.expect("=")
        return tree.Equality(at, left, self.expression())

    def connect(self) -> tree.Connect:
        at = self.here()
        self.take()
        self.expect("(")
        left = self.reference()
        self.expect(",")
        right = self.reference()
        self.expect(")")
        return tree.Connect(at, left, right)

    def _statement(self) -> tree.Clause:
        at = self.here()
        if self.kind in ("if", "for", "when", "while"):
            return self._compound(self._statement)
        if self.kind in ("break", "return"):
            return tree.Jump(at, self.take())
        target = self.simple_expression()
        if isinstance(target, tree.Call) and self.kind not in ("=", ":="):
            return tree.Invocation(at, target)
        self.expect(":=")
        if not isinstance(target, tree.Reference | tree.Outputs):
            raise at.error("only a variable can be assigned to", "Put a variable's name left of `:=`.")
        return tree.Assignment(at, target, self.expression())

    def _compound(self, rule: Rule) -> tree.Clause:
        at, keyword = self.here(), self.take()
        clause: tree.Clause
        if keyword == "for":
            clause = tree.For(at, self.iterators(), self._loop_body(rule))
        elif keyword == "while":
            clause = tree.While(at, self.expression(), self._loop_body(rule))
        else:
            branches = self.separated(lambda: self._branch(rule), f"else{keyword}")
            if keyword == "when":
                clause = tree.When(at, branches)
            else:
                clause = tree.If(at, branches, self._body(rule) if self.accept("else") else ())
        self._end(keyword, at)
        return clause

    def _loop_body(self, rule: Rule) -> tree.Body:
        self.expect("loop")
        return self._body(rule)

    def _branch(self, rule: Rule) -> tuple[tree.Expression, tree.Body]:
        condition = self.expression()
        self.expect("then")
        return condition, self._body(rule)

    def _mode(self) -> tree.Mode:
        at, initial = self.here(), self.accept("initial")
        self.take()
        name, description = self.take(), self.description()
        body = self._body(self._equation)
        self._end("mode", at)
        return tree.Mode(at, name, initial, body, description=description)

    def _transition(self) -> tree.Transition:
        at = self.here()
        self.take()
        source = self.take()
        self.expect("->")
        target = self.expect(NAME)
        self.expect("when")
        condition, description = self.expression(), self.description()
        self.expect("then")
        body = self._body(self._transition_equation)
        self._end("transition", at)
        return tree.Transition(at, source, target, condition, body, description=description)

    def _at_natural(self) -> bool:
        return self.at_word("natural") and self.ahead() in (";", STRING)

    def _transition_equation(self) -> tree.Clause:
        at = self.here()
        if self._at_phrase("continuous"):
            self.take()
            return tree.Continuous(at, self.separated(self.reference))
        if self._at_natural():
            self.take()
            return tree.Natural(at)
        return self._equation()
