"""A system as its file describes it, before any FMU is opened."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bridge.api import Model
from bridge.diagnostics import Position
from bridge.simulate.fmi.description import Unit


class NamedUnit(NamedTuple):
    name: str = ""
    definition: Unit | None = None


@dataclass(frozen=True)
class Hop:
    """What happens to a value on one connection: first its unit is converted, then the rest applies."""

    unit: NamedUnit = field(default_factory=NamedUnit)
    """That of the connector where the hop ends, if the system states it."""
    converts_units: bool = True
    factor: float = 1.0
    offset: float = 0.0
    mapping: Mapping[str, str] = field(default_factory=dict)
    """Replaces Booleans, whole numbers or enumeration literals."""


@dataclass(frozen=True)
class Binding:
    """A value from an SSP parameter set. Unlike a setting, it has a unit and may match no variable."""

    name: str
    values: tuple[str, ...]
    unit: NamedUnit
    hops: tuple[Hop, ...]
    position: Position


@dataclass
class Component:
    name: str
    source: Path | str | Model
    """A file, or the name of a class in a library."""
    position: Position | None = None
    label: str | None = None
    """What messages call the source, if it was unpacked to a temporary folder."""
    model: str | None = None
    engine: str | None = None
    interface: str | None = None
    set: dict[str, object] = field(default_factory=dict)
    bindings: list[Binding] = field(default_factory=list)

    @property
    def is_fmu(self) -> bool:
        return isinstance(self.source, Path) and (bool(self.label) or self.source.suffix.lower() == ".fmu")


@dataclass(frozen=True)
class Connection:
    """Both ends are named `component.variable`. Through nested systems there is more than one hop."""

    source: str
    target: str
    hops: tuple[Hop, ...] = (Hop(),)
    source_unit: NamedUnit = field(default_factory=NamedUnit)
    position: Position | None = None


@dataclass
class System:
    name: str
    components: list[Component] = field(default_factory=list)
    connections: list[Connection] = field(default_factory=list)
    libraries: list[Path] = field(default_factory=list)
    start: float | None = None
    stop: float | None = None
    step: float | None = None
    interval: float | None = None
    tolerance: float | None = None
    extrapolate: bool = True


def split_name(name: str, components: Mapping[str, object]) -> tuple[str, str] | None:
    """The component and the variable of `component.variable`. The names of both may have dots."""
    for place in reversed(range(len(name))):
        if name[place] == "." and name[:place] in components:
            return name[:place], name[place + 1 :]
    return None
