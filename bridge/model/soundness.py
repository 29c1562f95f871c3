"""What every pass takes for granted about a model. A stored one is checked, as anyone may have edited it."""

import dataclasses
import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, ModeSet, When
from bridge.model.formula import Formula, contains, holds_slots, nodes, used_columns
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.routines import require_fitting
from bridge.model.variables import Type, Variable

_MOST_SLOTS = 100_000_000

_Part = TypeVar("_Part")


def require_sound(model: Model) -> None:
    """Raise ValueError unless all that the model refers to exists, and all its tables fit their shapes."""
    offset = 0
    for variable in model.variables:
        _require(variable.offset == offset and min(variable.dimensions, default=0) >= 0, "slots have gaps")
        offset += variable.size
    _require(offset <= _MOST_SLOTS, "too many variables")
    _require(len(model.by_name) == len(model.variables), "two variables of one name")
    for formula in formulas_in(model):
        _check_formula(formula, offset)
    for variable in model.variables:
        _check_variable(variable)
    for modes in model.mode_sets:
        _check_modes(modes, model)
    sections = (model.section, model.initial_section, model.mode_sets)
    for equation in _parts(sections, Equation):
        _require(isinstance(equation.formula.shape, op.Equate), "an equation without two sides")
        sizes = [loop.size for loop in equation.origin.loops]
        _require(not sizes or math.prod(sizes) == equation.formula.rows, "loops of the wrong size")
    for assertion in _parts(sections, Assertion):
        _check_condition(assertion.condition, assertion.condition.rows)
    for when in _parts(sections, When):
        _check_when(when)


def formulas_in(part: object) -> Iterator[Formula]:
    """Every formula anywhere in a model, or in a part of one."""
    return _parts(part, Formula)


def _parts(whole: object, kind: type[_Part]) -> Iterator[_Part]:
    if isinstance(whole, kind):
        yield whole
    elif isinstance(whole, tuple):
        for item in whole:
            yield from _parts(item, kind)
    elif dataclasses.is_dataclass(whole):
        for field in dataclasses.fields(whole):
            yield from _parts(getattr(whole, field.name), kind)


def _check_variable(variable: Variable) -> None:
    _require((variable.type == Type.ENUMERATION) == bool(variable.enumeration), "a wrong type")
    attributes = (variable.binding, variable.start, variable.nominal, variable.minimum, variable.maximum)
    for value in (*attributes, variable.fixed):
        if isinstance(value, np.ndarray):
            _require(value.shape in ((1,), (variable.size,)), "a wrong size")
        elif isinstance(value, tuple):
            _require(all(each.shape.args[:1] == (op.placeholder(0),) for each in value), "a wrong value")
            _require(all(isinstance(each.shape, op.Equate) for each in value), "a wrong value")
            given = [np.broadcast_to(each.columns[0], each.rows) for each in value]
            _require(np.array_equal(np.sort(np.concatenate([[], *given])), variable.slots), "a wrong value")


def _check_formula(formula: Formula, slot_count: int) -> None:
    _require(formula.rows <= _MOST_SLOTS, "too many rows")
    _require(max(used_columns(formula.shape), default=-1) < len(formula.columns), "a missing column")
    _require(not any(contains(arg, op.Equate) for arg in formula.shape.args), "an equation in another")
    for column in formula.columns:
        _require(column.dtype.kind in "if" and len(column) in (1, formula.rows), "a wrong column")
        _require(not holds_slots(column) or ((column >= 0) & (column < slot_count)).all(), "an unknown slot")
    require_fitting(formula.shape)
    _check_axes(formula, formula.shape, (), set())
    for node in nodes(formula.shape) if contains(formula.shape, op.Pre) else ():
        if isinstance(node, op.Pre):
            inner = node.args[0].args[0] if isinstance(node.args[0], op.Der) else node.args[0]
            _require(op.is_placeholder(inner), "`pre` of an expression")


def _check_axes(formula: Formula, node: Expr, sizes: tuple[int, ...], seen: set[object]) -> None:
    """`sizes` are those of the reductions around the node."""
    if (node, sizes) in seen:
        return
    seen.add((node, sizes))
    if op.is_placeholder(node):
        extent = formula.columns[op.column_of(node)].shape[1:]
        allowed = (*sizes, *[1] * len(extent))
        _require(all(own in (1, size) for own, size in zip(extent, allowed, strict=False)), "a wrong size")
    elif isinstance(node, op.Reduction):
        _require(0 < node.axis <= 32 and 0 <= node.size <= _MOST_SLOTS, "a wrong size")
        outer = (*sizes, *[1] * node.axis)[: node.axis - 1]
        _check_axes(formula, node.body, (*outer, node.size), seen)
    else:
        for arg in node.args:
            _check_axes(formula, arg, sizes, seen)


def _check_condition(condition: Formula, rows: int) -> None:
    _require(condition.rows == rows and not isinstance(condition.shape, op.Equate), "a wrong condition")


def _check_when(when: When) -> None:
    _require(when.rows > 0 and when.branches, "an empty `when`")
    for branch in when.branches:
        for condition in branch.conditions:
            _check_condition(condition, when.rows)
        for formula in formulas_in(branch):
            _require(formula.rows % when.rows == 0, "a `when` of the wrong size")
        for equation in branch.equations + branch.reinits:
            _require(op.is_placeholder(equation.formula.shape.args[0]), "a `when` that gives no variable")


def _check_modes(modes: ModeSet, model: Model) -> None:
    ends = [end for transition in modes.transitions for end in (transition.source, transition.target)]
    _require(all(0 <= mode < len(modes.modes) for mode in (modes.initial, *ends)), "an unknown mode")
    _require(0 <= modes.active < model.slot_count, "an unknown slot")
    _require(model.variable_at(modes.active).enumeration, "an active mode of the wrong type")
    for transition in modes.transitions:
        _check_condition(transition.condition, 1)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
