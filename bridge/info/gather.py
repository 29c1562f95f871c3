"""Chooses what a model's info is taken from. An FMU without its equations costs no SymPy."""

from dataclasses import replace

from bridge.diagnostics import UsageError, warn
from bridge.export.fmu.embedded import MODEL_ENTRY, read_model
from bridge.files import PathLike
from bridge.info.report import Info
from bridge.origins import FmuOrigin, Origin


def info_of(origin: Origin) -> Info:
    if not isinstance(origin, FmuOrigin):
        return _from_equations(origin)
    from bridge.archive import Archive
    from bridge.info.of_fmu import described, packaging
    from bridge.simulate.fmi.unpacked import UnpackedFmu

    with Archive(origin.path) as archive:
        entries = list(archive.names)
    with UnpackedFmu(origin.path) as fmu:
        has_equations = MODEL_ENTRY in entries and _is_readable(origin.path)
        info = _from_equations(origin) if has_equations else described(fmu, origin.values)
        return replace(info, fmu=packaging(fmu.description, entries))


def _from_equations(origin: Origin) -> Info:
    from bridge.info.of_model import analysed

    return analysed(origin.flat)


def _is_readable(fmu: PathLike) -> bool:
    try:
        read_model(fmu)
    except UsageError as error:
        warn(f"{error.message}, so index and blocks are unknown", error.position, *error.notes)
        return False
    return True
