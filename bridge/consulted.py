"""The front end's questions to the file system. While their answers stay the same, so does the flat model."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from bridge.diagnostics import UsageError
from bridge.files import PathLike, read_text

SUFFIXES = (".mox", ".mo")

Fact = tuple[str, str, str]
"""A question, the path that it was about, and a digest of the answer."""

Answers = dict[tuple[str, str], Any]

_Answer = TypeVar("_Answer")
_facts: ContextVar[set[Fact] | None] = ContextVar("facts", default=None)
_answers: ContextVar[Answers | None] = ContextVar("answers", default=None)


@contextmanager
def noting() -> Iterator[set[Fact]]:
    token = _facts.set(facts := set[Fact]())
    try:
        yield facts
    finally:
        _facts.reset(token)


@contextmanager
def remembering(answers: Answers) -> Iterator[None]:
    """What `answers` holds is not asked again, so that a second flattening sees the files of the first."""
    token = _answers.set(answers)
    try:
        yield
    finally:
        _answers.reset(token)


def still_holds(question: str, path: str, answer: str) -> bool:
    try:
        # Whoever noted the answer has noted its warnings too.
        with warnings.catch_warnings(action="ignore"):
            return _digest(_QUESTIONS[question](path)) == answer
    except (OSError, UsageError):
        return False


def _digest(answer: object) -> str:
    return hashlib.sha256(answer if isinstance(answer, bytes) else ascii(answer).encode()).hexdigest()


def _noted(question: str, path: PathLike, ask: Callable[[PathLike], _Answer]) -> _Answer:
    answers, key = _answers.get(), (question, os.fspath(path))
    answer: _Answer = answers[key] if answers and key in answers else ask(path)
    if answers is not None:
        answers[key] = answer
    if (facts := _facts.get()) is not None:
        facts.add((question, os.fspath(path), _digest(answer)))
    return answer


def text(path: PathLike) -> str:
    return _noted("text", path, read_text)


def content(path: PathLike) -> bytes:
    return _noted("content", path, lambda file: Path(file).read_bytes())


def exists(path: PathLike) -> bool:
    return _noted("exists", path, os.path.exists)


def is_file(path: PathLike) -> bool:
    return _noted("is_file", path, os.path.isfile)


def stored_classes(folder: PathLike) -> list[str]:
    """The names of the Modelica files and packages in a folder; none if it cannot be read."""
    return _noted("stored_classes", folder, _class_files)


def _class_files(folder: PathLike) -> list[str]:
    try:
        paths = list(Path(folder).iterdir())
    except OSError:
        paths = []
    names = [path.name for path in paths if path.suffix in SUFFIXES or _is_package(path)]
    return sorted(names)


def _is_package(folder: Path) -> bool:
    return any(os.path.isfile(folder / f"package{suffix}") for suffix in SUFFIXES)


_QUESTIONS: dict[str, Callable[[PathLike], object]] = {
    question.__name__: question for question in (text, content, exists, is_file, stored_classes)
}
