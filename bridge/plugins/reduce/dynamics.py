"""A translated model's equations in NumPy, at many points at once, and their sparse Jacobian.

A point is a column of `v`, which has a row for each slot of the program.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bridge.model.differentiate import partial
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Numbers, Slots
from bridge.structure.program import Assign, Iterate, Need, Program, Schedule, Scope, Solve, Switch
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.records import grouped, joined, places_in

_MOST_ITERATIONS = 30
_CONVERGED = 1e-10


def evaluate(program: Program, v: Numbers) -> None:
    """Compute all from the states, inputs and discrete variables. A loop with no root near gives NaN."""
    _run(program.equations, v, program.nominals)


def points(program: Program, times: Numbers, slots: Slots, values: Numbers) -> Numbers:
    """Evaluated points, from a row of `values` for each of the `slots` that a run has recorded."""
    v = np.repeat(program.values[:, None], len(times), axis=1)
    v[slots], v[program.time] = values, times
    v[program.states] = v[program.state_owners]
    # What initialisation leaves behind for the run, such as the number of the active modes.
    for step in program.initial:
        if isinstance(step, Assign):
            is_added = (step.writes >= program.model.slot_count).all()
            if is_added and not program.varying[step.writes].any():
                _assign(step, v)
    for now, before in (program.continuous_pre.T, program.discrete_pre.T):
        v[before] = v[now]
    evaluate(program, v)
    return v


def active_steps(schedule: Schedule, point: Numbers) -> Iterator[Assign | Solve]:
    """The continuous steps in the modes of one point."""
    for step in schedule:
        if isinstance(step, Assign | Solve):
            if step.need & Need.CONTINUOUS:
                yield step
        elif isinstance(step, Switch):
            yield from active_steps(step.cases.get(int(point[step.slot]), ()), point)
        elif isinstance(step, Iterate | Scope):
            yield from active_steps(step.steps, point)


def jacobian(steps: Sequence[Assign | Solve], v: Numbers, slots: Slots) -> sparse.csc_array:
    """Of the steps' equations by `slots`, with a row of the identity for each slot that they do not give.

    Row and column `place*points + point` belong to `slots[place]` at that point.
    """
    count = v.shape[1]
    place = np.full(len(v), -1)
    place[slots] = np.arange(len(slots))
    row_of, diagonal = place.copy(), np.ones(len(slots))
    assigns: list[Assign] = []
    for step in steps:
        assigns += step.steps if isinstance(step, Solve) else [step]
        if isinstance(step, Solve):
            row_of[step.residuals], diagonal[place[step.unknowns]] = place[step.unknowns], 0
    rows, columns, slopes = [np.arange(len(slots))], [np.arange(len(slots))], [np.repeat(diagonal, count)]
    for assign in assigns:
        operands = v[assign.reads.T]
        for k in live_columns(assign.shape):
            if (used := place[assign.reads[:, k]] >= 0).any():
                slope = np.broadcast_to(
                    evaluate_shape(partial(assign.shape, k), operands), (len(used), count)
                )
                rows.append(row_of[assign.writes[used]])
                columns.append(place[assign.reads[used, k]])
                slopes.append(-slope[used].ravel())
    indices = tuple((joined(each)[:, None] * count + np.arange(count)).ravel() for each in (rows, columns))
    values = np.nan_to_num(np.concatenate(slopes), posinf=0, neginf=0)
    return sparse.csc_array((values, indices), shape=(len(slots) * count,) * 2)


def _run(schedule: Schedule, v: Numbers, nominals: Numbers) -> None:
    for step in schedule:
        if isinstance(step, Assign) and step.need != Need.WHEN:
            _assign(step, v)
        elif isinstance(step, Solve):
            _solve(step, v, nominals)
        elif isinstance(step, Iterate | Scope):
            _run(step.steps, v, nominals)
        elif isinstance(step, Switch):
            for key, chosen in grouped(np.nan_to_num(v[step.slot]).astype(int)):
                part = v[:, chosen]
                _run(step.cases.get(key, ()), part, nominals)
                v[:, chosen] = part


def _assign(step: Assign, v: Numbers) -> None:
    for rows in _levels(step):
        v[step.writes[rows]] = evaluate_shape(step.shape, v[step.reads[rows].T])


@lru_cache(maxsize=1 << 12)
def _levels(step: Assign) -> list[Slots]:
    """Groups of rows, each of which reads only what earlier groups wrote."""
    sources = places_in(step.writes, step.reads)
    level = np.zeros(len(step.writes) + 1, np.int64)
    level[-1] = -1
    for row in np.flatnonzero((sources >= 0).any(axis=1)):
        level[row] = 1 + level[sources[row]].max()
    return [rows for _, rows in grouped(level[:-1])]


def _solve(step: Solve, v: Numbers, nominals: Numbers) -> None:
    """Newton's method on all systems and points together. The guesses come from a run, so they are near."""
    unknowns, residuals = step.unknowns.ravel(), step.residuals.ravel()
    inner = np.setdiff1d(joined(each.writes for each in step.steps), residuals)
    slots = joined([unknowns, inner])
    unsettled = np.ones(v.shape[1], bool)
    for _ in range(_MOST_ITERATIONS):
        _run(step.steps, v, nominals)
        unsettled &= np.isfinite(v[residuals]).all(axis=0)
        if not unsettled.any():
            break
        part = v[:, unsettled]
        right = np.vstack([part[residuals], np.zeros((len(inner), part.shape[1]))])
        try:
            change = splu(jacobian([step], part, slots)).solve(right.ravel()).reshape(right.shape)
        except RuntimeError:
            break
        change = change[: len(unknowns)]
        v[np.ix_(unknowns, unsettled)] += change
        sizes = np.abs(part[unknowns]) + nominals[unknowns, None]
        unsettled[unsettled] = (np.abs(change) > _CONVERGED * sizes).any(axis=0)
    v[np.ix_(unknowns, unsettled | ~np.isfinite(v[residuals]).all(axis=0))] = np.nan
    _run(step.steps, v, nominals)
