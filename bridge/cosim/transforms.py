"""What becomes of a value between two variables: unit conversions, scalings and mappings, in one step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from bridge.cosim.system import Hop, NamedUnit
from bridge.simulate.fmi.description import Description, Variable


class UnitMismatch(Exception):
    """Its text completes "cannot connect a to b: "."""


@dataclass(frozen=True)
class Transform:
    factor: float = 1.0
    offset: float = 0.0
    mappings: tuple[dict[str, str], ...] = field(default_factory=tuple)

    def then(self, factor: float, offset: float) -> "Transform":
        return Transform(self.factor * factor, self.offset * factor + offset, self.mappings)

    def mapped(self, text: str) -> str:
        for mapping in self.mappings:
            text = mapping.get(text, text)
        return text

    @property
    def is_scaling(self) -> bool:
        return (self.factor, self.offset) != (1, 0)


def unit_of(variable: Variable, description: Description, stated: NamedUnit) -> NamedUnit:
    """The FMU's own word counts first, and then what the system `stated`."""
    own = NamedUnit(variable.unit, description.units.get(variable.unit))
    unit = stated if not own.name or (own.name == stated.name and not own.definition) else own
    if unit.definition and variable.details.get("relativeQuantity") in ("true", "1"):
        return NamedUnit(unit.name, unit.definition._replace(offset=0.0))
    return unit


def compose(source: NamedUnit, hops: Sequence[Hop], target: NamedUnit) -> Transform:
    transform, unit = Transform(), source
    for number, hop in enumerate(hops, 1):
        is_last = number == len(hops)
        reached = target if is_last else hop.unit
        # A unit that a nested system names and does not define is a label that the value passes.
        is_label = not is_last and not reached.definition and bool(unit.name)
        if not hop.converts_units:
            unit = reached
        elif reached.name and not is_label:
            transform, unit = transform.then(*_conversion(unit, reached)), reached
        transform = transform.then(hop.factor, hop.offset)
        if hop.mapping:
            transform = Transform(
                transform.factor, transform.offset, (*transform.mappings, dict(hop.mapping))
            )
    return transform


def _conversion(source: NamedUnit, target: NamedUnit) -> tuple[float, float]:
    if not source.name or source.name == target.name:
        return 1.0, 0.0
    first, second = source.definition, target.definition
    if first is None or second is None:
        unknown = source.name if first is None else target.name
        raise UnitMismatch(
            f"the units `{source.name}` and `{target.name}` differ, and `{unknown}` is not defined"
        )
    # Tools differ on whether a radian is a dimension. Hertz to radians per second is a matter of meaning.
    names = {source.name, target.name}
    is_angular = any("Hz" in name for name in names) and any(
        mark in name for name in names for mark in ("rad", "deg", "rpm", "rev")
    )
    if first.exponents[:-1] != second.exponents[:-1] or is_angular or not second.factor:
        raise UnitMismatch(f"the unit `{source.name}` cannot be converted to `{target.name}`")
    factor = first.factor / second.factor
    offset = (first.offset - second.offset) / second.factor
    return 1.0 if math.isclose(factor, 1, rel_tol=1e-14) else factor, offset
