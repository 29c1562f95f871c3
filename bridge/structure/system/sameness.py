"""A run-time test that two values agree."""

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Slots
from bridge.model.variables import Variability
from bridge.structure.system.equations import Equations, Role

SAME = 1e-5
"""Values that differ by less than this share of their size agree: the integrator errs as much."""


def sameness(store: Equations, values: Slots, references: Slots) -> Slots:
    """Equations for new slots that are 1 where the values agree with the references."""
    slots = store.slots
    holds = slots.add(len(values), variability=Variability.DISCRETE, real=False, boolean=True, value=1.0)
    flag, value, reference, nominal = map(op.placeholder, range(4))
    table = np.column_stack([holds, values, references, slots.constants(slots.nominal[values])])
    close = op.LessEqual(op.Abs(value - reference), op.number(SAME) * (op.Abs(reference) + nominal))
    return store.add(flag - close, table, role=Role.HELD)
