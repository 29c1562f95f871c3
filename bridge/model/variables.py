"""Variables. An array is one variable with a run of slots, one slot for each element."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum, StrEnum
from itertools import product

import numpy as np

from bridge.diagnostics import Position
from bridge.model.formula import Formula, Mask, Numbers, Slots

Value = Numbers | tuple[Formula, ...]
"""An attribute of all elements: their numbers, flat in row-major order, or one number for all.

Where it depends on parameters: formulas `Equate(placeholder(0), value)` whose column 0 has each of the
variable's slots once. Whatever depends on no parameter is folded to numbers.
"""


class Type(StrEnum):
    REAL = "Real"
    INTEGER = "Integer"
    BOOLEAN = "Boolean"
    ENUMERATION = "Enumeration"


class Variability(IntEnum):
    CONSTANT = 0
    PARAMETER = 1
    DISCRETE = 2
    """Every time-varying variable that is not Real, and a Real declared `discrete` or set in a `when`."""
    CONTINUOUS = 3


class Causality(StrEnum):
    """Only what crosses the boundary of the whole model is an input or an output."""

    LOCAL = "local"
    INPUT = "input"
    OUTPUT = "output"


class StateSelect(IntEnum):
    NEVER = 1
    AVOID = 2
    DEFAULT = 3
    PREFER = 4
    ALWAYS = 5


@dataclass(frozen=True, slots=True)
class Enumeration:
    name: str
    literals: tuple[str, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Variable:
    name: str
    """As Modelica spells it, quotes included: `T`, `clutch.w`, `stage[3].x`, `'flow in'`."""
    offset: int
    """The first slot. Elements follow in row-major order."""
    dimensions: tuple[int, ...] = ()
    type: Type = Type.REAL
    variability: Variability = Variability.CONTINUOUS
    causality: Causality = Causality.LOCAL
    enumeration: Enumeration | None = None
    binding: Value | None = None
    """Of a parameter or constant only. Any other variable's binding is an equation."""
    start: Value | None = None
    fixed: bool | Mask = False
    """True for a parameter, unless the initial equations determine it."""
    nominal: Value | None = None
    minimum: Value | None = None
    maximum: Value | None = None
    state_select: StateSelect = StateSelect.DEFAULT
    unit: str = ""
    display_unit: str = ""
    quantity: str = ""
    description: str = ""
    structural: bool = False
    """A parameter whose value was used in translation, or that such a one depends on."""
    final: bool = False
    protected: bool = False
    internal: bool = False
    """Made up by translation; it appears in no result."""
    position: Position | None = None

    @property
    def size(self) -> int:
        return math.prod(self.dimensions)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    @property
    def slots(self) -> Slots:
        return np.arange(self.offset, self.offset + self.size, dtype=np.int64)

    def element_name(self, slot: int) -> str:
        subscripts = np.unravel_index(slot - self.offset, self.dimensions) if self.dimensions else ()
        return self._subscripted([int(k) + 1 for k in subscripts])

    def element_names(self) -> Iterator[str]:
        return map(self._subscripted, product(*(range(1, size + 1) for size in self.dimensions)))

    def _subscripted(self, subscripts: Sequence[int]) -> str:
        return f"{self.name}[{','.join(map(str, subscripts))}]" if subscripts else self.name


def variable_at(variables: Sequence[Variable], slot: int) -> Variable:
    return variables[bisect_right(variables, slot, key=lambda variable: variable.offset) - 1]
