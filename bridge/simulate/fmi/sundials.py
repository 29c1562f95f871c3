"""Loading the SUNDIALS libraries that FMPy ships.

The SUNDIALS under PyFMI is another build with the same library names. Linux would link whichever comes
second to the parts of the first, and the process would crash. So we load copies with names of their own.
"""

import sys
import tempfile
from ctypes import CDLL, c_int64
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import fmpy

from bridge.diagnostics import ToolError

# Each needs only those before it.
_PARTS = ("core", "nvecserial", "sunmatrixdense", "sunlinsoldense", "cvode")
_SHIPPED = Path(fmpy.__file__).parent / "sundials" / fmpy.platform_tuple
# Of equal length, so that nothing in the files moves.
_USUAL_PREFIX, _OWN_PREFIX = b"libsundials_", b"libmobridge_"


class Sundials(NamedTuple):
    libraries: list[CDLL]
    """CVODE comes first, so that its own copy of a function is found first."""
    index_type: Any


@cache
def sundials() -> Sundials:
    files = [_SHIPPED / f"sundials_{part}.so" for part in _PARTS]
    try:
        if sys.platform == "linux" and all(map(Path.is_file, files)):
            return Sundials(_renamed(files)[::-1], c_int64)
        from fmpy.sundials import libraries, sundials_types
    except OSError as error:
        raise ToolError(f"cannot load CVODE, which Model Exchange needs: {error}") from None
    loaded = [getattr(libraries, f"sundials_{part}") for part in reversed(_PARTS)]
    return Sundials(loaded, sundials_types.sunindextype)


def _renamed(files: list[Path]) -> list[CDLL]:
    with tempfile.TemporaryDirectory(prefix="mobridge-", ignore_cleanup_errors=True) as folder:
        for file in files:
            Path(folder, file.name).write_bytes(file.read_bytes().replace(_USUAL_PREFIX, _OWN_PREFIX))
        return [CDLL(str(Path(folder, file.name))) for file in files]
