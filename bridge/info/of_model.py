"""What the equations of a model tell."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np

from bridge.info.blocks import Blocks
from bridge.info.report import Info, ModeInfo, VariableInfo
from bridge.model.formula import Mask, Numbers, Slots
from bridge.model.model import Model
from bridge.model.values import defining_value
from bridge.model.variables import Type, Variable
from bridge.structure.analysis import analyse
from bridge.structure.index.configurations import Configurations
from bridge.structure.system.slots import SlotTable

_PYTHON_TYPES = {Type.REAL: float, Type.BOOLEAN: bool}


def analysed(model: Model) -> Info:
    configurations = analyse(model).configurations
    slots, start = configurations.store.slots, configurations.lowered.initial_configuration
    reduced, blocks = configurations.reduced[start], Blocks(configurations)
    shown = [variable for variable in model.variables if not variable.internal]
    return Info(
        model.name,
        model.description,
        {key: value for key, value in asdict(model.experiment).items() if value is not None},
        tuple(_variable(variable, slots.value, slots.found_at_start) for variable in shown),
        _names(slots, reduced.stateful),
        reduced.degrees_of_freedom,
        blocks.incidence,
        reduced.index,
        blocks.explicit_count,
        blocks.loops(),
        tuple(_modes(configurations)),
        tuple(
            {"from": modes.mode_name(each.source), "to": modes.mode_name(each.target)}
            for modes in model.mode_sets
            for each in modes.transitions
        ),
    )


def _names(slots: SlotTable, chosen: Slots) -> tuple[str, ...]:
    """Array by array, which is far quicker than slot by slot."""
    model, is_chosen = slots.model, np.zeros(slots.count, bool)
    is_chosen[chosen] = True
    owners = (variable for variable in model.variables if is_chosen[variable.span].any())
    names = [name for each in owners for name in compress(each.element_names(), is_chosen[each.span])]
    return (*names, *slots.names(np.sort(chosen[chosen >= model.slot_count])))


def _variable(variable: Variable, values: Numbers, found_at_start: Mask) -> VariableInfo:
    own = values[variable.span]
    is_known = defining_value(variable) is not None and not found_at_start[variable.span].any()
    value: Any = None
    if is_known and math.isfinite(own.sum()):
        value = own.astype(_PYTHON_TYPES.get(variable.type, int)).reshape(variable.dimensions).tolist()
    return VariableInfo(
        variable.name,
        variable.dimensions,
        variable.type.value,
        variable.variability.name.lower(),
        variable.causality.value,
        value,
        variable.unit,
        variable.description,
    )


def _modes(configurations: Configurations) -> Iterator[ModeInfo]:
    start = configurations.lowered.initial_configuration
    for k, modes in enumerate(configurations.lowered.mode_sets):
        for mode, name in enumerate(modes.names if modes.declared else ()):
            reduced = configurations.reduced.get((*start[:k], mode, *start[k + 1 :]))
            figures = (reduced.index, reduced.degrees_of_freedom) if reduced else (None, None)
            yield ModeInfo(name, mode == modes.initial, *figures)
