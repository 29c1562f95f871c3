"""Helpers for error messages.

Code that has no syntax at hand raises an error without a position. The nearest expression, clause or
declaration around it then takes the blame.
"""

from collections.abc import Iterable
from difflib import get_close_matches

from bridge.diagnostics import ModelError
from bridge.syntax.source import Place


class Mistake(ModelError):
    """A wrong name or type. No value of a parameter excuses it, as one may excuse a wrong subscript."""


def fault(message: str, *notes: str) -> ModelError:
    return ModelError(message, None, *notes)


def blame(error: ModelError, at: Place, *notes: str) -> None:
    error.position = error.position or at.position
    error.notes += notes
    error.args = (error.message, error.position, *error.notes)


def suggestion(name: str, known: Iterable[str], otherwise: str) -> str:
    names = list(known)
    close = [other for other in names if other.lower() == name.lower()] or get_close_matches(name, names, 1)
    return f"Did you mean {close[0]}?" if close else otherwise
