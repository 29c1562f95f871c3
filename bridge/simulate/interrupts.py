"""Ctrl-C during a run.

Python drops an exception that arises in a callback from native code, and the caller then goes on with
values that were never computed. So a run notes the signal, and raises it where that is safe.
"""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_noted: set[int] = set()


class _OnceASecond:
    _last = float("-inf")

    def __call__(self, *_: object) -> None:
        if time.monotonic() - self._last > 1:
            self._last = time.monotonic()
            raise KeyboardInterrupt


def merge_repeats() -> None:
    """Ctrl-C twice in a second counts once: the second would break off the cleaning up after the first."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _OnceASecond())


def check() -> None:
    if _noted and threading.get_ident() in _noted:
        _noted.clear()
        raise KeyboardInterrupt


@contextmanager
def deferred() -> Iterator[None]:
    """Within the block, Ctrl-C takes effect at the next `check`."""
    is_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT)
    if not is_main or not (handler is signal.default_int_handler or isinstance(handler, _OnceASecond)):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: _noted.add(threading.get_ident()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        check()
