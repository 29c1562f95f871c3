"""Sequences of 64-bit values as runs of equal differences, so that a regular table takes a few bytes.

`fmu_templates/runtime/program.c` unpacks them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bridge.model.formula import Slots

_VARINT_BYTES = 10
_LONG_ARRAY = 64
_WORDS_TO_A_LINE = 5


@dataclass(frozen=True, slots=True)
class Packed:
    count: int
    data: bytes

    def lines(self) -> list[str]:
        """The initialisers of a C array of 64-bit words."""
        words = list(map(hex, np.frombuffer(self.data + bytes(8 - len(self.data) % 8), "<u8").tolist()))
        return [", ".join(words[k : k + _WORDS_TO_A_LINE]) for k in range(0, len(words), _WORDS_TO_A_LINE)]


class Stream:
    """Gathers numbers, and lists that start with their length."""

    def __init__(self) -> None:
        self._pieces: list[Slots] = []
        self._loose: list[int] = []

    def numbers(self, *numbers: int) -> None:
        self._loose += numbers

    def lists(self, *lists: ArrayLike) -> None:
        for items in lists:
            flat = np.asarray(items, np.int64).ravel()
            self._loose.append(len(flat))
            if len(flat) < _LONG_ARRAY:
                self._loose += flat.tolist()
            else:
                self._pieces += [np.array(self._loose, np.int64), flat]
                self._loose = []

    def pieces(self) -> list[Slots]:
        return [*self._pieces, np.array(self._loose, np.int64)]


def pack(pieces: Sequence[Slots]) -> Packed:
    chunks, last = [], np.zeros(1, np.int64)
    for piece in filter(len, pieces):
        differences = np.diff(piece, prepend=last)
        starts = np.flatnonzero(np.append(True, differences[1:] != differences[:-1]))
        steps = differences[starts]
        runs = np.column_stack([(steps << 1) ^ (steps >> 63), np.diff(starts, append=len(piece))])
        chunks.append(runs.ravel())
        last = piece[-1:]
    return Packed(sum(map(len, pieces)), _varints(np.concatenate(chunks).view(np.uint64)))


def _varints(values: NDArray[np.uint64]) -> bytes:
    """Seven bits to a byte, lowest first; the top bit says that more follow."""
    lengths = 1 + sum((values >> np.uint64(7 * k) != 0).astype(np.int64) for k in range(1, _VARINT_BYTES))
    starts = np.cumsum(lengths) - lengths
    data = np.empty(int(np.sum(lengths)), np.uint8)
    for k in range(_VARINT_BYTES):
        data[starts + k] = (values & np.uint64(127)).astype(np.uint8) | (values > 127).astype(np.uint8) << 7
        starts, values = starts[values > 127], values[values > 127] >> np.uint64(7)
    return data.tobytes()


class Text:
    """All strings in one block of bytes. The compiler sees only numbers, so no name needs escaping."""

    def __init__(self) -> None:
        self._data = bytearray()
        self._places: dict[str, int] = {}

    def place(self, text: str) -> int:
        if text not in self._places:
            self._places[text] = len(self._data)
            self._data += text.replace("\0", " ").encode(errors="replace") + b"\0"
        return self._places[text]

    def packed(self) -> Packed:
        self.place("")
        return Packed(len(self._data), bytes(self._data))
