"""The residual predictor within a reduced model: as an output, and as a correction.

The error e of the states obeys `der(e) = A e + R`, where R is the residual of the full equations at the
reduced solution. So `e = -A⁻¹R + A⁻¹der(e)`. The predictor is the first term. The second, its drift, is
estimated too, and the correction acts only while the drift is small beside the predictor.
"""

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Numbers, Slots
from bridge.model.variables import Causality, Variability
from bridge.plugins.reduce.closing import Closed
from bridge.plugins.reduce.dependence import continuous_slots
from bridge.plugins.reduce.rewriting import equation, with_formulas, with_slots

ESTIMATE, GATE = "errorEstimate", "correctionGate"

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

    def add_correction(self, gate: float) -> str:
        """Returns the name of the parameter that holds the gate."""
        closed, training = self._closed, self._closed.training
        outputs = training.subject.output_slots
        chosen = self._matrix.any(axis=1) & continuous_slots(closed.model)[outputs]
        raw = self._set_aside(outputs[chosen])
        description = "The correction acts while its drift is below this share of it; 0 switches it off"
        limit = closed.declare(
            GATE, None, description, variability=Variability.PARAMETER, binding=np.array([gate]), fixed=True
        )
        size, drift = self._squared("errorSize", self._error), self._squared("errorDrift", self._drift)
        weight = closed.declare("correctionWeight", None, "How much of the correction acts", protected=True)
        fading = op.If(op.NoEvent(op.Less(_B, _D**2 * _C)), op.Min(1, 2 - 2 * _B / (_D**2 * _C)), 0)
        closed.add(
            equation(_A, fading, [weight, drift, size, limit]),
            equation(
                _A, _B + _C * _D, [outputs[chosen], raw, weight, self._predicted[chosen]], "The correction"
            ),
        )
        return closed.model.slot_name(limit[0])

    def _set_aside(self, outputs: Slots) -> Slots:
        """New variables take the place of these in all equations, so that the correction feeds nothing back."""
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
        """The squared length of a vector of scaled states, through a factor with as few rows as there are terms."""
        closed = self._closed
        factor = np.linalg.qr(matrix / closed.training.scale[:, None], mode="r")
        parts = closed.declare(f"{name}Parts", len(factor), "", protected=True)
        closed.define(parts, factor, "")
        total = closed.declare(name, None, "", protected=True)
        closed.add(equation(_A, op.SumOver(_B**2, 1, len(parts)), [total, parts[None]]))
        return total
