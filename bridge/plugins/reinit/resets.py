"""A `reinit` of variables that constraints tie together."""

from collections.abc import Iterator

import numpy as np

from bridge.diagnostics import listed
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Numbers, Slots
from bridge.plugins.reinit.report import Finding
from bridge.structure.analysis import Analysis
from bridge.structure.index.configurations import Configurations, Reduced
from bridge.structure.modes.touched import touched_by
from bridge.structure.system.algebra import solution
from bridge.structure.system.balance import source_lines
from bridge.structure.system.numeric import LARGEST_DENSE, NumericSystem, consistent_values
from bridge.structure.system.records import grouped, places_in

_TRIALS = 3


def reset_findings(analysis: Analysis) -> Iterator[Finding]:
    configurations = analysis.configurations
    lowered = configurations.lowered
    reduced = configurations.reduced[lowered.initial_configuration]
    tied = np.isin(lowered.reinits[:, 0], configurations.store.reads(reduced.system.constraints))
    running = np.isin(lowered.reinits[:, 2], reduced.system.discrete_solves)
    resets = lowered.reinits[tied & running]
    for _, together in grouped(resets[:, 1]) if len(reduced.lower) <= LARGEST_DENSE else ():
        if finding := _judged(configurations, reduced, resets[together]):
            yield finding


def _judged(configurations: Configurations, reduced: Reduced, resets: Slots) -> Finding | None:
    """`resets` fire together. Rows hold a variable, its flag, its new value and the origin."""
    store, variables = configurations.store, resets[:, 0]
    none_new = np.zeros(len(reduced.system.constraints), bool)
    touched = touched_by(store, reduced, none_new, none_new, variables)
    constraints = touched.constraints
    if not np.isin(variables, touched.slots).all():
        constraints = np.union1d(constraints, touched.definers[np.setdiff1d(variables, touched.slots)])
    free = np.setdiff1d(touched.slots, variables)
    dragged = np.intersect1d(free, configurations.differentiated)
    random = np.random.default_rng(0)
    points = [_after(configurations, reduced, resets, random) for _ in range(_TRIALS)]

    def can_hold(unknowns: Slots) -> bool:
        return any(NumericSystem(store, constraints, unknowns).solve(point) is not None for point in points)

    if can_hold(np.setdiff1d(free, dragged)):
        return None
    names, position = listed(store.slots.names(variables)), store.origins[resets[0, 3]].position
    ties = ("These equations tie the variables:", source_lines(store, constraints))
    if len(dragged) and can_hold(free):
        others = listed(store.slots.names(dragged))
        remedy = f"Reinitialise {others} as well, or write a transition that says what happens."
        message = f"the reinit of {names} alone contradicts a constraint: {others} must jump too"
        return Finding(False, message, position, (*ties, remedy))
    remedy = "Give values that satisfy them, or write a transition, whose equations are solved with them."
    return Finding(True, f"the reinit of {names} contradicts a constraint", position, (*ties, remedy))


def _after(
    configurations: Configurations, reduced: Reduced, resets: Slots, random: np.random.Generator
) -> Numbers:
    """A consistent point, with the reinits applied to it."""
    store, system = configurations.store, reduced.system
    values = consistent_values(store, system.constraints, reduced.lower, random)
    values[resets[:, 1]] = 1
    equations = system.discrete[places_in(system.discrete_solves, resets[:, 2])]
    rows = [store.row(each) for each in equations.tolist()]
    values[resets[:, 0]] = [evaluate_shape(solution(shape, 0), values[row]) for shape, row in rows]
    return values
