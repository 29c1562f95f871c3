"""Modelica's unit strings in SI base units."""

import math
import re
from dataclasses import dataclass
from functools import cache

BASES = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")

_DERIVED: dict[str, tuple[float, str]] = {
    "g": (1e-3, "kg"), "sr": (1, "rad2"), "Hz": (1, "1/s"), "N": (1, "kg.m/s2"), "Pa": (1, "N/m2"),
    "J": (1, "N.m"), "W": (1, "J/s"), "C": (1, "A.s"), "V": (1, "W/A"), "F": (1, "C/V"), "Ohm": (1, "V/A"),
    "S": (1, "A/V"), "Wb": (1, "V.s"), "T": (1, "Wb/m2"), "H": (1, "Wb/A"), "lm": (1, "cd.sr"),
    "lx": (1, "lm/m2"), "Bq": (1, "1/s"), "Gy": (1, "J/kg"), "Sv": (1, "J/kg"), "kat": (1, "mol/s"),
    "var": (1, "W"), "l": (1e-3, "m3"), "L": (1e-3, "m3"), "bar": (1e5, "Pa"), "Wh": (3600, "J"),
    "eV": (1.602176634e-19, "J"), "t": (1e3, "kg"), "min": (60, "s"), "h": (3600, "s"), "d": (86400, "s"),
    "deg": (math.pi / 180, "rad"), "rev": (2 * math.pi, "rad"), "rpm": (1, "rev/min"), "%": (0.01, "1"),
    "degC": (1, "K"), "degF": (5 / 9, "K"), "degRk": (5 / 9, "K"),
}  # fmt: skip
_OFFSETS = {"degC": 273.15, "degF": 459.67 * 5 / 9}
_PREFIXES = {
    "Y": 24, "Z": 21, "E": 18, "P": 15, "T": 12, "G": 9, "M": 6, "k": 3, "h": 2, "da": 1, "d": -1,
    "c": -2, "m": -3, "u": -6, "µ": -6, "n": -9, "p": -12, "f": -15, "a": -18, "z": -21, "y": -24,
}  # fmt: skip

_FACTOR = re.compile(r"([A-Za-zµ%]+)([+-]?\d{1,2})?")
_QUOTIENT = re.compile(r"([^/()]+|\([^/()]+\))(?:/([^/().]+|\([^/()]+\)))?")


@dataclass(frozen=True, slots=True)
class BaseUnit:
    """A value in SI units is `factor * value + offset`."""

    exponents: tuple[int, ...] = (0,) * len(BASES)
    factor: float = 1
    offset: float = 0

    def times(self, other: "BaseUnit", power: int = 1) -> "BaseUnit":
        exponents = tuple(a + power * b for a, b in zip(self.exponents, other.exponents, strict=True))
        return BaseUnit(exponents, self.factor * other.factor**power)


@cache
def base_unit(unit: str) -> BaseUnit | None:
    """None for a unit that is not understood: no definition is better than a wrong one."""
    if not (parts := _QUOTIENT.fullmatch(unit)):
        return None
    result = BaseUnit()
    for sign, product in ((1, parts[1]), (-1, parts[2] or "1")):
        for factor in filter("1".__ne__, product.strip("()").split(".")):
            if not (match := _FACTOR.fullmatch(factor)) or (symbol := _prefixed(match[1])) is None:
                return None
            try:
                result = result.times(symbol, sign * int(match[2] or 1))
            except (OverflowError, ZeroDivisionError):
                return None
    return (
        BaseUnit(result.exponents, result.factor, _OFFSETS.get(unit, 0))
        if 0 < result.factor < math.inf
        else None
    )


def _symbol(symbol: str) -> BaseUnit | None:
    if symbol in BASES:
        return BaseUnit(tuple(int(base == symbol) for base in BASES))
    if symbol not in _DERIVED or (definition := base_unit(_DERIVED[symbol][1])) is None:
        return None
    return BaseUnit(factor=_DERIVED[symbol][0]).times(definition)


def _prefixed(symbol: str) -> BaseUnit | None:
    if plain := _symbol(symbol):
        return plain
    for prefix, power in _PREFIXES.items():
        rest = symbol.removeprefix(prefix)
        # These take no prefix: `ft` is no femtotonne, and `mph` or `yd` no multiple of a time.
        if rest not in (symbol, "kg", "t", "h", "d", "min") and (plain := _symbol(rest)):
            return BaseUnit(factor=10.0**power).times(plain)
    return None


def display_conversion(unit: str, display: str) -> tuple[float, float] | None:
    """The factor and offset that take a value from `unit` to `display`, if the two are comparable."""
    source, target = base_unit(unit), base_unit(display)
    if source is None or target is None or source.exponents != target.exponents or unit == display:
        return None
    return source.factor / target.factor, (source.offset - target.offset) / target.factor
