"""Reading text as people save it, and writing files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from bridge.decoding import decode
from bridge.diagnostics import UsageError, warn

PathLike = str | os.PathLike[str]

_backups: ContextVar[dict[Path, Path] | None] = ContextVar("backups", default=None)


def read_text(path: PathLike) -> str:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    return decode(data, str(path))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that becomes `path` only if the block succeeds.

    The scratch file keeps the suffix, since libraries choose a format by it.
    """
    target = Path(os.path.realpath(path))
    scratch = _hidden_beside(target, Path(path).suffix)
    try:
        if target.exists() and not target.is_file():
            raise UsageError(f"cannot write {path}: it is not an ordinary file")
        scratch.touch(exist_ok=False)
        yield scratch
        with suppress(OSError):
            shutil.copymode(target, scratch)
        backup = (_backups.get() or {}).get(target)
        if backup and target.exists() and not backup.exists():
            _copy_cheaply(target, backup)
        scratch.replace(target)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def partial_name(path: PathLike) -> Path:
    """Where a command that fails leaves what it has, since `path` must stay as it was."""
    return Path(path).with_suffix(".partial" + Path(path).suffix)


@contextmanager
def restored_on_failure(*paths: PathLike | None) -> Iterator[None]:
    """For a job with several outputs: if it fails, those of `paths` that it has replaced come back."""
    targets = [Path(os.path.realpath(path)) for path in paths if path]
    backups = {target: _hidden_beside(target, "") for target in targets}
    token = _backups.set(backups)
    try:
        yield
    except BaseException:
        for target, backup in list(backups.items()):
            if os.path.exists(backup) and not _restore(target, backup):
                del backups[target]
        raise
    finally:
        _backups.reset(token)
        for backup in backups.values():
            with suppress(OSError):
                backup.unlink()


def _restore(target: Path, backup: Path) -> bool:
    """The new file is whole, and may have taken hours, so it stays under another name."""
    try:
        if not target.samefile(backup):
            target.replace(partial_name(target))
            backup.replace(target)
            warn(f"{target.name} is left as it was, and the new one is in {partial_name(target).name}")
    except OSError as error:
        warn(f"cannot put the earlier {target.name} back: {error.strerror}", None, f"It is in {backup}.")
        return False
    return True


def _hidden_beside(target: Path, suffix: str) -> Path:
    return target.parent / f".{secrets.token_hex(6)}{suffix}"


def _copy_cheaply(source: Path, copy: Path) -> None:
    try:
        os.link(source, copy)
    except OSError:
        with replacing(copy) as scratch:
            shutil.copy2(source, scratch)
