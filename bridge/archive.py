"""The one reader for FMU and SSP archives and their XML. It trusts neither, and runs nothing."""

import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

from lxml import etree

from bridge.diagnostics import Position, UnpackError, UsageError
from bridge.files import PathLike

Element = etree._Element

MOST_ENTRIES = 100_000
MOST_UNPACKED_BYTES = 4 * 2**30
MOST_BYTES_IN_MEMORY = 2**30

# What zipfile raises on damaged, encrypted or exotically compressed data.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError, OSError)
_XML_CHUNK = 2**18
_XML_OPTIONS: dict[str, Any] = {
    "resolve_entities": False,
    "no_network": True,
    "load_dtd": False,
    "huge_tree": True,
    "remove_comments": True,
    "remove_pis": True,
    "remove_blank_text": True,
}
_ENTITY_DECLARATIONS = ["<!ENTITY".encode(encoding) for encoding in ("ascii", "utf-16-le", "utf-32-le")]


class Archive:
    """A ZIP file whose entry names are normalised, and checked to stay inside their folder."""

    def __init__(self, path: PathLike, label: str | None = None) -> None:
        """`label` names the archive in messages, if its path would mean nothing to the user."""
        self.label = label or str(path)
        try:
            self._file = Path(path).open("rb")  # noqa: SIM115
        except OSError as error:
            raise UsageError(f"cannot read {self.label}: {error.strerror}") from None
        try:
            with self._reading("this file"):
                self._zip = zipfile.ZipFile(self._file)
            self._entries = self._checked_entries()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    @property
    def names(self) -> list[str]:
        """The files, with forward slashes and without `./`."""
        return list(self._entries)

    def read(self, name: str) -> bytes:
        if name not in self._entries:
            raise self._refusal(f"the archive has no {name}")
        if self._entries[name].file_size > MOST_BYTES_IN_MEMORY:
            raise self._refusal(f"{name} is larger than the limit of {MOST_BYTES_IN_MEMORY >> 30} GiB")
        with self._reading(name):
            return self._zip.read(self._entries[name])

    def xml(self, name: str) -> Element:
        return parse_xml(self.read(name), f"{self.label}/{name}")

    def extract(self, folder: Path, wanted: Callable[[str], bool] = lambda _: True) -> None:
        """Write the wanted entries below `folder`, as ordinary files and never as links."""
        for name in filter(wanted, self._entries):
            target, entry = folder / name, self._entries[name]
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as file:
                    shutil.copyfileobj(_CheckedStream(self, name), file)
                if entry.external_attr >> 16 & 0o100:
                    target.chmod(0o755)
            except OSError as error:
                # A library that is cut short crashes the process that loads it.
                with suppress(OSError):
                    target.unlink()
                raise UnpackError(
                    f"cannot unpack {name} to {folder}: {error.strerror}", Position(self.label)
                ) from None

    def _checked_entries(self) -> dict[str, zipfile.ZipInfo]:
        listed = self._zip.infolist()
        if len(listed) > MOST_ENTRIES:
            raise self._refusal(f"the archive has more than the limit of {MOST_ENTRIES:,} entries")
        # zipfile never returns more than the declared size, so the declarations bound the work.
        self.unpacked_size = sum(entry.file_size for entry in listed)
        if self.unpacked_size > MOST_UNPACKED_BYTES:
            raise self._refusal(
                f"the archive unpacks to more than the limit of {MOST_UNPACKED_BYTES >> 30} GiB"
            )
        entries = {}
        for entry in listed:
            name = inner_path(entry.filename)
            if name is None:
                raise self._refusal(f"the entry {entry.filename!r} leads out of the archive's folder")
            if name and not entry.filename.endswith(("/", "\\")):
                entries[name] = entry
        return entries

    @contextmanager
    def _reading(self, what: str) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise self._refusal(
                f"{what} cannot be unpacked ({error})",
                "The file is cut short, damaged or no ZIP archive. Copy or export it again.",
            ) from None

    def _refusal(self, message: str, *notes: str) -> UsageError:
        return UsageError(message, Position(self.label), *notes)


class _CheckedStream:
    """An entry's bytes. It tells a fault in reading them from a fault in writing them elsewhere."""

    def __init__(self, archive: Archive, name: str) -> None:
        self._archive, self._name = archive, name
        with archive._reading(name):
            self._stream: IO[bytes] = archive._zip.open(archive._entries[name])

    def read(self, size: int = -1) -> bytes:
        with self._archive._reading(self._name):
            return self._stream.read(size)


def inner_path(name: str) -> str | None:
    """`name` with forward slashes and no `./`, or None if it could leave its folder on some system."""
    parts = name.replace("\\", "/").split("/")
    if name.startswith(("/", "\\")) or any(re.match(r"[A-Za-z]:|\.\.[. ]*$", part) for part in parts):
        return None
    return "/".join(part for part in parts if part not in ("", "."))


def parse_xml(
    data: bytes, label: str, tag: str = "", take: Callable[[Element], None] | None = None
) -> Element:
    """The root element, without comments. Entities are refused, and nothing is fetched.

    `take` gets each element with this `tag` in place of the tree, which takes a kilobyte for each.
    """
    if any(declaration in data for declaration in _ENTITY_DECLARATIONS):
        raise UsageError("XML entities are not accepted", Position(label), "Remove the DOCTYPE declaration.")
    if take and len(data) > _XML_CHUNK:
        # Only the parser of whole files names every fault rightly.
        with suppress(etree.XMLSyntaxError):
            return _parse_in_chunks(data, tag, take)
    try:
        root = etree.fromstring(data, etree.XMLParser(**_XML_OPTIONS))
    except etree.XMLSyntaxError as error:
        raise UsageError(
            f"this is not well-formed XML: {error.msg}", Position(label, error.lineno or 0)
        ) from None
    if take:
        _hand_over(list(root.iter(tag)), take)
    return root


def _parse_in_chunks(data: bytes, tag: str, take: Callable[[Element], None]) -> Element:
    parser: Any = etree.XMLPullParser(tag=tag, **_XML_OPTIONS)
    for start in range(0, len(data), _XML_CHUNK):
        parser.feed(data[start : start + _XML_CHUNK])
        _hand_over([element for _, element in parser.read_events()], take)
    root: Element = parser.close()
    _hand_over([element for _, element in parser.read_events()], take)
    return root


def _hand_over(elements: list[Element], take: Callable[[Element], None]) -> None:
    for element in elements:
        take(element)
    # The parser may still add text behind the last.
    for element in elements[:-1]:
        if (parent := element.getparent()) is not None:
            parent.remove(element)
