"""The data of tables, and compiled loops and recursions, as C that the kernels call."""

import re
from collections.abc import Iterable

from bridge.diagnostics import ModelError
from bridge.export.fmu.operations import Operation, Operations
from bridge.export.fmu.statements import Statements, TooBranchyError, function, indented
from bridge.model.operators import Expr
from bridge.model.routines import Routine, stored_in
from bridge.model.stored import Data

_NUMBERS_TO_A_LINE = 5


def stored_definitions(shapes: Iterable[Expr]) -> list[str]:
    return [_data(each) if isinstance(each, Data) else _routine(each) for each in stored_in(shapes)]


def _data(data: Data) -> str:
    texts = list(map(repr, data.numbers.tolist()))
    lines = [
        ", ".join(texts[k : k + _NUMBERS_TO_A_LINE]) + "," for k in range(0, len(texts), _NUMBERS_TO_A_LINE)
    ]
    return "\n".join([f"static const double {data}[] = {{", *indented(lines), "};"])


def _routine(routine: Routine) -> str:
    """A loop keeps the variables that it changes in `out`."""
    count = len(routine.outputs)
    changed = count if routine.is_loop else 0
    operations = Operations(
        lambda k: Operation(f"out[{k}]" if k < changed else f"in[{k}]", invariant=False), False, routine
    )
    results = [operations.of(output) for output in routine.outputs]
    statements = Statements(operations.items)
    try:
        body = statements.compute(statements.certain(results), 0)
    except TooBranchyError:
        raise ModelError(
            f"{routine.title} has too many conditionals inside each other",
            None,
            "Split it into functions, or add `--engine openmodelica`.",
        ) from None
    body += [f"out[{k}] = {statements.name(result)};" for k, result in enumerate(results)]
    frame = len(operations.items) + sum(item.scratch for item in operations.items)
    title = re.sub(r"[^\w .:]", "_", routine.title, flags=re.ASCII)
    give_up = f'if (mb_spent(work, "{title}")) return mb_abandon(out, {count});'
    if routine.is_loop:
        start = f"for (int k = 0; k < {count}; k++) out[k] = in[k];"
        lines = [start, "while (out[0] != 0) {", *indented([give_up, *body]), "}"]
    else:
        lines = [give_up, f"work->stack += {frame};", *body, f"work->stack -= {frame};"]
    head = f"static double {routine}(mb_work *work, double *out, const double *in)"
    return function(head, [*statements.declarations(), *lines, "return 0;"])
