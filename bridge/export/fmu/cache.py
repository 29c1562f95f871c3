"""Cached folders. One appears whole, by a rename, or not at all; of two builds at once, the first is kept."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from bridge.diagnostics import UsageError
from bridge.resources import FMU_TEMPLATES, cache_folder

MOST_ENTRIES = 300
MOST_BYTES = 2**30

# Another process may be about to read a younger entry.
_GRACE_SECONDS = 3600
_MANIFEST = "sizes"


def digest(*parts: str | bytes) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        hashed.update(len(data).to_bytes(8, "little") + data)
    return hashed.hexdigest()[:32]


@cache
def code_digest() -> str:
    """Of all the Python and the templates. A version number would miss the edits in a checkout."""
    files = [*Path(__file__).parents[2].rglob("*.py"), *FMU_TEMPLATES.glob("*.jinja")]
    return digest(*(file.read_bytes() for file in sorted(files, key=str)))


def existing_folder(kind: str, key: str) -> Path | None:
    """The folder for `key`, marked as just used; None if there is none, or files in it were lost."""
    entry = cache_folder() / kind / key
    if not _is_whole(entry):
        return None
    with suppress(OSError):
        os.utime(entry)
    return entry


def cached_folder(kind: str, key: str, fill: Callable[[Path], None]) -> Path:
    """The folder for `key`. If there is none, or files in it were lost, `fill` writes it."""
    if found := existing_folder(kind, key):
        return found
    shelf = cache_folder() / kind
    entry = shelf / key
    try:
        shelf.mkdir(parents=True, exist_ok=True)
        _build(entry, fill)
    except OSError as error:
        raise UsageError(
            f"cannot write to the cache in {shelf.parent}: {error.strerror or error}",
            None,
            "Free some space there, or set MOBRIDGE_CACHE to another folder.",
        ) from None
    with suppress(OSError):
        _prune(shelf)
    return entry


def _sizes(folder: Path) -> str:
    return "".join(
        f"{file.name} {file.stat().st_size}\n" for file in sorted(folder.iterdir()) if file.name != _MANIFEST
    )


def _is_whole(entry: Path) -> bool:
    try:
        return (entry / _MANIFEST).read_bytes() == _sizes(entry).encode()
    except OSError:
        return False


def _build(entry: Path, fill: Callable[[Path], None]) -> None:
    with tempfile.TemporaryDirectory(prefix=".new", dir=entry.parent, ignore_cleanup_errors=True) as scratch:
        fresh = Path(scratch, "entry")
        fresh.mkdir()
        fill(fresh)
        (fresh / _MANIFEST).write_bytes(_sizes(fresh).encode())
        if entry.exists() and not _is_whole(entry):
            with suppress(OSError):
                entry.rename(Path(scratch, "damaged"))
        try:
            fresh.rename(entry)
        except OSError:
            if not _is_whole(entry):
                raise


def _prune(shelf: Path) -> None:
    """Remove the entries that were used longest ago, and what killed builds left behind."""
    entries = sorted(((entry.stat().st_mtime, entry) for entry in shelf.iterdir()), reverse=True)
    total = 0
    for count, (used, entry) in enumerate(entries):
        total += sum(file.stat().st_size for file in entry.iterdir())
        unwanted = count >= MOST_ENTRIES or total > MOST_BYTES or entry.name.startswith(".new")
        if unwanted and time.time() - used > _GRACE_SECONDS:
            shutil.rmtree(entry, ignore_errors=True)
