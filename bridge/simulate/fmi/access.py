"""Reading and writing many variables with one FMI call for each type."""

from collections import defaultdict
from collections.abc import Sequence
from ctypes import POINTER, c_char_p, c_size_t, c_uint, c_uint8, c_void_p, cast, string_at
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.simulate.fmi.description import Variable
from bridge.simulate.fmi.instance import Floats, Instance

Value = float | int | str | bytes

_ACCESSORS = {(2, "Enumeration"): "Integer", (3, "Enumeration"): "Int64"}
_FMI2_DTYPES = {"Real": "float64", "Integer": "int32", "Boolean": "int32"}


class Pointer(c_void_p):
    array: NDArray[Any]


def pointer(array: NDArray[Any]) -> Pointer:
    made = Pointer(array.ctypes.data)
    made.array = array
    return made


def _accessor(instance: Instance, variable: Variable) -> str:
    return _ACCESSORS.get((instance.version, variable.type), variable.type)


def index_of(places: list[int]) -> slice | NDArray[np.intp]:
    """A slice where possible, since that is several times faster."""
    run = range(places[0], places[0] + len(places)) if places else range(0)
    return slice(run.start, run.stop) if places == list(run) else np.array(places, np.intp)


class Batch:
    """Numeric variables of one type, and a buffer for them in the FMU's layout, where arrays are whole."""

    def __init__(self, instance: Instance, variables: Sequence[Variable]) -> None:
        self.type = _accessor(instance, variables[0])
        firsts: dict[int, int] = {}
        size = 0
        for variable in variables:
            if variable.reference not in firsts:
                firsts[variable.reference] = size
                size += variable.size
        self.places = [firsts[variable.reference] + variable.offset for variable in variables]
        self.index = index_of(self.places)
        self.is_partial = len(set(self.places)) < size
        self.references = np.array(list(firsts), np.uint32)
        dtype = _FMI2_DTYPES[self.type] if instance.version == 2 else self.type.lower().removesuffix("ean")
        self.buffer = np.zeros(size, dtype)
        arguments = (pointer(self.references), c_size_t(len(firsts)), pointer(self.buffer), c_size_t(size))
        self.get, self.set = (
            instance.bound(verb + self.type, *arguments[: instance.version + 1]) for verb in ("Get", "Set")
        )


class Access:
    """A list of numeric variables, seen as one array of floats."""

    def __init__(
        self, instance: Instance, variables: Sequence[Variable], places: Sequence[int] | None = None
    ) -> None:
        """`places` says where each variable is in the arrays of `read` and `write`; by default, in order."""
        self.instance = instance
        groups: dict[str, list[int]] = defaultdict(list)
        for number, variable in enumerate(variables):
            groups[variable.type].append(number)
        self.batches = [
            (
                Batch(instance, [variables[number] for number in group]),
                index_of(group if places is None else [places[number] for number in group]),
            )
            for group in groups.values()
        ]

    def read(self, values: Floats) -> None:
        for batch, index in self.batches:
            if status := batch.get():
                self.instance.check(status, "Get" + batch.type)
            values[index] = batch.buffer[batch.index]

    def write(self, values: Floats) -> None:
        for batch, index in self.batches:
            if batch.is_partial:
                self.instance.check(batch.get(), "Get" + batch.type)
            batch.buffer[batch.index] = values[index]
            if status := batch.set():
                self.instance.check(status, "Set" + batch.type)


def get_whole(instance: Instance, variable: Variable) -> list[Value]:
    """All elements of the array that `variable` is part of, exactly, whatever their type."""
    if variable.type not in ("String", "Binary"):
        batch = Batch(instance, [variable])
        instance.check(batch.get(), "Get" + batch.type)
        return list(batch.buffer.tolist())
    reference, size = (c_uint * 1)(variable.reference), variable.size
    if variable.type == "String":
        texts = (c_char_p * size)()
        instance.call("GetString", reference, 1, texts, *[size] * (instance.version == 3))
        return [(text or b"").decode(errors="surrogateescape") for text in texts]
    lengths, blocks = (c_size_t * size)(), (POINTER(c_uint8) * size)()
    instance.call("GetBinary", reference, 1, lengths, blocks, size)
    return [string_at(block, length) for block, length in zip(blocks, lengths, strict=True)]


def set_whole(instance: Instance, variable: Variable, values: Sequence[Any]) -> None:
    reference, size = (c_uint * 1)(variable.reference), variable.size
    if variable.type == "String":
        texts = (c_char_p * size)(*(text.encode(errors="surrogateescape") for text in values))
        instance.call("SetString", reference, 1, texts, *[size] * (instance.version == 3))
    elif variable.type == "Binary":
        blocks = (POINTER(c_uint8) * size)(*(cast(block, POINTER(c_uint8)) for block in values))
        instance.call("SetBinary", reference, 1, (c_size_t * size)(*map(len, values)), blocks, size)
    else:
        batch = Batch(instance, [variable])
        batch.buffer[:] = values
        instance.check(batch.set(), "Set" + batch.type)


def set_scalars(instance: Instance, assignments: Sequence[tuple[Variable, Value]]) -> None:
    """Set variables of any type. The other elements of their arrays keep their values."""
    arrays: dict[tuple[str, int], dict[int, tuple[Variable, Value]]] = defaultdict(dict)
    for variable, value in assignments:
        arrays[variable.type, variable.reference][variable.offset] = (variable, value)
    for elements in arrays.values():
        variable = next(iter(elements.values()))[0]
        values: list[Value] = (
            get_whole(instance, variable) if len(elements) < variable.size else [0] * variable.size
        )
        for offset, (_, value) in elements.items():
            values[offset] = value
        set_whole(instance, variable, values)
