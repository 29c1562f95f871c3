"""Variables with their attributes, from what the user passes."""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, TypedDict

import numpy as np
import sympy

from bridge.diagnostics import listed
from bridge.model import operators as op
from bridge.model.builder.reading import Reader, as_array
from bridge.model.builder.symbols import Element, caller, mistake
from bridge.model.builder.terms import NUMBER, SLOT, Term, applied, formula_of
from bridge.model.evaluate import evaluate
from bridge.model.variables import Causality, Enumeration, StateSelect, Type, Value, Variability, Variable

_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_TYPES = {float: Type.REAL, int: Type.INTEGER, bool: Type.BOOLEAN}
_NUMBERS = {"start": "start", "nominal": "nominal", "min": "minimum", "max": "maximum"}
_TEXTS = ("unit", "display_unit", "quantity", "description")
_OWNERS = itertools.count()


class Attributes(TypedDict, total=False):
    shape: int | Sequence[int]
    type: type
    discrete: bool
    start: Any
    fixed: Any
    nominal: Any
    min: Any
    max: Any
    state_select: str
    unit: str
    display_unit: str
    quantity: str
    description: str


class Declarations:
    def __init__(self, reserved: Collection[str]) -> None:
        self._reserved = reserved
        self._owner = next(_OWNERS)
        self.reader = Reader(self._owner)
        self.variables: dict[str, Variable] = {}
        self._slot_count = 0

    def check_name(self, name: str) -> str:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise mistake(f"{name!r} is not a name", "Use ASCII letters, digits and `_`.")
        if name in self._reserved:
            raise mistake(f"{name} is a reserved word of Modelica", "Choose another name.")
        return name

    def declare(
        self, name: str, value: object, given: Attributes, variability: Variability, causality: Causality
    ) -> Any:
        """The symbol, or the array of them. `value` is bound here only to a parameter or a constant."""
        if unknown := given.keys() - Attributes.__annotations__.keys():
            known = listed(Attributes.__annotations__, 20)
            raise mistake(f"there is no attribute {min(unknown)}", f"The attributes are {known}.")
        kind, enumeration = self._type(given.get("type") or self._type_of(value, variability))
        if variability == Variability.CONTINUOUS and (kind != Type.REAL or given.get("discrete")):
            variability = Variability.DISCRETE
        variable = Variable(
            self.check_name(name),
            self._slot_count,
            _dimensions(given.get("shape", as_array(value).shape)),
            kind,
            variability,
            causality,
            enumeration,
            start=np.ones(1) if enumeration else None,
            state_select=_state_select(given.get("state_select", "default")),
            position=caller(),
        )
        return self.add(replace(variable, **self._attributes(variable, value, dict(given))))

    def add(self, variable: Variable) -> Any:
        if earlier := self.variables.get(variable.name):
            raise mistake(f"{variable.name} is declared twice", f"The first is at {earlier.position}.")
        variable = self.variables[variable.name] = replace(variable, offset=self._slot_count)
        self._slot_count += variable.size
        elements = np.empty(variable.size, object)
        for place, name in enumerate(variable.element_names()):
            elements[place] = Element(name, self._owner, variable.offset + place, variable)
        elements.flags.writeable = False
        return elements.reshape(variable.dimensions)[()]

    def _type_of(self, value: object, variability: Variability) -> type:
        first = next(iter(as_array(value).flat), None)
        if isinstance(first, IntEnum):
            return type(first)
        if first is None:
            return float
        term = self.reader.term(_plain(first) if variability <= Variability.PARAMETER else first)
        return bool if term.type == Type.BOOLEAN else float

    def _type(self, given: type) -> tuple[Type, Enumeration | None]:
        if given in _TYPES:
            return _TYPES[given], None
        is_enumeration = isinstance(given, type) and issubclass(given, IntEnum)
        members: list[IntEnum] = list(given) if is_enumeration else []  # type: ignore[call-overload]
        if not members or members != list(range(1, len(members) + 1)):
            raise mistake(
                f"{given!r} is not a type", "Use float, int, bool, or an IntEnum that counts from 1."
            )
        literals = tuple(self.check_name(member.name) for member in members)
        return Type.ENUMERATION, Enumeration(self.check_name(given.__name__), literals)

    def _attributes(self, variable: Variable, value: object, given: dict[str, Any]) -> dict[str, Any]:
        is_parameter = variable.variability <= Variability.PARAMETER
        fields: dict[str, Any] = {name: str(given[name]) for name in _TEXTS if name in given}
        for name, field in _NUMBERS.items():
            if given.get(name) is not None:
                fields[field] = self._value(variable, given[name], f"the {name} of {variable.name}")
        fixed = _spread(given.get("fixed", is_parameter), variable, f"`fixed` of {variable.name}")
        if not all(isinstance(item, bool | np.bool_) for item in fixed):
            raise mistake(f"`fixed` of {variable.name} must be True or False", "The value goes in `start`.")
        fields["fixed"] = all(fixed) or (any(fixed) and np.array(fixed, bool))
        if is_parameter and value is not None:
            fields["binding"] = self._value(variable, value, f"the value of {variable.name}")
        elif is_parameter and any(fixed):
            remedy = "Give one, or declare a parameter with fixed=False and add an initial equation."
            raise mistake(f"{variable.name} has no value", remedy)
        return fields

    def _value(self, variable: Variable, value: object, what: str) -> Value:
        items = _spread(value, variable, what)
        if variable.type == Type.REAL and all(type(item) is float for item in items):
            numbers = np.array(items, float)
        else:
            terms = [self._attribute_term(variable, item, what) for item in items]
            if any(_reads_slots(term.template) for term in terms):
                return _formulas(variable, terms * (variable.size // len(terms)))
            numbers = np.array([_constant(term) for term in terms])
        if not np.isfinite(numbers).all():
            raise mistake(f"{what} is not finite", "Give a number, or leave the attribute out.")
        return numbers

    def _attribute_term(self, variable: Variable, item: object, what: str) -> Term:
        term = self.reader.term(_plain(item))
        if term.level > min(variable.variability, Variability.PARAMETER):
            allowed = "constants" if variable.variability == Variability.CONSTANT else "parameters"
            raise mistake(f"{what} may depend on {allowed} only", "Use a variable and an equation instead.")
        fitting = {Type.REAL: (Type.REAL, Type.INTEGER), Type.BOOLEAN: (Type.BOOLEAN,)}
        if term.type not in fitting.get(variable.type, (Type.INTEGER,)):
            raise mistake(f"{what} is {term.type}, not {variable.type}", "Change it, or give another `type`.")
        return term


def _reads_slots(template: object) -> bool:
    return any(map(_reads_slots, template)) if isinstance(template, tuple) else template is SLOT


def _constant(term: Term) -> float:
    return float(term.leaves[0] if term.template is NUMBER else evaluate(formula_of([term]), np.empty(0))[0])


def _formulas(variable: Variable, terms: Sequence[Term]) -> Value:
    alike = defaultdict(list)
    for slot, term in enumerate(terms, variable.offset):
        target = Term(SLOT, (slot,), term.type, variable.variability)
        alike[term.template].append(applied(op.Equate, term.type, target, term))
    return tuple(formula_of(rows, has_target=True) for rows in alike.values())


def _plain(item: object) -> object:
    """As an attribute, Python's True and False mean what they say."""
    return sympy.sympify(bool(item)) if isinstance(item, bool | np.bool_) else item


def _spread(value: object, variable: Variable, what: str) -> list[Any]:
    """One item for all elements, or one for each."""
    array = as_array(value)
    if array.shape not in ((), variable.dimensions):
        raise mistake(
            f"{what} has the shape {array.shape}, but the variable has {variable.dimensions}",
            "Give one value, or one for each element.",
        )
    return list(array.flat)


def _dimensions(shape: Any) -> tuple[int, ...]:
    sizes = as_array(shape).ravel()
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in sizes):
        raise mistake(f"{shape!r} is not a shape", "Give whole Python numbers: 3 or (2, 3).")
    return tuple(map(int, sizes))


def _state_select(word: str) -> StateSelect:
    choices = {choice.name.lower(): choice for choice in StateSelect}
    if word not in choices:
        raise mistake(f"state_select cannot be {word!r}", f"The choices are {listed(choices)}.")
    return choices[word]
