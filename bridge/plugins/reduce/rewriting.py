"""Changing a flat model: other formulas, further variables, fewer variables."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, Origin
from bridge.model.formula import Column, Formula, Mask, Slots, holds_slots
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.rewriting import with_formulas
from bridge.model.variables import Causality, Value, Variable

VALUE_ATTRIBUTES = ("binding", "start", "nominal", "minimum", "maximum")


def with_slots(formula: Formula, new_slots: Slots) -> Formula:
    formula = formula.trimmed()
    columns = tuple(new_slots[column] if holds_slots(column) else column for column in formula.columns)
    return Formula(formula.shape, columns, formula.rows)


def equation_rows(equation: Equation, kept: Mask) -> Iterator[Equation]:
    if kept.all():
        yield equation
    elif kept.any():
        yield Equation(equation.formula.take(np.flatnonzero(kept)), replace(equation.origin, loops=()))


def assertion_rows(assertion: Assertion, kept: Mask) -> Iterator[Assertion]:
    if kept.any():
        origin = assertion.origin if kept.all() else replace(assertion.origin, loops=())
        yield replace(assertion, condition=assertion.condition.take(np.flatnonzero(kept)), origin=origin)


def equation(left: Expr, right: Expr, columns: Iterable[Column], description: str = "") -> Equation:
    """It has as many rows as its longest column."""
    table = tuple(columns)
    rows = max(map(len, table)) if all(map(len, table)) else 0
    return Equation(Formula(op.Equate(left, right), table, rows), Origin(description=description))


def _top_names(model: Model) -> set[str]:
    return {re.split(r"[.\[]", name)[0] for name in model.by_name}


def _unused_name(taken: set[str], wish: str) -> str:
    stem = re.sub(r"\W+", "_", wish, flags=re.ASCII).strip("_")
    stem = stem if stem[:1].isalpha() else f"v{stem}"
    return next(name for k in range(len(taken) + 1) if (name := stem + "_" * k) not in taken)


class Extension:
    """A model that gains variables and equations."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def declare(self, wish: str, size: int | None, description: str, **traits: Any) -> Slots:
        """An array, or with no size a scalar. Its name differs from the wish only to avoid a clash."""
        if size == 0:
            return np.empty(0, np.int64)
        name = _unused_name(_top_names(self.model), wish)
        dimensions = () if size is None else (size,)
        added = Variable(name, self.model.slot_count, dimensions, description=description, **traits)
        self.model = replace(self.model, variables=(*self.model.variables, added))
        return added.slots

    def add(self, *equations: Equation, initial: bool = False) -> None:
        filled = tuple(each for each in equations if each.formula.rows)
        old = self.model.initial_section if initial else self.model.section
        new = replace(old, equations=old.equations + filled)
        self.model = replace(self.model, initial_section=new) if initial else replace(self.model, section=new)


def with_variables(model: Model, kept: Mask, named: Mask) -> Model:
    """The model over the `kept` slots, which must be all that its formulas read.

    Of an array that is kept in part, the `named` elements keep their names; the others form a new array.
    """
    taken = _top_names(model)
    pieces = [piece for variable in model.variables for piece in _pieces(taken, variable, kept, named)]
    order = np.concatenate([np.empty(0, np.int64), *(slots for _, slots in pieces)])
    new_slots = np.zeros(model.slot_count, np.int64)
    new_slots[order] = np.arange(len(order))
    variables, offset = [], 0
    for variable, slots in pieces:
        places = slots - variable.offset
        values = {
            name: _elements(getattr(variable, name), slots, places, new_slots) for name in VALUE_ATTRIBUTES
        }
        fixed = variable.fixed if isinstance(variable.fixed, bool) else _numbers(variable.fixed, places)
        variables.append(replace(variable, offset=offset, fixed=fixed, **values))  # type: ignore[arg-type]
        offset += len(slots)
    moved = with_formulas(model, lambda formula: with_slots(formula, new_slots))
    mode_sets = tuple(replace(modes, active=int(new_slots[modes.active])) for modes in moved.mode_sets)
    return replace(moved, variables=tuple(variables), mode_sets=mode_sets)


def _pieces(taken: set[str], variable: Variable, kept: Mask, named: Mask) -> Iterator[tuple[Variable, Slots]]:
    slots = variable.slots[kept[variable.span]]
    if len(slots) == variable.size:
        if variable.size or variable.causality != Causality.LOCAL:
            yield variable, slots
        return
    for slot in slots[named[slots]]:
        yield replace(variable, name=variable.element_name(slot), dimensions=()), np.array([slot])
    if len(rest := slots[~named[slots]]):
        name = _unused_name(taken, f"{variable.name}_part{variable.offset}")
        description = f"Some elements of {variable.name}"
        yield replace(variable, name=name, dimensions=(len(rest),), description=description), rest


def _elements(value: Value | None, slots: Slots, places: Slots, new_slots: Slots) -> Value | None:
    if not isinstance(value, tuple):
        return None if value is None else _numbers(value, places)
    own = (
        each.take(np.flatnonzero(np.isin(np.broadcast_to(each.columns[0], each.rows), slots)))
        for each in value
    )
    return tuple(with_slots(formula, new_slots) for formula in own if formula.rows)


def _numbers(numbers: Column, places: Slots) -> Column:
    return numbers if numbers.size == 1 else numbers[places]
