"""A model with modes becomes one without, whose every mode has index 1 and the same states."""

from dataclasses import replace

from bridge.export.modelica.extension import Extension
from bridge.export.modelica.modes.continuous import AddedEquations, kept_equations
from bridge.export.modelica.modes.discrete import ModeSections, with_reinits_of_states
from bridge.export.modelica.modes.firing import add_mode_variables, firing_section
from bridge.export.modelica.modes.jumps import Switching
from bridge.export.modelica.modes.quantities import Quantities
from bridge.export.modelica.modes.solutions import Solutions
from bridge.export.modelica.modes.solver import Solver
from bridge.export.modelica.modes.start import initial_section
from bridge.export.modelica.modes.systems import Systems
from bridge.model import operators as op
from bridge.model.equations import Section
from bridge.model.formula import contains
from bridge.model.model import Model
from bridge.model.rewriting import mapped
from bridge.model.variables import StateSelect
from bridge.structure.analysis import Analysis, analyse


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
    sections = [mapped(replace(model.section, equations=()), quantities.redirected)]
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
    assert analysis.initial is not None
    initial = initial_section(solutions, analysis.initial)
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
