"""Changing every formula of a model."""

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from bridge.model.equations import Origin
from bridge.model.formula import Formula
from bridge.model.model import Model

Part = TypeVar("Part")


def mapped(part: Part, change: Callable[[Formula], Formula]) -> Part:
    """Any part of a model, with `change` applied to each formula in it."""
    result: Any = part
    if isinstance(part, Formula):
        result = change(part)
    elif isinstance(part, tuple):
        result = tuple(mapped(item, change) for item in part)
    elif dataclasses.is_dataclass(part) and not isinstance(part, type | Origin):
        fields = dataclasses.fields(part)
        result = replace(part, **{field.name: mapped(getattr(part, field.name), change) for field in fields})
    return result  # type: ignore[no-any-return]


def with_formulas(model: Model, change: Callable[[Formula], Formula]) -> Model:
    """`change` applied to all equations, conditions and assertions."""
    parts = mapped((model.section, model.initial_section, model.mode_sets), change)
    return replace(model, section=parts[0], initial_section=parts[1], mode_sets=parts[2])
