"""The model's variables, with their attributes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import terms
from bridge.flatten.declarations import Declarations
from bridge.flatten.faults import blame, fault, suggestion
from bridge.flatten.instances import Instance
from bridge.flatten.layout import Placed
from bridge.flatten.terms import Term
from bridge.flatten.values import BOOLEAN, INTEGER, REAL, STRING, Kind, Value
from bridge.flatten.writer import Writer
from bridge.model import operators as op
from bridge.model import variables as model
from bridge.model.variables import Causality, Enumeration, StateSelect, Type, Variability, Variable

_NUMBERS = {"start": "start", "min": "minimum", "max": "maximum", "nominal": "nominal"}
_TEXTS = {"unit": "unit", "displayUnit": "display_unit", "quantity": "quantity"}
_OF_ALL = ("start", "fixed", "quantity")
_ATTRIBUTES = {
    REAL: (*_NUMBERS, *_TEXTS, "fixed", "stateSelect", "unbounded"),
    BOOLEAN: _OF_ALL,
    STRING: _OF_ALL,
}
_TYPES = {REAL: Type.REAL, INTEGER: Type.INTEGER, BOOLEAN: Type.BOOLEAN}


@dataclass
class Attributes:
    """Of all elements of one instance."""

    numbers: dict[str, Term]
    constants: dict[str, Term]
    common: dict[str, Any]


def attributes_of(variable: Instance, declarations: Declarations) -> Attributes:
    try:
        return _attributes(variable, declarations)
    except ModelError as error:
        blame(error, variable.element.at)
        raise


def _attributes(variable: Instance, declarations: Declarations) -> Attributes:
    kind, given = variable.kind or REAL, variable.attributes
    allowed = _ATTRIBUTES.get(kind, (*_OF_ALL, "min", "max"))
    for name, modifier in given.items():
        if name not in allowed or modifier.children:
            remedy = suggestion(name, set(allowed) - {name}, f"It has {', '.join(allowed)}.")
            raise (modifier.at or variable.element.at).error(f"{kind.name} has no attribute {name}", remedy)
    found = {
        field: declarations.attribute(variable, name, kind)
        for name, field in _NUMBERS.items()
        if name in given or name == "start"
    }
    variability = declarations.variability(variable)
    if variability == Variability.CONSTANT:
        found["binding"] = declarations.built_in(variable)
    elif variability == Variability.PARAMETER or (kind is STRING and variable.binding):
        found["binding"] = declarations.binding(variable)
    if kind.is_enumeration and not found["start"]:
        found["start"] = found.get("minimum") or terms.ONE
    constants = {"fixed": declarations.is_fixed(variable)}
    for name in given.keys() & {*_TEXTS, "stateSelect"}:
        wanted = STRING if name in _TEXTS else variable.of.top.predefined["StateSelect"].alias.kind
        assert wanted
        if term := declarations.attribute(variable, name, wanted):
            value = Value(wanted, (declarations.count(variable),), term)
            constants[_TEXTS.get(name, "state_select")] = declarations.known(value, name).term
    return Attributes(
        {name: term for name, term in found.items() if term}, constants, _common(variable, kind)
    )


def _common(variable: Instance, kind: Kind) -> dict[str, Any]:
    holders = [each for each in variable.ancestors() if each.parent]
    is_protected = any(each.protected for each in holders)
    return {
        "type": _TYPES.get(kind, Type.ENUMERATION),
        "enumeration": Enumeration(kind.name, kind.literals) if kind.is_enumeration else None,
        "causality": Causality.LOCAL if is_protected else _causality(variable, holders[1:]),
        "description": next((each.description for each, _ in variable.declarations if each.description), ""),
        "final": variable.is_final,
        "protected": is_protected,
        "position": variable.element.at.position,
    }


def _causality(variable: Instance, holders: list[Instance]) -> Causality:
    prefixes = variable.prefixes
    is_at_boundary = all(
        (each.of.alias.is_connector or each.of.definition.kind == "record")
        and not each.of.alias.is_expandable
        for each in holders
    )
    is_bound_input = prefixes.causality == "input" and variable.binding
    if (
        not prefixes.causality
        or not is_at_boundary
        or is_bound_input
        or prefixes.variability in ("parameter", "constant")
    ):
        return Causality.LOCAL
    return Causality(prefixes.causality)


def variables_of(
    placed: list[Placed], attributes: dict[Instance, Attributes], writer: Writer
) -> tuple[Variable, ...]:
    """To be called last: the equations decide what is discrete and what is structural."""
    run = writer.run
    at_events = np.zeros(run.offsets[-1], bool)
    for slots in writer.set_at_events:
        at_events[slots] = True
    return tuple(_variable(each, attributes[each.instance], at_events, writer) for each in placed)


def _variable(placed: Placed, attributes: Attributes, at_events: np.ndarray, writer: Writer) -> Variable:
    declarations, instance = writer.run.declarations, placed.instance
    shape = declarations.shape(instance)
    size = math.prod(shape)
    first = placed.element * size
    start = declarations.offset(instance) + first
    variability = declarations.variability(instance)
    if variability == Variability.CONTINUOUS and at_events[start] and at_events[start : start + size].all():
        variability = Variability.DISCRETE

    def own(term: Term) -> Term:
        return terms.take(term, np.arange(first, first + size)) if term.varies else term

    fields = {name: _numbers(own(term), start, size, writer) for name, term in attributes.numbers.items()}
    constants = {name: _constant(name, own(term), instance) for name, term in attributes.constants.items()}
    return Variable(
        placed.name,
        placed.offset,
        shape,
        variability=variability,
        structural=variability == Variability.PARAMETER and instance in declarations.structural,
        internal=instance.name.startswith("'when ") and instance in writer.run.internal,
        **fields,
        **constants,
        **attributes.common,
    )


def _numbers(term: Term, start: int, size: int, writer: Writer) -> Any:
    result: model.Value
    if term.head is terms.CONSTANT:
        result = np.array(term.data, float, ndmin=1)
    else:
        slots = terms.leaf(terms.SLOT, np.arange(start, start + size))
        parts = terms.groups(terms.apply(op.Equate, slots, term), size)
        result = tuple(writer.formula(part, count) for _, part, count in parts)
    return result


def _constant(name: str, term: Term, variable: Instance) -> Any:
    if name == "fixed":
        return term.data.astype(bool) if term.varies else bool(term.data)
    if name != "state_select":
        return "" if term.varies else term.data
    if term.varies:
        error = fault(f"the elements of {variable.path} differ in stateSelect", "Give them all the same.")
        blame(error, variable.element.at)
        raise error
    return StateSelect(int(term.data))
