"""The functions that measure, build and rearrange arrays."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bridge.flatten import control, references, values
from bridge.flatten.arithmetic import binary, matrix_product, number, unary
from bridge.flatten.builtins.arguments import Builtin, at_least, exactly, matched
from bridge.flatten.extents import size_from
from bridge.flatten.faults import fault
from bridge.flatten.frames import Frame
from bridge.flatten.limits import check_size
from bridge.flatten.values import INTEGER, REAL, Data, Value, gather, numbering
from bridge.syntax import tree


def _require(holds: bool, call: tree.Call, wanted: str, data: Data) -> None:
    if not holds:
        raise fault(f"{call.function} takes {wanted}, not {values.describe(data)}", "Check the sizes.")


def _vector(call: tree.Call, argument: tree.Expression, frame: Frame, size: int | None = None) -> Value:
    vector = number(frame.evaluate(argument), f"an argument of {call.function}")
    wanted = f"a vector of {size}" if size else "a vector"
    _require(len(vector.shape) == 1 and size in (None, vector.size), call, wanted, vector)
    return vector


def _size(call: tree.Call, frame: Frame) -> Data:
    given = matched(call, ("A", "i"), ("A",))
    if "i" not in given:
        return values.from_table(INTEGER, np.array([references.measured(given["A"], frame).shape]))
    axis = frame.integer(given["i"], "the dimension") - 1
    size = references.size_of(given["A"], axis, frame) if isinstance(given["A"], tree.Reference) else None
    if size is None:
        array = references.measured(given["A"], frame)
        _require(0 <= axis < len(array.shape), call, f"an array with a dimension {axis + 1}", array)
        size = array.shape[axis]
    return values.scalar(INTEGER, size)


def _filled(item: Data, sizes: Sequence[tree.Expression], frame: Frame) -> Data:
    return values.spread(item, item.rows, tuple(size_from(size, frame) for size in sizes))


def _fill(call: tree.Call, frame: Frame) -> Data:
    item, *sizes = at_least(call, "s", "n")
    return _filled(frame.evaluate(item), sizes, frame)


def _constant_array(number: int, call: tree.Call, frame: Frame) -> Data:
    return _filled(values.scalar(INTEGER, number), at_least(call, "n"), frame)


def _with_zero(vector: Value, places: np.ndarray) -> Data:
    """The elements of a vector at `places`, counted from 1; 0 stands for a zero."""
    padded = values.joined([values.from_table(INTEGER, np.zeros((1, 1))), vector], 0)
    return gather(padded, numbering(padded)[:, places])


def _diagonal_of(vector: Value) -> Data:
    check_size(vector.rows * vector.size**2)
    return _with_zero(vector, np.diag(np.arange(1, vector.size + 1)))


def _identity(call: tree.Call, frame: Frame) -> Data:
    return _diagonal_of(values.as_value(_filled(values.scalar(INTEGER, 1), exactly(call, "n"), frame)))


def _linspace(call: tree.Call, frame: Frame) -> Data:
    *ends, count = exactly(call, "x1", "x2", "n")
    size = frame.integer(count, "the number of points")
    first, last = (frame.value(end, REAL, "an end of linspace") for end in ends)
    if size < 2 or first.shape or last.shape:
        raise fault("linspace takes two scalars and at least 2 points", "Write linspace(0, 1, n).")
    check_size(size)
    fractions = binary(
        "/", values.from_table(REAL, np.arange(size)[None]), values.scalar(REAL, size - 1), frame
    )
    return binary(".+", first, binary("*", binary("-", last, first, frame), fractions, frame), frame)


def _transpose(call: tree.Call, frame: Frame) -> Data:
    array = frame.evaluate(*exactly(call, "A"))
    _require(len(array.shape) >= 2, call, "a matrix", array)
    return gather(array, numbering(array).swapaxes(1, 2))


def _symmetric(call: tree.Call, frame: Frame) -> Data:
    array = frame.evaluate(*exactly(call, "A"))
    _require(len(array.shape) == 2 and len(set(array.shape)) == 1, call, "a square matrix", array)
    places = numbering(array)
    return gather(array, np.minimum(places, places.swapaxes(1, 2)))


def _outer_product(call: tree.Call, frame: Frame) -> Data:
    x, y = (_vector(call, argument, frame) for argument in exactly(call, "x", "y"))
    column, row = values.reshaped(x, x.rows, (x.size, 1)), values.reshaped(y, y.rows, (1, y.size))
    return matrix_product(column, row, values.common_kind([x, y]))


def _skew_of(x: Value) -> Value:
    signed = values.as_value(values.joined([x, unary("-", x)], 0))
    return values.as_value(_with_zero(signed, np.array([[0, 6, 2], [3, 0, 4], [5, 1, 0]])))


def _cross(call: tree.Call, frame: Frame) -> Data:
    x, y = (_vector(call, argument, frame, 3) for argument in exactly(call, "x", "y"))
    return matrix_product(_skew_of(x), y, values.common_kind([x, y]))


def _with_rank(rank: int, call: tree.Call, frame: Frame) -> Data:
    """`scalar`, `vector` and `matrix`."""
    array = frame.evaluate(*exactly(call, "A"))
    shape = (array.size,) if rank == 1 else (*array.shape, 1, 1)[:rank]
    fits = sum(size > 1 for size in array.shape) <= 1 if rank == 1 else set(array.shape[rank:]) <= {1}
    _require(fits, call, "an array whose other dimensions have size 1", array)
    return values.reshaped(array, array.rows, shape)


def _cat(call: tree.Call, frame: Frame) -> Data:
    dimension, *rest = at_least(call, "k", "A")
    axis, arrays = frame.integer(dimension, "the dimension") - 1, [frame.evaluate(each) for each in rest]
    for array in arrays:
        _require(0 <= axis < len(array.shape), call, f"arrays with a dimension {axis + 1}", array)
    return values.joined(arrays, axis)


def _array(call: tree.Call, frame: Frame) -> Data:
    if call.iterators:
        return control.comprehension(call.arguments[0], call.iterators, frame)
    return values.stacked([frame.evaluate(item) for item in at_least(call, "item")])


BUILTINS: dict[str, Builtin] = {
    "size": _size,
    "ndims": lambda call, frame: values.scalar(
        INTEGER, len(references.measured(exactly(call, "A")[0], frame).shape)
    ),
    "fill": _fill,
    "zeros": partial(_constant_array, 0),
    "ones": partial(_constant_array, 1),
    "identity": _identity,
    "diagonal": lambda call, frame: _diagonal_of(_vector(call, exactly(call, "v")[0], frame)),
    "linspace": _linspace,
    "transpose": _transpose,
    "symmetric": _symmetric,
    "outerProduct": _outer_product,
    "skew": lambda call, frame: _skew_of(_vector(call, exactly(call, "x")[0], frame, 3)),
    "cross": _cross,
    "scalar": partial(_with_rank, 0),
    "vector": partial(_with_rank, 1),
    "matrix": partial(_with_rank, 2),
    "cat": _cat,
    "array": _array,
}
