"""What reaches the terminal: results on standard output, and all else on standard error."""

import ctypes
import io
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from typing import Any

import click

from bridge.diagnostics import BridgeWarning

_SECONDS_BEFORE_PROGRESS = 1.0


def prepare_streams() -> None:
    """Let any name be printed. What goes to a file or a pipe is UTF-8 on every system."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    print(message if issubclass(category, BridgeWarning) else f"warning: {message}", file=sys.stderr)


def print_report(report: Any, as_json: bool, is_ok: bool = True) -> None:
    """Print `str(report)` or its JSON form, and exit with status 1 unless `is_ok`."""
    click.echo(json.dumps(_finite({"ok": is_ok} | report.to_json())) if as_json else str(report))
    if not is_ok:
        raise click.exceptions.Exit(1)


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity. Infinity becomes the largest number, so that a bound stays a bound."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else math.copysign(sys.float_info.max, value)
    return value


@contextmanager
def output_guarded() -> Iterator[None]:
    """Send to standard error whatever FMUs and tools print, so that it cannot spoil a result."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        with suppress(OSError):
            ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A function that takes the part done, or None without a terminal. A short job shows no bar."""
    if not sys.stderr.isatty():
        yield None
        return
    began = time.monotonic()
    bar = None

    def update(done: float) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - began > _SECONDS_BEFORE_PROGRESS:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
            bar.add_task(label, total=1)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    with ExitStack() as stack:
        yield update
