"""A run whose order follows the residual predictor.

The predictor needs the full residual and Jacobian here, so such a run is for finding the order that each
phase of a run needs, not for speed.
"""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits

from bridge.diagnostics import ModelError, SimulationError, warn
from bridge.model.formula import Numbers
from bridge.plugins.reduce import scenarios
from bridge.plugins.reduce.bases import Basis
from bridge.plugins.reduce.dynamics import evaluate
from bridge.plugins.reduce.linearisation import Linearisation
from bridge.plugins.reduce.predictor import ESTIMATE
from bridge.plugins.reduce.request import require_positive
from bridge.plugins.reduce.search import HIGHEST_ORDER, Search
from bridge.plugins.reduce.training import Training
from bridge.simulate.formats import Column
from bridge.simulate.inputs import InputSource
from bridge.simulate.result import Result
from bridge.simulate.rows import Rows

# The order falls only where the lower one keeps this share of the tolerance, or it would rise again at once.
_HYSTERESIS = 0.5


def simulate_adaptive(
    search: Search, tolerance: float, inputs: InputSource | None, stop: float | None
) -> Result:
    require_positive("the tolerance", tolerance)
    training = search.training
    subject = training.subject
    if len(subject.program.delays) or len(subject.program.discrete) or len(training.opened.held):
        raise ModelError(
            "the order cannot adapt in a model with delays, events or modes",
            subject.model.position,
            "Simulate the reduced model of a fixed order, with `estimate=True`.",
        )
    scenario = scenarios.single(inputs, subject.description, stop)
    basis = search.bases.widest(HIGHEST_ORDER)
    with threadpool_limits(1):
        table = _AdaptiveRun(training, basis, scenario, tolerance).rows()
    if (worst := table[:, -1].max()) > tolerance:
        warn(f"even with all {basis.v.shape[1]} trained directions the predicted error reaches {worst:.3g}")
    rows = Rows(table.shape[1])
    rows.append(table)
    columns = [*map(Column, subject.outputs), Column("order", is_whole=True), Column(ESTIMATE)]
    return Result(columns, rows, subject.model.name)


class _AdaptiveRun:
    """The POD basis is nested, so the order is the length of z."""

    def __init__(
        self, training: Training, basis: Basis, scenario: scenarios.Scenario, tolerance: float
    ) -> None:
        self._training, self._basis, self._scenario, self._tolerance = training, basis, scenario, tolerance
        self._subject, self._program = training.subject, training.subject.program
        (start,) = self._subject.runs([scenarios.only_start(scenario)])
        self._v = self._subject.point(start, -1)[:, None]
        self._origin = self._v[training.states, 0]
        table = scenario.inputs or {"time": np.array([scenario.experiment.start])}
        self._knots = table["time"]
        names = self._subject.slot_names
        self._signals = {slot: table[names[slot]] for slot in training.inputs if names[slot] in table}

    def rows(self) -> Numbers:
        experiment = self._scenario.experiment
        inside = self._knots[(self._knots > experiment.start) & (self._knots < experiment.stop)]
        times = np.union1d([experiment.start, *experiment.grid()], inside)
        z = np.zeros(1)
        rows = [self._row(times[0], times[0], z)]
        rows[0][-1] = 0
        for begin, end in pairwise(times):
            z = self._lowered(begin, z)
            while self._can_rise(z) and self._row(begin, begin, z)[-1] > self._tolerance:
                z = np.append(z, 0.0)
            while True:
                reached = self._integrated(begin, end, z)
                row = self._row(begin, end, reached)
                if row[-1] <= self._tolerance or not self._can_rise(z):
                    break
                z = np.append(z, 0.0)
            z = reached
            rows.append(row)
        return np.array(rows)

    def _can_rise(self, z: Numbers) -> bool:
        return bool(len(z) < self._basis.v.shape[1])

    def _lowered(self, time: float, z: Numbers) -> Numbers:
        """Without the last state, if neither the outputs nor the predictor would miss it."""
        if len(z) > 1:
            now, lower = self._row(time, time, z), self._row(time, time, z[:-1])
            if max(np.abs(now - lower)[1:-2].max(), lower[-1]) <= _HYSTERESIS * self._tolerance:
                return z[:-1]
        return z

    def _rates(self, since: float, time: float, z: Numbers) -> Numbers:
        """Of all states, with the inputs on the piece of their table that holds just after `since`."""
        v, knots = self._v, self._knots
        after = int(np.searchsorted(knots, since, "right"))
        piece = slice(max(after - 1, 0), after + 1)
        for slot, values in self._signals.items():
            v[slot] = np.interp(time, knots[piece], values[piece])
        v[self._program.time] = time
        v[self._training.states, 0] = self._origin + self._basis.v[:, : len(z)] @ z
        evaluate(self._program, v)
        rates: Numbers = v[self._training.linear.rates, 0]
        if not np.isfinite(rates).all():
            raise SimulationError(f"at time {time:g} the equations have no finite value with {len(z)} states")
        return rates

    def _integrated(self, begin: float, end: float, z: Numbers) -> Numbers:
        w = self._basis.w[:, : len(z)]
        solution = solve_ivp(
            lambda time, y: w.T @ self._rates(begin, time, y), (begin, end), z, "LSODA", rtol=1e-6, atol=1e-8
        )
        if not solution.success:
            raise SimulationError(f"the adaptive run fails at time {solution.t[-1]:g}: {solution.message}")
        reached: Numbers = solution.y[:, -1]
        return reached

    def _row(self, since: float, time: float, z: Numbers) -> Numbers:
        """The time, the outputs, the order, and the largest predicted error of an output."""
        training, outputs = self._training, self._subject.output_slots
        rates = self._rates(since, time, z)
        residual = rates - self._basis.v[:, : len(z)] @ (self._basis.w[:, : len(z)].T @ rates)
        linear = Linearisation(self._program, self._v[:, 0], training.states)
        error = linear.inverse(training.span)(residual[:, None]).real
        estimate = np.abs(linear.slopes(training.states, error)[outputs]).max()
        return np.array([time, *self._v[outputs, 0], len(z), estimate])
