"""The runtime's sources, and shared libraries made of them and a model's C file."""

import importlib.util
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from bridge.diagnostics import ToolError
from bridge.export.fmu.cache import cached_folder, digest
from bridge.resources import FMU_TEMPLATES
from bridge.toolchain import Compiler

MODEL_FILE = "model.c"

# Without contraction into fused multiply-adds, every platform rounds alike.
_OPTIONS = ("-std=c99", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-fvisibility=hidden", "-g0", "-I.")
_FAST = ("-O2", "-ftree-vectorize")
_QUICK_TO_BUILD = ("-O1",)
_LONGEST_FAST_KERNELS = 300_000


@cache
def runtime_files(fmi: int) -> dict[str, bytes]:
    """All that `model.c` needs beside it, by file name."""
    fmpy = importlib.util.find_spec("fmpy")
    if fmpy is None or fmpy.origin is None:
        raise ToolError("FMPy, which has the FMI headers, is missing", None, "Install it: pip install fmpy")
    paths = [*FMU_TEMPLATES.glob("runtime/*.[ch]"), *FMU_TEMPLATES.glob("numerics/*.[ch]")]
    paths += [
        FMU_TEMPLATES / "adapters" / f"fmi{fmi}.c",
        *Path(fmpy.origin).parent.glob(f"c-code/fmi{fmi}*.h"),
    ]
    return {
        path.name: path.read_bytes().replace(b"\r\n", b"\n")
        for path in sorted(paths, key=lambda path: path.name)
    }


@cache
def runtime_digest(fmi: int) -> str:
    return digest(*(part for file in runtime_files(fmi).items() for part in file))


def shared_library(compiler: Compiler, fmi: int, identifier: str, model_c: bytes, kernel_size: int) -> bytes:
    key = digest(compiler.identity, runtime_digest(fmi), *_OPTIONS, *_FAST)
    objects = cached_folder("runtime", key, lambda folder: _compile_runtime(compiler, fmi, folder))
    # Copies and relative names keep every folder's name off the command line and out of the binary.
    with tempfile.TemporaryDirectory(prefix="mobridge", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        (folder / MODEL_FILE).write_bytes(model_c)
        (folder / "model.h").write_bytes(runtime_files(fmi)["model.h"])
        names = [shutil.copyfile(path, folder / path.name).name for path in sorted(objects.glob("*.o"))]
        library = f"./{identifier}{compiler.platform.suffix}"
        speed = _FAST if kernel_size <= _LONGEST_FAST_KERNELS else _QUICK_TO_BUILD
        linking = [
            "-shared",
            "-s",
            "-lm",
            *(["-Wl,--no-undefined"] if compiler.platform.system == "linux" else []),
        ]
        compiler.run([*_OPTIONS, *speed, "-o", library, MODEL_FILE, *names, *linking], folder)
        return (folder / library).read_bytes()


def _compile_runtime(compiler: Compiler, fmi: int, folder: Path) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"Compiling the FMI {fmi} runtime for {compiler.platform.name}, once...", file=sys.stderr)
    files = runtime_files(fmi)
    for name, data in files.items():
        (folder / name).write_bytes(data)
    commands = [
        [*_OPTIONS, *_FAST, "-c", name, "-o", f"{name[:-2]}.o"] for name in files if name.endswith(".c")
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda arguments: compiler.run(arguments, folder), commands))
    for name in files:
        (folder / name).unlink()
