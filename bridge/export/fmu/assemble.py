"""A translated model as the files of an FMU, in an archive that is the same for the same input."""

import re
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from bridge.export.fmu.binaries import MODEL_FILE, runtime_digest, runtime_files, shared_library
from bridge.export.fmu.cache import digest
from bridge.export.fmu.description import description, rendered
from bridge.export.fmu.embedded import MODEL_ENTRY
from bridge.export.fmu.listing import entries
from bridge.export.fmu.ports import Ports
from bridge.export.fmu.tables import tables
from bridge.structure.program import Program
from bridge.toolchain import Compiler

_LONGEST_IDENTIFIER = 60
_DEVICES_OF_WINDOWS = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d")
_QUICKEST_COMPRESSION = 1

File = tuple[str, Iterable[bytes]]


def model_identifier(name: str) -> str:
    """A name that C and every file system take."""
    identifier = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[-_LONGEST_IDENTIFIER:]
    usable = identifier[:1].isalpha() and not _DEVICES_OF_WINDOWS.fullmatch(identifier)
    return identifier if usable else f"model_{identifier}"


def assemble(
    path: Path, program: Program, stored: bytes | None, fmi: int, compilers: Sequence[Compiler]
) -> None:
    """`stored` is the model's JSON form; without it the FMU has no sources either."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=_QUICKEST_COMPRESSION) as archive:
        for name, pieces in _files(program, stored, fmi, compilers):
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16
            archive.writestr(entry, b"".join(pieces), zipfile.ZIP_DEFLATED, _QUICKEST_COMPRESSION)


def _encoded(pieces: Iterable[str]) -> Iterator[bytes]:
    return (piece.encode() for piece in pieces)


def _sources(model_c: bytes, identifier: str, fmi: int) -> dict[str, bytes]:
    sources = {MODEL_FILE: model_c, **runtime_files(fmi)}
    prefix = b"".join(_encoded(rendered("prefix.c.jinja", identifier=identifier, fmi=fmi)))
    sources[f"fmi{fmi}.c"] = prefix + sources[f"fmi{fmi}.c"]
    return sources


def _files(program: Program, stored: bytes | None, fmi: int, compilers: Sequence[Compiler]) -> Iterator[File]:
    ports = Ports(program, arrays=fmi == 3)
    listed, identifier = entries(ports), model_identifier(program.model.name)
    packed = tables(ports, listed, source=stored is not None)
    data = (packed.integers.data, packed.reals.data, packed.text.data)
    token = f"{{{uuid.UUID(digest(identifier, runtime_digest(), str(fmi), *packed.kernels, *data))}}}"
    model_c = b"".join(_encoded(rendered("model.c.jinja", tables=packed, token=token)))
    sources = {} if stored is None else _sources(model_c, identifier, fmi)
    compiled = [name for name in sources if name.endswith(".c")]

    yield "modelDescription.xml", _encoded(description(ports, listed, identifier, token, compiled))
    for compiler in compilers:
        library = shared_library(compiler, fmi, identifier, model_c, sum(map(len, packed.kernels)))
        yield f"binaries/{compiler.platform.folder(fmi)}/{identifier}{compiler.platform.suffix}", [library]
    if stored is not None:
        yield MODEL_ENTRY, [stored]
        yield from ((f"sources/{name}", [text]) for name, text in sources.items())
    if stored is not None and fmi == 3:
        build = rendered("buildDescription.xml.jinja", identifier=identifier, sources=compiled)
        yield "sources/buildDescription.xml", _encoded(build)
