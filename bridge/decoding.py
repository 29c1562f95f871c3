"""From the bytes of a file to its text. Nothing marks a code page, so a doubtful reading is reported."""

import codecs
import re
from contextlib import suppress

from bridge.diagnostics import Position, UsageError, warn

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")
_UNKNOWN = "this is not a text file in a known encoding"
_REMEDY = "Save the file as UTF-8."

# How Western text uses the upper half of Windows-1252. Other code pages, read as it, break these rules.
_SPACES_AND_QUOTES = "\xa0«»„“”‚‘’"
_USUAL = re.compile(
    rf"[{_SPACES_AND_QUOTES}]*(?:"
    r"[°µ±·×§©®€£ºª–—…]{0,2}|Ø|[àèéå]|[¿¡](?=[A-Z][a-z])"
    r"|[²³¼½¾](?:[·°]|(?![A-Za-z]))"
    r"|(?<=[A-Za-z’])[À-ÖØ-öø-ÿŒœ]{1,2}|[À-ÖØ-öø-ÿŒœ]{1,2}(?=[a-z])|[À-ÖØ-ÞŒ](?=[A-Z])"
    rf")[{_SPACES_AND_QUOTES}]*(?![^\0-\x7f])"
)
_ALPHABETS = ("äöüßé", "àâçéèêëîïôùûœ", "áéíóúñü", "áàâãçéêíóôõú", "àèéìòù", "åäöé", "æøåé")
_LETTERS = frozenset("".join(map(chr, range(0xDF, 0x100))) + "œ") - {"÷"}


def decode(data: bytes, file: str) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, with `\\n` for every line end."""
    with suppress(UnicodeDecodeError):
        text = _as_unicode(data).replace("\r\n", "\n").replace("\r", "\n")
        if "\0" not in text:
            return _with_windows_text(text, file)
    raise UsageError(_UNKNOWN, Position(file), _REMEDY)


def _as_unicode(data: bytes) -> str:
    """Bytes that are not UTF-8 become surrogates."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "surrogateescape" if mark == codecs.BOM_UTF8 else "strict")
    # Unmarked UTF-16 shows in the zero half of each ASCII character.
    head = data[:400]
    for zero_half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zero_half.count(0) > len(zero_half):
            return data.decode(encoding)
    return data.decode("utf-8", "surrogateescape")


def _with_windows_text(escaped: str, file: str) -> str:
    """Run by run, since a file that two editors have saved holds both encodings."""
    if escaped.isascii() or not (runs := [run.span() for run in _NOT_UTF8.finditer(escaped)]):
        return escaped
    text = _NOT_UTF8.sub(
        lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), escaped
    )
    for start, end in runs:
        if (undefined := text.find("\ufffd", start, end)) >= 0:
            raise UsageError(_UNKNOWN, _position(text, undefined, file), _REMEDY)
    if (doubtful := _first_doubtful(text, runs)) is not None:
        warn(
            "the file is not UTF-8, and is read as Windows-1252, which looks wrong here",
            _position(text, doubtful, file),
            f"Its names, units and descriptions may be garbled. {_REMEDY}",
        )
    return text


def _first_doubtful(text: str, runs: list[tuple[int, int]]) -> int | None:
    """The first run that Western text would not have, or with which the letters fit no one language."""
    letters: set[str] = set()
    for start, end in runs:
        # On its own, Ø is the sign for a diameter.
        letters |= _LETTERS.intersection(text[start:end].replace("Ø", "").lower())
        if not (_USUAL.match(text, start) and any(map(letters.issubset, _ALPHABETS))):
            return start
    return None


def _position(text: str, offset: int, file: str) -> Position:
    start = text.rfind("\n", 0, offset) + 1
    return Position(file, text.count("\n", 0, start) + 1, offset - start + 1, text[start:].partition("\n")[0])
