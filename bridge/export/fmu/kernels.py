"""The generated C functions: one loop for each shape and way of reading its table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bridge.export.fmu.operations import Operation, Operations
from bridge.export.fmu.statements import LazyStatements, Statements, TooBranchyError
from bridge.model import operators as op
from bridge.model.differentiate import PIECEWISE_CONSTANT, partial
from bridge.model.formula import Mask, contains
from bridge.model.operators import Expr
from bridge.structure.program import Assign, Need

SAME, CONSECUTIVE, LOOKED_UP = "s", "c", "l"

_FEWEST_ROWS_TO_SPECIALISE = 6
_MOST_LAYOUTS_OF_A_SHAPE = 4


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


class Kernels:
    """Numbers the kernels from 1, as the steps ask for them."""

    def __init__(self, slot_count: int) -> None:
        self._numbers: dict[Kernel, int] = {}
        self._layouts: dict[Expr, set[Layout]] = {}
        self._written = np.zeros(slot_count, bool)

    def for_step(self, step: Assign, varying: Mask | None, systems: int) -> tuple[int, int, tuple[int, ...]]:
        """The kernels of the value and of the partial derivatives (or 0), and the columns of those."""
        layout = self._layout(step, systems)
        moving = [] if varying is None else np.flatnonzero(varying[step.reads].any(axis=0)).tolist()
        by = tuple(k for k in moving if partial(step.shape, k) != 0)
        partials = self._number(Kernel(step.shape, layout, by)) if by else 0
        return self._number(Kernel(step.shape, layout)), partials, by

    def definitions(self) -> list[str]:
        return [_definition(f"kernel{number}", kernel) for kernel, number in self._numbers.items()]

    def _number(self, kernel: Kernel) -> int:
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
    layout = kernel.layout
    operations = Operations(
        lambda k: Operation(_element(layout, k), invariant=layout.columns[k] == SAME), layout.reciprocals
    )
    shapes = [partial(kernel.shape, k) for k in kernel.by] or [kernel.shape]
    results = [operations.of(shape) for shape in shapes]
    invariant = sum(item.invariant << k for k, item in enumerate(operations.items))
    try:
        body = _body(kernel, Statements(operations.items), results, invariant)
    except TooBranchyError:
        body = _body(kernel, LazyStatements(operations.items), results, None)
    return "\n    ".join([f"static MB_KERNEL({name}) {{", "MB_MAY_BE_UNUSED;", *body]) + "\n}"


def _body(kernel: Kernel, statements: Statements, results: Sequence[int], invariant: int | None) -> list[str]:
    """`invariant` has the operations that may leave the loop; None asks for a plain loop."""
    layout, needed = kernel.layout, statements.certain(results)
    hoisted = needed & (invariant or 0)
    before, row = statements.compute(hoisted, 0), statements.compute(needed, hoisted)
    if kernel.by:
        row += [f"out[{k}] = {statements.name(result)};" for k, result in enumerate(results)]
        row += [] if layout.single else [f"out += {len(results)};"]
    else:
        row.append(f"{_element(layout, len(layout.columns) - 1)} = {statements.name(results[0])};")
    if invariant is None:
        before, row = ["int r;"], ["for (r = first; r < end; r++) {", *(f"    {line}" for line in row), "}"]
    elif not layout.single:
        promise = ["MB_INDEPENDENT_ROWS"] if layout.independent or kernel.by else []
        row = [*promise, "for (int r = first; r < end; r++) {", *(f"    {line}" for line in row), "}"]
    lines = [*before, *row, *statements.ending()]
    text = "".join(lines)
    runs = [k for k, kind in enumerate(layout.columns) if kind == CONSECUTIVE and f"c{k}[" in text]
    return [*statements.declarations(), *(f"double *const c{k} = v + t[{k} * rows];" for k in runs), *lines]
