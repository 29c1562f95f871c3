"""What an FMU's description tells."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from bridge.diagnostics import UsageError
from bridge.info.plot import Incidence
from bridge.info.report import FmuInfo, Info, VariableInfo
from bridge.simulate.fmi.description import FLOAT_TYPES, OPAQUE_TYPES, Description, Variable
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.settings import resolve_settings

_MOST_ENTRIES = 20_000_000
_TIMES = {"startTime": "start", "stopTime": "stop", "stepSize": "interval", "tolerance": "tolerance"}


def packaging(description: Description, entries: Sequence[str]) -> FmuInfo:
    paths = [entry.split("/") for entry in entries if not entry.endswith("/")]
    platforms = sorted({path[1] for path in paths if path[0] == "binaries" and len(path) > 2})
    has_sources = any(path[0] == "sources" for path in paths)
    return FmuInfo(
        description.version, description.tool, tuple(description.interfaces), tuple(platforms), has_sources
    )


def described(fmu: UnpackedFmu, values: Mapping[str, object]) -> Info:
    """Each scalar is a variable of its own."""
    settings = resolve_settings(fmu, values)
    description = settings.description
    given = {each.name: str(value) for each, value in settings.structural + settings.starts + settings.inputs}
    shown = [
        each for each in description.variables if not each.is_internal and each.causality != "independent"
    ]
    return Info(
        description.model_name,
        "",
        {_TIMES[key]: value for key, value in description.experiment.items() if key in _TIMES},
        tuple(_variable(each, given.get(each.name, each.start)) for each in shown),
        tuple(description.variables[place].name for place in _states(description)),
        description.state_count,
        partial(_dependencies, description),
    )


def _variable(variable: Variable, start: str | None) -> VariableInfo:
    return VariableInfo(
        variable.name,
        (),
        "Real" if variable.type in FLOAT_TYPES else "Integer" if "Int" in variable.type else variable.type,
        "parameter" if variable.variability in ("fixed", "tunable") else variable.variability,
        variable.causality if variable.causality in ("input", "output") else "local",
        _typed(start, variable.type),
        variable.unit,
        variable.description,
    )


def _typed(text: str | None, kind: str) -> object:
    if text is None or kind in OPAQUE_TYPES:
        return text
    if kind == "Boolean":
        return text.strip() in ("true", "1")
    with suppress(ValueError):
        return float(text) if kind in FLOAT_TYPES else int(text)
    return text


def _states(description: Description) -> list[int]:
    """Their places among the variables, in the order of their derivatives."""
    places: list[int] = []
    for unknown in description.derivatives:
        for first in description.scalars(unknown.key)[:1]:
            key = description.variables[first].details.get("derivative", "")
            places += description.scalars(int(key)) if key.isdecimal() else ()
    return [place for place in places if 0 <= place < len(description.variables)]


def _dependencies(description: Description) -> Incidence:
    variables = description.variables
    knowns = _states(description) + [k for k, each in enumerate(variables) if each.causality == "input"]
    column_of = {place: column for column, place in enumerate(knowns)}
    names: list[str] = []
    rows: list[int] = []
    columns: list[int] = []
    for unknown in description.derivatives + description.outputs:
        places, scalars = description.dependencies(unknown), description.scalars(unknown.key)
        read = [column_of[place] for place in (knowns if places is None else places) if place in column_of]
        if len(rows) + len(scalars) * len(read) > _MOST_ENTRIES:
            raise UsageError(f"{description.model_name} declares too many dependencies to plot")
        for place in scalars:
            rows += [len(names)] * len(read)
            columns += read
            names.append(variables[place].name)
    return Incidence(
        f"{description.model_name}: what the derivatives and outputs depend on",
        np.array(rows, np.int64),
        np.array(columns, np.int64),
        names,
        [variables[place].name for place in knowns],
    )
