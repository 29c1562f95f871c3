"""The CVODE that FMPy ships, one step at a time.

FMPy's own wrapper has no stop time, no Jacobian and no way to see each step, and FMI needs all three.
"""

from collections import Counter
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, byref, c_char_p, c_double, c_int, c_long, c_void_p, cast
from functools import cache
from typing import Any, Protocol

import numpy as np

from bridge.simulate.fmi.instance import Floats
from bridge.simulate.fmi.jacobian import Pattern
from bridge.simulate.fmi.sundials import sundials

ROOT_FOUND = 2

_BDF, _ONE_STEP = 2, 2
_VECTOR_FUNCTION = CFUNCTYPE(c_int, c_double, c_void_p, c_void_p, c_void_p)
_JACOBIAN_FUNCTION = CFUNCTYPE(c_int, c_double, *[c_void_p] * 7)
_ERROR_HANDLER = CFUNCTYPE(None, c_int, c_char_p, c_char_p, c_char_p, c_int, c_void_p, c_void_p)
_COUNTERS = {
    "steps": "CVodeGetNumSteps",
    "rhs_calls": "CVodeGetNumRhsEvals",
    "jacobians": "CVodeGetNumJacEvals",
    "factorisations": "CVodeGetNumLinSolvSetups",
}


class Equations(Protocol):
    """Each function returns 0, a positive number to ask for a shorter step, or a negative one to give up."""

    def derivatives(self, time: float, states: c_void_p, result: c_void_p) -> int: ...

    def indicators(self, time: float, states: c_void_p, result: c_void_p) -> int: ...

    def jacobian(self, time: float, states: c_void_p, result: Floats) -> int:
        """Fill in the entries of the pattern."""


@cache
def _function(name: str, result: Any = c_int) -> Any:
    for library in sundials().libraries:
        if hasattr(library, name):
            function = library[name]
            function.restype = result
            return function
    raise LookupError(name)


def _new(name: str, *arguments: object) -> c_void_p:
    address = _function(name, c_void_p)(*arguments)
    if not address:
        raise MemoryError(name)
    return c_void_p(address)


def _view(address: c_void_p, size: int) -> Floats:
    return np.ctypeslib.as_array(cast(address, POINTER(c_double)), (size,))


class _DataOfVectors(dict[int, c_void_p]):
    """CVODE passes the same few vectors again and again."""

    def __missing__(self, vector: int) -> c_void_p:
        self[vector] = _new("N_VGetArrayPointer", c_void_p(vector))
        return self[vector]


class Cvode:
    """Set `states` and `absolute_tolerances`, then `restart`."""

    def __init__(
        self, equations: Equations, pattern: Pattern, indicator_count: int, longest_step: float
    ) -> None:
        self.message = ""
        self._counts: Counter[str] = Counter()
        self._context = c_void_p()
        _function("SUNContext_Create")(0, byref(self._context))
        size = sundials().index_type(pattern.size)
        self._states, self._tolerances = (_new("N_VNew_Serial", size, self._context) for _ in range(2))
        self.states = _view(_new("N_VGetArrayPointer", self._states), pattern.size)
        self.absolute_tolerances = _view(_new("N_VGetArrayPointer", self._tolerances), pattern.size)
        self.states[:] = 0
        self._memory = _new("CVodeCreate", _BDF, self._context)
        data = _DataOfVectors()
        derivatives, indicators = equations.derivatives, equations.indicators
        self._callbacks = [
            _VECTOR_FUNCTION(lambda t, y, result, _: derivatives(t, data[y], data[result])),
            _VECTOR_FUNCTION(lambda t, y, result, _: indicators(t, data[y], c_void_p(result))),
            _ERROR_HANDLER(self._keep_message),
        ]
        _function("SUNContext_PushErrHandler")(self._context, self._callbacks[2], None)
        self._call("CVodeInit", self._callbacks[0], c_double(0), self._states)
        self._call("CVodeRootInit", indicator_count, self._callbacks[1])
        self._call("CVodeSetMaxStep", c_double(longest_step))
        self._call("CVodeSetMaxHnilWarns", -1)
        self._call("CVodeSetNoInactiveRootWarn")
        self._set_linear_solver(pattern, lambda t, y, entries: equations.jacobian(t, data[y], entries))
        self._reached = c_double()

    def _set_linear_solver(self, pattern: Pattern, jacobian: Callable[[float, int, Floats], int]) -> None:
        size = sundials().index_type(pattern.size)
        if pattern.band:
            kind, extents = "Band", [sundials().index_type(width) for width in pattern.band]
        else:
            kind, extents = "Dense", [size]
        self._matrix = _new(f"SUN{kind}Matrix", size, *extents, self._context)
        self._solver = _new(f"SUNLinSol_{kind}", self._states, self._matrix, self._context)
        self._call("CVodeSetLinearSolver", self._solver, self._matrix)
        if not pattern.colours:
            return
        stored = _view(
            _new(f"SUN{kind}Matrix_Data", self._matrix),
            _function(f"SUN{kind}Matrix_LData", sundials().index_type)(self._matrix),
        )
        height = len(stored) // pattern.size
        # A band matrix stores each column so that the diagonal is at a fixed height.
        depths = (
            pattern.rows - pattern.columns + height - 1 - pattern.band[1] if pattern.band else pattern.rows
        )
        places, entries = pattern.columns * height + depths, np.zeros(len(pattern.rows))

        def fill(time: float, states: int, *_: object) -> int:
            status = jacobian(time, states, entries)
            stored[places] = entries
            return status

        self._callbacks.append(_JACOBIAN_FUNCTION(fill))
        self._call("CVodeSetJacFn", self._callbacks[-1])

    def _keep_message(
        self, _line: int, _function: bytes, _file: bytes, message: bytes | None, *_: object
    ) -> None:
        self.message = (message or b"").decode(errors="replace")

    def _call(self, name: str, *arguments: object) -> int:
        flag: int = _function(name)(self._memory, *arguments)
        return flag

    def restart(self, time: float, relative_tolerance: float) -> None:
        self._counts = self.counts()
        self._call("CVodeReInit", c_double(time), self._states)
        self._call("CVodeSVtolerances", c_double(relative_tolerance), self._tolerances)

    def step(self, limit: float) -> tuple[int, float]:
        """One step that does not pass `limit`: CVODE's flag, and the time of `states`."""
        self._call("CVodeSetStopTime", c_double(limit))
        flag = self._call("CVode", c_double(limit), self._states, byref(self._reached), _ONE_STEP)
        return flag, self._reached.value

    def interpolate(self, time: float) -> None:
        """Set `states` for a time within the last step."""
        self._call("CVodeGetDky", c_double(time), 0, self._states)

    def counts(self) -> Counter[str]:
        counts, value = self._counts.copy(), c_long()
        if self._call("CVodeGetNumSteps", byref(value)) == 0 and value.value:
            for key, getter in _COUNTERS.items():
                self._call(getter, byref(value))
                counts[key] += value.value
        return counts

    def close(self) -> None:
        _function("CVodeFree", None)(byref(self._memory))
        _function("SUNLinSolFree")(self._solver)
        _function("SUNMatDestroy", None)(self._matrix)
        for vector in (self._states, self._tolerances):
            _function("N_VDestroy", None)(vector)
        _function("SUNContext_Free")(byref(self._context))
        self._callbacks.clear()
