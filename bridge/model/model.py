"""The flat model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import Position
from bridge.model.equations import ModeSet, Section
from bridge.model.variables import Variable, variable_at


@dataclass(frozen=True, slots=True)
class Experiment:
    start: float | None = None
    stop: float | None = None
    interval: float | None = None
    tolerance: float | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """A model without classes or components. Its types and sizes have been checked, its balance has not.

    Strings, records and inlined functions have been evaluated away.
    """

    name: str
    variables: tuple[Variable, ...]
    """In the order of their slots, which run from 0 without a gap."""
    section: Section = field(default_factory=Section)
    """What holds in every mode."""
    initial_section: Section = field(default_factory=Section)
    mode_sets: tuple[ModeSet, ...] = ()
    experiment: Experiment = Experiment()
    description: str = ""
    position: Position | None = None
    is_rounded: bool = False
    """Whether translation may have rounded a number that it computed from the source's literals."""
    unrounded: "Model | None" = None
    """Only as an FMU stores it: the same model with those computations left undone."""

    @cached_property
    def slot_count(self) -> int:
        return self.variables[-1].span.stop if self.variables else 0

    @cached_property
    def by_name(self) -> dict[str, Variable]:
        return {variable.name: variable for variable in self.variables}

    @property
    def running_sections(self) -> list[Section]:
        """What holds in every mode, and then what holds in each."""
        return [self.section, *(mode.section for modes in self.mode_sets for mode in modes.modes)]

    def variable_at(self, slot: int) -> Variable:
        return variable_at(self.variables, slot)

    def slot_name(self, slot: int) -> str:
        return self.variable_at(slot).element_name(slot)

    def per_slot(self, trait: Callable[[Variable], object], dtype: type = bool) -> NDArray[Any]:
        """A trait of each variable, repeated for each of its slots."""
        return np.repeat(np.array([trait(variable) for variable in self.variables], dtype), self._sizes)

    @cached_property
    def _sizes(self) -> NDArray[np.int64]:
        return np.array([variable.size for variable in self.variables], np.int64)
