"""Caps on what this process may use, for the length of a block."""

import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def _limited(name, most):
    resource = pytest.importorskip("resource", reason="needs POSIX resource limits")
    kind = getattr(resource, name)
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def disk_full_after(size):
    """No file can grow beyond `size` bytes, in this process or in one that it starts."""
    return _limited("RLIMIT_FSIZE", size)


@contextmanager
def memory_and_time_capped(more_bytes=2**30, seconds=20):
    """The time is processor time, so a busy machine fails no test. Only Linux has the caps."""
    if sys.platform != "linux":
        yield
        return
    in_use = 1024 * int(Path("/proc/self/status").read_text().partition("VmSize:")[2].split()[0])
    handler = signal.signal(signal.SIGPROF, lambda *_: pytest.fail(f"this took more than {seconds} s"))
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        with _limited("RLIMIT_AS", in_use + more_bytes):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
