"""The generated C functions: one loop for each shape and way of reading its table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bridge.export.fmu.operations import Operation, Operations
from bridge.export.fmu.partials import partial
from bridge.export.fmu.routines import stored_definitions
from bridge.export.fmu.statements import LazyStatements, Statements, TooBranchyError, function, indented
from bridge.model import operators as op
from bridge.model.differentiate import PIECEWISE_CONSTANT
from bridge.model.formula import Mask, contains
from bridge.model.operators import Expr
from bridge.structure.program import Assign, Need

SAME, CONSECUTIVE, LOOKED_UP = "s", "c", "l"

_FEWEST_ROWS_TO_SPECIALISE = 6
_MOST_LAYOUTS_OF_A_SHAPE = 4
# An optimiser's time grows faster than the length of a function.
_MOST_LINES_TO_OPTIMISE = 2500


@dataclass(frozen=True, slots=True)
class Layout:
    """What a kernel may assume of its table."""

    columns: str
    """How the slots of each column run. The last is the column that is written."""
    independent: bool = False
    """No row reads what another writes."""
    single: bool = False
    reciprocals: bool = False


@dataclass(frozen=True, slots=True)
class Kernel:
    shape: Expr
    layout: Layout
    by: tuple[int, ...] = ()
    """The columns to differentiate by; none for the kernel of the value."""
    seldom: bool = False

    def partials(self, step: Assign, moving: Mask) -> "Kernel":
        """By the columns that have `moving` slots."""
        columns = np.flatnonzero(moving[step.reads].any(axis=0)).tolist()
        return replace(self, by=tuple(k for k in columns if partial(self.shape, k) != 0))

    def rarely_called(self) -> "Kernel":
        """One form for all tables of the shape, which is quick to compile."""
        return replace(self, layout=Layout(LOOKED_UP * len(self.layout.columns)), seldom=True)

    def function(self, name: str, lines: Sequence[str]) -> str:
        plain = self.seldom or len(lines) > _MOST_LINES_TO_OPTIMISE
        return function(f"static {'MB_UNOPTIMISED ' * plain}MB_KERNEL({name})", lines)


class Kernels:
    """Numbers the kernels from 1, as the steps ask for them."""

    def __init__(self, slot_count: int) -> None:
        self._numbers: dict[Kernel, int] = {}
        self._layouts: dict[Expr, set[Layout]] = {}
        self._written = np.zeros(slot_count, bool)

    def value(self, step: Assign, systems: int = 1) -> Kernel:
        return Kernel(step.shape, self._layout(step, systems))

    def definitions(self) -> list[str]:
        return [_definition(f"kernel{number}", kernel) for kernel, number in self._numbers.items()]

    def stored(self) -> list[str]:
        """The tables and the routines that the kernels use."""
        shapes = ([partial(kernel.shape, k) for k in kernel.by] or [kernel.shape] for kernel in self._numbers)
        return stored_definitions(shape for results in shapes for shape in results)

    def number(self, kernel: Kernel) -> int:
        return self._numbers.setdefault(kernel, len(self._numbers) + 1)

    def _layout(self, step: Assign, systems: int) -> Layout:
        rows, columns = step.reads.shape
        general = Layout(LOOKED_UP * (columns + 1), single=rows == 1)
        if rows // systems < _FEWEST_ROWS_TO_SPECIALISE:
            return general
        known = self._layouts.setdefault(step.shape, set())
        special = self._special_layout(step)
        if len(known) < _MOST_LAYOUTS_OF_A_SHAPE:
            known.add(special)
        return special if special in known else general

    def _special_layout(self, step: Assign) -> Layout:
        self._written[step.writes] = True
        rewritten = np.atleast_1d(self._written[step.reads].any(axis=0))
        self._written[step.writes] = False
        columns = ""
        for column, changes in zip([*step.reads.T, step.writes], [*rewritten, True], strict=True):
            strides = np.diff(column)
            columns += (
                CONSECUTIVE if (strides == 1).all() else LOOKED_UP if changes or strides.any() else SAME
            )
        # Regrouping moves the last bit, which matters where a result is compared or rounded.
        smooth = bool(step.need & Need.CONTINUOUS) and not contains(
            step.shape, *PIECEWISE_CONSTANT, op.Mod, op.Rem
        )
        return Layout(columns, independent=not rewritten.any(), reciprocals=smooth)


def _element(layout: Layout, column: int) -> str:
    if layout.single:
        return f"v[t[{column}]]"
    forms = {SAME: "v[t[{0} * rows]]", CONSECUTIVE: "c{0}[r]", LOOKED_UP: "v[t[{0} * rows + r]]"}
    return forms[layout.columns[column]].format(column)


def _definition(name: str, kernel: Kernel) -> str:
    try:
        return kernel.function(name, _nested_body(kernel))
    except TooBranchyError:
        return _lazy_definition(name, replace(kernel, layout=Layout(LOOKED_UP * len(kernel.layout.columns))))


def _operations(kernel: Kernel) -> tuple[list[Operation], list[int]]:
    """All that the kernel needs, and the places of its results."""
    layout = kernel.layout
    operations = Operations(
        lambda k: Operation(_element(layout, k), invariant=layout.columns[k] == SAME), layout.reciprocals
    )
    results = [
        operations.of(shape) for shape in [partial(kernel.shape, k) for k in kernel.by] or [kernel.shape]
    ]
    return operations.items, results


def _stores(kernel: Kernel, results: Sequence[str]) -> list[str]:
    if not kernel.by:
        return [f"{_element(kernel.layout, len(kernel.layout.columns) - 1)} = {results[0]};"]
    return [*(f"out[{k}] = {result};" for k, result in enumerate(results)), f"out += {len(results)};"]


def _loop(row: Sequence[str]) -> list[str]:
    return ["for (int r = first; r < end; r++) {", *indented(row), "}"]


def _nested_body(kernel: Kernel) -> list[str]:
    layout, (items, results) = kernel.layout, _operations(kernel)
    statements = Statements(items)
    needed = statements.certain(results)
    hoisted = needed & sum(item.invariant << k for k, item in enumerate(items))
    before = statements.compute(hoisted, 0)
    row = [*statements.compute(needed, hoisted), *_stores(kernel, [statements.name(k) for k in results])]
    text = "".join(row)
    runs = [k for k, kind in enumerate(layout.columns) if kind == CONSECUTIVE and f"c{k}[" in text]
    if not layout.single:
        row = ["MB_INDEPENDENT_ROWS"] * layout.independent + _loop(row)
    return [
        *statements.declarations(),
        *(f"double *const c{k} = v + t[{k} * rows];" for k in runs),
        *before,
        *row,
    ]


def _lazy_definition(name: str, kernel: Kernel) -> str:
    items, results = _operations(kernel)
    statements = LazyStatements(items, name)
    row = [*statements.declarations(), *statements.compute(statements.certain(results), 0)]
    row += _stores(kernel, [statements.name(k) for k in results])
    return "\n\n".join([*reversed(list(statements.functions())), kernel.function(name, _loop(row))])
