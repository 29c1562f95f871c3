"""What a declaration amounts to: its slots, and its values in translation.

Each is worked out when it is first needed, so the order of declarations does not matter.
"""

from dataclasses import replace

import numpy as np

from bridge.diagnostics import ModelError, Position, warn
from bridge.flatten import rounding, terms, values
from bridge.flatten.extents import Extents, Uneven, UnevenArrays
from bridge.flatten.faults import blame, fault
from bridge.flatten.frames import Check, Run
from bridge.flatten.instances import Instance
from bridge.flatten.modifiers import Binding
from bridge.flatten.overrides import Overrides
from bridge.flatten.shapes import formula_of
from bridge.flatten.terms import Rows, Term
from bridge.flatten.values import BOOLEAN, REAL, STRING, Data, Record, Value
from bridge.model import operators as op
from bridge.model.equations import Level, Origin
from bridge.model.evaluate import evaluate
from bridge.model.formula import Column
from bridge.model.variables import Variability
from bridge.syntax.parser import annotation_says

_DECLARED = {"constant": Variability.CONSTANT, "parameter": Variability.PARAMETER}


class NotKnown(ModelError):
    """A value is needed in translation, but only the run can tell it."""


class Declarations(Extents):
    def __init__(self, run: Run, uneven: UnevenArrays, overrides: Overrides) -> None:
        super().__init__(run, uneven)
        self.overrides = overrides
        self.structural: set[Instance] = set()
        self.decisions: list[Check] = []
        """What an exact flattening has taken from doubles, and a proof must confirm."""
        self._offsets: dict[Instance, int] = {}

    def _size_of_value(self, instance: Instance, axis: int) -> int:
        binding = self.overrides.whole(instance) or instance.binding or instance.attribute("start")
        if binding is None:
            raise fault(f"the size of {instance.path} is open", "Give it a value, or write its size for `:`.")
        data = self.evaluated(binding)
        if len(data.shape) < len(instance.sizes):
            raise binding.expression.at.error(
                f"{instance.path} has {len(instance.sizes)} dimensions, but gets {values.describe(data)}",
                "Give it an array with that many dimensions.",
            )
        return data.shape[axis - len(instance.sizes)]

    def variability(self, variable: Instance) -> Variability:
        prefix = variable.prefixes.variability
        if prefix in _DECLARED:
            return _DECLARED[prefix]
        return Variability.CONTINUOUS if variable.kind is REAL and not prefix else Variability.DISCRETE

    def offset(self, variable: Instance) -> int:
        if variable not in self._offsets:
            self._offsets[variable] = self.run.allocate(variable, self.count(variable))
        return self._offsets[variable]

    def term(self, variable: Instance, elements: Rows | int) -> Term:
        """What stands for some elements of a variable in an expression."""
        level = self.variability(variable)
        if level == Variability.CONSTANT or not variable.in_model or variable.kind is STRING:
            return terms.take(self.built_in(variable), elements)
        if level == Variability.PARAMETER and annotation_says(variable.element.annotation, "Evaluate"):
            try:
                return terms.take(self.built_in(variable), elements)
            except NotKnown:
                pass
        if level == Variability.PARAMETER and self._is_zero_for_good(variable):
            return terms.ZERO
        return terms.leaf(terms.SLOT, self.offset(variable) + elements, level)

    def _is_zero_for_good(self, variable: Instance) -> bool:
        """A final 0 takes its terms with it, as the derivative of a capacitor without capacitance."""
        if not (variable.is_final and variable.binding and variable.kind is REAL):
            return False
        try:
            return bool((term := self.binding(variable)) and term.equals(0))
        except ModelError:
            return False

    def evaluated(self, binding: Binding) -> Data:
        if binding.value is None and binding.field_of:
            whole, name = self.evaluated(binding.field_of[0]), binding.field_of[1]
            if not isinstance(whole, Record) or name not in whole.fields:
                raise binding.expression.at.error(
                    f"a record with a field {name} is needed here, but this is {values.describe(whole)}",
                    "Give a record of the declared type, or modify the elements one by one.",
                )
            binding.value = whole.fields[name]
        elif binding.value is None:
            frame = replace(self.frame(binding.scope), checks=[])
            results = frame.in_groups(lambda rows: rows.evaluate(binding.expression))
            if len({data.shape for _, data in results}) > 1:
                raise Uneven(binding.scope.instance)
            pieces = [(rows, data) for rows, data in results if rows is not None]
            binding.value = values.merged_rows(pieces) if pieces else results[0][1]
            self.run.checks += frame.checks
        return binding.value

    def fitted(self, variable: Instance, binding: Binding, kind: values.Kind, attribute: str = "") -> Term:
        """The term with a row for each element of the variable."""
        what = f"the {attribute or 'value'} of {variable.path}"
        try:
            value = values.converted(self.evaluated(binding), kind, what)
            rank, own_rank = len(value.shape), 0 if attribute else len(self.shape(variable))
            if rank == own_rank == 0 and not value.term.varies:
                return value.term
            axes = self.axes(variable, binding.scope.instance)
            used = axes[len(axes) - rank :] if rank <= len(axes) else axes
            too_many = binding.each and rank == len(axes) > own_rank
            if rank < own_rank or too_many or tuple(size for size, _ in used) != value.shape:
                raise _size_mismatch(what, value, [size for size, _ in axes], own_rank, binding)
        except ModelError as error:
            blame(error, binding.expression.at)
            raise
        places: Rows | int = 0
        if value.rows > 1:
            if binding.scope.instance not in variable.ancestors():
                raise Uneven(binding.scope.instance)
            places = np.arange(self.count(variable)) * value.rows // self.count(variable)
        for size, subscripts in used:
            places = places * size + subscripts
        if not isinstance(places, int) or not value.term.varies:
            return terms.take(value.term, places)
        return terms.take(value.term, np.full(self.count(variable), places))

    def attribute(self, variable: Instance, name: str, kind: values.Kind) -> Term | None:
        binding = variable.attribute(name)
        term = self.fitted(variable, binding, kind, name) if binding else None
        if term and binding and term.level > Variability.PARAMETER:
            raise binding.expression.at.error(
                f"the {name} of {variable.path} varies in time", "Use only parameters and constants here."
            )
        if name == "start" and self.variability(variable) > Variability.PARAMETER:
            return self.overrides.applied(self, variable, term)
        return term

    def is_fixed(self, variable: Instance) -> Term:
        """A parameter with a value counts as fixed, whatever it says."""
        is_parameter = self.variability(variable) <= Variability.PARAMETER
        term = None if is_parameter and variable.binding else self.attribute(variable, "fixed", BOOLEAN)
        if term is None or (is_parameter and self.overrides.whole(variable)):
            return terms.constant(is_parameter)
        return self.known(Value(BOOLEAN, (self.count(variable),), term), "`fixed`").term

    def binding(self, variable: Instance) -> Term | None:
        """The value of a parameter or constant; None if the initial equations give it."""
        return self.once("value", variable, lambda: self._binding(variable))

    def _binding(self, variable: Instance) -> Term | None:
        kind, at = variable.kind, variable.element.at
        assert kind
        term = None
        if self.overrides.whole(variable):
            return self.overrides.applied(self, variable, None)
        if variable.binding:
            term, at = self.fitted(variable, variable.binding, kind), variable.binding.expression.at
        elif self.variability(variable) != Variability.PARAMETER and self.count(variable):
            raise fault(
                f"{variable.path} is not a constant with a value", "Declare it `constant`, with a value."
            )
        elif not self.is_fixed(variable).equals(1):
            return None
        else:
            start = self.attribute(variable, "start", kind)
            term = start or values.default_term(kind)
            if self.count(variable) and kind is not STRING:
                used = "its start value" if start else "the lowest literal" if kind.is_enumeration else "0"
                remedy = "Give it a value in the model, or with --set."
                warn(f"the parameter {variable.path} has no value, so {used} is used", at.position, remedy)
        if term.level > Variability.PARAMETER:
            prefix = variable.prefixes.variability
            raise at.error(f"the value of the {prefix} {variable.path} varies in time", f"Remove `{prefix}`.")
        return self.overrides.applied(self, variable, term)

    def built_in(self, variable: Instance) -> Term:
        """What replaces a parameter or constant whose value is built into the equations."""
        numbers = self.numbers(variable)
        return (variable.kind is REAL and rounding.is_exact() and self.binding(variable)) or numbers

    def numbers(self, variable: Instance) -> Term:
        """The value of a parameter or constant, as a constant."""
        return self.once("number", variable, lambda: self._numbers(variable))

    def _numbers(self, variable: Instance) -> Term:
        if variable.in_model and variable.kind is STRING and not variable.prefixes.variability:
            if not variable.binding:
                raise fault(f"the String {variable.path} has no value", "Give it one where it is declared.")
        elif variable.in_model and self.variability(variable) > Variability.PARAMETER:
            raise NotKnown(f"{variable.path} varies in time")
        term = self.binding(variable)
        if term is None:
            raise NotKnown(
                f"{variable.path} is only known after initialisation", None, "Remove `fixed = false`."
            )
        evaluated = self.in_doubles if variable.kind is REAL else self.known
        value = evaluated(Value(REAL, (self.count(variable),), term), f"the value of {variable.path}")
        self.structural.add(variable)
        return value.term

    def known(self, value: Value, what: str) -> Value:
        """The value as a constant, on which the equations may then depend."""
        result = self.in_doubles(value, what)
        if rounding.is_exact() and value.count and not self._is_safe(value.term):
            self.rely_on(terms.apply(op.Equal, value.term, result.term), value.count, what)
        return result

    def rely_on(self, condition: Term, count: int, what: str, position: Position | None = None) -> None:
        if not rounding.may_round():
            self.decisions.append(Check(condition, count, what, Level.DECISION, Origin(position)))

    def _is_safe(self, term: Term) -> bool:
        """Whether evaluating it in doubles cannot round."""
        return term.head is terms.CONSTANT or self._is_whole(term, set())

    def _is_whole(self, term: Term, seen: set[int]) -> bool:
        if id(term) in seen:
            return True
        seen.add(id(term))
        if term.head is terms.CONSTANT:
            return rounding.are_whole(term.data)
        if term.head is terms.SLOT:
            return all(variable.kind is not REAL for variable in self.run.variables_at(term.data))
        is_closed = term.head in terms.NEVER_ROUNDING or term.head in terms.EXACT_ON_WHOLE
        return (is_closed or term.head is terms.MIXED) and all(self._is_whole(arg, seen) for arg in term.args)

    def in_doubles(self, value: Value, what: str) -> Value:
        if value.is_constant or not value.count:
            return value if value.is_constant else value.with_term(terms.ZERO)
        if value.term.level > Variability.PARAMETER:
            varying = [
                slot for slot in terms.leaves(value.term, terms.SLOT) if slot.level > Variability.PARAMETER
            ]
            name = self.run.variables_at(varying[0].data)[0].path if varying else "time"
            message = f"{what} must be known in translation, but depends on {name}"
            raise NotKnown(message, None, "Use only parameters and constants here.")
        numbers = np.empty(value.count)
        for rows, term, count in terms.groups(value.term, value.count):
            if term.head is terms.SLOT:
                part = self._numbers_at(term.data)
            else:
                part = evaluate(formula_of(term, count, self._numbers_at), np.empty(0))
            numbers[slice(None) if rows is None else rows] = part
        if not np.isfinite(numbers).all():
            raise fault(
                f"{what} is not a finite number", "Look for a division by zero or a root of a negative."
            )
        if rounding.matters() and value.term.head is not terms.SLOT and not self._is_safe(value.term):
            rounding.may_round()
        return value.with_term(terms.constant(numbers))

    def _numbers_at(self, slots: Rows | int) -> Column:
        places = np.atleast_1d(slots)
        numbers = np.empty(places.shape)
        for variable in self.run.variables_at(slots):
            own = places - self.offset(variable)
            inside = (own >= 0) & (own < self.count(variable))
            numbers[inside] = terms.take(self.numbers(variable), own[inside]).data
        return numbers


def _size_mismatch(what: str, value: Value, sizes: list[int], own_rank: int, binding: Binding) -> ModelError:
    wanted = sizes[len(sizes) - own_rank :] if binding.each else sizes
    remedy = (
        "Write fill(value, size) for the same value in each element." if wanted and not value.shape else ""
    )
    return fault(
        f"{what} must {f'have size {wanted}' if wanted else 'be a scalar'}, but is {values.describe(value)}",
        remedy
        or ("Remove `each`, or give one element's value." if binding.each else "Make the sizes agree."),
    )
