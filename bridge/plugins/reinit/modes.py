"""Index, degrees of freedom and constraints of each mode."""

from collections.abc import Iterator

import numpy as np

from bridge.model.formula import Slots
from bridge.plugins.reinit.manifold import constraints_of
from bridge.plugins.reinit.pencil import index_and_freedom, pencil_of
from bridge.plugins.reinit.report import Finding, ModeReport
from bridge.structure.analysis import Analysis
from bridge.structure.index.configurations import Configurations
from bridge.structure.lowering.lowered import Configuration, Lowered
from bridge.structure.system.matching import reachable
from bridge.structure.system.records import joined


def mode_reports(analysis: Analysis) -> tuple[ModeReport, ...]:
    """A mode's figures are those of the whole model, with the other instances in their initial modes."""
    configurations = analysis.configurations
    lowered = configurations.lowered
    start = lowered.initial_configuration
    if not lowered.mode_sets:
        return (_report(configurations, configurations.store.model.name, start, initial=True),)
    reports = []
    for k, modes in enumerate(lowered.mode_sets):
        cluster = next(each for each in analysis.layout.clusters if k in each.sets)
        for mode, name in enumerate(modes.names):
            members = [
                each for each in cluster.configurations if each[k] == mode and each in configurations.reduced
            ]
            nearest = min(members, key=lambda each: np.count_nonzero(np.subtract(each, start)), default=None)
            if nearest is None:
                reports.append(ModeReport(name, None, None))
            else:
                reports.append(_report(configurations, name, nearest, mode == modes.initial))
    return tuple(reports)


def unreachable_modes(lowered: Lowered) -> Iterator[Finding]:
    for modes in lowered.mode_sets:
        ends = joined((each.source, each.target) for each in modes.transitions)
        reached = reachable(ends[::2], ends[1::2], len(modes.names), np.array([modes.initial]))
        for mode in np.flatnonzero(~reached).tolist():
            message = f"no transition leads from the initial mode to mode {modes.names[mode]}"
            yield Finding(False, message, modes.origins[mode].position, ("Add one, or remove the mode.",))


def _report(
    configurations: Configurations, name: str, configuration: Configuration, initial: bool
) -> ModeReport:
    store, reduced = configurations.store, configurations.reduced[configuration]
    equations = configurations.lowered.equations(configuration)
    equations = equations[store.is_continuous(equations)]
    own = equations[~np.isin(equations, store.slots.definition)]
    constraints, more = constraints_of(configurations, reduced, own)
    pencil = pencil_of(store, _with_definitions(configurations, own, equations))
    exact = pencil and index_and_freedom(*pencil)
    index, freedom = exact or (reduced.index, reduced.degrees_of_freedom)
    return ModeReport(name, index, freedom, "pencil" if exact else "structure", constraints, more, initial)


def _with_definitions(configurations: Configurations, own: Slots, equations: Slots) -> Slots:
    """The user's equations, and those of the sums that they read; not those of indicators and assertions."""
    store = configurations.store
    while True:
        more = np.union1d(own, np.intersect1d(store.slots.definition[store.reads(own)], equations))
        if len(more) == len(own):
            return own
        own = more
