"""What a declaration amounts to: its size, its presence, its slots and its values.

Each is worked out when it is first needed, so the order of declarations does not matter.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import product
from typing import Any, TypeVar

import numpy as np

from bridge.diagnostics import ModelError, warn
from bridge.flatten import terms, values
from bridge.flatten.faults import blame, fault
from bridge.flatten.frames import Frame, Run, Split
from bridge.flatten.instances import Class, Instance, Scope
from bridge.flatten.limits import MAX_DEPENDENCY_DEPTH, check_size
from bridge.flatten.lookup import find_class, find_first
from bridge.flatten.modifiers import Binding
from bridge.flatten.overrides import Overrides
from bridge.flatten.shapes import formula_of
from bridge.flatten.terms import Rows, Term
from bridge.flatten.values import BOOLEAN, REAL, STRING, Data, Record, Shape, Value
from bridge.model.equations import Loop
from bridge.model.evaluate import evaluate
from bridge.model.formula import Column
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.parser import annotation_entries

T = TypeVar("T")

_DECLARED = {"constant": Variability.CONSTANT, "parameter": Variability.PARAMETER}


class NotKnown(ModelError):
    """A value is needed in translation, but only the run can tell it."""


class Uneven(Exception):
    """The elements of an array of components differ in structure, so each needs an instance of its own."""

    def __init__(self, instance: Instance) -> None:
        self.keys = {_key(each) for each in instance.ancestors() if each.sizes}


def _key(instance: Instance) -> tuple[tree.Element, ...]:
    """Names an instance across attempts."""
    return tuple(each.element for each in instance.ancestors() if each.parent)


class Declarations:
    def __init__(self, run: Run, uneven: set[tuple[tree.Element, ...]], overrides: Overrides) -> None:
        self.run = run
        self.overrides = overrides
        self.structural: set[Instance] = set()
        self.shapes: dict[Instance, Shape] = {}
        self.presence: dict[Instance, bool] = {}
        self._uneven = uneven
        self._counts: dict[Instance, int] = {}
        self._offsets: dict[Instance, int] = {}
        self._places: dict[Instance, tuple[Shape, Shape]] = {}
        """Of an element of an uneven array: the array's shape, and its subscripts from 0."""
        self._memory: dict[Hashable, Any] = {}
        self._pending: dict[Hashable, Instance] = {}

    def _once(self, aspect: str, instance: Instance, compute: Callable[[], T], detail: int = 0) -> T:
        key = (aspect, instance, detail)
        if key not in self._memory:
            self._enter(key, aspect, instance)
            try:
                self._memory[key] = compute()
            except ModelError as error:
                blame(error, instance.element.at)
                raise
            except Split:
                raise Uneven(instance.parent or instance) from None
            finally:
                del self._pending[key]
        return self._memory[key]  # type: ignore[no-any-return]

    def _enter(self, key: Hashable, aspect: str, instance: Instance) -> None:
        if key in self._pending:
            chain = list(self._pending.values())[list(self._pending).index(key) :]
            names = " -> ".join([*dict.fromkeys(each.path for each in chain), instance.path])
            raise instance.element.at.error(
                f"the {aspect} of {instance.path} depends on itself: {names}",
                "Give one of them a plain value.",
            )
        if len(self._pending) > MAX_DEPENDENCY_DEPTH:
            raise instance.element.at.error(
                f"more than {MAX_DEPENDENCY_DEPTH} constants or structural parameters each need the next",
                "Declare each after those that it needs.",
            )
        self._pending[key] = instance

    def frame(self, scope: Scope) -> Frame:
        """A row for each element of the scope's instance."""
        count = self.count(scope.instance)
        if count == 1:
            return Frame(self.run, scope, self.run.checks)
        loops = tuple(Loop(size) for each in scope.instance.ancestors() for size in self.shape(each)[::-1])
        return Frame(self.run, scope, self.run.checks, count, np.arange(count), loops[::-1])

    def shape(self, instance: Instance) -> Shape:
        if instance not in self.shapes:
            shape = tuple(self.size(instance, axis) for axis in range(len(instance.sizes)))
            self.shapes[instance] = shape
        return self.shapes[instance]

    def size(self, instance: Instance, axis: int) -> int:
        if instance in self.shapes:
            return self.shapes[instance][axis]
        return self._once("size", instance, lambda: self._size(instance, axis), axis)

    def _size(self, instance: Instance, axis: int) -> int:
        expression, scope = instance.sizes[axis]
        if not isinstance(expression, tree.Colon):
            return size_from(expression, self.frame(scope))
        binding = self.overrides.whole(instance) or instance.binding or _attribute_binding(instance, "start")
        if binding is None:
            raise fault(f"the size of {instance.path} is open", "Give it a value, or write its size for `:`.")
        data = self.evaluated(binding)
        if len(data.shape) < len(instance.sizes):
            raise binding.expression.at.error(
                f"{instance.path} has {len(instance.sizes)} dimensions, but its value is {values.describe(data)}",
                "Give it an array with that many dimensions.",
            )
        return data.shape[axis - len(instance.sizes)]

    def count(self, instance: Instance) -> int:
        """Its elements, over all the arrays that it stands in."""
        if instance not in self._counts:
            count = self.count(instance.parent) * math.prod(self.shape(instance)) if instance.parent else 1
            check_size(count)
            self._counts[instance] = count
        return self._counts[instance]

    def is_present(self, instance: Instance) -> bool:
        if instance not in self.presence:
            conditions = [(each.condition, scope) for each, scope in instance.declarations if each.condition]
            self.presence[instance] = not conditions or self._once(
                "condition", instance, lambda: self._holds(*conditions[0])
            )
        return self.presence[instance]

    def _holds(self, condition: tree.Expression, scope: Scope) -> bool:
        frame = self.frame(scope)
        return bool(frame.same_in_all_rows(frame.condition(condition), "the condition of a component"))

    def separate_elements(self, array: Instance) -> list[Instance] | None:
        """An instance for each element, if the array is uneven."""
        if not self._uneven or array.kind or not self.shape(array) or _key(array) not in self._uneven:
            return None
        return self._once("elements", array, lambda: self._elements(array))

    def _elements(self, array: Instance) -> list[Instance]:
        shape, elements = self.shape(array), []
        self.count(array)
        for place in product(*map(range, shape)):
            element = Instance(
                _subscripted(array.name, place), array.parent, array.of, array.modifier, array.depth
            )
            element.protected = array.protected
            self.shapes[element], self._places[element] = (), (shape, place)
            elements.append(element)
        return elements

    def axes(self, instance: Instance, within: Instance | None = None) -> list[tuple[int, Rows | int]]:
        """The size of each dimension from `within` down to `instance`, with each element's subscript from 0."""
        axes: list[tuple[int, Rows | int]] = []
        rest: Rows | int = np.arange(self.count(instance)) if self.count(instance) != 1 else 0
        for each in instance.ancestors():
            if each is within:
                break
            if each in self._places:
                axes += list(zip(*self._places[each], strict=True))[::-1]
            for size in self.shape(each)[::-1]:
                axes.append((size, rest % max(size, 1)))
                rest = rest // max(size, 1)
        return axes[::-1]

    def element_name(self, instance: Instance, element: Rows | int) -> str:
        """The name of one element; that of the whole array for several."""
        if not isinstance(element, int):
            return self.element_name(instance, int(element[0])) if np.ptp(element) == 0 else instance.path
        if instance.parent is None:
            return instance.path
        shape = self.shape(instance)
        outer, own = divmod(element, max(math.prod(shape), 1))
        name = _subscripted(instance.name, np.unravel_index(own, shape)) if shape else instance.name
        prefix = self.element_name(instance.parent, outer)
        return f"{prefix}.{name}" if prefix else name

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
            return terms.take(self.numbers(variable), elements)
        if level == Variability.PARAMETER and _asks_for_evaluation(variable):
            try:
                return terms.take(self.numbers(variable), elements)
            except NotKnown:
                pass
        return terms.leaf(terms.SLOT, self.offset(variable) + elements, level)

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
        binding = _attribute_binding(variable, name)
        term = binding and self.fitted(variable, binding, kind, name)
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
        return self._once("value", variable, lambda: self._binding(variable))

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

    def numbers(self, variable: Instance) -> Term:
        """The value of a parameter or constant, as a constant."""
        return self._once("number", variable, lambda: self._numbers(variable))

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
        value = self.known(Value(REAL, (self.count(variable),), term), f"the value of {variable.path}")
        self.structural.add(variable)
        return value.term

    def known(self, value: Value, what: str) -> Value:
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
        return value.with_term(terms.constant(numbers))

    def _numbers_at(self, slots: Rows | int) -> Column:
        places = np.atleast_1d(slots)
        numbers = np.empty(places.shape)
        for variable in self.run.variables_at(slots):
            own = places - self.offset(variable)
            inside = (own >= 0) & (own < self.count(variable))
            numbers[inside] = terms.take(self.numbers(variable), own[inside]).data
        return numbers


def index_type(expression: tree.Expression, scope: Scope) -> values.Kind | None:
    """The type that a size or a loop range names, if it names Boolean or an enumeration."""
    if not isinstance(expression, tree.Reference) or not isinstance(find_first(expression, scope), Class):
        return None
    try:
        kind = find_class(expression, scope).alias.kind
    except ModelError:
        return None
    return kind if kind and (kind is BOOLEAN or kind.is_enumeration) else None


def size_from(expression: tree.Expression, frame: Frame) -> int:
    kind = index_type(expression, frame.scope)
    size = len(kind.literals) if kind else frame.integer(expression, "a size")
    if size < 0:
        raise expression.at.error(f"this size is {size}", "A size is 0 or more.")
    return size


def _attribute_binding(variable: Instance, name: str) -> Binding | None:
    modifier = variable.attributes.get(name)
    binding = modifier.binding if modifier else None
    return None if binding is None or isinstance(binding.expression, tree.NoValue) else binding


def _asks_for_evaluation(variable: Instance) -> bool:
    return any(
        isinstance(entry.value, tree.Literal) and entry.value.value is True
        for entry in annotation_entries(variable.element.annotation, "Evaluate")
    )


def _subscripted(name: str, place: tuple[Any, ...]) -> str:
    return f"{name}[{','.join(str(k + 1) for k in place)}]"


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
