"""Equations, when-clauses, assertions, modes and transitions."""

from dataclasses import dataclass
from enum import StrEnum

from bridge.diagnostics import Position
from bridge.model.formula import Formula

ACTIVE_MODE = "activeMode"


@dataclass(frozen=True, slots=True)
class Loop:
    """One axis of the grid that the rows of an equation form."""

    size: int
    index: str = ""
    """The name of a `for` index; empty for an axis of an array equation."""
    start: int = 1
    step: int = 1


@dataclass(frozen=True, slots=True)
class Origin:
    position: Position | None = None
    description: str = ""
    instance: str = ""
    """The component that the equation belongs to; empty at the top."""
    loops: tuple[Loop, ...] = ()
    """Outermost first. Their sizes multiply to the number of rows; empty where the rows form no grid."""


@dataclass(frozen=True, eq=False, slots=True)
class Equation:
    """Its shape is `Equate(left, right)`.

    An `if` equation on a condition that is not structural is one equation for each pair of equations
    of its branches: `Equate(x, If(c, a, b))` where both give the same `x` (these are paired first, and a
    discrete variable must be given so), and otherwise `Equate(0, If(c, left1 - right1, left2 - right2))`.
    """

    formula: Formula
    origin: Origin = Origin()


class Level(StrEnum):
    ERROR = "error"
    WARNING = "warning"
    TERMINATE = "terminate"
    """`terminate(message)`: the run ends normally when the condition is false."""
    DECISION = "decision"
    """Only in unrounded models: translation found this true in doubles. The message names what it needed."""


@dataclass(frozen=True, eq=False, slots=True)
class Assertion:
    condition: Formula
    message: str
    level: Level = Level.ERROR
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False, slots=True)
class WhenBranch:
    """`when` or `elsewhen`. The left side of each equation and `reinit` is a placeholder."""

    conditions: tuple[Formula, ...]
    """The elements of a vector condition: the branch fires when any of them becomes true."""
    equations: tuple[Equation, ...] = ()
    reinits: tuple[Equation, ...] = ()
    assertions: tuple[Assertion, ...] = ()


@dataclass(frozen=True, eq=False, slots=True)
class When:
    """`rows` when-clauses of one shape, as a loop around one gives them.

    Each condition has `rows` rows. Each formula of a body has a multiple of that, clause by clause.
    """

    branches: tuple[WhenBranch, ...]
    rows: int = 1
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False, slots=True)
class Section:
    equations: tuple[Equation, ...] = ()
    whens: tuple[When, ...] = ()
    assertions: tuple[Assertion, ...] = ()


@dataclass(frozen=True, eq=False, slots=True)
class Mode:
    name: str
    section: Section
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False, slots=True)
class Transition:
    source: int
    """The place of a mode in its set, from 0; likewise `target`."""
    target: int
    condition: Formula
    equations: tuple[Equation, ...] = ()
    """`continuous x` is `x = pre(x)` here."""
    natural: bool = False
    origin: Origin = Origin()


@dataclass(frozen=True, eq=False, slots=True)
class ModeSet:
    """The modes of one instance, which is named by `origin.instance`."""

    active: int
    """The slot of `activeMode`: a discrete enumeration that starts at `initial + 1` and has no equation."""
    modes: tuple[Mode, ...]
    initial: int
    transitions: tuple[Transition, ...] = ()
    origin: Origin = Origin()

    def mode_name(self, mode: int) -> str:
        return ".".join(filter(None, [self.origin.instance, self.modes[mode].name]))

    def transition_name(self, transition: Transition) -> str:
        return f"{self.mode_name(transition.source)} -> {self.mode_name(transition.target)}"
