"""The master's plain fixed steps in C, a block at a time.

The loop saves no state between steps. When it meets an event, all instances go back to the start of the
block and repeat it up to that step, which the master then takes itself.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bridge.cosim.bus import Transfer
from bridge.cosim.master import Master
from bridge.cosim.member import Member
from bridge.simulate.fmi import native
from bridge.simulate.fmi.access import Access
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.instance import Floats
from bridge.simulate.fmi.log import DISCARD, address_of
from bridge.simulate.fmi.native import Operation
from bridge.simulate.recorder import Recorder


def is_covered(master: Master, recorded: Sequence[Access]) -> bool:
    """Whether the run is long, and needs only Co-Simulation and plain links of doubles."""
    if master.policy.experiment.span <= native.LEAST_STEPS * master.policy.step:
        return False
    stages = [stage for stage in master.flow.stages if isinstance(stage, Transfer)]
    if master.control or master.discrete or len(stages) < len(master.flow.stages):
        return False
    if not all(m.instance.interface == "cs" and m.instance.can_save and not m.feed for m in master.members):
        return False
    written = [batch for stage in stages for access in stage.writers for batch, _ in access.batches]
    read = [*recorded, *(access for stage in stages for access in stage.readers)]
    return all(batch.buffer.dtype == np.float64 for batch in written) and native.can_read(read)


class InnerLoop:
    def __init__(self, master: Master, recorded: Sequence[Access], recorder: Recorder) -> None:
        self._master, self._recorder = master, recorder
        self._instances = [member.instance for member in master.members]
        bus, trends = master.bus, master.trends
        scratch = [np.zeros(len(bus.links)) for _ in range(4)]
        _, self._ahead, self._planned, self._slopes = scratch
        self._last_step = np.zeros(1)
        self._state = (bus.values, trends.slopes, trends.latest, self._last_step)
        stepping = [operation for member in master.members for operation in self._advance(member)]
        # Until the exchange writes something, the outputs that were read after each step still hold.
        known = {number for member in master.members for number in member.outputs.floats}
        for stage in master.flow.stages:
            assert isinstance(stage, Transfer)
            stepping += [
                *self._fetch(stage.floats, bus.values, known),
                *native.writes(stage.writers, bus.values),
            ]
            known = set()
        links = [bus.values, bus.raw, bus.factors, bus.offsets, *self._state[1:], *scratch]
        self._program = native.Program(stepping, recorded, len(recorder.result.names) + 1, links)
        self.block_size = len(self._program.rows)

    def _advance(self, member: Member) -> Iterator[Operation]:
        instance = member.instance
        assert isinstance(instance, CoSimulation)
        inputs = self._master.bus.accesses(member.inputs, "target")
        if member.set_ramps:
            # The exchange has left the inputs at the values that the ramps start from.
            yield native.on_links(native.RAMP, member.inputs) | {"weights": member.is_known.astype(float)}
            orders = np.ones(len(member.inputs), np.int32) if instance.version == 2 else None
            for operation in native.accesses(native.WRITE, inputs, self._slopes):
                yield operation | {"function": address_of(instance.slope_function), "orders": orders}
        else:
            yield native.on_links(native.HOLD, member.inputs) | {"weights": member.weights}
            yield from native.writes(inputs, self._planned)
        yield native.step(instance)
        yield from self._fetch(member.outputs.floats, self._ahead, set())

    def _fetch(self, links: list[int], into: Floats, known: set[int]) -> Iterator[Operation]:
        bus = self._master.bus
        readers = bus.accesses([number for number in links if number not in known], "source")
        yield from native.accesses(native.READ, readers, bus.raw)
        yield native.on_links(native.CONVERT, links) | {"array": into}

    def run(self, points: Floats, due: NDArray[np.bool_]) -> int:
        """Step through `points` for as long as nothing happens, and return how many were reached."""
        master, resolution = self._master, self._master.policy.experiment.resolution
        count = int(np.searchsorted(points, min(each.next_event for each in self._instances) - resolution))
        is_even = all(each.time == master.time for each in self._instances)
        if not (count and is_even and points[0] - master.time > master.policy.step / 2):
            return 0
        times = np.concatenate([[master.time], points])
        self._last_step[0] = master.trends.last_step
        saved = [array.copy() for array in self._state]
        for instance in self._instances:
            instance.save()
        done = self._program.run(times, due, count)
        self._recorder.extend(self._program.rows[: int(due[:done].sum())])
        if done < count:
            self._repeat(times, due, done, saved)
        master.time, master.trends.last_step = float(times[done]), float(self._last_step[0])
        master.steps += done
        for instance in self._instances:
            instance.time = master.time
            instance.log.report_warnings()
        return done

    def _repeat(self, times: Floats, due: NDArray[np.bool_], count: int, saved: list[Floats]) -> None:
        operation, status = self._program.halt
        # An FMU that has failed may not be able to go back.
        if status > DISCARD:
            operation["owner"].time = float(times[count])
            operation["owner"].check(status, operation["name"])
        for array, copy in zip(self._state, saved, strict=True):
            array[:] = copy
        for instance in self._instances:
            instance.restore()
        if self._program.run(times, due, count) < count:
            culprit = self._program.halt[0].get("owner", self._instances[0])
            raise culprit.failure("it does not repeat its steps from a saved state")
