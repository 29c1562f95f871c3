"""The limit on nesting, and enough Python stack to reach it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

MAX_NESTING = 100
"""Brackets, statements, modifiers and classes inside each other."""

_FRAMES = 12_000


@contextmanager
def deep_stack() -> Iterator[None]:
    """Let the stated limits be met before Python's own."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _FRAMES))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
