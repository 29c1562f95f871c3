"""A fault in the FMUs of OpenModelica since 1.26.

If the first guess already solves a nonlinear loop, the solver reports success but returns its previous
result, which at the start is zero.
"""

import re
from pathlib import Path

from bridge.archive import Archive
from bridge.diagnostics import Position, warn

SOLVER = "sources/simulation/solver/nonlinearSolverHomotopy.c"

# The exit before the first iteration, up to the name of the vector that it returns.
_EARLY_EXIT = re.compile(rb"(ftol_sqrd\*1e-4\)\s*\{[^{}]*?vecCopy\(\w+->n, \w+->)x(?=,)")
_LOOP_COUNT = re.compile(rb"nNonLinearSystems = (\d+)")
_FAULTY_VERSION = re.compile(r"(?<![\d.])1\.2[67]\.")


def is_affected(archive: Archive) -> bool:
    """Whether the FMU's sources have both the faulty solver and a loop for it to solve."""
    if SOLVER not in archive or not _EARLY_EXIT.search(archive.read(SOLVER)):
        return False
    counts = [count for name in _model_sources(archive) for count in _LOOP_COUNT.findall(archive.read(name))]
    return not counts or any(map(int, counts))


def _model_sources(archive: Archive) -> list[str]:
    """The main generated file, known by its companion for the loops."""
    names = (name.removesuffix("_02nls.c") + ".c" for name in archive.names if name.endswith("_02nls.c"))
    return [name for name in names if name in archive]


def corrected(solver: bytes) -> bytes:
    """The solver's source, returning the guess that it has just tested."""
    return _EARLY_EXIT.sub(rb"\1x0", solver)


def may_be_affected(path: Path, label: str, tool: str) -> bool:
    if not tool.startswith("OpenModelica"):
        return False
    with Archive(path, label) as archive:
        # Without sources there is no telling whether the model has a loop.
        return is_affected(archive) if _model_sources(archive) else bool(_FAULTY_VERSION.search(tool))


def warn_of_fault(position: Position) -> None:
    warn(
        "this FMU's solver can return a wrong solution of a nonlinear loop, with no error",
        position,
        "It does so where a start value already solves the loop, in FMUs of OpenModelica since 1.26.",
        "Give the source with --engine openmodelica, which corrects the solver, or export with 1.25.",
    )
