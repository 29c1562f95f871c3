"""From connections between names to checked links between scalars."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bridge.cosim.parts import Part
from bridge.cosim.system import Connection, split_name
from bridge.cosim.transforms import Transform, UnitMismatch, compose, unit_of
from bridge.diagnostics import ModelError, listed, warn
from bridge.simulate.fmi.description import FLOAT_TYPES, Variable
from bridge.simulate.names import split_element
from bridge.simulate.settings import literals_of

_FIXED_SOURCES = ("parameter", "calculatedParameter", "structuralParameter")


@dataclass(frozen=True, eq=False)
class End:
    part: Part
    place: int
    """In the part's list of variables."""

    @property
    def variable(self) -> Variable:
        return self.part.description.variables[self.place]

    @property
    def literals(self) -> dict[str, int]:
        return literals_of(self.variable, self.part.description)

    def __str__(self) -> str:
        return f"{self.part.name}.{self.variable.name}"


@dataclass(frozen=True, eq=False)
class Link:
    source: End
    target: End
    transform: Transform

    @property
    def is_continuous(self) -> bool:
        return self.source.variable.is_continuous and self.target.variable.is_continuous

    @property
    def is_initial(self) -> bool:
        """A link to a parameter carries one value, during initialisation."""
        return self.target.variable.causality == "parameter"


def _family(variable: Variable) -> str:
    if variable.type in FLOAT_TYPES:
        return "Real"
    return "Integer" if "Int" in variable.type or variable.type == "Enumeration" else variable.type


def wire(parts: Sequence[Part], connections: Iterable[Connection]) -> list[Link]:
    by_name = {part.name: part for part in parts}
    links: dict[tuple[str, str, int, int], Link] = {}
    for connection in connections:
        for link in _links(connection, by_name):
            variable = link.target.variable
            key = (link.target.part.name, variable.type, variable.reference, variable.offset)
            if key in links:
                message = f"`{link.target}` has two sources, `{links[key].source}` and `{link.source}`"
                raise ModelError(message, connection.position)
            links[key] = link
    return list(links.values())


def _ends(name: str, connection: Connection, parts: dict[str, Part]) -> tuple[list[End], tuple[int, ...]]:
    if not (split := split_name(name.strip(), parts)):
        remedy = f"Write component.variable. The components are {listed(parts)}."
        raise ModelError(f"`{name}` names no component", connection.position, remedy)
    part, variable = parts[split[0]], split[1]
    names = part.description.names
    if not (places := names.find(variable)):
        raise ModelError(
            f"{part.name} has no variable `{variable}`", connection.position, *names.suggestion(variable)
        )
    return [End(part, place) for place in places], names.shape(variable)


def _links(connection: Connection, parts: dict[str, Part]) -> list[Link]:
    def refusal(reason: object, *notes: str) -> ModelError:
        message = f"cannot connect `{connection.source}` to `{connection.target}`: {reason}"
        return ModelError(message, connection.position, *notes)

    sources, source_shape = _ends(connection.source, connection, parts)
    targets, target_shape = _ends(connection.target, connection, parts)
    if source_shape != target_shape and (len(sources), len(targets)) != (1, 1):
        raise refusal(
            f"their sizes are {list(source_shape) or 'scalar'} and {list(target_shape) or 'scalar'}"
        )
    links = []
    for source, target in zip(sources, targets, strict=True):
        try:
            transform = compose(
                unit_of(source.variable, source.part.description, connection.source_unit),
                connection.hops,
                unit_of(target.variable, target.part.description, connection.hops[-1].unit),
            )
        except UnitMismatch as error:
            remedy = f'To pass it on anyway, write {{ from = "{connection.source}", convert_units = false }}.'
            raise refusal(error, remedy) from None
        links.append(Link(source, target, transform))
        if fault := _fault(links[-1]):
            raise refusal(*fault)
    return links


def _fault(link: Link) -> tuple[str, ...]:
    """Why the link cannot be, and what to do instead; empty if it is sound."""
    source, target = link.source.variable, link.target.variable
    if target.causality not in ("input", "parameter"):
        return f"`{link.target}` is not an input", "A connection is written input = output."
    if source.causality == "input":
        return (f"`{link.source}` is itself an input",)
    if link.is_initial and source.causality not in _FIXED_SOURCES and source.is_varying:
        return (f"`{link.target}` is a parameter, and `{link.source}` varies",)
    if "Clock" in (source.type, target.type) or "clocks" in source.details or "clocks" in target.details:
        return ("clocks and clocked variables are not supported in connections",)
    if _family(source) != _family(target):
        return (f"their types are {source.type} and {target.type}",)
    if link.transform.is_scaling and _family(source) != "Real":
        return (f"a value of type {source.type} cannot be scaled",)
    literals = link.source.literals, link.target.literals
    if all(literals) and literals[0] != literals[1] and not link.transform.mappings:
        return (f"their enumerations differ: {listed(literals[0])}, against {listed(literals[1])}",)
    return ()


def check_inputs(parts: Sequence[Part], links: Sequence[Link], tabled: Iterable[str]) -> None:
    """Each input should have one origin: a link, the input table or a setting."""
    linked = {str(link.target) for link in links}
    given = set(tabled)
    constant = {f"{part.name}.{variable.name}" for part in parts for variable, _ in part.settings.inputs}
    for how, names in (("connected", linked), ("set", constant)):
        if both := names & given:
            raise ModelError(f"`{min(both)}` is both {how} and given over time", None, "Leave out one.")
    driven = linked | given | constant
    open_inputs = []
    for part in parts:
        inputs = [(f"{part.name}.{variable.name}", variable) for variable in part.description.inputs]
        # An alias of a driven input is driven too.
        taken = {
            (variable.type, variable.reference, variable.offset)
            for name, variable in inputs
            if name in driven
        }
        open_inputs += [name for name, v in inputs if (v.type, v.reference, v.offset) not in taken]
    if open_inputs:
        arrays = {split_element(name)[0] for name in driven}
        shown = dict.fromkeys(
            name if (array := split_element(name)[0]) in arrays else array for name in open_inputs
        )
        warn(
            f"unconnected inputs keep their start values: {listed(f'`{name}`' for name in shown)}",
            None,
            "Connect them, give them a table, or set them.",
        )
