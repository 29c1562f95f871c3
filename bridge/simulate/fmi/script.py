"""The FMI calls of one run, noted so that C can repeat them for many.

A repetition holds only while each call answers as it did before. So runs may differ in any value that they
set or record, but not in the times of their events.
"""

import ctypes
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bridge.simulate.fmi import native
from bridge.simulate.fmi.access import Batch, Pointer, pointer
from bridge.simulate.fmi.co_simulation import CoSimulation
from bridge.simulate.fmi.log import address_of
from bridge.simulate.fmi.unpacked import UnpackedFmu

# As in native.c.
_MOST_WORDS = 7
_SIGNATURES = {(): 0, (1, 2): 1, (2, 3, 5): 2}
"""By the places of the arguments that are doubles."""
_CALL = np.dtype(
    [
        *((name, np.intp) for name in ("function", "signature", "status", "answer", "answer_size")),
        *((name, np.intp) for name in ("buffer", "stride")),
        ("words", np.intp, _MOST_WORDS),
        ("reals", float, 3),
    ]
)


class _Call(NamedTuple):
    function: int
    name: str
    arguments: list[float | int | bytes | Pointer]
    """Bytes are what a pointer has led to after the call. Only a `Pointer` to a `varying` buffer stays."""
    status: int


class _Notebook:
    """Stands for a library."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library = library
        self.calls: list[_Call] | None = None
        self.varying: set[int | None] = set()

    def __getattr__(self, name: str) -> Any:
        function = getattr(self._library, name)
        return function if name == "mobridge_statistics" else self._noting(name, function)

    def __getitem__(self, name: str) -> Callable[..., int]:
        return self._noting(name, self._library[name])

    def _noting(self, name: str, function: Any) -> Callable[..., int]:
        return partial(self._call, name, function, address_of(function))

    def _call(self, name: str, function: Any, address: int, *arguments: Any) -> int:
        status: int = function(*arguments)
        if self.calls is not None:
            self.calls.append(_Call(address, name, list(map(self._frozen, arguments)), status))
        return status

    def _frozen(self, argument: Any) -> Any:
        if isinstance(argument, Pointer):
            return argument if argument.value in self.varying else argument.array.tobytes()
        if hasattr(argument, "_obj") or isinstance(argument, ctypes.Array):
            return bytes(getattr(argument, "_obj", argument))
        return getattr(argument, "value", argument)


class NotedInstance(CoSimulation):
    def _instantiate(self, fmu: UnpackedFmu) -> int | None:
        handle = super()._instantiate(fmu)
        self.notebook = _Notebook(self.library)
        stand_in: Any = self.notebook
        self.library = stand_in
        return handle


class Script:
    def __init__(self, instance: NotedInstance, run: Callable[[], object], varying: list[Batch]) -> None:
        """`run` starts with a reset. `varying` has the batches whose buffers differ from run to run."""
        self._instance = instance
        notebook, calls = instance.notebook, list[_Call]()
        notebook.calls, notebook.varying = calls, {pointer(batch.buffer).value for batch in varying}
        try:
            run()
        finally:
            notebook.calls = None
        self._uses: dict[int | None, list[int]] = {address: [] for address in notebook.varying}
        memory = bytearray()
        self._calls = np.array([self._encoded(*each, memory) for each in enumerate(calls)], _CALL)
        self._expected = np.frombuffer(memory + bytes(8), np.uint8)
        self._memory = self._expected.copy()
        is_pointer = [[isinstance(word, bytes) for word in _words(call)] for call in calls]
        self._calls["words"] += np.array(is_pointer) * self._memory.ctypes.data

    def _encoded(self, number: int, call: _Call, memory: bytearray) -> tuple[object, ...]:
        """What its pointers lead to is appended to `memory`, and they become places in that."""
        first, buffer, words = len(memory), 0, _words(call)
        for place, word in enumerate(words):
            if isinstance(word, bytes):
                words[place] = len(memory)
                memory += word + bytes(-len(word) % 8)
            elif isinstance(word, Pointer):
                words[place], buffer = 0, place
                self._uses[word.value].append(number)
        reals = {place: value for place, value in enumerate(call.arguments) if isinstance(value, float)}
        answer_size = 0 if buffer or "Set" in call.name else len(memory) - first
        head = (call.function, _SIGNATURES[tuple(reals)], call.status, first, answer_size, buffer, 0)
        return *head, words, [*reals.values(), 0, 0, 0][:3]

    def uses(self, batch: Batch) -> int:
        """How many calls of a run get or set this varying batch."""
        return len(self._uses[pointer(batch.buffer).value])

    def repeat(self, buffers: Mapping[Batch, NDArray[Any]], runs: int) -> NDArray[np.bool_]:
        """Whether each run has gone as the noted one, and logged nothing.

        Each varying batch needs a contiguous array with a buffer for each run and each of its `uses`.
        """
        calls = self._calls
        for batch, array in buffers.items():
            numbers = self._uses[pointer(batch.buffer).value]
            places = array.ctypes.data + np.arange(len(numbers)) * batch.buffer.nbytes
            calls["words"][numbers, calls["buffer"][numbers]] = places
            calls["stride"][numbers] = len(numbers) * batch.buffer.nbytes
        has_held = np.zeros(runs, bool)
        script = (
            pointer(calls),
            ctypes.c_ssize_t(len(calls)),
            pointer(self._memory),
            pointer(self._expected),
        )
        messages = ctypes.byref(self._instance.log.count)
        native.library().repeat_calls(*script, messages, ctypes.c_ssize_t(runs), pointer(has_held))
        return has_held


def _words(call: _Call) -> list[Any]:
    words = [argument for argument in call.arguments if not isinstance(argument, float)]
    return words + [0] * (_MOST_WORDS - len(words))
