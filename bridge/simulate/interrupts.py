"""Ctrl-C during a run.

Python drops an exception that arises in a callback from native code, and the caller then goes on with
values that were never computed. So a run notes the signal, and raises it where that is safe.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_noted: set[int] = set()


def check() -> None:
    if _noted and threading.get_ident() in _noted:
        _noted.clear()
        raise KeyboardInterrupt


@contextmanager
def deferred() -> Iterator[None]:
    """Within the block, Ctrl-C takes effect at the next `check`."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: _noted.add(threading.get_ident()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        check()
