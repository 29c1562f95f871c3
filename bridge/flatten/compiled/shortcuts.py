"""When a loop that could be written out is compiled instead.

A loop that would use up the steps is compiled if it can be. One that would only be slow is compiled where
nothing is lost: no event, no constant, no exact arithmetic, and no fixed subscript.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import TypeVar

from bridge.diagnostics import ModelError
from bridge.flatten import rounding
from bridge.flatten.compiled.capture import parts
from bridge.flatten.frames import Frame
from bridge.flatten.limits import MAX_STEPS, SLOW_STEPS, TooLong
from bridge.flatten.storage import Storage
from bridge.syntax import tree
from bridge.syntax.walk import descendants

T = TypeVar("T")

_MOST_STEPS = MAX_STEPS * 3 // 4
"""The rest is for compiling, and for what follows the loop."""
_SLOW_STEPS_IN_A_ROUTINE = 100


class Length(IntEnum):
    SHORT = 0
    SLOW = 1
    TOO_LONG = 2


class Lengthy(Exception):
    """Stops the writing out of a loop."""


class Pace:
    """Watches one loop as it is written out. `borne` is the length for which compiling has failed."""

    def __init__(self, storage: Storage, frame: Frame, loop: tree.For | tree.While, borne: Length) -> None:
        self._storage, self._frame, self._loop = storage, frame, loop
        self._before, self._checks = dict(storage.state), len(frame.checks)
        run = frame.run
        self._steps, self._spared, self._routines = run.steps, run.spared_steps, run.routines
        self._expected = 0
        self.length = borne

    def before_pass(self, done: int = 0, left: int = 0) -> None:
        """A `for` loop says how far it is."""
        run = self._frame.run
        spent = run.steps + run.spared_steps - self._steps - self._spared
        ahead = spent * left // done if done else 0
        self._expected = spent + ahead
        if self._steps + self._expected > _MOST_STEPS:
            length = Length.TOO_LONG
        elif self._expected > (_SLOW_STEPS_IN_A_ROUTINE if run.in_shortcut else SLOW_STEPS):
            length = Length.SLOW
        else:
            return
        if length > self.length and (length is Length.TOO_LONG or self._may_lose_nothing()):
            self.length = length
            if not any(isinstance(node, tree.When) for node in descendants(self._loop.body)):
                raise Lengthy

    def _may_lose_nothing(self) -> bool:
        storage, run = self._storage, self._frame.run
        if run.writes_out or rounding.is_exact() or not (storage.owner and self._frame.no_events):
            return False
        return storage.frame.rows == 1 and (run.in_shortcut or not self._gives_constants())

    def _gives_constants(self) -> bool:
        changed = (data for key, data in self._storage.state.items() if data is not self._before.get(key))
        return all(value.is_constant for data in changed for value in parts(data))

    def rewind(self) -> None:
        self._storage.state = dict(self._before)
        del self._frame.checks[self._checks :]

    def spare(self, steps: int) -> None:
        """The loops around a compiled one judge their length as if it were written out."""
        self._frame.run.spared_steps += steps

    def compiled(self, make_routine: Callable[[Frame], None]) -> bool:
        """After `Lengthy`. If it fails, the loop is to be written out from its start."""
        run = self._frame.run
        # Only its result shows that a `while` on constants ends.
        needs_result = isinstance(self._loop, tree.While) and self._gives_constants() and not run.in_shortcut
        subscripts, modes = run.varying_subscripts, (run.compiles_all, run.in_shortcut)
        self.rewind()
        run.compiles_all = run.in_shortcut = True
        try:
            make_routine(self._frame)
            is_good = self.length is Length.TOO_LONG or run.varying_subscripts == subscripts
        except TooLong:
            raise
        except ModelError:
            is_good = False
        finally:
            run.compiles_all, run.in_shortcut = modes
        if is_good and (not needs_result or self._gives_constants()):
            run.shortcuts += self.length is Length.SLOW
            self.spare(self._expected)
            return True
        self.rewind()
        run.steps, run.spared_steps, run.routines = self._steps, self._spared, self._routines
        run.varying_subscripts = subscripts
        return False


def or_written_out(call: Callable[[], T], frame: Frame) -> T:
    """What follows a compiled loop may need a constant from it, such as a count that is then a size."""
    run, checks = frame.run, len(frame.checks)
    shortcuts, steps = run.shortcuts, run.steps
    try:
        return call()
    except ModelError:
        if run.calls or run.shortcuts == shortcuts:
            raise
    del frame.checks[checks:]
    run.steps, run.writes_out = steps, True
    try:
        return call()
    finally:
        run.writes_out = False
