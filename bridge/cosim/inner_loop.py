"""Plain fixed steps in C, a block at a time, over the instances that the master has made.

The loop saves no state between steps. When it meets an event, all instances go back to the start of the
block and repeat it up to that step, which the master then takes itself.
"""

from collections.abc import Iterator, Sequence
from ctypes import CDLL, c_ssize_t
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.cosim.bus import Transfer
from bridge.cosim.master import Master
from bridge.cosim.member import Member
from bridge.diagnostics import BridgeError
from bridge.export.fmu.cache import cached_folder, digest
from bridge.simulate.fmi.access import Access, Batch, pointer
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.instance import Floats, Instance
from bridge.simulate.fmi.log import DISCARD, address_of
from bridge.simulate.recorder import Recorder
from bridge.simulate.rows import block_height
from bridge.toolchain import host_compiler

_READ, _WRITE, _CONVERT, _RAMP, _HOLD, _STEP = range(6)
_TYPES = ("float64", "int32", "int64", "bool")
_FIELDS = (
    *("code", "version", "type", "function", "pending", "instance", "references", "reference_count"),
    *("buffer", "buffer_size", "orders", "count", "places", "index", "array", "weights"),
)
_MOST_STEPS = 1024


@cache
def _run_steps() -> Any:
    """None without a C compiler."""
    source = Path(__file__).with_suffix(".c")
    try:
        compiler = host_compiler()
        name = "inner_loop" + compiler.platform.suffix
        # Contraction would round differently from NumPy.
        flags = ["-std=c99", "-O2", "-ffp-contract=off", "-fPIC", "-shared", str(source), "-o", name]
        key = digest(compiler.identity, source.read_bytes())
        function = CDLL(
            str(cached_folder("master", key, lambda folder: compiler.run(flags, folder)) / name)
        ).run_steps
    except (BridgeError, OSError):
        return None
    function.restype = c_ssize_t
    return function


def is_covered(master: Master, recorded: Sequence[Access]) -> bool:
    """Whether the system needs only what the loop does: Co-Simulation, and plain links of doubles."""
    stages = [stage for stage in master.flow.stages if isinstance(stage, Transfer)]
    if master.control or master.discrete or len(stages) < len(master.flow.stages):
        return False
    if not all(m.instance.interface == "cs" and m.instance.can_save and not m.feed for m in master.members):
        return False
    written = [batch for stage in stages for access in stage.writers for batch, _ in access.batches]
    read = [*recorded, *(access for stage in stages for access in stage.readers)]
    return (
        all(batch.buffer.dtype == np.float64 for batch in written)
        and all(batch.buffer.dtype.name in _TYPES for access in read for batch, _ in access.batches)
        and _run_steps() is not None
    )


class InnerLoop:
    def __init__(self, master: Master, recorded: Sequence[Access], recorder: Recorder) -> None:
        self._master, self._recorder = master, recorder
        self._instances = [member.instance for member in master.members]
        bus, trends = master.bus, master.trends
        self._before, self._ahead, self._planned, self._slopes = (np.zeros(len(bus.links)) for _ in range(4))
        self._last_step = np.zeros(1)
        self._state = (bus.values, trends.slopes, trends.latest, self._last_step)
        stepping = [operation for member in master.members for operation in self._advance(member)]
        # Until the exchange writes something, the outputs that were read after each step still hold.
        known = {number for member in master.members for number in member.outputs.floats}
        for stage in master.flow.stages:
            assert isinstance(stage, Transfer)
            stepping += [*self._fetch(stage.floats, bus.values, known), *_writes(stage.writers, bus.values)]
            known = set()
        # The operations also keep alive the arrays that the table points to.
        self._operations = [*stepping, *_accesses(_READ, recorded, None)]
        self._table = np.array(
            [[_word(each.get(name)) for name in _FIELDS] for each in self._operations], np.intp
        )
        width = len(recorder.result.names) + 1
        self._rows = np.empty((min(block_height(width), _MOST_STEPS), width))
        self.block_size = len(self._rows)
        header = [self._table, len(stepping), len(self._operations), len(bus.links), width]
        header += [
            bus.values,
            bus.raw,
            bus.factors,
            bus.offsets,
            trends.slopes,
            trends.latest,
            self._last_step,
        ]
        header += [self._before, self._ahead, self._planned, self._slopes, 0, 0]
        self._program = np.array([_word(item) for item in header], np.intp)

    def _advance(self, member: Member) -> Iterator[dict[str, Any]]:
        instance = member.instance
        assert isinstance(instance, CoSimulation)
        inputs = self._master.bus.accesses(member.inputs, "target")
        if member.set_ramps:
            # The exchange has left the inputs at the values that the ramps start from.
            yield _on_links(_RAMP, member.inputs) | {"weights": member.is_known.astype(float)}
            for operation in _accesses(_WRITE, inputs, self._slopes):
                operation["function"] = address_of(instance.slope_function)
                yield operation | {
                    "orders": np.ones(len(member.inputs), np.int32) if instance.version == 2 else None
                }
        else:
            yield _on_links(_HOLD, member.inputs) | {"weights": member.weights}
            yield from _writes(inputs, self._planned)
        pending = address_of(instance.library.mobridge_pending_event) if instance.stops_at_events else None
        yield _call(_STEP, instance, "DoStep") | {"pending": pending}
        yield from self._fetch(member.outputs.floats, self._ahead, set())

    def _fetch(self, links: list[int], into: Floats, known: set[int]) -> Iterator[dict[str, Any]]:
        bus = self._master.bus
        yield from _accesses(_READ, bus.accesses([n for n in links if n not in known], "source"), bus.raw)
        yield _on_links(_CONVERT, links) | {"array": into}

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
        done = self._steps(times, due, count)
        self._recorder.extend(self._rows[: int(due[:done].sum())])
        if done < count:
            self._raise_errors(float(times[done]))
            for array, copy in zip(self._state, saved, strict=True):
                array[:] = copy
            for instance in self._instances:
                instance.restore()
            if self._steps(times, due, done) < done:
                raise (
                    self._operations[self._program[-2]]
                    .get("owner", self._instances[0])
                    .failure("it does not repeat its steps from a saved state")
                )
        master.time, master.trends.last_step = float(times[done]), float(self._last_step[0])
        master.steps += done
        for instance in self._instances:
            instance.time = master.time
            instance.log.report_warnings()
        return done

    def _steps(self, times: Floats, due: NDArray[np.bool_], count: int) -> int:
        done: int = _run_steps()(
            pointer(self._program), pointer(times), pointer(due), c_ssize_t(count), pointer(self._rows)
        )
        return done

    def _raise_errors(self, time: float) -> None:
        """An FMU that has failed may not be able to go back."""
        operation, status = self._operations[self._program[-2]], int(self._program[-1])
        if status > DISCARD:
            operation["owner"].time = time
            operation["owner"].check(status, operation["name"])


def _word(item: Any) -> int:
    return int(item.ctypes.data if isinstance(item, np.ndarray) else item or 0)


def _on_links(code: int, links: Sequence[int]) -> dict[str, Any]:
    return {"code": code, "count": len(links), "index": np.array(links, np.intp)}


def _call(code: int, instance: Instance, name: str) -> dict[str, Any]:
    function = address_of(instance.library[f"fmi{instance.version}{name}"])
    fields = {
        "code": code,
        "version": instance.version,
        "function": function,
        "instance": instance.handle.value,
    }
    return fields | {"owner": instance, "name": name}


def _accesses(code: int, accesses: Sequence[Access], array: Floats | None) -> Iterator[dict[str, Any]]:
    for access in accesses:
        for batch, index in access.batches:
            places = range(index.start, index.stop) if isinstance(index, slice) else index.tolist()
            name = ("Get" if code == _READ else "Set") + batch.type
            yield (
                _on_links(code, places)
                | _call(code, access.instance, name)
                | _buffers(batch)
                | {"array": array}
            )


def _writes(accesses: Sequence[Access], array: Floats) -> Iterator[dict[str, Any]]:
    """A part of an array is written by reading the whole first."""
    for access in accesses:
        for batch, _ in access.batches:
            if batch.is_partial:
                yield _call(_READ, access.instance, "Get" + batch.type) | _buffers(batch)
    yield from _accesses(_WRITE, accesses, array)


def _buffers(batch: Batch) -> dict[str, Any]:
    return {
        "type": _TYPES.index(batch.buffer.dtype.name),
        "references": batch.references,
        "reference_count": len(batch.references),
        "buffer": batch.buffer,
        "buffer_size": len(batch.buffer),
        "places": np.array(batch.places, np.intp),
    }
