"""Making every input equal its source, at one instant."""

from collections.abc import Sequence

import numpy as np

from bridge.cosim.bus import Bus, Transfer
from bridge.cosim.loops import Loop
from bridge.cosim.ordering import plan_stages

_UNCHANGED = 1e-9


class Exchange:
    def __init__(self, bus: Bus, numbers: Sequence[int], is_initial: bool = False) -> None:
        self._bus = bus
        self.stages = [
            (Loop if stage.is_loop else Transfer)(bus, stage.links)
            for stage in plan_stages(bus.links, numbers, is_initial)
        ]

    def run(self) -> None:
        for stage in self.stages:
            stage.run()

    def changes(self) -> list[int]:
        """Run, and return the links whose values have changed by more than rounding."""
        bus = self._bus
        values, exact = bus.values.copy(), dict(bus.exact)
        self.run()
        moved = np.abs(bus.values - values) > _UNCHANGED * np.maximum(np.abs(values), bus.nominals)
        return [
            *np.flatnonzero(moved).tolist(),
            *(key for key in bus.exact if bus.exact[key] != exact.get(key)),
        ]
