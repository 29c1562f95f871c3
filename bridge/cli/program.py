"""The `mobridge` program: its commands, its exit statuses and how it fails."""

import atexit
import errno
import gc
import importlib
import json
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

import click

from bridge.cli.plugins import plugin_command
from bridge.cli.terminal import prepare_streams, show_warning
from bridge.diagnostics import BridgeError, BridgeWarning
from bridge.plugin import plugin_names
from bridge.simulate.interrupts import merge_repeats

# Each is a module of this package with a `command`.
BUILT_IN = ("convert", "simulate", "cosim", "sweep", "info")

INTERRUPTED, PIPE_CLOSED = 130, 141
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*BUILT_IN, *(name for name in plugin_names() if name not in BUILT_IN)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in BUILT_IN:
            command: click.Command = importlib.import_module(f"{__package__}.{cmd_name}").command
            return command
        return plugin_command(cmd_name) if cmd_name in plugin_names() else None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="mobridge", message="mobridge %(version)s")
def _program() -> None:
    """Turn Modelica with reducers and modes into standard Modelica and FMUs, and run them.

    \b
    Example:
      mobridge simulate clutch.mox -o clutch.csv --plot clutch.png

    Each command has its own --help. Its example runs in the project's folder `examples`.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    prepare_streams()
    _collect_seldom()
    if arguments is None:
        merge_repeats()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", BridgeWarning)
            warnings.showwarning = show_warning
            status = _run(list(sys.argv[1:] if arguments is None else arguments))
        sys.stdout.flush()
    except KeyboardInterrupt:
        if arguments is None:
            # The process is ending. Another Ctrl-C while it waits for its threads would print a traceback.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        click.echo("interrupted", err=True)
        return INTERRUPTED
    except OSError as error:
        if _is_debugging() and not isinstance(error, BrokenPipeError):
            raise
        # Python would try to flush again when it exits, and print a traceback.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return PIPE_CLOSED
        click.echo(f"error: cannot write the output: {error.strerror}", err=True)
        return 2
    return status


def _collect_seldom() -> None:
    """Imports and models live to the end. Searching them for garbage took a fifth of a short command."""
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def _run(arguments: list[str]) -> int:
    try:
        with _program.make_context("mobridge", [*arguments]) as context:
            _program.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
        status, message = error.exit_code, error.format_message()
    except BrokenPipeError:
        raise
    except Exception as error:
        status, message = _explain(error)
        click.echo(message, err=True)
    else:
        return 0
    if "--json" in arguments:
        click.echo(json.dumps({"ok": False, "message": message}))
    return status


def _is_debugging() -> bool:
    return bool(os.environ.get("MOBRIDGE_DEBUG"))


def _explain(error: Exception) -> tuple[int, str]:
    if _is_debugging():
        raise error
    if isinstance(error, BridgeError):
        return error.exit_status, str(error)
    if isinstance(error, MemoryError):
        return 1, "error: out of memory"
    if isinstance(error, OSError) and error.errno in _NO_SPACE:
        return 2, (
            f"error: cannot write {error.filename or 'a temporary file or the output'}: {error.strerror}\n"
            "  Free some space. TMPDIR chooses the folder for temporary files."
        )
    if isinstance(error, OSError):
        return 2, f"error: {error.strerror or error}" + (f": {error.filename}" if error.filename else "")
    return 1, (
        f"internal error: {type(error).__name__}: {error}\n"
        "  This is a fault in mobridge or in a plugin. MOBRIDGE_DEBUG=1 shows where it arose."
    )
