"""From a source to its FMU without flattening, and so without SymPy, if nothing has changed."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bridge import consulted
from bridge.diagnostics import BridgeWarning, ToolError, UsageError
from bridge.export.fmu.binaries import runtime_digest
from bridge.export.fmu.cache import cached_folder, code_digest, digest, existing_folder
from bridge.origins import FmuOrigin, SourceOrigin
from bridge.stack import guarded
from bridge.toolchain import host_compiler

_SHELF, _NOTE = "sources", "note.json"
_LIBRARY_VARIABLES = ("MODELICAPATH", "HOME", "USERPROFILE", "APPDATA")


def built(origin: SourceOrigin) -> FmuOrigin:
    """The FMU that runs `origin`. The warnings of flattening and building it are given every time."""
    key = _key(origin)
    if key and (recalled := _recalled(key)):
        return recalled
    with consulted.noting() as facts, _warnings_noted() as messages:
        fmu, values = guarded(origin.runnable)({})
    note = {
        "facts": sorted(facts),
        "fmu": fmu.parts[-3:],
        "inputs": {name: np.asarray(value).tolist() for name, value in values.items()},
        "warnings": messages,
    }
    if key:
        _keep(key, json.dumps(note))
    return FmuOrigin(fmu, values)


def _key(origin: SourceOrigin) -> str | None:
    """Of all but the files. With no compiler or working folder, the usual way reports the first fault."""
    try:
        setting = [os.getcwd(), host_compiler().identity, *map(os.environ.get, _LIBRARY_VARIABLES)]
        request = [origin.source, origin.model, list(map(str, origin.libraries)), dict(origin.values)]
        return digest(json.dumps([setting, request]), runtime_digest(), code_digest())
    except (OSError, ToolError, TypeError):
        return None


def _recalled(key: str) -> FmuOrigin | None:
    if (entry := existing_folder(_SHELF, key)) is None:
        return None
    try:
        note: dict[str, Any] = json.loads((entry / _NOTE).read_bytes())
    except (OSError, ValueError):
        return None
    shelf, build, name = note["fmu"]
    folder = existing_folder(shelf, build)
    if folder is None or not all(consulted.still_holds(*fact) for fact in note["facts"]):
        return None
    for message in note["warnings"]:
        warnings.warn(message, BridgeWarning, stacklevel=2)
    return FmuOrigin(folder / name, {name: np.array(value) for name, value in note["inputs"].items()})


def _keep(key: str, note: str) -> None:
    def fill(folder: Path) -> None:
        (folder / _NOTE).write_text(note)

    if outdated := existing_folder(_SHELF, key):
        shutil.rmtree(outdated, ignore_errors=True)
    # A cache that can only be read still serves.
    with suppress(UsageError):
        cached_folder(_SHELF, key, fill)


@contextmanager
def _warnings_noted() -> Iterator[list[str]]:
    messages: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BridgeWarning)
            yield messages
    finally:
        messages += [str(each.message) for each in caught if each.category is BridgeWarning]
        for each in caught:
            warnings.warn(each.message, stacklevel=2)
