"""Opening a system, whatever form it comes in."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bridge.cosim.parts import apply_overrides
from bridge.cosim.ssp.read import read_ssp
from bridge.cosim.system import System
from bridge.cosim.system_file import read_system_file, read_system_mapping
from bridge.diagnostics import Position, UsageError
from bridge.files import PathLike

SystemSource = PathLike | Mapping[str, Any]


def load_system(
    source: SystemSource,
    stack: ExitStack,
    libraries: Iterable[PathLike],
    values: Mapping[str, object] | None,
    engine: str | None,
) -> System:
    """`stack` removes what has to be unpacked. `engine` is for the source files that name none."""
    if isinstance(source, Mapping):
        system = read_system_mapping(source)
    elif Path(source).suffix.lower() == ".toml":
        system = read_system_file(source)
    elif Path(source).suffix.lower() in (".ssp", ".ssd"):
        system = read_ssp(Path(source), stack)
    else:
        remedy = "To run one model, use `simulate`."
        raise UsageError("a system is a .toml, .ssp or .ssd file", Position(str(source)), remedy)
    system.libraries[:0] = map(Path, libraries)
    apply_overrides(system, values)
    if engine not in (None, "fmpy", "openmodelica"):
        raise UsageError(f"the engine {engine} cannot run a system", None, "Use fmpy or openmodelica.")
    if engine == "openmodelica":
        sources = [component for component in system.components if not component.is_fmu]
        if not sources:
            raise UsageError(
                "the system has no source file for OpenModelica to build", None, "Leave out the engine."
            )
        for component in sources:
            component.engine = component.engine or engine
    return system
