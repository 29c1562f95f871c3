"""Recovers subscripts and loop indices from the tables of a formula."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from bridge.export.modelica.code import LARGEST_INTEGER, Binding, Code, braced, call, decimal
from bridge.export.modelica.expressions import INTEGER, REAL, Kind, Printer, kind_of, literal
from bridge.export.modelica.names import Names
from bridge.model import operators as op
from bridge.model.equations import Loop
from bridge.model.formula import Column, Formula, contains, holds_slots, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Variable


class Place(Enum):
    DECLARATION = auto()
    EQUATION = auto()
    CONDITION = auto()
    """Of a when-clause; likewise `BODY`."""
    BODY = auto()


class Irregular(Exception):
    """The rows cannot be written as one text with indices."""


class Rows(Printer):
    """Writes the rows of a formula at once. `loops` has the leading axes of its columns.

    The axes of reductions follow these; `axes` has the loop of each axis that an index runs along.
    """

    def __init__(
        self,
        names: Names,
        columns: Sequence[Column],
        loops: Sequence[Loop],
        axes: dict[int, Loop],
        place: Place,
    ) -> None:
        super().__init__(names, place in (Place.EQUATION, Place.CONDITION))
        self.columns, self.loops, self.axes, self.place = columns, loops, axes, place

    @staticmethod
    def of(formula: Formula, loops: Sequence[Loop], names: Names, place: Place = Place.EQUATION) -> "Rows":
        if math.prod(loop.size for loop in loops) != formula.rows:
            loops = [Loop(formula.rows)]
        named: list[Loop] = []
        for loop in (loop for loop in loops if loop.size > 1):
            named.append(replace(loop, index=names.index(loop.index, {each.index for each in named})))
        grid = tuple(loop.size for loop in named)
        columns = [
            column.reshape((grid if len(column) > 1 else (1,) * len(grid)) + column.shape[1:])
            for column in formula.columns
        ]
        return Rows(names, columns, named, dict(enumerate(named)), place)

    def parts(self, axis: int, size: int) -> Iterator["Rows"]:
        """One for each place along an axis."""
        axes = {other: loop for other, loop in self.axes.items() if other != axis}
        for place in range(size):
            chosen = (slice(None),) * axis + (slice(place, place + 1),)
            columns = [each[chosen] if _runs_along(each, axis) else each for each in self.columns]
            yield self._over(columns, axes)

    def outer_parts(self) -> Iterator["Rows"]:
        axis = min(self.axes)
        return self.parts(axis, self.axes[axis].size)

    def statements(self, statement: Callable[["Rows"], str]) -> list[str]:
        """In loops where the tables are regular, and written out along the outer axes where not."""
        try:
            lines = [statement(self)]
        except Irregular:
            return [line for part in self.outer_parts() for line in part.statements(statement)]
        for loop in reversed(self.axes.values()):
            lines = [f"for {_iterator(loop)} loop", *(f"  {line}" for line in lines), "end for;"]
        return lines

    def leaf_kind(self, column: int) -> Kind | None:
        table = self.columns[column]
        if holds_slots(table):
            return kind_of(self.names.model.variable_at(table.flat[0]))
        return None if (np.abs(table) <= LARGEST_INTEGER).all() and (table % 1 == 0).all() else REAL

    def leaf(self, column: int, wanted: Kind) -> Code:
        table = self.columns[column]
        if holds_slots(table):
            variable, subscripts = self._element(table)
            text = self._subscripted(variable, [self._affine(each).text for each in subscripts])
            return self.converted(Code(text), kind_of(variable), wanted)
        if (table == table.flat[0]).all():
            return literal(float(table.flat[0]), wanted, self.names)
        if self.leaf_kind(column):
            raise Irregular
        return self.converted(self._affine(table.astype(np.int64)), INTEGER, wanted)

    def elements(self, node: op.Reduction, wanted: Kind) -> str:
        axis = len(self.loops) + node.axis - 1
        if sliced := self._slice(node.body, axis, node.size, wanted):
            return sliced
        # rumoca fails on an iterator within a loop or within another iterator.
        if self.axes:
            raise Irregular
        loop = Loop(node.size, self.names.index("", set()))
        return self._over(self.columns, {axis: loop})._constructor(node.body, wanted)

    def array(self, shape: Expr, dimensions: Sequence[int], wanted: Kind) -> str:
        """The rows as one array. The loops are those of its dimensions that are longer than 1."""
        if not dimensions:
            return self.text(shape, wanted)
        if dimensions[0] == 1:
            return braced([self.array(shape, dimensions[1:], wanted)])
        if self.is_uniform(shape):
            return call("fill", self.text(shape, wanted), *map(str, dimensions)).text
        if op.is_placeholder(shape) and holds_slots(table := self.columns[op.column_of(shape)]):
            variable = self.names.model.variable_at(table.flat[0])
            is_whole = variable.dimensions == tuple(dimensions) and np.array_equal(
                table.ravel(), variable.slots
            )
            if is_whole and kind_of(variable) == wanted:
                return self.names.of(variable)
        if len(dimensions) == 1:
            return self._constructor(shape, wanted)
        return braced(part.array(shape, dimensions[1:], wanted) for part in self.outer_parts())

    def is_uniform(self, shape: Expr) -> bool:
        columns = [self.columns[k] for k in used_columns(shape)]
        return not contains(shape, op.Reduction) and all((each == each.flat[0]).all() for each in columns)

    def _constructor(self, shape: Expr, wanted: Kind) -> str:
        (loop,) = self.axes.values()
        # rumoca fails on an iterator anywhere in a when-clause.
        if self.place in (Place.EQUATION, Place.DECLARATION):
            with suppress(Irregular):
                return f"{{{self.text(shape, wanted)} for {_iterator(loop)}}}"
        return braced(part.text(shape, wanted) for part in self.outer_parts())

    def _over(self, columns: Sequence[Column], axes: dict[int, Loop]) -> "Rows":
        rows = Rows(self.names, columns, self.loops, axes, self.place)
        rows.raises_events = self.raises_events
        return rows

    def _slice(self, body: Expr, axis: int, size: int, wanted: Kind) -> str:
        """`x`, `A[i, :]` or `x[2:5]`, if that is what the body runs through."""
        if not op.is_placeholder(body) or not holds_slots(table := self.columns[op.column_of(body)]):
            return ""
        try:
            variable, subscripts = self._element(table)
        except Irregular:
            return ""
        if not _runs_along(table, axis) or kind_of(variable) != wanted:
            return ""
        texts, ranges = [], 0
        for each, extent in zip(subscripts, variable.dimensions, strict=True):
            first = each.take([0], axis)
            if (each == first).all():
                texts.append(self._affine(first).text)
            elif (np.diff(each, axis=axis) == 1).all() and (first == first.flat[0]).all():
                texts.append(":" if size == extent else f"{first.flat[0]}:{first.flat[0] + size - 1}")
                ranges += 1
            else:
                return ""
        return self._subscripted(variable, [] if texts == [":"] else texts) if ranges == 1 else ""

    def _element(self, table: Column) -> tuple[Variable, list[Column]]:
        variable = self.names.model.variable_at(table.flat[0])
        places = table - variable.offset
        if places.size > 1 and (places.min() < 0 or places.max() >= variable.size):
            raise Irregular
        if not variable.dimensions:
            return variable, []
        return variable, [each + 1 for each in np.unravel_index(places, variable.dimensions)]

    def _subscripted(self, variable: Variable, subscripts: list[str]) -> str:
        return self.names.of(variable) + (f"[{', '.join(subscripts)}]" if subscripts else "")

    def _affine(self, table: Column) -> Code:
        """The whole numbers of a table as a linear function of the indices."""
        constant, terms = int(table.flat[0]), []
        for axis in (axis for axis in range(table.ndim) if table.shape[axis] > 1):
            steps = np.diff(table, axis=axis)
            if not steps.any():
                continue
            loop = self.axes[axis]
            slope, rest = divmod(int(steps.flat[0]), loop.step)
            if rest or (steps != steps.flat[0]).any():
                raise Irregular
            constant -= slope * loop.start
            terms.append((slope < 0, loop.index if abs(slope) == 1 else f"{abs(slope)}*{loop.index}"))
        if not terms:
            return decimal(constant)
        terms += [(constant < 0, str(abs(constant)))] * (constant != 0)
        terms.sort(key=lambda term: term[0])
        text = (
            "-" * terms[0][0] + terms[0][1] + "".join(f" {'+-'[minus]} {term}" for minus, term in terms[1:])
        )
        return Code(text, Binding.ATOM if text.isidentifier() else Binding.SUM)


def each_row(formula: Formula, names: Names, place: Place) -> Iterator[Rows]:
    return (Rows.of(formula.take(np.array([row])), (), names, place) for row in range(formula.rows))


def _runs_along(column: Column, axis: int) -> bool:
    return axis < column.ndim and column.shape[axis] > 1


def _iterator(loop: Loop) -> str:
    step = "" if loop.step == 1 else f"{loop.step}:"
    return f"{loop.index} in {loop.start}:{step}{loop.start + loop.step * (loop.size - 1)}"
