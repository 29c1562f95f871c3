"""The info as text, which stays short however large the model is."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from bridge.diagnostics import counted, listed
from bridge.info.report import BlockInfo, FmuInfo, Info, ModeInfo, VariableInfo
from bridge.simulate.names import split_element

_MOST_ROWS = 20
_MOST_VALUES = 4
_WIDTH = 110
_INTERFACES = {"cs": "Co-Simulation", "me": "Model Exchange"}
_GROUPS = ("Parameters", "Inputs", "Outputs", "Other variables")


def as_text(info: Info) -> str:
    heading = [": ".join(filter(None, [info.name, info.description])), *_table(list(_summary(info)))]
    parts = [
        heading,
        _section("Algebraic loops", [_loop(block) for block in info.blocks or ()]),
        _section("Modes", [_mode(mode) for mode in info.modes]),
        _section("Transitions", [(f"{each['from']} -> {each['to']}",) for each in info.transitions]),
    ]
    for group in _GROUPS:
        members = [variable for variable in info.variables if _group(variable) == group]
        parts.append(_section(group, [_variable(each) for each in members[:_MOST_ROWS]], len(members)))
    return "\n\n".join("\n".join(part) for part in parts if part)


def _summary(info: Info) -> Iterator[tuple[str, str]]:
    if info.fmu:
        yield "FMU", _packaging(info.fmu)
        yield (
            "runs on",
            listed(info.fmu.platforms + ("any platform, from its C sources",) * info.fmu.sources) or "none",
        )
    counts: Counter[str] = Counter()
    for variable in info.variables:
        counts[variable.variability] += math.prod(variable.dimensions)
    yield "scalars", ", ".join(f"{count} {kind}" for kind, count in sorted(counts.items())) or "none"
    yield "degrees of freedom", str(info.dof)
    if info.states:
        yield "states" if len(info.states) == info.dof else "states, chosen among", _names(info.states)
    if info.blocks is None:
        yield "index and blocks", "unknown without the equations"
    else:
        loops = counted(sum(block.count for block in info.blocks), "algebraic loop")
        yield "index", str(info.index)
        yield "blocks", f"{info.explicit} explicit, {loops}"
    if info.experiment:
        yield "experiment", ", ".join(f"{key} {value:g}" for key, value in info.experiment.items())


def _packaging(fmu: FmuInfo) -> str:
    interfaces = listed(_INTERFACES[key] for key in fmu.interfaces) or "no interface that mobridge runs"
    return f"FMI {fmu.version}, {interfaces}" + (f", from {fmu.tool}" if fmu.tool else "")


def _names(names: Sequence[str]) -> str:
    """The elements of an array are counted, not listed."""
    arrays = [split_element(name)[0] for name in names]
    counts, examples = Counter(arrays), dict(zip(arrays, names, strict=True))
    return listed(
        (examples[array] if count == 1 else f"{array} ({count})" for array, count in counts.items()), 8
    )


def _loop(block: BlockInfo) -> tuple[str, ...]:
    kind = "linear" if block.linear else f"nonlinear, {block.iterated} after tearing"
    added = block.size - len(block.unknowns)
    names = _names(block.unknowns) + (f", with {added} that translation adds" if added else "")
    return f"{block.count} × {counted(block.size, 'unknown')}", kind, names


def _mode(mode: ModeInfo) -> tuple[str, ...]:
    name = mode.name + " (initial)" * mode.initial
    if mode.dof is None:
        return name, "no solution: see `mobridge check`"
    return name, f"index {mode.index}, {counted(mode.dof, 'degree')} of freedom"


def _group(variable: VariableInfo) -> str:
    if variable.variability in ("constant", "parameter"):
        return "Parameters"
    return {"input": "Inputs", "output": "Outputs"}.get(variable.causality, "Other variables")


def _variable(variable: VariableInfo) -> tuple[str, ...]:
    name = variable.name + (f"[{','.join(map(str, variable.dimensions))}]" if variable.dimensions else "")
    is_discrete_real = variable.variability == "discrete" and variable.type == "Real"
    is_marked = variable.variability == "constant" or is_discrete_real
    kind = f"{variable.variability} {variable.type}" if is_marked else variable.type
    lead = "= " if _group(variable) == "Parameters" else "start "
    value = "" if variable.value is None else lead + _value(variable.value)
    return name, kind, value, variable.unit, variable.description


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, list):
        return f"{value:g}" if isinstance(value, float) else str(value)
    if value and value.count(value[0]) == len(value) > 1 and not isinstance(value[0], list):
        return f"each {_value(value[0])}"
    most = 1 if value and isinstance(value[0], list) else _MOST_VALUES
    return "{" + ", ".join([*map(_value, value[:most]), *["..."] * (len(value) > most)]) + "}"


def _section(title: str, rows: Sequence[Sequence[str]], total: int = 0) -> list[str]:
    hidden = max(total, len(rows)) - _MOST_ROWS
    more = [f"  and {hidden} more; --json lists all"] * (hidden > 0)
    return [title, *_table(rows[:_MOST_ROWS]), *more] if rows else []


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    # A text from an FMU may hold line breaks and terminal controls.
    cells = [["".join(c if c.isprintable() else " " for c in cell[:_WIDTH]) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width).rstrip()
        for row in cells
    ]
