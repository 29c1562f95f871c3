"""A model with modes becomes one without, whose every mode has index 1 and the same states."""

from dataclasses import replace

import numpy as np

from bridge.export.modelica.extension import Extension, with_formulas
from bridge.export.modelica.modes.continuous import AddedEquations, in_written_states, kept_equations, sides
from bridge.export.modelica.modes.discrete import ModeSections, with_reinits_of_states
from bridge.export.modelica.modes.firing import add_mode_variables, firing_section
from bridge.export.modelica.modes.jumps import Switching
from bridge.export.modelica.modes.quantities import Quantities
from bridge.export.modelica.modes.solutions import Solutions
from bridge.export.modelica.modes.solver import Solver
from bridge.export.modelica.modes.systems import Systems
from bridge.model import operators as op
from bridge.model.equations import Assertion, Section
from bridge.model.formula import contains
from bridge.model.model import Model
from bridge.model.variables import StateSelect
from bridge.structure.analysis import Analysis, analyse
from bridge.structure.branches import start_checks


def needs_reduction(analysis: Analysis) -> bool:
    """Other tools reduce the index themselves, but not of modes, reducers or cancelling coefficients."""
    configurations = analysis.configurations
    lowered = configurations.lowered
    has_winners = any(contains(shape, op.ArgVMax, op.ArgVMin) for shape in lowered.store.shapes)
    return bool(lowered.mode_sets or has_winners or configurations.regularity.sources)


def without_modes(model: Model) -> tuple[Model, list[Solver]]:
    """Also the functions that the new model calls. `der` must stand on variables only."""
    model = _with_own_origins(model)
    analysis = analyse(model, aliases=False)
    for fault in analysis.faults():
        raise fault
    quantities = Quantities(Extension(model), Systems(analysis))
    add_mode_variables(quantities)
    kept, added = kept_equations(quantities), AddedEquations(quantities)
    sections = [with_formulas(replace(model.section, equations=()), quantities.redirected)]
    sections += (ModeSections(quantities, *each).section() for each in enumerate(model.mode_sets))
    whens = [
        each
        for section in sections
        for when in section.whens
        for each in with_reinits_of_states(quantities, when)
    ]
    solutions = Solutions(quantities)
    switchings = [
        Switching(solutions, *pair) for pair in zip(analysis.layout.clusters, analysis.outcomes, strict=True)
    ]
    firing = firing_section(solutions, switchings)
    initial = _initial_section(quantities, analysis)
    added.add_definitions()

    extension = quantities.extension
    switched = sorted(added.equations, key=lambda each: each.origin.instance, reverse=True)
    discrete = [each for section in sections for each in section.equations]
    section = Section(
        (*kept, *switched, *discrete, *firing.equations),
        (*whens, *firing.whens),
        tuple(each for section in [*sections, firing] for each in section.assertions),
    )
    frozen = {
        model.variable_at(slot).offset
        for slot in analysis.configurations.regularity.frozen
        if slot < model.slot_count
    }
    extension.variables = [
        replace(each, state_select=StateSelect.DEFAULT, structural=each.structural or each.offset in frozen)
        for each in extension.variables
    ]
    plain = replace(model, section=section, initial_section=initial, mode_sets=())
    return extension.extended(plain), solutions.solvers


def _with_own_origins(model: Model) -> Model:
    """An equation of the analysis leads back to the model's by its origin, so no two may share one."""

    def own(section: Section) -> Section:
        return replace(
            section, equations=tuple(replace(each, origin=replace(each.origin)) for each in section.equations)
        )

    mode_sets = tuple(
        replace(modes, modes=tuple(replace(mode, section=own(mode.section)) for mode in modes.modes))
        for modes in model.mode_sets
    )
    return replace(model, section=own(model.section), mode_sets=mode_sets)


def _initial_section(quantities: Quantities, analysis: Analysis) -> Section:
    extension, systems, slots = quantities.extension, quantities.systems, quantities.slots
    assert analysis.initial is not None
    section = extension.model.initial_section
    equations = [
        each
        for old in section.equations
        for each in in_written_states(quantities, old, np.arange(old.formula.rows))
    ]
    assumed = analysis.initial.assumed[slots.continuous(analysis.initial.assumed)]
    is_own = assumed < extension.model.slot_count
    extension.set_fixed(assumed[is_own], True)
    pairs = [
        (quantities.term(slot), op.number(float(slots.value[slot]))) for slot in assumed[~is_own].tolist()
    ]
    if systems.keeps_states:
        pairs += (sides(quantities.residual(each)) for each in systems.start.system.constraints.tolist())
    else:
        idle = [carrier for slot, carrier in systems.carriers.items() if slot not in systems.start.stateful]
        extension.set_fixed(np.array([quantities.slot_of(each) for each in idle], np.int64), True)
        pairs += ((quantities.term(each), op.ZERO) for each in _multipliers(systems))
    checks = [
        Assertion(extension.formula(quantities.term(int(each.slots[0]))), each.message)
        for each in start_checks(systems.lowered)
    ]
    return Section(
        (*equations, *(extension.equation(*pair) for pair in pairs)),
        assertions=(*with_formulas(section, quantities.redirected).assertions, *checks),
    )


def _multipliers(systems: Systems) -> list[int]:
    """Where these are 0, the states that are projected start on their constraints."""
    slots = systems.store.slots
    read = systems.store.reads(systems.configurations.projections(systems.start))
    own = (read >= systems.store.model.slot_count) & slots.continuous(read) & ~slots.given[read]
    found: list[int] = read[own & (slots.order[read] == 0) & (slots.definition[read] < 0)].tolist()
    return found
