"""Equations, when-clauses and assertions as text."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bridge.export.modelica.code import braced, indented
from bridge.export.modelica.declarations import array_of, gives_whole
from bridge.export.modelica.expressions import BOOLEAN, kind_of
from bridge.export.modelica.names import Names, described, string
from bridge.export.modelica.tables import Place, Rows, each_row
from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, Level, Section, When, WhenBranch
from bridge.model.formula import Formula


def section_lines(section: Section, names: Names) -> list[str]:
    """The equations of each component follow a comment with its name."""
    lines: list[str] = []
    instance = ""
    for equation in section.equations:
        if equation.origin.instance != instance:
            instance = equation.origin.instance
            lines += ["", f"// {instance}"] if instance else [""]
        _extend(lines, _equation(equation, names))
    for when in section.whens:
        for branches in clauses(when):
            lines += ["", *_when(branches, names)]
    checks: list[str] = []
    for assertion in section.assertions:
        _extend(checks, _assertion(assertion, names, in_when=False))
    lines += ["", *checks] if checks else []
    return lines[1:] if lines and not lines[0] else lines


def _extend(lines: list[str], more: list[str]) -> None:
    """A loop joins the loop before it, if their ranges are the same."""
    if lines and more and lines[-1] == "end for;":
        header = next(line for line in reversed(lines) if line.startswith("for "))
        if header == more[0]:
            lines[-1:] = more[1:]
            return
    lines += more


def _equation(equation: Equation, names: Names) -> list[str]:
    formula, origin = equation.formula, equation.origin
    if not formula.rows:
        return []
    return Rows.of(formula, origin.loops, names).statements(
        lambda rows: described(rows.equation(*formula.shape.args), origin.description) + ";"
    )


def _assertion(assertion: Assertion, names: Names, in_when: bool) -> list[str]:
    condition, message = assertion.condition.shape, string(assertion.message)

    def statement(rows: Rows) -> str:
        if assertion.level != Level.TERMINATE:
            level = ", AssertionLevel.warning" if assertion.level == Level.WARNING else ""
            return f"assert({rows.text(condition, BOOLEAN)}, {message}{level});"
        if condition == 0 and in_when:
            return f"terminate({message});"
        word = "if" if in_when else "when"
        ends = condition.args[0] if isinstance(condition, op.Not) else op.Not(condition)
        return f"{word} {rows.text(ends, BOOLEAN)} then terminate({message}); end {word};"

    if not assertion.condition.rows:
        return []
    place = Place.BODY if in_when else Place.EQUATION
    return Rows.of(assertion.condition, assertion.origin.loops, names, place).statements(statement)


def clauses(when: When) -> Iterator[list[WhenBranch]]:
    """The branches of each of the clauses that a loop gave."""
    return ([_clause(branch, row, when.rows) for branch in when.branches] for row in range(when.rows))


def _clause(branch: WhenBranch, row: int, rows: int) -> WhenBranch:
    def own(formula: Formula) -> Formula:
        share = formula.rows // rows
        return formula.take(np.arange(row * share, (row + 1) * share))

    return WhenBranch(
        tuple(map(own, branch.conditions)),
        tuple(replace(each, formula=own(each.formula)) for each in branch.equations),
        tuple(replace(each, formula=own(each.formula)) for each in branch.reinits),
        tuple(replace(each, condition=own(each.condition)) for each in branch.assertions),
    )


def _when(branches: list[WhenBranch], names: Names) -> list[str]:
    lines: list[str] = []
    for branch in branches:
        body = [line for each in branch.equations for line in _assignments(each, "{} = {}", names)]
        body += [line for each in branch.reinits for line in _assignments(each, "reinit({}, {})", names)]
        body += [line for each in branch.assertions for line in _assertion(each, names, in_when=True)]
        texts = [
            Rows.of(each, (), names, Place.CONDITION).text(each.shape, BOOLEAN) for each in branch.conditions
        ]
        condition = braced(texts) if len(texts) > 1 else next(iter(texts), "false")
        lines += [f"{'elsewhen' if lines else 'when'} {condition} then", *indented(body)]
    return [*lines, "end when;"]


def _assignments(equation: Equation, pattern: str, names: Names) -> Iterator[str]:
    formula = equation.formula
    if not formula.rows:
        return
    left, right = formula.shape.args
    column = op.column_of(left)
    variable = names.model.variable_at(formula.columns[column][0])
    if gives_whole(formula, variable, column):
        value = array_of(formula, variable, names, Place.BODY)
        yield described(pattern.format(names.of(variable), value), equation.origin.description) + ";"
        return
    for rows in each_row(formula, names, Place.BODY):
        kind = rows.kind(left) or kind_of(variable)
        yield pattern.format(rows.text(left, kind), rows.text(right, kind)) + ";"
