"""What the structure pass gives to the exporters: steps that work on one array of doubles.

The array `v` starts with the model's slots. Time, derivatives, `pre` values, constants, residuals
and all else that translation adds have slots after those.

**A step's shape** reads `placeholder(k)` from `v[reads[row, k]]`. It holds arithmetic, `Elementary`,
`Power`, `Abs`, `Sign`, `Max`, `Min`, `Floor`, `Ceil`, `Div`, `Mod`, `Rem`, relations, `And`, `Or`,
`Not`, `If`, `NoEvent` and `Rated` (which give their first argument),
`VMax`, `VMin`, `ArgVMax`, `ArgVMin`, `Applied` and `Past`.
Nothing in it raises an event: each relation that does has become a discrete slot and an indicator.

**The Jacobian** of any steps has a row `v[write] - shape = 0` for each row of an `Assign`. Where that
writes a residual of a `Solve`, the row is `shape = 0`, and belongs to the unknown in the same place.

**Initialisation**, which can be repeated after the user changes a value:

1. Set `v` to `values`, with what the user has set; set time.
2. Run `bindings`, `starts` and `initial`. If `homotopy` is a slot, repeat `initial` while that slot goes
   from 0 to 1; should that fail, try again with it at 1.
3. Copy to all `pre` slots. An event at the start time follows.

**An event** starts with the continuous values just before it in their `pre` slots, and with the slots
of due samples at 1. Then, until nothing fires and no discrete value differs from its `pre`:

1. Run all of `equations`, and `checks`.
2. If a slot of `reinit_flags` is not 0, run `reinits`. If a slot of `firings` is not 0, run `transitions`.
   After either, run the continuous steps of `equations`.
3. Copy to the continuous `pre` slots. The discrete ones get the values that step 1 left, so that
   the model sees what a transition changed. Set the slots of samples to 0.

**Between events** discrete slots stand still, so a branch may be evaluated just past its guard. If that
gives a derivative or a variable of the model that is not finite, evaluate with the `DISCRETE` steps
too, and put the discrete slots back afterwards.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np

from bridge.model.equations import Level, Origin
from bridge.model.formula import Mask, Numbers, Slots
from bridge.model.model import Model
from bridge.model.operators import Expr


class Need(IntFlag):
    """Which evaluations of `Program.equations` run a step. Other schedules always run whole."""

    DERIVATIVES = 1
    INDICATORS = 2
    CHECKS = 4
    OUTPUTS = 8
    CONTINUOUS = 16
    """Every step that is not discrete has this flag, and of the four above those that need it."""
    DISCRETE = 32
    WHEN = 64
    """A discrete step that belongs to a when-clause; it has no other flag."""


@dataclass(frozen=True, eq=False, slots=True)
class Assign:
    """`v[writes[row]] = shape`, row after row: a row may read what an earlier one wrote."""

    shape: Expr
    reads: Slots
    writes: Slots
    origins: Slots
    """For each row, its place in `Program.origins`."""
    need: Need = Need.CONTINUOUS


@dataclass(frozen=True, eq=False, slots=True)
class Solve:
    """Find `unknowns` for which `steps` leave `residuals` at zero, starting from their present values.

    Both have a row for each of several systems of one pattern, which are solved in turn: one may read what
    an earlier one wrote. Each step has the same number of rows for each system, system by system.
    A `linear` system needs one Newton step.
    """

    unknowns: Slots
    residuals: Slots
    steps: tuple[Assign, ...]
    linear: bool
    need: Need = Need.CONTINUOUS


@dataclass(frozen=True, eq=False, slots=True)
class Iterate:
    """A loop through discrete and continuous unknowns: repeat `steps` until they leave `slots` as they were.

    The steps that write `slots` come last, or in a `Switch`. Where the repetition cycles, other values
    have to be tried: `boolean` marks the slots that are 0 or 1.
    """

    slots: Slots
    boolean: Mask
    steps: "Schedule"


@dataclass(frozen=True, eq=False, slots=True)
class Switch:
    """Run the case for the whole number in a slot, if there is one. Cases may be the same object."""

    slot: int
    cases: "Mapping[int, Schedule]"


@dataclass(frozen=True, eq=False, slots=True)
class Require:
    """Report `message`, with the time and the `shown` slots, for each of `slots` that is 0."""

    slots: Slots
    origins: Slots
    message: str
    level: Level = Level.ERROR
    shown: tuple[tuple[str, int], ...] = ()


@dataclass(frozen=True, eq=False, slots=True)
class Scope:
    """If a step fails or writes a value that is not finite, report `message`, the time and `shown`."""

    message: str
    shown: tuple[tuple[str, int], ...]
    steps: "Schedule"


Step = Assign | Solve | Iterate | Switch | Require | Scope
Schedule = tuple[Step, ...]


def no_slots(*shape: int) -> Slots:
    return np.empty((0, *shape), np.int64)


@dataclass(frozen=True, slots=True)
class Firing:
    """A slot that holds the number, from 1, of the transition of one instance that fires now, or 0."""

    slot: int
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Program:
    model: Model
    origins: tuple[Origin, ...]

    values: Numbers
    """Each slot before initialisation, with the default parameters: bindings and starts are evaluated."""
    nominals: Numbers
    varying: Mask
    """The slots that change between events or within a `Solve`. Only these have columns in a Jacobian."""
    discrete: Slots
    """The slots that only events change."""
    exact: Mask
    """For the model's slots: the time-varying ones whose value at step 1 is an initial condition."""
    time: int

    states: Slots
    derivatives: Slots
    state_owners: Slots
    """The variable that each state stands for: the state's own slot, unless modes or constraints decide
    at run time whether the variable is a state."""

    bindings: Schedule
    """Parameters that depend on others. Run again, and followed by an event, when one is tuned."""
    starts: Schedule
    initial: Schedule
    equations: Schedule
    checks: Schedule = ()
    """Run after each accepted step, once the steps with `Need.CHECKS` have run."""
    reinits: Schedule = ()
    transitions: Schedule = ()

    indicators: Slots = field(default_factory=no_slots)
    """An event is due when one changes sign. None is ever 0 or NaN after an event."""
    outputs: Slots = field(default_factory=no_slots)
    timers: Slots = field(default_factory=no_slots)
    """An event is due when time reaches the value of one."""
    samples: Slots = field(default_factory=lambda: no_slots(3))
    """A row for each `sample`: the slots of its value, its start and its interval."""
    continuous_pre: Slots = field(default_factory=lambda: no_slots(2))
    """Rows of a slot and the slot of its `pre`; likewise `discrete_pre`."""
    discrete_pre: Slots = field(default_factory=lambda: no_slots(2))
    reinit_flags: Slots = field(default_factory=no_slots)
    firings: tuple[Firing, ...] = ()
    delays: Slots = field(default_factory=lambda: no_slots(4))
    """A row for each line of `Past`: the slots of its signal, its delay and its longest delay; and 1 if
    the delay is fixed."""
    terminal: int | None = None
    """Set to 1 for a last event, when the run ends."""
    homotopy: int | None = None


def walk(schedule: Schedule) -> Iterator[Step]:
    """Every step, nested ones and all cases included, parents first."""
    for step in schedule:
        yield step
        if isinstance(step, Switch):
            for case in {id(case): case for case in step.cases.values()}.values():
                yield from walk(case)
        elif isinstance(step, Solve | Iterate | Scope):
            yield from walk(step.steps)
