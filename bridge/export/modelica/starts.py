"""Spells out which start values are initial conditions, so that no other tool chooses differently."""

import numpy as np

from bridge.export.modelica.extension import Extension
from bridge.model.model import Model
from bridge.structure.analysis import Analysis


def with_initial_conditions(model: Model, analysis: Analysis) -> Model:
    """Fix the start values that the analysis assumed, and free those that only repeat another."""
    system, lowered = analysis.initial, analysis.configurations.lowered
    assert system is not None
    slots = lowered.store.slots
    assumed = system.assumed[system.assumed < model.slot_count]
    alias, leader, _ = lowered.aliases.T
    # A variable without a start value takes that of one that equals it.
    chosen = np.arange(slots.count)
    lends = slots.guessed[alias] & ~slots.guessed[leader]
    chosen[leader[lends]] = alias[lends]

    repeated = system.repeated[system.repeated < model.slot_count]
    extension = Extension(model)
    extension.set_fixed(repeated[slots.continuous(repeated)], False)
    extension.set_fixed(chosen[assumed[slots.continuous(assumed)]], True)
    return extension.extended(model)
