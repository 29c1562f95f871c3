"""Where an expression is evaluated: in which scope, and for which rows."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import ModelError
from bridge.flatten import terms, values
from bridge.flatten.faults import blame
from bridge.flatten.instances import Class, Instance, Scope
from bridge.flatten.limits import check_size
from bridge.flatten.reductions import reduce
from bridge.flatten.terms import Rows, Term
from bridge.flatten.values import Data, Value
from bridge.model import operators as op
from bridge.model.equations import Level, Loop, Origin
from bridge.syntax import tree
from bridge.syntax.source import Place

if TYPE_CHECKING:
    from bridge.flatten.compiled.functions import Recursion
    from bridge.flatten.declarations import Declarations
    from bridge.flatten.storage import Storage

T = TypeVar("T")


class Split(Exception):
    """The rows must be evaluated apart, in groups of equal keys: they differ in a size or a branch."""

    def __init__(self, keys: NDArray[Any]) -> None:
        self.keys = keys


class Check(NamedTuple):
    condition: Term
    count: int  # type: ignore[assignment]
    message: str
    level: Level
    origin: Origin


@dataclass(eq=False)
class Run:
    """What one flattening keeps track of."""

    evaluate: Callable[[tree.Expression, Frame], Data]
    declarations: Declarations = field(init=False)
    checks: list[Check] = field(default_factory=list)
    """The assertions in the functions that bindings call."""
    variables: list[Instance] = field(default_factory=list)
    """In the order of their provisional slots, which is that of first use."""
    offsets: list[int] = field(default_factory=lambda: [0])
    connection_counts: Rows | None = None
    internal: list[Instance] = field(default_factory=list)
    """Variables that translation has made up."""
    calls: list[Instance] = field(default_factory=list)
    recursive: set[Instance] = field(default_factory=set)
    """The functions that have been seen to call themselves."""
    recursions: dict[Instance, Recursion] = field(default_factory=dict)
    """Those of them that are being compiled."""
    differentiated: set[Instance] = field(default_factory=set)
    """The functions whose `derivative` annotation is being followed."""
    reported: set[tuple[str, Place]] = field(default_factory=set)
    """The uses of unassigned variables that have had their warning."""
    compiles_all: bool = False
    """The values of the parameters were no help to the present call."""
    in_shortcut: bool = False
    """A loop is being compiled for its length."""
    writes_out: bool = False
    """The present call has failed with a loop that was compiled only to save time."""
    passed_functions: list[Class] = field(default_factory=list)
    routines: int = 0
    shortcuts: int = 0
    steps: int = 0
    spared_steps: int = 0
    varying_subscripts: int = 0
    splits: int = 0

    def allocate(self, variable: Instance, count: int) -> int:
        check_size(self.offsets[-1] + count)
        self.variables.append(variable)
        self.offsets.append(self.offsets[-1] + count)
        return self.offsets[-2]

    def variable_at(self, slot: int) -> Instance:
        return self.variables[bisect_right(self.offsets, slot) - 1]

    def variables_in(self, term: Term) -> list[Instance]:
        return [
            variable for slot in terms.leaves(term, terms.SLOT) for variable in self.variables_at(slot.data)
        ]

    def variables_at(self, slots: Rows | int) -> list[Instance]:
        if isinstance(slots, int):
            return [self.variable_at(slots)]
        first, last = self.variable_at(int(slots.min())), self.variable_at(int(slots.max()))
        if first is last:
            return [first]
        return [self.variables[k - 1] for k in np.unique(np.searchsorted(self.offsets, slots, "right"))]


@dataclass(eq=False, slots=True)
class Frame:
    run: Run
    scope: Scope
    checks: list[Check]
    rows: int = 1
    elements: Rows | int = 0
    """For each row, the element of the scope's instance."""
    loops: tuple[Loop, ...] | None = ()
    """The grid that the rows form, if they do."""
    indices: Mapping[str, Data] = field(default_factory=dict)
    storage: Storage | None = None
    """The variables of the function or algorithm."""
    storage_rows: Rows | None = None
    """For each row the storage's row, where the two differ."""
    guard: Term | None = None
    """What must hold for this place to be evaluated; None if it always is."""
    no_events: bool = False
    end: int | None = None

    def evaluate(self, expression: tree.Expression) -> Data:
        return self.run.evaluate(expression, self)

    def value(self, expression: tree.Expression, kind: values.Kind | None = None, what: str = "") -> Value:
        data = self.evaluate(expression)
        try:
            return values.converted(data, kind, what) if kind else values.as_value(data)
        except ModelError as error:
            blame(error, expression.at)
            raise

    def condition(self, expression: tree.Expression) -> Value:
        value = self.value(expression, values.BOOLEAN, "a condition")
        if value.shape:
            raise expression.at.error(
                f"a condition must be one Boolean, but is {values.describe(value)}", "Pick an element."
            )
        return value

    def known(self, value: Value, what: str) -> Value:
        """The value as a constant. The parameters that it needs become structural."""
        return value if value.is_constant else self.run.declarations.known(value, what)

    def same_in_all_rows(self, value: Value, what: str) -> Any:
        """The number, or the array of numbers, that all rows agree on."""
        value = self.known(value, what)
        if not value.shape and not value.term.varies:
            return value.term.data
        table = value.table()
        if value.rows > 1 and (table != table[0]).any():
            flat = table.reshape(value.rows, -1)
            raise Split(flat[:, 0] if value.size == 1 else np.arange(value.rows))
        return table[0]

    def integer(self, expression: tree.Expression, what: str) -> int:
        value = self.value(expression, values.INTEGER, what)
        if value.shape:
            raise expression.at.error(
                f"{what} must be one Integer, but is {values.describe(value)}", "Pick one."
            )
        try:
            return int(self.same_in_all_rows(value, what))
        except ModelError as error:
            blame(error, expression.at)
            raise

    def select(self, rows: Rows, loops: tuple[Loop, ...] | None) -> Frame:
        """The frame with the given rows of this one."""
        return replace(
            self,
            rows=len(rows),
            loops=loops,
            elements=self.elements if isinstance(self.elements, int) else self.elements[rows],
            indices={name: values.take_rows(index, rows) for name, index in self.indices.items()},
            storage_rows=rows if self.storage_rows is None else self.storage_rows[rows],
            guard=self.guard and terms.take(self.guard, rows),
        )

    def repeated(self, loop: Loop) -> Frame:
        """Each row `loop.size` times."""
        check_size(self.rows * loop.size)
        loops = None if self.loops is None else (*self.loops, loop)
        return self.select(np.repeat(np.arange(self.rows), loop.size), loops)

    def unchecked(self) -> Frame:
        """For an expression whose elements are not used, so that nothing about them is reported."""
        return replace(self, checks=[], guard=terms.TRUE)

    def single_row(self) -> Frame:
        """For what is the same in all rows."""
        if self.rows == 1:
            return self
        guard = self.guard
        if guard and guard.varies:
            guard = terms.apply(op.Greater, reduce(op.SumOver, guard, 1, self.rows), terms.ZERO)
        return replace(self.select(np.zeros(1, np.int64), ()), guard=guard)

    def guarded(self, condition: Term) -> Frame:
        guard = condition if self.guard is None else terms.apply(op.If, self.guard, condition, terms.FALSE)
        return replace(self, guard=guard)

    def in_groups(self, action: Callable[[Frame], T]) -> list[tuple[Rows | None, T]]:
        """Do `action` for all rows at once (None), or else for the fewest groups of rows that allow it."""
        checks = len(self.checks)
        try:
            return [(None, action(self))]
        except Split as split:
            keys = split.keys
        del self.checks[checks:]
        self.run.splits += 1
        return [
            (rows if inner is None else rows[inner], result)
            for rows in terms.partition(keys)
            for inner, result in self.select(rows, sub_grid(self.loops, rows)).in_groups(action)
        ]

    def for_all_rows(self, action: Callable[[Frame], Data]) -> Data:
        results = self.in_groups(action)
        pieces = [(rows, data) for rows, data in results if rows is not None]
        return values.merged_rows(pieces) if pieces else results[0][1]

    def origin(self, at: Place, description: str = "", shape: values.Shape = ()) -> Origin:
        loops = () if self.loops is None else self.loops + tuple(map(Loop, shape))
        instance = self.scope.instance
        path = self.run.declarations.element_name(instance, self.elements) if instance.in_model else ""
        return Origin(at.position, description, path, loops)

    def check(self, condition: Value, message: str, at: Place, level: Level = Level.ERROR) -> None:
        """An assertion. One that is certain to fail is an error now."""
        term = values.spread(condition, self.rows).term
        if self.guard is not None:
            term = terms.apply(op.If, self.guard, term, terms.TRUE)
        elif condition.is_constant and not term.equals(1) and level is Level.ERROR:
            raise at.error(f"assertion failed: {message}", "Change the values that it depends on.")
        if not term.equals(1):
            self.checks.append(Check(term, self.rows, message, level, self.origin(at)))


def sub_grid(loops: tuple[Loop, ...] | None, rows: Rows) -> tuple[Loop, ...] | None:
    """The grid that some rows of a grid form, if they do."""
    if not loops:
        return None
    result = []
    for loop, places in zip(loops, np.unravel_index(rows, [loop.size for loop in loops]), strict=True):
        used = np.flatnonzero(np.bincount(places))
        step = int(used[1] - used[0]) if len(used) > 1 else 1
        if (np.diff(used) != step).any():
            return None
        result.append(Loop(len(used), loop.index, loop.start + int(used[0]) * loop.step, loop.step * step))
    return tuple(result) if math.prod(loop.size for loop in result) == len(rows) else None
