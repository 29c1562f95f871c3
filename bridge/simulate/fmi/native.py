"""Co-Simulation steps in C, for the stretches of a run where nothing happens.

Python writes a list of operations on the instances that it has made, and native.c performs it for each step.
"""

from collections.abc import Iterator, Sequence
from ctypes import CDLL, addressof, c_ssize_t
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import BridgeError
from bridge.export.fmu.cache import cached_folder, digest
from bridge.simulate.fmi.access import Access, Batch, pointer
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.instance import Floats, Instance
from bridge.simulate.fmi.log import address_of
from bridge.simulate.rows import block_height
from bridge.toolchain import host_compiler

Operation = dict[str, Any]
"""Some of `_FIELDS`, and for an FMI call its `owner` and `name`. It keeps alive the arrays that C uses."""

READ, WRITE, CONVERT, RAMP, HOLD, STEP = range(6)

# Fewer steps than this take less time than finding or compiling the library.
LEAST_STEPS = 1000

_TYPES = tuple(map(np.dtype, ("float64", "int32", "int64", "bool")))
_FIELDS = (
    *("code", "version", "type", "function", "pending", "instance", "references", "reference_count"),
    *("buffer", "buffer_size", "orders", "count", "places", "index", "array", "weights"),
)
_LINK_ARRAYS = 11
_MOST_ROWS = 1024


@cache
def library() -> Any:
    """That of native.c, or None without a C compiler."""
    source = Path(__file__).with_suffix(".c")
    try:
        compiler = host_compiler()
        name = "native" + compiler.platform.suffix
        # Contraction would round differently from NumPy.
        flags = ["-std=c99", "-O2", "-ffp-contract=off", "-fPIC", "-shared", str(source), "-o", name]
        key = digest(compiler.identity, source.read_bytes())
        folder = cached_folder("steps", key, lambda folder: compiler.run(flags, folder))
        loaded = CDLL(str(folder / name))
    except (BridgeError, OSError):
        return None
    loaded.run_steps.restype, loaded.repeat_calls.restype = c_ssize_t, None
    return loaded


def can_read(read: Sequence[Access]) -> bool:
    """Whether the library is there, and knows all these types."""
    is_known = all(batch.buffer.dtype in _TYPES for access in read for batch, _ in access.batches)
    return is_known and library() is not None


class Program:
    def __init__(
        self, stepping: list[Operation], recorded: Sequence[Access], width: int, links: Sequence[Floats] = ()
    ) -> None:
        """`links` are the master's arrays, in the order of `program` in native.c."""
        self._operations = [*stepping, *accesses(READ, recorded, None)]
        self._table = np.array(
            [[_word(each.get(name)) for name in _FIELDS] for each in self._operations], np.intp
        )
        self._links = links or [np.zeros(1)] * _LINK_ARRAYS
        self.rows = np.empty((min(block_height(width), _MOST_ROWS), width))
        sizes = [len(stepping), len(self._operations), len(links[0]) if links else 0, width]
        self._header = np.array([_word(self._table), *sizes, *map(_word, self._links), 0, 0], np.intp)

    def run(self, times: Floats, due: NDArray[np.bool_], count: int) -> int:
        """Take up to `count` steps from `times[0]`, and return how many ended with nothing to report."""
        arguments = (pointer(times), pointer(due), c_ssize_t(count), pointer(self.rows))
        done: int = library().run_steps(pointer(self._header), *arguments)
        return done

    @property
    def halt(self) -> tuple[Operation, int]:
        """The operation that has ended a run early, and its FMI status."""
        return self._operations[self._header[-2]], max(0, int(self._header[-1]))


def _word(item: Any) -> int:
    return int(item.ctypes.data if isinstance(item, np.ndarray) else item or 0)


def on_links(code: int, links: Sequence[int]) -> Operation:
    return {"code": code, "count": len(links), "index": np.array(links, np.intp)}


def _call(code: int, instance: Instance, name: str) -> Operation:
    function = address_of(getattr(instance.library, f"fmi{instance.version}{name}"))
    call = {
        "code": code,
        "version": instance.version,
        "function": function,
        "instance": instance.handle.value,
    }
    return call | {"owner": instance, "name": name}


def step(instance: Instance) -> Operation:
    """Its results go where `CoSimulation.conclude_step` looks for them."""
    assert isinstance(instance, CoSimulation)
    pending = address_of(instance.library.mobridge_pending_event) if instance.stops_at_events else None
    results = {"buffer": addressof(instance.flags), "array": addressof(instance.reached)}
    return _call(STEP, instance, "DoStep") | results | {"pending": pending}


def accesses(code: int, chosen: Sequence[Access], array: Floats | None) -> Iterator[Operation]:
    for access in chosen:
        for batch, index in access.batches:
            places = range(index.start, index.stop) if isinstance(index, slice) else index.tolist()
            call = _call(code, access.instance, ("Get" if code == READ else "Set") + batch.type)
            yield on_links(code, places) | call | _buffers(batch) | {"array": array}


def writes(chosen: Sequence[Access], array: Floats) -> Iterator[Operation]:
    """A part of an array is written by reading the whole first."""
    for access in chosen:
        for batch, _ in access.batches:
            if batch.is_partial:
                yield _call(READ, access.instance, "Get" + batch.type) | _buffers(batch)
    yield from accesses(WRITE, chosen, array)


def _buffers(batch: Batch) -> Operation:
    return {
        "type": _TYPES.index(batch.buffer.dtype),
        "references": batch.references,
        "reference_count": len(batch.references),
        "buffer": batch.buffer,
        "buffer_size": len(batch.buffer),
        "places": np.array(batch.places, np.intp),
    }
