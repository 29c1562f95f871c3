"""Models as FMUs, built once for each model, set of options, compiler and release."""

import json
import shutil
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

from bridge.diagnostics import BridgeWarning, UsageError
from bridge.export.fmu.binaries import runtime_digest
from bridge.export.fmu.cache import cached_folder, code_digest, digest
from bridge.export.fmu.tabulation import Tabulation
from bridge.files import PathLike, replacing
from bridge.model.json_form import dumps
from bridge.model.model import Model
from bridge.structure.program import Program
from bridge.toolchain import cross_compiler, host_compiler, platforms_named

Translate = Callable[[Model], Program]

_FMU, _WARNINGS = "model.fmu", "warnings.json"


def _translate(model: Model) -> Program:
    from bridge.structure.translate import translate

    return translate(model)


def write_fmu(
    model: Model,
    path: PathLike,
    *,
    fmi: int = 2,
    platforms: Iterable[str] = (),
    source: bool = True,
    translate: Translate = _translate,
) -> None:
    """Write `cached_fmu` to `path`, whole or not at all."""
    with replacing(path) as scratch:
        built = cached_fmu(model, fmi=fmi, platforms=platforms, source=source, translate=translate)
        shutil.copyfile(built, scratch)


def cached_fmu(
    model: Model,
    *,
    fmi: int = 2,
    platforms: Iterable[str] = (),
    source: bool = True,
    translate: Translate = _translate,
    tabulation: Tabulation | None = None,
) -> Path:
    """An FMU in the cache, for this machine unless `platforms` names others.

    `translate` is called only if there is none yet. Its warnings are kept, and given on every call.
    """
    if fmi not in (2, 3):
        raise UsageError(f"cannot write FMI version {fmi}", None, "Choose 2 or 3.")
    targets = platforms_named([platforms] if isinstance(platforms, str) else platforms)
    compilers = [cross_compiler(target) for target in targets] or [host_compiler()]
    stored = dumps(model)

    def fill(folder: Path) -> None:
        # Imported here, so that a hit in the cache costs neither SciPy nor Jinja.
        from bridge.export.fmu.assemble import assemble

        program = _translated(model, translate, folder / _WARNINGS)
        assemble(folder / _FMU, program, stored if source else None, fmi, compilers, tabulation)

    options = repr(
        (
            fmi,
            source,
            tabulation,
            getattr(translate, "__qualname__", ""),
            [each.identity for each in compilers],
        )
    )
    entry = cached_folder("fmus", digest(stored, options, runtime_digest(), code_digest()), fill)
    for message in json.loads((entry / _WARNINGS).read_bytes()):
        warnings.warn(message, BridgeWarning, stacklevel=2)
    return entry / _FMU


def _translated(model: Model, translate: Translate, notes: Path) -> Program:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BridgeWarning)
        program = translate(model)
    notes.write_text(json.dumps([str(each.message) for each in caught if each.category is BridgeWarning]))
    return program
