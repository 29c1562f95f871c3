"""Quick runs on one instance, which is reset for each. Making one costs more than such a run.

The calls are those of `simulate_fmu`, made by the same `Stepper` or repeated from a script of them, so
the results are identical.
"""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import BridgeError
from bridge.simulate.fmi import native
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.interfaces import choose_interface
from bridge.simulate.fmi.script import NotedInstance, Script
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.limits import Limits
from bridge.simulate.rows import Floats
from bridge.simulate.run import Plan, RunOptions, plan_run
from bridge.simulate.sweep.rig import Rig

_MOST_NUMBERS = 1 << 20
_LONGEST_SCRIPT = 20_000
# A repetition that misses is wasted, so they end when this many more have missed than not.
_MISSES_ALLOWED = 4


class Rerun:
    """It gives up a run that has anything to report, so that the message is that of a run on its own."""

    def __init__(self, fmu: UnpackedFmu, plan: Plan, varied: list[str]) -> None:
        self._fmu, self._plan, self._varied = fmu, plan, varied
        description = plan.settings.description
        self._rig = Rig(CoSimulation(fmu, description.model_name, description), plan, varied)
        self._limits = Limits(plan.recorded, plan.experiment.tolerance)
        self._noted: tuple[Rig, Script] | None = None
        steps = len(self._rig.points) + (len(plan.course.knots_in_run) if plan.course else 0)
        # FMI 3 reads a whole array for one element of it.
        numbers = steps * sum(len(batch.buffer) for batch in self._rig.varying)
        may_repeat = steps <= _LONGEST_SCRIPT and numbers <= 2 * _MOST_NUMBERS and native.library()
        self._patience = _MISSES_ALLOWED if may_repeat else 0

    @classmethod
    def of(cls, fmu: UnpackedFmu, options: RunOptions, varied: list[str]) -> Self | None:
        """Only for our own FMUs, as others often keep some state through a reset."""
        plan = plan_run(fmu, options)
        has_ramps = plan.course is not None and bool(plan.course.ramps.any())
        size = plan.experiment.span / plan.experiment.interval * (len(plan.recorded) + 1)
        is_covered = (
            choose_interface(fmu, options.get("interface"), has_ramps) == "cs"
            and hasattr(fmu.library("cs"), "mobridge_statistics")
            and not plan.settings.structural
            and size <= _MOST_NUMBERS
        )
        return cls(fmu, plan, varied) if is_covered else None

    def close(self) -> None:
        self._rig.instance.close()
        if self._noted:
            self._noted[0].instance.close()

    def rows(self, values: Floats) -> Floats | None:
        """The rows of a run that may take any course. They are valid until the next."""
        rows = _quiet_run(self._rig, values, in_c=True)
        return rows if rows is not None and self._are_sound(rows[None])[0] else None

    def repeat(self, runs: Floats) -> tuple[NDArray[np.intp], Floats]:
        """The places of the runs that take the same course as the first, and a block of rows for each."""
        if self._patience > 0 and not self._noted:
            self._note(runs[0])
        if self._patience <= 0 or not self._noted:
            return np.empty(0, np.intp), np.empty((0, 0, 0))
        rig, script = self._noted
        buffers = {}
        for batch in rig.varying:
            buffers[batch] = np.empty((len(runs), script.uses(batch), len(batch.buffer)), batch.buffer.dtype)
        for setter in rig.setters:
            setter.fill(buffers, runs)
        has_held = script.repeat(buffers, len(runs))
        self._patience += 2 * int(has_held.sum()) - len(runs)
        block = rig.blocks(buffers, len(runs))
        has_held[has_held] = self._are_sound(block[has_held])
        return np.flatnonzero(has_held), block[has_held]

    def _note(self, values: Floats) -> None:
        description = self._plan.settings.description
        instance = NotedInstance(self._fmu, description.model_name, description)
        rig, rows = Rig(instance, self._plan, self._varied), []
        script = Script(instance, lambda: rows.append(_quiet_run(rig, values, in_c=False)), rig.varying)
        if rows[0] is not None and rig.can_fill:
            self._noted = rig, script
        else:
            self._patience -= 1
            instance.close()

    def _are_sound(self, block: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(block).all(axis=(1, 2)) & ~self._limits.outside(block).any(axis=(1, 2)))


def _quiet_run(rig: Rig, values: Floats, in_c: bool) -> Floats | None:
    try:
        rows = rig.run(values, in_c)
    except BridgeError:
        return None
    return None if rig.instance.log.lines else rows
