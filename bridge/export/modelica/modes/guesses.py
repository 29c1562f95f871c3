"""First guesses for the written Newton's method, which unlike the FMU's does not search for one."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize

from bridge.export.modelica.modes.steps import Assignment, Iteration, Steps
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Numbers
from bridge.structure.system.slots import SlotTable

_DISTANCES = (1e-2, 1, 30)
_PROBE = 1e-6


def better_guesses(steps: Steps, slots: SlotTable) -> dict[int, float]:
    """A root, for the unknowns of each loop that has no value or no slope at the start values."""
    values = slots.value.copy()
    found: dict[int, float] = {}
    for item in steps.items:
        if isinstance(item, Assignment):
            values[item.slot] = evaluate_shape(item.value, values)
            continue
        guess = values[item.unknowns]
        scale = np.maximum(np.abs(guess), slots.nominal[item.unknowns])
        is_usable = item.linear or _allows_a_step(guess, scale, item, values)
        for start in [guess] if is_usable else _nearby(guess, scale):
            if (search := optimize.root(_residuals, start, (item, values))).success:
                _residuals(search.x, item, values)
                found.update({} if is_usable else zip(item.unknowns, search.x.tolist(), strict=True))
                break
    return found


def _residuals(point: Numbers, loop: Iteration, values: Numbers) -> Numbers:
    """Leaves the point, and what follows from it, in `values`."""
    values[loop.unknowns] = point
    for assignment in loop.assignments:
        values[assignment.slot] = evaluate_shape(assignment.value, values)
    return values[loop.residuals]


def _allows_a_step(guess: Numbers, scale: Numbers, loop: Iteration, values: Numbers) -> bool:
    probes = np.diag(_PROBE * scale)
    sides = np.array(
        [[_residuals(guess + sign * probe, loop, values) for probe in probes] for sign in (1, -1)]
    )
    return bool(np.isfinite(sides).all() and np.linalg.det(sides[0] - sides[1]) != 0)


def _nearby(guess: Numbers, scale: Numbers) -> Iterator[Numbers]:
    """Nearest first. Each unknown moves by another amount, as a difference of two is often what vanishes."""
    moves = scale * np.linspace(1.1, 0.7, len(guess))
    alternating = (-1.0) ** np.arange(len(guess))
    for distance in _DISTANCES:
        yield from (guess + distance * signs * moves for signs in (1, -1, alternating, -alternating))
