"""The steady-state problem of one case: a flat model as a network, with its search box."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from bridge.diagnostics import ModelError, Position, UsageError, listed
from bridge.model import operators as op
from bridge.model.equations import Equation, Level, Section
from bridge.model.formula import Formula, holds_slots, nodes
from bridge.model.model import Model
from bridge.model.soundness import formulas_in
from bridge.model.values import defining_value, parameter_values, target_and_value
from bridge.model.variables import Causality, Type, Value, Variability, Variable
from bridge.plugins.bounds.algebra import ZERO, Algebra, Term, exact, of_node
from bridge.plugins.bounds.contraction import enclose
from bridge.plugins.bounds.intervals import EVERYTHING, Interval, enclosure, point
from bridge.plugins.bounds.network import Boxes, Network
from bridge.plugins.bounds.question import TIME, Comparison, Question
from bridge.plugins.bounds.shapes import Translator

_MOST_UNKNOWNS = 20_000
_NO_BOUND = 1e50
"""Libraries write `max = Modelica.Constants.inf`."""
_LONGEST_OPEN_SUM = 8
_MOST_NAMED_ELEMENTS = 6


@dataclass(frozen=True)
class Problem:
    network: Network
    reported: dict[str, int]
    """The node of each variable that the boxes show."""
    free: dict[str, int]
    """The variables that no equation gives explicitly, the uncertain parameters and time among them."""
    ranges: dict[str, tuple[int, Interval]]
    """The search box: the node and the range of each variable that has one."""
    claims: list[list[int]]
    """For each claim, the nodes of its comparisons."""
    watched: dict[str, int]
    """What the claims speak of."""
    held: list[str]
    """The variables that only when-clauses set."""


@dataclass(frozen=True)
class _Row:
    formula: Formula
    row: int
    position: Position | None

    def reads(self) -> list[int]:
        return [int(slot) for slot in self.formula.take(np.array([self.row])).slots()]


def build_problem(question: Question, fixed: dict[int, Fraction]) -> Problem:
    if any(each.level is Level.DECISION for each in question.model.section.assertions):
        _Builder(question, fixed).confirm_decisions()
    return _Builder(question, fixed).problem()


class _Builder:
    def __init__(self, question: Question, fixed: dict[int, Fraction]) -> None:
        self._question, self._model = question, question.model
        self._algebra = Algebra()
        self._translator = Translator(self._algebra, self._term, lambda: self._term(TIME))
        self._terms = {slot: exact(value) for slot, value in fixed.items()}
        self._free: dict[int, int] = {}
        self._required: dict[int, Interval] = {}
        self._equations: list[int] = []
        self._unknown = self._model.per_slot(_is_unknown)
        if self._unknown.sum() > _MOST_UNKNOWNS:
            raise ModelError(f"`bound` takes up to {_MOST_UNKNOWNS} variables", None, "Use a coarser model.")
        self._values = parameter_values(self._model)
        self._states = {slot for slot in _differentiated(self._model) if self._unknown[slot]}
        self._definitions = dict(self._bindings())
        for slot, ends in question.uncertain.items():
            self._terms[slot] = self._variable(slot, _enclosed(*ends), given=True)

    def problem(self) -> Problem:
        question, g = self._question, self._algebra
        ranges = self._search_box()
        self._add_equations()
        unknowns = {slot: g.node(self._term(slot)) for slot in np.flatnonzero(self._unknown).tolist()}
        for slot, k in unknowns.items():
            self._require(k, ranges.get(slot, EVERYTHING))
        axes = sorted(
            self._states or (s for s in self._free if s in unknowns and not g.nodes[unknowns[s]].integer)
        )
        self._check_ranges(axes, ranges)
        shown = {slot: g.node(self._term(slot)) for slot in [*(axes or unknowns), *question.outputs]}
        claims = [[self._comparison(part) for part in claim.comparisons] for claim in question.claims]
        sides = [side for c in question.claims for part in c.comparisons for side in (part.lower, part.upper)]
        watched = {slot: g.node(self._term(slot)) for slot in sides if isinstance(slot, int)}
        return Problem(
            self._network([unknowns[slot] for slot in axes]),
            self._named(shown),
            self._named(self._free),
            {question.name(slot): (unknowns[slot], ends) for slot, ends in sorted(ranges.items())},
            claims,
            self._named(watched),
            [question.name(slot) for slot in sorted(set(_held(self._model)))],
        )

    def confirm_decisions(self) -> None:
        """A size or a branch that translation chose in doubles must be that of the real numbers."""
        conditions = [
            (self._algebra.node(self._translate(_Row(each.condition, row, each.origin.position))), each)
            for each in self._model.section.assertions
            if each.level is Level.DECISION
            for row in range(each.condition.rows)
        ]
        network = self._network([])
        enclose(network, network.start)
        for k, decision in conditions:
            if not network.start.lo[k, 0] > 0:
                raise ModelError(
                    f"`bound` cannot enclose {decision.message}: translation needs its value, "
                    "and rounding may have changed that",
                    decision.origin.position or self._model.position,
                    "Write the value itself there, or study the model with `sweep`.",
                )

    def _named(self, by_slot: dict[int, int]) -> dict[str, int]:
        return {self._question.name(slot): k for slot, k in by_slot.items()}

    def _network(self, axes: list[int]) -> Network:
        g = self._algebra
        start = [values.meet(self._required.get(k, EVERYTHING)) for k, values in enumerate(g.ranges)]
        ends = np.array([(values.lo, values.hi) for values in start], float).reshape(-1, 2)
        return Network(
            tuple(g.nodes),
            Boxes(ends[:, :1].copy(), ends[:, 1:].copy()),
            tuple(self._required),
            tuple(dict.fromkeys(self._equations)),
            np.array(axes, int),
            np.array([self._free[slot] for slot in self._question.uncertain], int),
        )

    def _bindings(self) -> Iterator[tuple[int, _Row]]:
        """The parameters and inputs whose values depend on parameters."""
        for variable in self._model.variables:
            if not _is_unknown(variable) and isinstance(value := defining_value(variable), tuple):
                yield from _value_rows(value, variable.position)

    def _add_equations(self) -> None:
        g = self._algebra
        implicit = [
            row for equation in self._model.section.equations for row in self._implicit_rows(equation)
        ]
        for row in implicit:
            self._equate(self._translate(row))
        for modes in self._model.mode_sets:
            active = [g.equal(self._term(modes.active), exact(k + 1)) for k in range(len(modes.modes))]
            for is_active, mode in zip(active, modes.modes, strict=True):
                for row in (row for equation in mode.section.equations for row in _rows(equation)):
                    self._equate(g.choice(is_active, self._translate(row), ZERO))
            for transition in modes.transitions:
                fires = self._translate(_Row(transition.condition, 0, transition.origin.position))
                self._require(g.node(g.choice(active[transition.source], fires, ZERO)), point(0.0))

    def _implicit_rows(self, equation: Equation) -> Iterator[_Row]:
        """Note the rows that give an algebraic variable explicitly, and yield the others."""
        formula = equation.formula
        options = [
            (np.broadcast_to(column, formula.rows), formula.with_shape(value))
            for target, value in (formula.shape.args, formula.shape.args[::-1])
            if op.is_placeholder(target)
            and holds_slots(column := formula.columns[op.column_of(target)].ravel())
        ]
        for row in _rows(equation):
            for targets, value in options:
                slot = int(targets[row.row])
                if self._unknown[slot] and slot not in self._states and slot not in self._definitions:
                    self._definitions[slot] = _Row(value, row.row, row.position)
                    break
            else:
                yield row

    def _term(self, slot: int) -> Term:
        """Depth first without recursion, as a chain of definitions may be long."""
        waiting, entered = [slot], set[int]()
        while slot not in self._terms or entered:
            current = waiting.pop()
            if current in entered:
                entered.remove(current)
                self._define(current)
            elif current not in self._terms and current not in self._definitions:
                self._terms[current] = self._undefined(current)
            elif current not in self._terms:
                self._check_fixed(current)
                entered.add(current)
                reads = self._definitions[current].reads()
                # A loop is torn where it closes: that variable stays free, and its definition an equation.
                for torn in sorted(entered.intersection(reads).difference(self._terms)):
                    self._terms[torn] = self._undefined(torn)
                waiting += [current, *(read for read in reads if read not in self._terms)]
        return self._terms[slot]

    def _define(self, slot: int) -> None:
        term = self._translate(self._definitions[slot])
        if slot in self._terms:
            self._equate(self._terms[slot] - term)
        else:
            self._terms[slot] = (
                term if len(term.weights) <= _LONGEST_OPEN_SUM else of_node(self._algebra.node(term))
            )

    def _undefined(self, slot: int) -> Term:
        if slot == TIME:
            ends = self._question.ranges.get(TIME)
            return self._variable(slot, _enclosed(*ends) if ends else EVERYTHING)
        variable = self._model.variable_at(slot)
        if not _is_unknown(variable):
            self._check_fixed(slot)
            return self._translator.term(
                Formula(op.placeholder(0), (self._values[[slot]],)), 0, variable.position
            )
        if variable.enumeration:
            return self._variable(slot, Interval(1.0, float(len(variable.enumeration.literals))))
        return self._variable(slot, Interval(0.0, 1.0) if variable.type is Type.BOOLEAN else EVERYTHING)

    def _variable(self, slot: int, values: Interval, given: bool = False) -> Term:
        integer = slot != TIME and self._model.variable_at(slot).type is not Type.REAL
        if integer:
            values = Interval(np.ceil(values.lo), np.floor(values.hi))
        self._free[slot] = self._algebra.variable(values, integer=integer, parameter=given)
        return of_node(self._free[slot])

    def _check_fixed(self, slot: int) -> None:
        variable = self._model.variable_at(slot)
        fixed = np.broadcast_to(np.ravel(variable.fixed), variable.size)[slot - variable.offset]
        if variable.variability is Variability.PARAMETER and not fixed and variable.binding is None:
            name = self._question.name(slot)
            raise ModelError(
                f"`bound` cannot enclose `{name}`, which the initial equations determine",
                variable.position,
                f"Give its possible values, as --vary {name}=LO:HI.",
            )

    def _translate(self, row: _Row) -> Term:
        return self._translator.term(row.formula, row.row, row.position)

    def _equate(self, residual: Term) -> None:
        self._equations.append(self._algebra.node(residual))
        self._require(self._equations[-1], point(0.0))

    def _require(self, k: int, values: Interval) -> None:
        self._required[k] = values.meet(self._required.get(k, EVERYTHING))

    def _comparison(self, comparison: Comparison) -> int:
        g = self._algebra
        sides = (
            self._term(s) if isinstance(s, int) else exact(s) for s in (comparison.lower, comparison.upper)
        )
        return g.node((g.less if comparison.strict else g.less_equal)(*sides))

    def _search_box(self) -> dict[int, Interval]:
        """A `min` or `max` that depends on an uncertain parameter counts at its widest."""
        unknowns = [variable for variable in self._model.variables if _is_unknown(variable)]
        lows = dict(pair for variable in unknowns for pair in self._limits(variable, variable.minimum))
        highs = dict(pair for variable in unknowns for pair in self._limits(variable, variable.maximum))
        network = self._network([])
        enclose(network, network.start)
        lo, hi = network.start.lo[:, 0], network.start.hi[:, 0]
        ranges = {
            slot: Interval(
                lo[lows[slot]] if slot in lows else -math.inf, hi[highs[slot]] if slot in highs else math.inf
            )
            for slot in lows | highs
        }
        given = self._question.ranges.items()
        return ranges | {slot: _enclosed(*ends) for slot, ends in given if slot != TIME}

    def _limits(self, variable: Variable, value: Value | None) -> Iterator[tuple[int, int]]:
        if isinstance(value, tuple):
            for slot, row in _value_rows(value, variable.position):
                yield slot, self._algebra.node(self._translate(row))
        elif value is not None:
            for slot, number in zip(
                variable.slots.tolist(), np.broadcast_to(value, variable.size), strict=True
            ):
                if abs(number) < _NO_BOUND:
                    yield slot, self._algebra.node(self._translator.number(number))

    def _check_ranges(self, axes: list[int], ranges: dict[int, Interval]) -> None:
        if missing := [
            slot for slot in axes if not np.isfinite((r := ranges.get(slot, EVERYTHING)).hi - r.lo)
        ]:
            raise missing_range(self._model, [self._question.name(slot) for slot in missing])


def missing_range(model: Model, names: list[str]) -> UsageError:
    wholes = list(dict.fromkeys(name if name in model.by_name else name.rpartition("[")[0] for name in names))
    shown = names if len(names) <= _MOST_NAMED_ELEMENTS else wholes
    return UsageError(
        f"no range to search for {listed(f'`{name}`' for name in shown)}",
        model.by_name[wholes[0]].position,
        f"Declare `min` and `max`, or give --range {shown[0]}=LO:HI. A name may be a pattern with *.",
    )


def _enclosed(lo: Fraction, hi: Fraction) -> Interval:
    return Interval(enclosure(lo).lo, enclosure(hi).hi)


def _value_rows(value: tuple[Formula, ...], position: Position | None) -> Iterator[tuple[int, _Row]]:
    for targets, formula in map(target_and_value, value):
        yield from ((int(slot), _Row(formula, row, position)) for row, slot in enumerate(targets))


def _is_unknown(variable: Variable) -> bool:
    return variable.variability > Variability.PARAMETER and variable.causality is not Causality.INPUT


def _rows(equation: Equation) -> Iterator[_Row]:
    return (_Row(equation.formula, row, equation.origin.position) for row in range(equation.formula.rows))


def _sections(model: Model) -> tuple[Section, ...]:
    return model.section, *(mode.section for modes in model.mode_sets for mode in modes.modes)


def _differentiated(model: Model) -> Iterator[int]:
    for formula in formulas_in(_sections(model)):
        for node in nodes(formula.shape):
            if isinstance(node, op.Der):
                yield from formula.with_shape(node).slots().tolist()


def _held(model: Model) -> Iterator[int]:
    for when in (when for section in _sections(model) for when in section.whens):
        for equation in (equation for branch in when.branches for equation in branch.equations):
            yield from equation.formula.with_shape(equation.formula.shape.args[0]).slots().tolist()
