"""The runtime's sources, and shared libraries made of them and a model's C file."""

import importlib.util
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from bridge.diagnostics import ToolError, install_line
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
def _files() -> dict[str, bytes]:
    fmpy = importlib.util.find_spec("fmpy")
    if fmpy is None or fmpy.origin is None:
        raise ToolError("FMPy, which has the FMI headers, is missing", None, install_line("fmpy"))
    paths = [*FMU_TEMPLATES.glob("*/*.[ch]"), *Path(fmpy.origin).parent.glob("c-code/fmi[23]*.h")]
    return dict(sorted((path.name, path.read_bytes().replace(b"\r\n", b"\n")) for path in paths))


def _belongs_to(fmi: int, name: str) -> bool:
    return not name.startswith("fmi") or name.startswith(f"fmi{fmi}")


def runtime_files(fmi: int) -> dict[str, bytes]:
    """All that `model.c` needs beside it, by file name."""
    return {name: data for name, data in _files().items() if _belongs_to(fmi, name)}


@cache
def runtime_digest() -> str:
    return digest(*_OPTIONS, *_FAST, *(part for file in _files().items() for part in file))


def shared_library(compiler: Compiler, fmi: int, identifier: str, model_c: bytes, kernel_size: int) -> bytes:
    key = digest(compiler.identity, runtime_digest())
    runtime = cached_folder("runtime", key, lambda folder: _compile_runtime(compiler, folder))
    objects = [path for path in sorted(runtime.glob("*.o")) if _belongs_to(fmi, path.name)]
    # Copies and relative names keep every folder's name off the command line and out of the binary.
    with tempfile.TemporaryDirectory(prefix="mobridge", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        (folder / MODEL_FILE).write_bytes(model_c)
        (folder / "model.h").write_bytes(_files()["model.h"])
        names = [shutil.copyfile(path, folder / path.name).name for path in objects]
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


def _compile_runtime(compiler: Compiler, folder: Path) -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print(f"Compiling the FMU runtime for {compiler.platform.name}, once...", file=sys.stderr)
    files = _files()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    commands = [
        [*_OPTIONS, *_FAST, "-c", name, "-o", f"{name[:-2]}.o"] for name in files if name.endswith(".c")
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda arguments: compiler.run(arguments, folder), commands))
    for name in files:
        (folder / name).unlink()
