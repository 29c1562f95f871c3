"""Where the rows of a result are kept."""

import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import UsageError

Floats = NDArray[np.float64]

_BLOCK_BYTES = 2**20


def block_height(width: int) -> int:
    return max(4, min(4096, _BLOCK_BYTES // (8 * width)))


class Rows:
    """Rows in memory."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.count = 0
        self._blocks: list[Floats] = []

    def append(self, block: Floats) -> None:
        self._blocks.append(block.copy())
        self.count += len(block)

    def blocks(self) -> Iterator[Floats]:
        height = block_height(self.width)
        for block in self._blocks:
            yield from (block[first : first + height] for first in range(0, len(block), height))

    def array(self) -> Floats:
        if len(self._blocks) != 1:
            self._blocks = [np.concatenate([np.zeros((0, self.width)), *self._blocks])]
        return self._blocks[0]


class SpooledRows(Rows):
    """Rows in a nameless file in `folder`, so that a long run needs no more memory than a short one."""

    def __init__(self, width: int, folder: Path) -> None:
        super().__init__(width)
        self._folder = folder
        try:
            self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._refusal(error) from None
        weakref.finalize(self, self._file.close)

    def append(self, block: Floats) -> None:
        data = memoryview(block.tobytes())
        try:
            self._file.seek(8 * self.width * self.count)
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise self._refusal(error) from None
        self.count += len(block)

    def blocks(self) -> Iterator[Floats]:
        height = block_height(self.width)
        for first in range(0, self.count, height):
            self._file.seek(8 * self.width * first)
            yield np.fromfile(self._file, count=self.width * min(height, self.count - first)).reshape(
                -1, self.width
            )

    def array(self) -> Floats:
        if not self.count:
            return super().array()
        return np.asarray(np.memmap(self._file, np.float64, "r", shape=(self.count, self.width)))

    def _refusal(self, error: OSError) -> UsageError:
        return UsageError(f"cannot write in {self._folder}: {error.strerror}")
