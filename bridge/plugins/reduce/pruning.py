"""Drops what the outputs do not need. The rest gives the same results as before."""

from dataclasses import replace

import numpy as np

from bridge.model.equations import Level, Section, When
from bridge.model.formula import Mask, Slots
from bridge.model.model import Model
from bridge.model.variables import Variability
from bridge.plugins.reduce.dependence import (
    Dependence,
    continuous_slots,
    entries,
    input_slots,
    output_slots,
    slots_in,
    varying_slots,
)
from bridge.plugins.reduce.rewriting import assertion_rows, equation_rows, with_variables
from bridge.structure.lowering.lowered import fixed_slots
from bridge.structure.system.records import joined


def pruned(model: Model, wanted: Slots, states: Slots, *, keep_parameters: bool) -> Model:
    """Keeps `wanted`, the inputs and outputs, all modes, and whatever ends a run."""
    dependence = Dependence(model)
    named = input_slots(model) | output_slots(model)
    named[wanted] = True
    needed = _needed(dependence, np.flatnonzero(named), states)
    if keep_parameters and needed[varying_slots(model)].all():
        return model
    readable = needed | ~varying_slots(model)
    equations = (
        part
        for equation, solves in dependence.by_equation()
        for part in equation_rows(equation, needed[solves] | (solves < 0))
    )
    whens = tuple(when for when in model.section.whens if _acts_on(when, needed))
    section = replace(_readable(model.section, readable), equations=tuple(equations), whens=whens)
    smaller = replace(model, section=section, initial_section=_readable(model.initial_section, readable))
    needed[slots_in((smaller.section, smaller.initial_section))] = True
    return with_variables(smaller, readable if keep_parameters else needed, named)


def _needed(dependence: Dependence, named: Slots, states: Slots) -> Mask:
    model = dependence.model
    endings = tuple(each for each in model.section.assertions if each.level == Level.TERMINATE)
    actives = [modes.active for modes in model.mode_sets]
    rows, slots = entries(each.formula for each in model.initial_section.equations)
    seeds = joined(
        [named, slots_in((model.mode_sets, endings)), actives, _decide_start(dependence, states, slots)]
    )
    while True:
        needed = dependence.needs(seeds)
        touched = rows[needed[slots] & dependence.unknown[slots]]
        whens = tuple(when for when in model.section.whens if _acts_on(when, needed))
        more = joined([slots_in(whens), slots[np.isin(rows, touched)]])
        if needed[more].all():
            return needed
        seeds = joined([np.flatnonzero(needed), more])


def _decide_start(dependence: Dependence, states: Slots, read_at_start: Slots) -> Slots:
    """The slots whose initial condition may be there to give another variable its start."""
    model = dependence.model
    is_state, is_read = (np.isin(np.arange(model.slot_count), each) for each in (states, read_at_start))
    fixed, moving = fixed_slots(model), dependence.unknown & continuous_slots(model)
    free = model.per_slot(lambda variable: variable.variability == Variability.PARAMETER) & ~fixed
    chosen = moving & np.where(is_state, fixed & is_read, fixed | is_read)
    # Any initial equation may be the one that determines a free parameter.
    return np.flatnonzero(chosen | (is_read & free.any()))


def _acts_on(when: When, needed: Mask) -> bool:
    bodies = (each.formula for branch in when.branches for each in (*branch.equations, *branch.reinits))
    is_ending = any(each.level == Level.TERMINATE for branch in when.branches for each in branch.assertions)
    return is_ending or any(needed[body.with_shape(body.shape.args[0]).slots()].any() for body in bodies)


def _readable(section: Section, readable: Mask) -> Section:
    equations = (equation_rows(each, each.formula.rows_where_all(readable)) for each in section.equations)
    assertions = (
        assertion_rows(each, each.condition.rows_where_all(readable)) for each in section.assertions
    )
    return replace(
        section,
        equations=tuple(part for parts in equations for part in parts),
        assertions=tuple(part for parts in assertions for part in parts),
    )
