"""Finding a C compiler for this machine or for another, and running it."""

import importlib.metadata
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bridge.diagnostics import ToolError, UsageError, install_line, listed

_LONGEST_REPORT = 3000


@dataclass(frozen=True, slots=True)
class Platform:
    name: str
    system: str
    machine: str
    zig_target: str = ""

    @property
    def suffix(self) -> str:
        return {"windows": ".dll", "darwin": ".dylib"}.get(self.system, ".so")

    def folder(self, fmi: int) -> str:
        """Its folder under `binaries/`. Where FMI 2 has no name, that of FMI 3 serves."""
        return self.name if fmi == 2 and self.machine == "x86_64" else f"{self.machine}-{self.system}"


PLATFORMS = {
    entry.name: entry
    for entry in (
        Platform("linux64", "linux", "x86_64", "x86_64-linux-gnu.2.17"),
        Platform("linux-arm64", "linux", "aarch64", "aarch64-linux-gnu.2.17"),
        Platform("win64", "windows", "x86_64", "x86_64-windows-gnu"),
        Platform("darwin64", "darwin", "x86_64", "x86_64-macos.11.0"),
        Platform("darwin-arm64", "darwin", "aarch64", "aarch64-macos.11.0"),
    )
}


def host_platform() -> Platform:
    """That of this Python, which on Windows may be an x86-64 program that an ARM machine emulates."""
    system, machine = platform.system().lower(), platform.machine().lower()
    machine = (
        "x86_64" if "AMD64" in sys.version else {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    )
    known = (entry for entry in PLATFORMS.values() if (entry.system, entry.machine) == (system, machine))
    return next(known, Platform(f"{machine}-{system}", system, machine))


def platforms_named(names: Iterable[str]) -> list[Platform]:
    """Each name may be a list with commas, or `all`."""
    wanted = {part.strip() for name in names for part in name.split(",")}
    if unknown := sorted(wanted - {"all", *PLATFORMS}):
        raise UsageError(
            f"there is no platform {unknown[0]!r}", None, f"There are {listed([*PLATFORMS, 'all'])}."
        )
    return [entry for name, entry in PLATFORMS.items() if wanted & {name, "all"}]


@dataclass(frozen=True, slots=True)
class Compiler:
    """A compiler that takes the options of GCC."""

    command: tuple[str, ...]
    platform: Platform
    identity: str
    """Changes when the compiler does, for the keys of caches."""

    def run(self, arguments: Sequence[str], folder: Path) -> None:
        name = f"the C compiler {self.command[0]}"
        report = run_tool(name, [*self.command, *arguments], folder)
        if report is not None:
            raise ToolError(f"{name} failed for {self.platform.name}", None, report[:_LONGEST_REPORT])


def run_tool(name: str, command: Sequence[str], folder: Path) -> str | None:
    """What the program printed if it failed, and None if it succeeded."""
    try:
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    except OSError as error:
        raise ToolError(f"cannot run {name}: {error.strerror}") from None
    return (done.stderr + done.stdout).decode(errors="replace").strip() if done.returncode else None


def cross_compiler(target: Platform) -> Compiler:
    if compiler := _zig(target):
        return compiler
    raise ToolError(f"building for {target.name} needs the Zig compiler", None, install_line("ziglang"))


def host_compiler() -> Compiler:
    """`CC`, or the system's on Linux. Elsewhere Zig comes first: `cc` may be a stub or 32-bit there."""
    host = host_platform()
    if chosen := os.environ.get("CC", "").strip():
        words = [chosen] if shutil.which(chosen) else _words(chosen)
        if compiler := _installed(words, host):
            return compiler
        raise ToolError(
            f"CC is {chosen!r}, which is not a program", None, "Unset CC, or name GCC or Clang in it."
        )
    system = next(filter(None, (_installed([name], host) for name in ("cc", "gcc", "clang"))), None)
    if compiler := (system or _zig(host)) if host.system == "linux" else (_zig(host) or system):
        return compiler
    raise ToolError(
        "no C compiler was found",
        None,
        f"Zig has one for every system. {install_line('ziglang')}",
        "Or install GCC or Clang (on Debian and Ubuntu: sudo apt install gcc), or name one in CC.",
    )


def _words(command: str) -> list[str]:
    try:
        return [word.strip('"') for word in shlex.split(command, posix=os.name != "nt")]
    except ValueError:
        return [command]


def _installed(words: list[str], host: Platform) -> Compiler | None:
    if (program := shutil.which(words[0])) is None:
        return None
    real = Path(program).resolve()
    identity = repr((str(real), words[1:], real.stat().st_size, real.stat().st_mtime_ns))
    return Compiler((os.path.abspath(program), *words[1:]), host, identity)


def _zig(target: Platform) -> Compiler | None:
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None or not target.zig_target:
        return None
    program = Path(package.origin).with_name("zig.exe" if os.name == "nt" else "zig")
    start = (str(program),) if os.access(program, os.X_OK) else (sys.executable, "-m", "ziglang")
    identity = f"zig {importlib.metadata.version('ziglang')} {target.zig_target}"
    return Compiler((*start, "cc", "-target", target.zig_target), target, identity)
