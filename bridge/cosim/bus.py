"""Carrying values along links, from outputs to inputs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from bridge.cosim.parts import Part
from bridge.cosim.wiring import End, Link
from bridge.diagnostics import UsageError
from bridge.simulate.fmi.access import Access, Value, get_whole, index_of, set_scalars
from bridge.simulate.fmi.description import FLOAT_TYPES
from bridge.simulate.fmi.instance import Floats, Instance
from bridge.simulate.settings import convert


class Bus:
    """The value on each link, by its number. Links of other types than floats have theirs in `exact`."""

    def __init__(self, links: Sequence[Link], instances: Mapping[Part, Instance]) -> None:
        self.links = links
        self.instances = instances
        self.values = np.zeros(len(links))
        self.exact: dict[int, Value] = {}
        self.raw = np.zeros(len(links))
        """Scratch space for outputs before their conversion."""
        self.factors = np.array([link.transform.factor for link in links], float)
        self.offsets = np.array([link.transform.offset for link in links], float)
        self.nominals = np.array([_nominal(link) for link in links])

    def accesses(self, numbers: Sequence[int], side: str) -> list[Access]:
        """One for each component at the `side` of these links, which is "source" or "target"."""
        groups: dict[Part, list[int]] = defaultdict(list)
        for number in numbers:
            groups[getattr(self.links[number], side).part].append(number)
        return [
            Access(
                self.instances[part], [getattr(self.links[number], side).variable for number in group], group
            )
            for part, group in groups.items()
        ]


def _nominal(link: Link) -> float:
    source = link.source.variable.number("nominal", 0) * link.transform.factor
    return abs(link.target.variable.number("nominal", source)) or 1.0


class Transfer:
    """Some links that are read together and written together."""

    def __init__(self, bus: Bus, numbers: Sequence[int]) -> None:
        self._bus = bus
        self.floats = [number for number in numbers if bus.links[number].target.variable.type in FLOAT_TYPES]
        self._others = sorted(set(numbers) - set(self.floats))
        self.index = index_of(self.floats)
        self.readers, self.writers = bus.accesses(self.floats, "source"), bus.accesses(self.floats, "target")
        self._factors, self._offsets = bus.factors[self.index], bus.offsets[self.index]

    def read(self) -> Floats:
        """What the float inputs should be now."""
        raw = self._bus.raw
        for reader in self.readers:
            reader.read(raw)
        values: Floats = raw[self.index] * self._factors + self._offsets
        return values

    def checked(self, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            place = int(np.isfinite(values).argmin())
            source = self._bus.links[self.floats[place]].source
            raise self._bus.instances[source.part].failure(f"`{source.variable.name}` is {values[place]}")
        return values

    def write(self, values: Floats) -> None:
        self._bus.values[self.index] = values
        for writer in self.writers:
            writer.write(self._bus.values)

    def run(self) -> None:
        self.write(self.checked(self.read()))
        if self._others:
            self.carry_others()

    def is_due(self) -> bool:
        """Whether any input differs from its source."""
        return bool(
            (self.checked(self.read()) != self._bus.values[self.index]).any() or self._changed_others()
        )

    def carry_others(self) -> bool:
        """Bring the inputs that are not floats up to date. True if any has changed."""
        changed = self._changed_others()
        groups = defaultdict(list)
        for number, value in changed.items():
            target = self._bus.links[number].target
            groups[target.part].append((target.variable, self._translated(self._bus.links[number], value)))
        for part, assignments in groups.items():
            set_scalars(self._bus.instances[part], assignments)
        self._bus.exact |= changed
        return bool(changed)

    def _changed_others(self) -> dict[int, Value]:
        arrays: dict[tuple[Part, str, int], list[Value]] = {}
        changed = {}
        for number in self._others:
            source = self._bus.links[number].source
            key = (source.part, source.variable.type, source.variable.reference)
            if key not in arrays:
                arrays[key] = get_whole(self._bus.instances[source.part], source.variable)
            if (value := arrays[key][source.variable.offset]) != self._bus.exact.get(number):
                changed[number] = value
        return changed

    def _translated(self, link: Link, value: Value) -> Value:
        item: Value = bool(value) if link.source.variable.type == "Boolean" else value
        if link.transform.mappings:
            item = link.transform.mapped(_as_text(item, link.source))
        try:
            return convert(
                item,
                link.target.variable._replace(details=_unbounded(link.target)),
                link.target.part.description,
            )
        except UsageError as error:
            raise self._bus.instances[link.target.part].failure(error.message) from None


def _as_text(value: Value, source: End) -> str:
    """As an SSP mapping names it."""
    literal = next((name for name, ordinal in source.literals.items() if ordinal == value), None)
    return literal or (str(value).lower() if isinstance(value, bool) else str(value))


def _unbounded(end: End) -> dict[str, str]:
    """A value must fit its input's type. Whether it may pass `min` or `max` is for the FMU to say."""
    return {key: value for key, value in end.variable.details.items() if key not in ("min", "max")}
