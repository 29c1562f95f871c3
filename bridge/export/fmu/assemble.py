"""A translated model as the files of an FMU, in an archive that is the same for the same input."""

import re
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from bridge.export.fmu.binaries import MODEL_FILE, runtime_digest, runtime_files, shared_library
from bridge.export.fmu.cache import digest
from bridge.export.fmu.description import description, rendered
from bridge.export.fmu.embedded import MODEL_ENTRY
from bridge.export.fmu.listing import entries
from bridge.export.fmu.ports import Ports
from bridge.export.fmu.tables import tables
from bridge.export.fmu.tabulation import Tabulation
from bridge.structure.program import Program
from bridge.toolchain import Compiler

_LONGEST_IDENTIFIER = 60
_DEVICES_OF_WINDOWS = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d")
_QUICKEST_COMPRESSION = 1
_UNIX = 3
# Some importers cannot read ZIP64, which only a description of 2 GiB needs.
_MOST_SLOTS_WITHOUT_ZIP64 = 4_000_000

File = tuple[str, Iterable[bytes]]


def model_identifier(name: str) -> str:
    """A name that C and every file system take."""
    identifier = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[-_LONGEST_IDENTIFIER:]
    usable = identifier[:1].isalpha() and not _DEVICES_OF_WINDOWS.fullmatch(identifier)
    return identifier if usable else f"model_{identifier}"


def assemble(
    path: Path,
    program: Program,
    stored: bytes | None,
    fmi: int,
    compilers: Sequence[Compiler],
    tabulation: Tabulation | None = None,
) -> None:
    """`stored` is the model's JSON form; without it the FMU has no sources either."""
    large = len(program.values) > _MOST_SLOTS_WITHOUT_ZIP64
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=_QUICKEST_COMPRESSION) as archive,
        ExitStack() as stack,
    ):
        pool = ThreadPoolExecutor(1)
        stack.callback(pool.shutdown, cancel_futures=True)
        for name, pieces in _files(program, stored, fmi, compilers, pool, tabulation):
            with archive.open(name, "w", force_zip64=large and name.endswith(".xml")) as file:
                file.writelines(pieces)
            entry = archive.getinfo(name)
            entry.create_system, entry.external_attr = _UNIX, 0o100644 << 16


def _encoded(pieces: Iterable[str]) -> Iterator[bytes]:
    return (piece.encode() for piece in pieces)


def _sources(model_c: bytes, identifier: str, fmi: int) -> dict[str, bytes]:
    sources = {MODEL_FILE: model_c, **runtime_files(fmi)}
    prefix = b"".join(_encoded(rendered("prefix.c.jinja", identifier=identifier, fmi=fmi)))
    sources[f"fmi{fmi}.c"] = prefix + sources[f"fmi{fmi}.c"]
    return sources


def _files(
    program: Program,
    stored: bytes | None,
    fmi: int,
    compilers: Sequence[Compiler],
    pool: Executor,
    tabulation: Tabulation | None,
) -> Iterator[File]:
    """The compilers work in `pool` while the description is written."""
    ports = Ports(program, arrays=fmi == 3)
    listed, identifier = entries(ports), model_identifier(program.model.name)
    packed = tables(ports, listed, source=stored is not None, tabulation=tabulation)
    data = (packed.integers.data, packed.reals.data, packed.text.data)
    token = f"{{{uuid.UUID(digest(identifier, runtime_digest(), str(fmi), *packed.kernels, *data))}}}"
    model_c = b"".join(_encoded(rendered("model.c.jinja", tables=packed, token=token)))
    sources = {} if stored is None else _sources(model_c, identifier, fmi)
    compiled = [name for name in sources if name.endswith(".c")]
    size = sum(map(len, packed.kernels))
    libraries = pool.map(lambda compiler: shared_library(compiler, fmi, identifier, model_c, size), compilers)

    yield "modelDescription.xml", _encoded(description(ports, listed, identifier, token, compiled))
    for compiler, library in zip(compilers, libraries, strict=True):
        yield f"binaries/{compiler.platform.folder(fmi)}/{identifier}{compiler.platform.suffix}", [library]
    if stored is not None:
        yield MODEL_ENTRY, [stored]
        yield from ((f"sources/{name}", [text]) for name, text in sources.items())
    if stored is not None and fmi == 3:
        build = rendered("buildDescription.xml.jinja", identifier=identifier, sources=compiled)
        yield "sources/buildDescription.xml", _encoded(build)
