"""Building an FMU of OpenModelica again, with the fault in its loop solver corrected."""

import os
import shutil
import tempfile
from pathlib import Path

from bridge.archive import Archive
from bridge.diagnostics import ToolError, warn
from bridge.export.fmu.cache import cached_folder, digest
from bridge.simulate.fmi import loop_fault
from bridge.toolchain import run_tool

_LONGEST_REPORT = 1000


def with_sound_solver(fmu: Path, omc: Path) -> Path:
    """A cached copy with the correction if `fmu` needs it. If none can be built, `fmu` and a warning."""
    with Archive(fmu) as archive:
        if not loop_fault.is_affected(archive):
            return fmu

    def build_into(entry: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="mobridge-") as work:
            shutil.copyfile(_rebuild(fmu, omc, Path(work)), entry / fmu.name)

    try:
        return cached_folder("openmodelica", digest("corrected", fmu.read_bytes()), build_into) / fmu.name
    except ToolError as error:
        message = "OpenModelica's solver of nonlinear loops can give wrong values, and cannot be corrected"
        warn(f"{message}: {error.message}", None, *error.notes)
        return fmu


def _rebuild(fmu: Path, omc: Path, work: Path) -> str:
    """Through the FMU's own CMake project, which knows the model's external libraries."""
    cmake = shutil.which("cmake", path=omc.parent) or shutil.which("cmake")
    if cmake is None:
        raise ToolError("`cmake` is not on the PATH", None, "Install CMake, or use OpenModelica 1.25.")
    content = work / "fmu"
    with Archive(fmu) as archive:
        archive.extract(content, lambda name: not name.startswith("binaries/"))
    solver = content / loop_fault.SOLVER
    solver.write_bytes(loop_fault.corrected(solver.read_bytes()))
    jobs = str(os.cpu_count() or 1)
    configure = ["-S", "fmu/sources", "-B", "build"]
    build = ["--build", "build", "--config", "Release", "--target", "install", "--parallel", jobs]
    for arguments in (configure, build):
        report = run_tool(cmake, [cmake, *arguments], work)
        if report is not None:
            raise ToolError("CMake failed", None, report[:_LONGEST_REPORT])
    return shutil.make_archive(str(work / "corrected"), "zip", content)
