"""Where lowering puts what it makes."""

from dataclasses import dataclass, field

from bridge.model.formula import Slots
from bridge.structure.program import Require
from bridge.structure.system.equations import Equations


@dataclass
class Shared:
    """What belongs to the whole model, whichever mode gave rise to it."""

    equations: Equations
    bindings: list[Slots] = field(default_factory=list)
    initial: list[Slots] = field(default_factory=list)
    indicators: list[Slots] = field(default_factory=list)
    timers: list[Slots] = field(default_factory=list)
    samples: list[Slots] = field(default_factory=list)
    delays: list[Slots] = field(default_factory=list)
    checks: list[Require] = field(default_factory=list)
    reinits: list[Slots] = field(default_factory=list)
    """Rows of a variable, its flag, its new value, and the origin."""
    triggers: list[Slots] = field(default_factory=list)
    """The conditions of when-clauses."""
    watchers: dict[int, Slots] = field(default_factory=dict)
    """For an equation whose derivative has a reducer's winner, the equations that raise its events."""
    terminal: int | None = None


@dataclass
class Scope:
    """The equations of one section, with those of the variables that lowering added for it."""

    shared: Shared
    equations: list[Slots] = field(default_factory=list)
    idle: list[tuple[Slots, int]] = field(default_factory=list)
    """Slots that others look at, and their value while the section's mode is not active."""
    known: dict[object, Slots] = field(default_factory=dict)
    """The variables added so far, by their definition, so that a repeated condition is one variable."""
    column_numbers: dict[object, int] = field(default_factory=dict)
