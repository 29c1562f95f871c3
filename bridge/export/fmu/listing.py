"""The variables that modelDescription.xml lists, in its order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bridge.export.fmu.ports import Access, Ports
from bridge.model.formula import Slots
from bridge.model.variables import Causality, Variability, Variable

INTERNAL = "_bridge."

_DECLARATIONS = {
    Access.CONSTANT: ("local", "constant"),
    Access.FIXED: ("parameter", "fixed"),
    Access.TUNABLE: ("parameter", "tunable"),
}


@dataclass(frozen=True, eq=False, slots=True)
class Entry:
    variable: Variable
    """Its `offset` is its first port."""
    causality: str = "local"
    variability: str = "continuous"
    states: Slots | None = None
    """Of a derivative: the port of each element's state."""


def entries(ports: Ports) -> list[Entry]:
    model = ports.program.model
    listed = [
        _own(ports, variable) for variable in model.variables if variable.size and not variable.internal
    ]
    unnamed = ports.state_ports[ports.state_ports >= ports.first_state]
    if len(unnamed):
        description = "States that stand for other variables"
        listed.append(
            Entry(Variable(f"{INTERNAL}state", int(unnamed[0]), (len(unnamed),), description=description))
        )
    listed += list(_derivatives(ports, listed))
    time = Variable(f"{INTERNAL}time" if "time" in model.by_name else "time", ports.time)
    listed.append(Entry(time, "independent"))
    if ports.arrays and (count := len(ports.program.indicators)):
        listed.append(Entry(Variable(f"{INTERNAL}indicator", ports.time + 1, (count,))))
    return listed


def _own(ports: Ports, variable: Variable) -> Entry:
    access = Access(ports.access[variable.offset])
    if access == Access.DEPENDENT:
        return Entry(
            variable, "calculatedParameter", "tunable" if ports.retuned[variable.offset] else "fixed"
        )
    if access == Access.CONSTANT and variable.causality == Causality.OUTPUT:
        return Entry(variable, "output", "constant")
    if access in _DECLARATIONS:
        return Entry(variable, *_DECLARATIONS[access])
    continuous = variable.variability == Variability.CONTINUOUS
    return Entry(variable, variable.causality.value, "continuous" if continuous else "discrete")


def _derivatives(ports: Ports, listed: list[Entry]) -> Iterator[Entry]:
    spans = np.array([(entry.variable.span.start, entry.variable.span.stop) for entry in listed]).reshape(
        -1, 2
    )
    for entry, (first, end) in zip(listed, np.searchsorted(ports.state_ports, spans).tolist(), strict=True):
        if first < end:
            state = entry.variable
            dimensions = state.dimensions if end - first == state.size else (end - first,)
            rate = Variable(f"der({state.name})", ports.first_derivative + first, dimensions)
            yield Entry(rate, states=ports.state_ports[first:end])
