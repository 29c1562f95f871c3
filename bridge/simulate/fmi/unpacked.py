"""An FMU in a temporary folder, with its binary loaded once for any number of runs."""

import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import chdir
from ctypes import CDLL
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import fmpy
from fmpy import fmi2, fmi3

from bridge.archive import Archive, inner_path
from bridge.diagnostics import Position, ToolError, UsageError, listed
from bridge.files import PathLike
from bridge.simulate.fmi.description import Description, Variable, parse_description
from bridge.simulate.fmi.loop_fault import may_be_affected
from bridge.simulate.fmi.sources import build_binary

INTERFACE_NAMES = {"cs": "Co-Simulation", "me": "Model Exchange"}

_BINDINGS = {
    (2, "cs"): fmi2.FMU2Slave,
    (2, "me"): fmi2.FMU2Model,
    (3, "cs"): fmi3.FMU3Slave,
    (3, "me"): fmi3.FMU3Model,
}


class UnpackedFmu:
    """Use it in a `with` block, or call `close`. Nothing is unpacked or loaded until a run needs it."""

    def __init__(self, path: PathLike, label: str | None = None) -> None:
        """`label` names the FMU in messages, in place of its path."""
        self.path = Path(path).absolute()
        self.label = label or str(path)
        with Archive(path, self.label) as archive:
            self.description = parse_description(archive)
            self._entries = archive.names
        self.last_recorded: dict[object, list[Variable]] = {}
        self._folder: Path | None = None
        self._bindings: dict[str, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        # Windows cannot delete a library that is loaded.
        while self._bindings:
            self._bindings.popitem()[1].freeLibrary()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None

    def resized(self, sizes: Mapping[int, int]) -> Description:
        """The description with other values of the structural parameters."""
        with Archive(self.path, self.label) as archive:
            return parse_description(archive, sizes)

    @cached_property
    def may_have_loop_fault(self) -> bool:
        return may_be_affected(self.path, self.label, self.description.tool)

    @property
    def folder(self) -> Path:
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="mobridge-"))
            binaries = (f"binaries/{platform}/" for platform in self._platforms())
            try:
                self._extract("modelDescription.xml", "resources/", *binaries)
            except BaseException:
                self.close()
                raise
        return self._folder

    def library(self, interface: str) -> CDLL:
        """The binary for "cs" or "me", whose FMI functions have FMPy's signatures."""
        if interface not in self._bindings:
            self._bindings[interface] = self._load(interface)
        library: CDLL = self._bindings[interface].dll
        return library

    def _extract(self, *prefixes: str) -> None:
        with Archive(self.path, self.label) as archive:
            archive.extract(self.folder, lambda name: name.startswith(prefixes))

    def _platforms(self) -> list[str]:
        """The folders that may hold a binary for this machine. FMI 2's own names mean x86."""
        is_legacy = self.description.version == 2 and (
            fmpy.architecture != "aarch64" or fmpy.system == "darwin"
        )
        return [fmpy.platform_tuple, fmpy.platform] if is_legacy else [fmpy.platform_tuple]

    def _load(self, interface: str) -> Any:
        identifier = self.description.interfaces[interface].get("modelIdentifier", "")
        if not identifier or inner_path(identifier) != Path(identifier).name:
            raise UsageError(f"the model identifier {identifier!r} is not a name", Position(self.label))
        file = identifier + fmpy.sharedLibraryExtension
        candidates = (self.folder / "binaries" / platform / file for platform in self._platforms())
        binary = next(filter(Path.is_file, candidates), None) or self._build(file)
        try:
            # FMPy changes the working folder to load, and does not change back if that fails.
            with chdir(binary.parent):
                return _BINDINGS[self.description.version, interface](
                    guid=self.description.token,
                    modelIdentifier=identifier,
                    unzipDirectory=str(self.folder),
                    libraryPath=str(binary),
                )
        except Exception as error:
            reason = str(error.__context__ or error).replace(f"{self.folder}{os.sep}", "")
            raise ToolError(f"the FMU's binary cannot be loaded: {reason}", Position(self.label)) from None

    def _build(self, file: str) -> Path:
        present = sorted({name.split("/")[1] for name in self._entries if name.startswith("binaries/")})
        lack = f"the FMU has no binary for this platform ({self._platforms()[-1]})"
        notes = [f"It has binaries for {listed(present)}." if present else "It has no binaries at all."]
        if not any(name.startswith("sources/") and name.endswith((".c", ".cpp")) for name in self._entries):
            notes.append("Export it again for this platform, or with its sources.")
            raise ToolError(f"{lack}, and no sources", Position(self.label), *notes)
        binary: Path = self.folder / "binaries" / fmpy.platform_tuple / file
        try:
            build_binary(self.path, self.description.version, binary)
        except ToolError as error:
            notes += [f"Building it failed: {error.message}", *error.notes]
            raise ToolError(f"{lack}, and its sources do not build", Position(self.label), *notes) from None
        return binary
