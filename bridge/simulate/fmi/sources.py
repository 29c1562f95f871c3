"""Building an FMU's binary for this machine from the C sources that it carries."""

import shutil
import tempfile
from pathlib import Path

import fmpy

from bridge.archive import Archive, Element, inner_path
from bridge.diagnostics import ToolError
from bridge.export.fmu.cache import cached_folder, digest
from bridge.toolchain import host_compiler

_BUILD_DESCRIPTION = "sources/buildDescription.xml"
_HEADERS = Path(fmpy.__file__).parent / "c-code"


def build_binary(fmu: Path, version: int, target: Path) -> None:
    """Compile the sources of `fmu` to `target`, unless that is cached."""

    def compile_into(entry: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="mobridge-") as folder, Archive(fmu) as archive:
            archive.extract(Path(folder), lambda name: name.startswith("sources/"))
            # With the standard's header read first, no source can put a prefix on the functions' names.
            header = ["-I.", f"-I{_HEADERS}", "-include", str(_HEADERS / f"fmi{version}Functions.h")]
            options = ["-O1", "-w", "-fPIC", "-shared", *header, *_inputs(archive, target.stem)]
            host_compiler().run(
                [*options, "-o", str(entry / f"binary{target.suffix}"), "-lm"], Path(folder, "sources")
            )

    key = digest(fmu.read_bytes(), target.name, fmpy.platform_tuple)
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(cached_folder("foreign", key, compile_into) / f"binary{target.suffix}", target)


def _inputs(archive: Archive, identifier: str) -> list[str]:
    """The compiler's arguments for the files, their folders and their definitions."""
    if _BUILD_DESCRIPTION not in archive:
        interfaces = archive.xml("modelDescription.xml").iterfind("*[SourceFiles]")
        lists = [
            node.findall("SourceFiles/File")
            for node in interfaces
            if node.get("modelIdentifier") == identifier
        ]
        return _paths(lists[0] if lists else [])
    configurations = [
        node
        for node in archive.xml(_BUILD_DESCRIPTION).iterfind("BuildConfiguration")
        if node.get("platform") in (None, fmpy.platform_tuple)
    ]
    if not configurations:
        raise ToolError("its build description has no configuration for this platform")
    chosen = max(
        configurations,
        key=lambda node: (node.get("modelIdentifier") == identifier, "platform" in node.attrib),
    )
    definitions = [
        f"-D{node.get('name')}" + (f"={node.get('value')}" if "value" in node.attrib else "")
        for node in chosen.iter("PreprocessorDefinition")
        if node.get("name") and node.get("optional") not in ("true", "1")
    ]
    folders = [f"-I./{inner_path(node.get('name', '')) or ''}" for node in chosen.iter("IncludeDirectory")]
    return [*definitions, *folders, *_paths(list(chosen.iter("SourceFile")))]


def _paths(files: list[Element]) -> list[str]:
    """With `./` in front, the compiler cannot take a name for an option."""
    names = [inner_path(file.get("name", "")) for file in files]
    if not names or not all(names):
        raise ToolError("its description lists no source files, or one outside the archive")
    return [f"./{name}" for name in names if name and not name.endswith(".h")]
