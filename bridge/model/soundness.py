"""What every pass takes for granted about a model. A stored one is checked, as anyone may have edited it."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Formula, holds_slots, nodes, used_columns
from bridge.model.model import Model

_MOST_SLOTS = 100_000_000


def require_sound(model: Model) -> None:
    """Raise ValueError unless every slot, column and mode that the model refers to exists."""
    offset = 0
    for variable in model.variables:
        _require(variable.offset == offset and min(variable.dimensions, default=0) >= 0, "slots have gaps")
        offset += variable.size
        attributes = (variable.binding, variable.start, variable.nominal, variable.minimum, variable.maximum)
        for value in (*attributes, variable.fixed):
            _require(not isinstance(value, np.ndarray) or value.size in (1, variable.size), "a wrong size")
    _require(offset <= _MOST_SLOTS, "too many variables")
    for modes in model.mode_sets:
        ends = [end for transition in modes.transitions for end in (transition.source, transition.target)]
        _require(all(0 <= mode < len(modes.modes) for mode in (modes.initial, *ends)), "an unknown mode")
        _require(0 <= modes.active < offset, "an unknown slot")
    for formula in formulas_in(model):
        _require(0 <= formula.rows <= _MOST_SLOTS, "too many rows")
        _require(max(used_columns(formula.shape), default=-1) < len(formula.columns), "a missing column")
        for column in formula.columns:
            _require(len(column) in (1, formula.rows), "a column of the wrong length")
            _require(not holds_slots(column) or ((column >= 0) & (column < offset)).all(), "an unknown slot")
        for node in nodes(formula.shape):
            _require(not isinstance(node, op.Reduction) or 0 <= node.size <= _MOST_SLOTS, "a wrong size")


def formulas_in(part: object) -> Iterator[Formula]:
    """Every formula anywhere in a model, or in a part of one."""
    if isinstance(part, Formula):
        yield part
    elif isinstance(part, tuple):
        for item in part:
            yield from formulas_in(item)
    elif dataclasses.is_dataclass(part):
        for field in dataclasses.fields(part):
            yield from formulas_in(getattr(part, field.name))


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
