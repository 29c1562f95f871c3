"""The model near one point: `der(x) = A x + B u`, with the slopes of all other variables.

A is never formed. It is dense wherever one variable depends on all states, while the Jacobian over states
and algebraic variables together stays sparse.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from bridge.diagnostics import ModelError
from bridge.model.formula import Numbers, Slots
from bridge.plugins.reduce.dynamics import active_steps, jacobian
from bridge.structure.program import Program
from bridge.structure.system.records import places_in

LARGEST_DENSE = 500
"""Beyond this many states, no matrix over all of them is formed."""

_INVERSE_ITERATIONS = 12

Solver = Callable[..., NDArray[np.inexact]]


class Linearisation:
    def __init__(self, program: Program, point: Numbers, states: Slots) -> None:
        self.states = states
        self.rates = program.derivatives[places_in(program.states, states)]
        steps = list(active_steps(program.equations, point))
        self._count = len(point)
        self._matrix = jacobian(steps, point[:, None], np.arange(len(point)))
        try:
            self._factors = splu(self._matrix)
        except RuntimeError:
            raise ModelError(
                f"an algebraic loop is singular at time {point[program.time]:g}, so there are no slopes",
                program.model.position,
                "Train on a run that starts and ends elsewhere.",
            ) from None

    def slopes(self, slots: Slots, directions: Numbers) -> Numbers:
        """How every slot moves when these states or inputs move along each column of `directions`."""
        moved: Numbers = self._factors.solve(self._spread(slots, directions))
        return moved

    def gradients(self, slots: Slots, weights: Numbers) -> Numbers:
        """By the states, of the sums of `slots` that the columns of `weights` give."""
        gradients: Numbers = self._factors.solve(self._spread(slots, weights), "T")[self.states]
        return gradients

    def times(self, directions: Numbers) -> Numbers:
        """A times the directions."""
        return self.slopes(self.states, directions)[self.rates]

    def growth(self) -> tuple[float, float]:
        """The largest real part of an eigenvalue of A, and the largest magnitude."""
        eigenvalues = np.linalg.eigvals(self.times(np.eye(len(self.states))))
        return float(eigenvalues.real.max(initial=-np.inf)), float(np.abs(eigenvalues).max(initial=0))

    def solver(self, shift: complex = 0) -> Solver:
        """Solves with A - shift*I, or given "T" with its transpose. Raises RuntimeError if singular."""
        size, ones = (self._count, self._count), np.ones(len(self.states))
        rates = sparse.csc_array((ones, (self.states, self.rates)), shape=size)
        own = sparse.csc_array((ones, (self.states, self.states)), shape=size)
        factors = splu(sparse.csc_array(self._matrix - own + rates - shift * own))
        return lambda right, way="N": factors.solve(self._spread(self.states, right), way)[self.states]

    def inverse(self, span: float) -> Solver:
        """Solves with A. What an integrator in the model gathers is counted for the length of a run."""
        try:
            solve = self.solver()
            if np.abs(solve(np.cos(np.arange(len(self.states)))[:, None])).max() < 1e6 * span:
                return solve
        except RuntimeError:
            pass
        return self.solver(1 / span)

    def slowest(self, span: float) -> float:
        """The longest time constant, by inverse iteration."""
        solve, probe = self.inverse(span), np.cos(np.arange(len(self.states)))[:, None] + 1
        for _ in range(_INVERSE_ITERATIONS):
            probe = solve(probe / np.linalg.norm(probe)).real
        return float(np.linalg.norm(probe))

    def _spread(self, slots: Slots, columns: Numbers) -> Numbers:
        spread = np.zeros((self._count, columns.shape[1]), order="F")
        spread[slots] = columns
        return spread
