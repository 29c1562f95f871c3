"""The verdict on a `reinit` of variables that constraints tie together."""

from collections.abc import Iterator

import numpy as np

from bridge.diagnostics import listed
from bridge.model.equations import Origin
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Numbers, Slots
from bridge.structure.index.configurations import Configurations, Reduced
from bridge.structure.modes.touched import touched_by
from bridge.structure.modes.verdicts import Verdict, trial_points
from bridge.structure.system.algebra import solution
from bridge.structure.system.balance import source_lines
from bridge.structure.system.equations import Equations
from bridge.structure.system.numeric import LARGEST_DENSE, NumericSystem
from bridge.structure.system.records import distinct, grouped, joined, places_in


def reinit_verdicts(configurations: Configurations) -> Iterator[tuple[Origin, Verdict]]:
    """Those with a complaint, in the initial modes. The analysis must have kept the aliases."""
    lowered = configurations.lowered
    reduced = configurations.reduced[lowered.initial_configuration]
    tied = np.isin(lowered.reinits[:, 0], configurations.store.reads(reduced.system.constraints))
    running = np.isin(lowered.reinits[:, 2], reduced.system.discrete_solves)
    reinits = lowered.reinits[tied & running]
    for _, together in grouped(reinits[:, 1]) if len(reduced.lower) <= LARGEST_DENSE else ():
        if verdict := _judged(configurations, reduced, reinits[together]):
            yield configurations.store.origins[reinits[together[0], 3]], verdict


def has_tied_reinits(configurations: Configurations) -> bool:
    """Whether `reinit_verdicts` may have any, told from an analysis that has removed the aliases."""
    lowered, store = configurations.lowered, configurations.store
    reduced = configurations.reduced[lowered.initial_configuration]
    if not len(lowered.reinits) or len(reduced.lower) > LARGEST_DENSE:
        return False
    aliases, leaders, _ = lowered.aliases.T
    variables = distinct(lowered.reinits[:, 0])
    is_reset = np.isin(aliases, variables)
    doubled = leaders[is_reset | (store.slots.derivative[aliases] >= 0)]
    tied = joined([doubled, store.reads(reduced.system.constraints)])
    return bool(np.isin(joined([variables, leaders[is_reset]]), tied).any())


def _judged(configurations: Configurations, reduced: Reduced, reinits: Slots) -> Verdict | None:
    """`reinits` fire together. Rows hold a variable, its flag, its new value and the origin."""
    store, variables = configurations.store, reinits[:, 0]
    none_new = np.zeros(len(reduced.system.constraints), bool)
    touched = touched_by(store, reduced, none_new, none_new, variables)
    constraints = touched.constraints
    if not np.isin(variables, touched.slots).all():
        constraints = np.union1d(constraints, touched.definers[np.setdiff1d(variables, touched.slots)])
    free = np.setdiff1d(touched.slots, variables)
    dragged = np.intersect1d(free, configurations.differentiated)
    points = [_applied(store, reduced, reinits, point) for point in trial_points(store, reduced)]

    def can_hold(unknowns: Slots) -> bool:
        return any(NumericSystem(store, constraints, unknowns).solve(point) is not None for point in points)

    if can_hold(np.setdiff1d(free, dragged)):
        return None
    subject = f"the reinit of {listed(store.slots.names(variables))}"
    ties = ("These equations tie the variables:", source_lines(store, constraints))
    if len(dragged) and can_hold(free):
        others = listed(store.slots.names(dragged))
        remedy = f"Reinitialise {others} as well, or write a transition that says what happens."
        some = "some of " * (touched.degrees_of_freedom > len(variables))
        complaint = f"{subject} alone contradicts a constraint: {some}{others} must jump too"
        return Verdict("ambiguous", complaint, (*ties, remedy))
    remedy = "Give values that satisfy them, or write a transition, whose equations are solved with them."
    if _misses_by_a_constant(NumericSystem(store, constraints, free), points):
        return Verdict("singular", f"{subject} contradicts a constraint", (*ties, remedy))
    complaint = f"{subject} contradicts a constraint, except at special values; at others the run stops"
    return Verdict("ambiguous", complaint, (*ties, remedy))


def _applied(store: Equations, reduced: Reduced, reinits: Slots, values: Numbers) -> Numbers:
    system = reduced.system
    values[reinits[:, 1]] = 1
    equations = system.discrete[places_in(system.discrete_solves, reinits[:, 2])]
    rows = [store.row(each) for each in equations.tolist()]
    values[reinits[:, 0]] = [evaluate_shape(solution(shape, 0), values[row]) for shape, row in rows]
    return values


def _misses_by_a_constant(system: NumericSystem, points: list[Numbers]) -> bool:
    """Otherwise the condition of the `when` may pick the very point at which the constraints hold."""
    gaps = []
    for point in points:
        matrix, residuals = system.jacobian(point).toarray(), system.residuals(point)
        if not (np.isfinite(matrix).all() and np.isfinite(residuals).all()):
            return False
        gaps.append(residuals - matrix @ np.linalg.lstsq(matrix, residuals)[0])
    return bool(np.ptp(gaps, axis=0).max() < 1e-6 * np.abs(gaps).max())
