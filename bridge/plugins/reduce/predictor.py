"""The residual predictor within a reduced model: as an output, and as a correction.

The error e of the states obeys `der(e) = A e + R`, where R is the residual of the full equations at the
reduced solution. The predictor `-A⁻¹R` leaves out `der(e)`, so it holds only when two things are over. The
predictor must have stopped moving: its drift, `A⁻¹` times its derivative, is small beside it. And the
full model's slow modes, which the reduced one may lack, must have decayed since: that takes a delay.
"""

from dataclasses import replace

import numpy as np

from bridge.model import operators as op
from bridge.model.equations import When, WhenBranch
from bridge.model.formula import Formula, Numbers, Slots
from bridge.model.rewriting import with_formulas
from bridge.model.variables import Causality, Type, Variability
from bridge.plugins.reduce.closing import Closed
from bridge.plugins.reduce.dependence import continuous_slots
from bridge.plugins.reduce.rewriting import equation, with_slots

ESTIMATE, DELAY = "errorEstimate", "correctionDelay"

_DRIFT_SHARE = 0.1
_NOISE = 1e-4

_A, _B, _C, _D = map(op.placeholder, range(4))


class Predictor:
    def __init__(self, closed: Closed) -> None:
        training, projection = closed.training, closed.projection
        self._closed, rates = closed, projection.rates
        solve = training.linear.inverse(training.span)
        self._error: Numbers = -solve(projection.full_rates - projection.basis.v @ rates).real
        self._drift: Numbers = solve(self._error[:, : projection.order]).real @ rates
        outputs = training.subject.output_slots
        self._matrix = training.linear.slopes(training.states, self._error)[outputs]
        self._predicted = closed.declare("predicted", len(outputs), "Predicted errors", protected=True)
        closed.define(self._predicted, self._matrix, "The residual predictor")

    def add_estimate(self) -> str:
        """Returns the name of the new output."""
        closed = self._closed
        description = "The largest predicted error of an output; it holds near steady state"
        slot = closed.declare(ESTIMATE, None, description, causality=Causality.OUTPUT)
        largest = op.VMaxOver(op.Abs(_B), 1, len(self._predicted))
        closed.add(equation(_A, largest, [slot, self._predicted[None]]))
        return closed.model.slot_name(slot[0])

    def add_correction(self, delay: float) -> str:
        """Returns the name of the parameter that holds the delay."""
        closed, training = self._closed, self._closed.training
        outputs = training.subject.output_slots
        chosen = self._matrix.any(axis=1) & continuous_slots(closed.model)[outputs]
        raw = self._set_aside(outputs[chosen])
        parameter = {"variability": Variability.PARAMETER, "binding": np.array([delay]), "fixed": True}
        wait = closed.declare(DELAY, None, "The time at rest before the correction fades in", **parameter)
        weight = closed.declare("correctionWeight", None, "How much of the correction acts", protected=True)
        fading = op.If(_B, op.Max(0, op.Min(1, 4 * (op.TIME - _C - _D) / _D)), 0)
        closed.add(equation(_A, fading, [weight, *self._rest(), wait]))
        closed.add(equation(_A, _B + _C * _D, [outputs[chosen], raw, weight, self._predicted[chosen]]))
        return closed.model.slot_name(wait[0])

    def _rest(self) -> tuple[Slots, Slots]:
        """Whether the predictor stands still, and since when."""
        closed = self._closed
        size, drift = self._squared("errorSize", self._error), self._squared("errorDrift", self._drift)
        discrete = {"variability": Variability.DISCRETE, "protected": True}
        resting = closed.declare("atRest", None, "", type=Type.BOOLEAN, **discrete)
        since = closed.declare("atRestSince", None, "", **discrete)
        is_small = op.Less(_B, op.number(_DRIFT_SHARE) ** 2 * _C + op.number(_NOISE) ** 2)
        closed.add(equation(_A, is_small, [resting, drift, size]))
        branch = WhenBranch(
            (Formula(op.Initial()), Formula(_A, (resting,))), (equation(_A, op.TIME, [since]),)
        )
        section = replace(closed.model.section, whens=(*closed.model.section.whens, When((branch,))))
        closed.model = replace(closed.model, section=section)
        return resting, since

    def _set_aside(self, outputs: Slots) -> Slots:
        """New variables take their place in all equations, so that the correction feeds nothing back."""
        closed = self._closed
        start = closed.training.centre[outputs]
        raw = closed.declare(
            "uncorrected", len(outputs), "Outputs before correction", start=start, protected=True
        )
        new_slots = np.arange(closed.model.slot_count)
        new_slots[outputs] = raw
        closed.model = with_formulas(closed.model, lambda formula: with_slots(formula, new_slots))
        return raw

    def _squared(self, name: str, matrix: Numbers) -> Slots:
        """The squared length of a vector of scaled states, through a factor with a row for each term."""
        closed = self._closed
        factor = np.linalg.qr(matrix / closed.training.scale[:, None]).R
        parts = closed.declare(f"{name}Parts", len(factor), "", protected=True)
        closed.define(parts, factor, "")
        total = closed.declare(name, None, "", protected=True)
        closed.add(equation(_A, op.SumOver(_B**2, 1, len(parts)), [total, parts[None]]))
        return total
