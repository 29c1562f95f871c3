"""How many elements a component has, and whether it is there at all.

Each is worked out when it is first needed, so the order of declarations does not matter.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from itertools import product
from typing import Any, TypeVar

import numpy as np

from bridge.diagnostics import ModelError
from bridge.flatten import values
from bridge.flatten.faults import blame
from bridge.flatten.frames import Frame, Run, Split
from bridge.flatten.instances import Class, Instance, Scope
from bridge.flatten.limits import MAX_DEPENDENCY_DEPTH, check_components, check_size
from bridge.flatten.lookup import find_class, find_first
from bridge.flatten.terms import Rows
from bridge.flatten.values import BOOLEAN, Shape
from bridge.model.equations import Loop
from bridge.syntax import tree

T = TypeVar("T")
UnevenArrays = set[tuple[tree.Element, ...]]


class Uneven(Exception):
    """The elements of an array of components differ in structure, so each needs an instance of its own."""

    def __init__(self, instance: Instance) -> None:
        self.keys = {_key(each) for each in instance.ancestors() if each.sizes}


def _key(instance: Instance) -> tuple[tree.Element, ...]:
    """Names an instance across attempts."""
    return tuple(each.element for each in instance.ancestors() if each.parent)


class Extents(ABC):
    def __init__(self, run: Run, uneven: UnevenArrays) -> None:
        self.run = run
        self.shapes: dict[Instance, Shape] = {}
        self.presence: dict[Instance, bool] = {}
        self._uneven = uneven
        self._counts: dict[Instance, int] = {}
        self._places: dict[Instance, tuple[Shape, Shape]] = {}
        """Of an element of an uneven array: the array's shape, and its subscripts from 0."""
        self._memory: dict[Hashable, Any] = {}
        self._pending: dict[Hashable, Instance] = {}

    def once(self, aspect: str, instance: Instance, compute: Callable[[], T], detail: int = 0) -> T:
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
        return Frame(self.run, scope, self.run.checks, count, np.arange(count), self.loops(scope.instance))

    def loops(self, instance: Instance) -> tuple[Loop, ...]:
        return tuple(Loop(size) for each in instance.ancestors() for size in self.shape(each)[::-1])[::-1]

    def shape(self, instance: Instance) -> Shape:
        if instance not in self.shapes:
            shape = tuple(self.size(instance, axis) for axis in range(len(instance.sizes)))
            self.shapes[instance] = shape
        return self.shapes[instance]

    def size(self, instance: Instance, axis: int) -> int:
        if instance in self.shapes:
            return self.shapes[instance][axis]
        return self.once("size", instance, lambda: self._size(instance, axis), axis)

    def _size(self, instance: Instance, axis: int) -> int:
        expression, scope = instance.sizes[axis]
        if not isinstance(expression, tree.Colon):
            return size_from(expression, self.frame(scope))
        return self._size_of_value(instance, axis)

    @abstractmethod
    def _size_of_value(self, instance: Instance, axis: int) -> int:
        """What `:` stands for."""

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
            self.presence[instance] = not conditions or self.once(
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
        return self.once("elements", array, lambda: self._elements(array))

    def _elements(self, array: Instance) -> list[Instance]:
        shape, elements = self.shape(array), []
        check_components(self.count(array))
        for place in product(*map(range, shape)):
            element = Instance(array.element_name(place), array.parent, array.of, array.modifier, array.depth)
            element.protected = array.protected
            self.shapes[element], self._places[element] = (), (shape, place)
            elements.append(element)
        return elements

    def axes(self, instance: Instance, within: Instance | None = None) -> list[tuple[int, Rows | int]]:
        """The size of each dimension below `within`, with each element's subscript, from 0."""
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
        name = instance.element_name(np.unravel_index(own, shape) if shape else ())
        prefix = self.element_name(instance.parent, outer)
        return f"{prefix}.{name}" if prefix else name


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
