"""Positions in a user's files, and the errors and warnings that point at them."""

import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

_LONGEST_SOURCE_LINE = 200


@dataclass(frozen=True, slots=True)
class Position:
    """A place in a file. Lines and columns count from 1; 0 means unknown."""

    file: str
    line: int = 0
    column: int = 0
    text: str = ""
    """The source line, so that a message can show it when the file is gone."""

    def __str__(self) -> str:
        return ":".join([self.file, *(str(number) for number in (self.line, self.column) if number)])


def render(severity: str, message: str, position: Position | None, notes: Iterable[str]) -> str:
    """Lay a message out as a compiler does: place, fault, source line, remedy."""
    lines = [f"{position}: {severity}: {message}" if position else f"{severity}: {message}"]
    if position and position.text.strip():
        lines.append(f"{position.line:5} | {position.text.rstrip()[:_LONGEST_SOURCE_LINE]}")
    lines += [f"  {line}" for note in notes for line in note.splitlines()]
    return "\n".join(lines)


class BridgeError(Exception):
    """A fault that the user can mend. `notes` explain it and say what to do instead."""

    exit_status = 1

    def __init__(self, message: str, position: Position | None = None, *notes: str) -> None:
        super().__init__(message, position, *notes)
        self.message = message
        self.position = position
        self.notes = notes

    def __str__(self) -> str:
        return render("error", self.message, self.position, self.notes)


class ModelError(BridgeError):
    """The model has a fault, or uses something that is not supported."""


class SimulationError(BridgeError):
    """A run did not reach its end."""


class ToolError(BridgeError):
    """A program or package that the job needs is missing, or failed."""


class UsageError(BridgeError):
    """A wrong call, or a file that cannot be read or written."""

    exit_status = 2


class UnpackError(ToolError, UsageError):
    """An archive cannot be written to disk. As with a missing tool, other values would fare no better."""


class BridgeWarning(UserWarning):
    """Something that the user should know before trusting a result."""


def warn(message: str, position: Position | None = None, *notes: str) -> None:
    warnings.warn(render("warning", message, position, notes), BridgeWarning, stacklevel=2)


def install_line(requirement: str) -> str:
    """The remedy for a missing package. It names this Python, as a bare `pip` may belong to another."""
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f'Install it: {python} -m pip install "{requirement}"'


def counted(number: int, singular: str, plural: str = "") -> str:
    """'1 equation', '2 equations'."""
    return f"{number} {singular if number == 1 else plural or singular + 's'}"


def listed(items: Iterable[str], most: int = 12) -> str:
    """'a, b and c', cut short after `most` items."""
    names = list(items)
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
