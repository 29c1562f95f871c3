"""What `--vary` says: an interval, an interval around the nominal value, or a list of cases."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from bridge.diagnostics import UsageError

Specifications = Mapping[str, object] | Iterable[str] | str
"""`NAME=SPEC` texts, or a SPEC for each name. In Python a tuple is an interval, and a list has cases."""

_FORMS = "Write an interval (Tf=295:301), a share (Cp=5%), cases (theta=1,10,100) or a grid (theta=1:10:4)."
_MISSPELT_INTERVAL = re.compile(r"-?[\d.]+\s*(-|–|\.\.|±|\+-)\s*-?[\d.]+")
_MOST_GRID_POINTS = 1_000_000


@dataclass(frozen=True)
class Variation:
    name: str
    cases: tuple[str, ...] = ()
    """As text, since a case may be `true` or an enumeration literal."""
    ends: tuple[Fraction, Fraction] | None = None
    share: Fraction = Fraction(0)

    def interval(self, nominal: float) -> tuple[Fraction, Fraction]:
        if self.ends:
            return self.ends
        if not nominal or not math.isfinite(nominal):
            raise UsageError(
                f"cannot vary `{self.name}` by a percentage: its value is {nominal:g}",
                None,
                f"Give an interval, as {self.name}=LO:HI.",
            )
        centre = decimal(nominal)
        return centre - abs(centre) * self.share, centre + abs(centre) * self.share


def decimal(number: object) -> Fraction:
    """The number as a user would write it, exactly. Raises ValueError unless it is finite."""
    return Fraction(repr(float(str(number))))


def as_texts(specifications: Specifications) -> list[str]:
    """The form that the command line has."""
    if isinstance(specifications, Mapping):
        return [f"{name}={_as_text(spec)}" for name, spec in specifications.items()]
    return [specifications] if isinstance(specifications, str) else list(specifications)


def _as_text(spec: object) -> str:
    if isinstance(spec, str) or not isinstance(spec, Iterable):
        return str(spec)
    parts = [str(part) for part in spec]
    if isinstance(spec, tuple) and len(parts) != 2:
        raise UsageError(f"an interval has two ends, unlike {spec}", None, "Give cases as a list.")
    return (":" if isinstance(spec, tuple) else ",").join(parts)


def parse_variations(specifications: Specifications) -> list[Variation]:
    variations = []
    for name, text in _named(specifications).items():
        try:
            variations.append(_from_text(name, text))
        except ValueError:
            raise UsageError(f"cannot read the variation `{name}={text}`", None, _FORMS) from None
    return variations


def parse_ranges(specifications: Specifications) -> dict[str, tuple[Fraction, Fraction]]:
    ranges = {}
    for name, text in _named(specifications).items():
        try:
            ranges[name] = _ends(name, text.split(":"))
        except ValueError:
            raise UsageError(
                f"cannot read the range `{name}={text}`", None, "Write it as T=290:490."
            ) from None
    return ranges


def _named(specifications: Specifications) -> dict[str, str]:
    named = {}
    for text in as_texts(specifications):
        name, _, spec = (part.strip() for part in text.rpartition("="))
        if not name:
            raise UsageError(f"`{text}` does not start with a name and `=`", None, _FORMS)
        if name in named:
            raise UsageError(f"`{name}` is given twice", None, "Leave out one.")
        named[name] = spec
    return named


def _from_text(name: str, text: str) -> Variation:
    if text.endswith("%"):
        return Variation(name, share=abs(decimal(text[:-1].removeprefix("±"))) / 100)
    parts = text.split(":")
    if len(parts) == 1:
        return _cases(name, text.split(","))
    if len(parts) != 3:
        return Variation(name, ends=_ends(name, parts))
    if not 2 <= int(parts[2]) <= _MOST_GRID_POINTS:
        raise ValueError(text)
    return _cases(name, evenly_spaced(*_ends(name, parts[:2]), int(parts[2])))


def evenly_spaced(lo: Fraction, hi: Fraction, count: int) -> list[float]:
    return [float(lo + (hi - lo) * k / (count - 1)) for k in range(count)]


def _cases(name: str, values: Iterable[object]) -> Variation:
    cases = tuple(str(value).strip() for value in values)
    if not all(cases) or any(map(_MISSPELT_INTERVAL.fullmatch, cases)):
        raise ValueError(name)
    return Variation(name, cases)


def _ends(name: str, pair: list[str]) -> tuple[Fraction, Fraction]:
    lo, hi = map(decimal, pair)
    if lo > hi:
        raise UsageError(f"the interval of `{name}` runs backwards", None, "Put the lower end first.")
    return lo, hi
