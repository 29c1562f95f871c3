"""Takes the states out of a model: each derivative becomes a variable, and the states are left unknown.

A projection then closes the model again, with equations that give the states from its own. All else stays
as it was written, events, modes and reducers included.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from bridge.diagnostics import ModelError, listed
from bridge.export.fmu.flow import graph_of, reached, written_slots
from bridge.model import operators as op
from bridge.model.equations import Equation, Section
from bridge.model.formula import Formula, Mask, Numbers, Slots, contains, holds_slots, nodes, substituted
from bridge.model.model import Model
from bridge.model.rewriting import with_formulas
from bridge.model.soundness import formulas_in
from bridge.model.values import attribute_values
from bridge.model.variables import Causality, StateSelect, Variability, Variable
from bridge.plugins.reduce.dependence import Dependence, continuous_slots, input_slots, slots_in
from bridge.plugins.reduce.rewriting import Extension, equation, equation_rows
from bridge.plugins.reduce.runs import Subject
from bridge.structure.lowering.lowered import fixed_slots
from bridge.structure.system.records import distinct, joined

_A, _B = op.placeholder(0), op.placeholder(1)


@dataclass(frozen=True, eq=False)
class Opened:
    model: Model
    """Its slots begin with those of the subject's model."""
    states: Slots
    rates: Slots
    """The variable that has the derivative of each of `states`."""
    held: Slots
    """The variables that stay states."""
    starts_at_rest: bool
    """Initial equations make the derivatives of all `states` zero."""

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self.model, self.states)

    @cached_property
    def affine(self) -> Mask:
        return self.dependence.affine()


def opened(subject: Subject, start: Numbers) -> Opened:
    """`start` has each slot after an initialisation."""
    model, program = subject.model, subject.program
    slots = subject.analysis.configurations.store.slots
    constraints = _differentiated_constraints(subject)
    states = np.setdiff1d(program.states, _bound_states(subject, constraints is not None))
    held = program.state_owners[~np.isin(program.states, states)]
    _require_states(subject, states)

    alias, leader, sign = subject.analysis.configurations.lowered.aliases.T
    is_moving = slots.derivative[alias] >= 0
    if constraints is None:
        is_moving &= np.isin(leader, states)
        freed = slots.derivative[joined([states, alias[is_moving]])]
    else:
        freed = np.setdiff1d(np.flatnonzero(slots.order > 0), slots.derivative[held])
    rates = _Rates(subject, start, freed)
    rates.add_constraints(joined([]) if constraints is None else constraints)
    own, others = (rates.of(slots.derivative[each[is_moving]]) for each in (alias, leader))
    for side in (1, -1):
        rates.add(equation(_A, side * _B, [own[sign[is_moving] == side], others[sign[is_moving] == side]]))
    state_rates = rates.of(slots.derivative[states])

    loose = np.isin(np.arange(model.slot_count), joined([states, alias[np.isin(leader, states)]]))
    given = np.isin(np.arange(model.slot_count), joined([held, alias[np.isin(leader, held)]]))
    given |= ~continuous_slots(model) | input_slots(model)
    result = rates.finished()
    starts_at_rest = bool(np.isin(states, _resting(subject)).all())
    variables = list(_frozen(model, start, given, loose, starts_at_rest))
    result = replace(
        result,
        variables=(*variables, *result.variables[len(variables) :]),
        initial_section=_initial_section(model, given),
    )
    return Opened(result, states, state_rates, held, starts_at_rest)


class _Rates(Extension):
    """Gives variables to the derivatives. One that is not `freed` stays tied to its `der`."""

    def __init__(self, subject: Subject, start: Numbers, freed: Slots) -> None:
        super().__init__(subject.model)
        self._store, self._start = subject.analysis.configurations.store, start
        slots = self._store.slots
        self._is_freed = np.isin(np.arange(slots.count), freed)
        self._derivatives = np.flatnonzero(slots.order > 0)
        self._place = np.arange(slots.count)
        guesses = np.nan_to_num(start[self._derivatives])
        self._place[self._derivatives] = self.declare(
            "rate", len(guesses), "Derivatives in the full model", start=guesses, protected=True
        )
        self._used = np.zeros(slots.count, bool)
        self.model = with_formulas(self.model, self._without_der)

    def of(self, slots: Slots) -> Slots:
        self._used[slots] = True
        return self._place[slots]

    def add_constraints(self, equations: Slots) -> None:
        slots = self._store.slots
        for shape, table, _ in self._store.groups(equations):
            is_constant = slots.is_constant(table) & (table >= self._store.model.slot_count)
            kinds = is_constant + 2 * (table == slots.time)
            for kind in np.unique(kinds, axis=0):
                part = table[(kinds == kind).all(axis=1)].T
                columns = [self._start[c] if k else self.of(c) for k, c in zip(kind, part, strict=True)]
                timed = substituted(
                    shape, {op.placeholder(int(k)): op.TIME for k in np.flatnonzero(kind == 2)}
                )
                silent = op.NoEvent(timed) if contains(timed, op.Relation) else timed
                self.add(equation(op.ZERO, silent, columns, "A differentiated constraint"))

    def finished(self) -> Model:
        slots = self._store.slots
        tied = self._derivatives[self._used[self._derivatives] & ~self._is_freed[self._derivatives]]
        self.add(equation(op.Der(_A), _B, [slots.root[tied], self._place[tied]]))
        return self.model

    def _without_der(self, formula: Formula) -> Formula:
        derivative, columns, changes = self._store.slots.derivative, list(formula.columns), {}
        for node in nodes(formula.shape):
            if isinstance(node, op.Der) and op.is_placeholder(node.args[0]):
                column = columns[op.column_of(node.args[0])]
                if (
                    holds_slots(column)
                    and (derivative[column] >= 0).all()
                    and self._is_freed[derivative[column]].any()
                ):
                    changes[node] = op.placeholder(len(columns))
                    columns.append(self.of(derivative[column]))
        return (
            Formula(substituted(formula.shape, changes), tuple(columns), formula.rows) if changes else formula
        )


def _derivatives_in(part: object, *, plain: bool) -> Slots:
    """The slots under `der`: of those that stand there alone, or of those within an expression."""
    return joined(
        formula.with_shape(node).slots()
        for formula in formulas_in(part)
        for node in nodes(formula.shape)
        if isinstance(node, op.Der) and op.is_placeholder(node.args[0]) == plain
    )


def _differentiated_constraints(subject: Subject) -> Slots | None:
    """The equations that index reduction has added, or None if they cannot stand in a flat model."""
    configurations, model = subject.analysis.configurations, subject.model
    store, slots = configurations.store, configurations.store.slots
    compound = _derivatives_in((model.section, model.initial_section), plain=False)
    if configurations.carriers or len(compound):
        return None
    systems = [each.system.equations for each in configurations.reduced.values()]
    added = [np.sort(equations[store.order[equations] > 0]) for equations in systems]
    read = store.reads(added[0])
    is_known = (slots.root[read] < model.slot_count) | slots.is_constant(read) | (read == slots.time)
    return added[0] if is_known.all() and all(np.array_equal(each, added[0]) for each in added) else None


def _bound_states(subject: Subject, has_constraints: bool) -> Slots:
    """The states that must stay: those that may jump, or are tied by constraints that are not at hand."""
    model, program = subject.model, subject.program
    alias, leader, _ = subject.analysis.configurations.lowered.aliases.T
    transitions = tuple(each.equations for modes in model.mode_sets for each in modes.transitions)
    tied = [slots_in(transitions)]
    if not has_constraints:
        parts = (model.section, model.mode_sets)
        free = joined([program.states, alias[np.isin(leader, program.states)]])
        tied += [_derivatives_in(parts, plain=False), np.setdiff1d(_derivatives_in(parts, plain=True), free)]
    sources = np.flatnonzero(reached(graph_of(program.equations, len(program.values)), joined(tied)))
    unnamed = np.setdiff1d(program.states, subject.recorded)
    return joined([sources, written_slots(program.reinits + program.transitions), unnamed])


def _require_states(subject: Subject, states: Slots) -> None:
    model, owners = subject.model, subject.program.state_owners
    if not np.isin(owners, subject.recorded).all():
        raise ModelError(
            "some states of this model have no name, so its order cannot be reduced",
            model.position,
            "They come from a form such as `der(der(x))`. Declare `v = der(x)` and write `der(v)`,",
            "or leave out --order and --max-error to reduce the algebraic equations only.",
        )
    if not len(states):
        names = listed(model.slot_name(slot) for slot in owners)
        raise ModelError(
            f"no state can be removed: {names} must stay"
            if len(owners)
            else "the outputs depend on no state",
            model.position,
            *["A state stays if a transition or `reinit` sets it, or if a constraint ties it in some mode."]
            * bool(names),
            "Leave out --order and --max-error to reduce the algebraic equations only.",
        )


def _resting(subject: Subject) -> Slots:
    """The states for which an initial equation says `der(x) = 0`."""
    found = []
    for formula in (each.formula for each in subject.model.initial_section.equations):
        for rate, other in (formula.shape.args, formula.shape.args[::-1]):
            if isinstance(rate, op.Der) and op.is_placeholder(rate.args[0]) and _is_zero(formula, other):
                found.append(formula.with_shape(rate).slots())
    alias, leader, _ = subject.analysis.configurations.lowered.aliases.T
    return distinct(joined([*found, leader[np.isin(alias, joined(found))]]))


def _is_zero(formula: Formula, side: op.Expr) -> bool:
    if not op.is_placeholder(side):
        return bool(side == 0)
    column = formula.columns[op.column_of(side)]
    return not holds_slots(column) and not column.any()


def _frozen(model: Model, start: Numbers, given: Mask, loose: Mask, guess_all: bool) -> Iterator[Variable]:
    """A parameter is in the precomputed matrices, so it can no longer be set.

    A start from rest iterates on nearly every variable, so then all need a guess. Otherwise further guesses
    would only make the tearing of loops worse.
    """
    names = ("start", "nominal", "minimum", "maximum")
    attributes = {name: attribute_values(model, attrgetter(name), start, 0.0) for name in names}
    still_fixed = fixed_slots(model) & given
    for variable in model.variables:
        span = variable.span
        numbers = {
            name: attributes[name][span] for name in names if isinstance(getattr(variable, name), tuple)
        }
        variable = replace(variable, **numbers)  # type: ignore[arg-type]
        if variable.variability <= Variability.PARAMETER:
            variable = replace(variable, binding=start[span], start=None, fixed=True, final=True)
        elif variable.variability == Variability.CONTINUOUS and variable.causality != Causality.INPUT:
            fixed = still_fixed[span]
            has_start = guess_all or variable.start is not None or given[span].any()
            variable = replace(
                variable,
                start=np.nan_to_num(start[span]) if has_start else None,
                fixed=fixed if fixed.any() != fixed.all() else bool(fixed.all()),
                state_select=StateSelect.DEFAULT if loose[span].any() else variable.state_select,
            )
        yield variable


def _initial_section(model: Model, given: Mask) -> Section:
    """The initial equations of what is not projected. A parameter has its value by now."""
    is_parameter = model.per_slot(lambda variable: variable.variability <= Variability.PARAMETER)
    discrete = ~continuous_slots(model) & ~is_parameter
    external = is_parameter | input_slots(model)
    kept: list[Equation] = []
    for each in model.initial_section.equations:
        formula, left = each.formula, each.formula.with_shape(each.formula.shape.args[0])
        of_discrete = left.rows_where_all(discrete) & bool(len(left.slots()))
        of_held = formula.rows_where_all(given) & ~formula.rows_where_all(external)
        of_parameter = left.rows_where_all(is_parameter) & bool(len(left.slots()))
        kept += equation_rows(each, of_discrete | (of_held & ~of_parameter))
    return Section(tuple(kept))
