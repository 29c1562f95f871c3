"""A component while it runs: its instance, and the course of its inputs during a step."""

from collections.abc import Collection

import numpy as np

from bridge.cosim.bus import Bus, Transfer
from bridge.cosim.parts import Part
from bridge.simulate.feed import Feed
from bridge.simulate.fmi.access import index_of
from bridge.simulate.fmi.instance import Floats


class Member:
    """Inputs from members that have stepped already are interpolated; the others are extrapolated.

    An FMU that only holds its inputs gets the mean over the step where that is known. An input that feeds
    through gets its value at the end instead, so that an FMU which updates only in a step adds no lag.
    """

    def __init__(
        self,
        part: Part,
        bus: Bus,
        feed: Feed | None,
        earlier: Collection[Part],
        direct: Collection[int],
        extrapolate: bool,
    ) -> None:
        """`earlier` are the parts that step before this one, and `direct` the links that feed through."""
        self.instance = bus.instances[part]
        self.feed = feed
        self.is_pending = False
        """Whether it stands just before an event of its own."""
        self._bus = bus
        links = [(number, link) for number, link in enumerate(bus.links) if link.is_continuous]
        self.inputs = [number for number, link in links if link.target.part is part]
        self._index = index_of(self.inputs)
        self._inputs = Transfer(bus, self.inputs)
        self.outputs = Transfer(
            bus,
            [n for n, link in links if link.source.part is part and link.target.part not in (part, *earlier)],
        )
        """The links that later members need."""
        self.is_known = np.array([bus.links[number].source.part in earlier for number in self.inputs], bool)
        self.weights = np.array([1.0 if number in direct else 0.5 for number in self.inputs]) * self.is_known
        if self.instance.interface == "me":
            self.weights[:] = 0
        self._planned = np.zeros(len(self.inputs))
        variables = [bus.links[number].target.variable for number in self.inputs]
        self.set_ramps = self.instance.ramp_setter(variables) if variables and extrapolate else None

    def advance(self, start: float, target: float, before: Floats, ahead: Floats, trends: Floats) -> None:
        """`before` has the links' values at `start`, and `ahead` collects those at `target`."""
        instance = self.instance
        if self.feed:
            self.feed.depart(target)
        if self.inputs:
            values, change = before[self._index], ahead[self._index] - before[self._index]
            if self.set_ramps:
                slopes = np.where(self.is_known, change / (target - start), trends[self._index])
                self.set_ramps(values + slopes * (instance.time - start), slopes)
                self._planned = values + slopes * (target - start)
            else:
                self._planned = values + self.weights * change
                self._inputs.write(self._planned)
        self.is_pending = instance.step(target, target)
        if self.feed and not self.is_pending and not instance.terminated:
            self.feed.arrive()
        if self.outputs.floats:
            ahead[self.outputs.index] = self.outputs.checked(self.outputs.read())

    def accept_inputs(self) -> bool:
        """Tell Model Exchange if its inputs have been moved off their course. True if that is an event."""
        if self.instance.interface == "cs":
            return False
        values = self._bus.values[self._index]
        return (
            bool((np.abs(values - self._planned) > 1e-13 * np.abs(values)).any())
            and self.instance.accept_inputs()
        )

    def handle_own_event(self) -> None:
        self.instance.enter_event()
        self.instance.settle()
        self.instance.leave_event()
        self.is_pending = False
