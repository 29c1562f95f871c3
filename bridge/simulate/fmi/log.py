"""The messages of an FMU instance: warnings go to the user, and the latest lines explain a failure."""

import weakref
from collections import deque
from ctypes import byref, c_int, c_void_p, cast
from itertools import count
from typing import Any

import fmpy
from fmpy import fmi2, fmi3
from fmpy.fmi1 import printLogMessage

from bridge.diagnostics import warn

WARNING, DISCARD, ERROR, FATAL = 1, 2, 3, 4

_MOST_WARNINGS = 20
_KEPT_LINES = 12
_keys = count(1)
_logs: "weakref.WeakValueDictionary[int, Log]" = weakref.WeakValueDictionary()


class Log:
    def __init__(self, name: str) -> None:
        self.name = name
        self.key = next(_keys)
        """What the FMU hands back with each message, as its environment pointer."""
        self.lines: deque[str] = deque(maxlen=_KEPT_LINES)
        self.count = c_int()
        """Of all messages so far, where native code can see it."""
        self._warnings: list[str] = []
        self._reported = 0
        _logs[self.key] = self

    def clear(self) -> None:
        self.lines.clear()
        self._warnings.clear()
        self._reported = 0

    def add(self, status: int, message: bytes | None) -> None:
        text = (message or b"").decode(errors="replace").strip()
        self.count.value += 1
        if text not in self.lines:
            self.lines.append(text)
        if status == WARNING and len(self._warnings) <= _MOST_WARNINGS and text not in self._warnings:
            self._warnings.append(text)

    def report_warnings(self) -> None:
        """Warn now: inside a callback, a warning that a filter turns into an error would be lost."""
        while self._reported < len(self._warnings):
            text = self._warnings[self._reported]
            self._reported += 1
            warn(f"{self.name}: {text if self._reported <= _MOST_WARNINGS else 'more warnings follow'}")

    def callbacks_2(self) -> Any:
        callbacks = fmi2.fmi2CallbackFunctions(
            logger=_LOGGER_2,
            allocateMemory=fmi2.fmi2CallbackAllocateMemoryTYPE(address_of(fmpy.calloc)),
            freeMemory=fmi2.fmi2CallbackFreeMemoryTYPE(address_of(fmpy.free)),
            componentEnvironment=self.key,
        )
        # FMI 2 messages are printf formats, which only FMPy's native proxy can fill in.
        if hasattr(fmi2, "addLoggerProxy"):
            fmi2.addLoggerProxy(byref(callbacks))
        return callbacks


def _receive_2(key: int | None, name: bytes | None, status: int, category: bytes, message: bytes) -> None:
    # The proxy has one target for the whole process, so this also gets the messages of FMPy's own instances.
    if log := _logs.get(key or 0):
        log.add(status, message)
    else:
        printLogMessage(key, name, status, category, message)


def _receive_3(key: int | None, status: int, _category: bytes, message: bytes) -> None:
    if log := _logs.get(key or 0):
        log.add(status, message)


_LOGGER_2 = fmi2.fmi2CallbackLoggerTYPE(_receive_2)
LOGGER_3 = fmi3.fmi3LogMessageCallback(_receive_3)


def address_of(function: Any) -> int:
    """The address of a native function, so that other native code calls it without passing through Python."""
    return cast(function, c_void_p).value or 0
