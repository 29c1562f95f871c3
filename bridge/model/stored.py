"""Leaves of a shape that hold more than one number: the data of a table, and the base of routines."""

import hashlib
from typing import Any

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.formula import Numbers
from bridge.model.operators import Expr

FEATURES: dict[type, str] = {
    op.Element: "a table",
    op.Search: "a table",
    op.Call: "a compiled loop or recursion",
    op.Delay: "delay(...)",
}
"""What the user would call the nodes that an analysis may have to refuse."""


class Stored(sympy.AtomicExpr):  # type: ignore[misc]
    """The first argument of an `op.Applied`. Two with the same content are equal."""

    is_commutative = True
    is_number = False
    digest: str
    _content: tuple[Any, ...]

    @classmethod
    def _create(cls, fingerprint: bytes, *content: Any) -> Any:
        stored = sympy.AtomicExpr.__new__(cls)
        stored.digest, stored._content = hashlib.sha256(fingerprint).hexdigest()[:20], content
        return stored

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._content

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def _sympystr(self, _: object) -> str:
        return f"{type(self).__name__.lower()}_{self.digest}"


class Data(Stored):
    numbers: Numbers

    def __new__(cls, numbers: Any) -> "Data":
        flat = np.array(numbers, "<f8").ravel()
        if not len(flat) or not np.isfinite(flat).all():
            raise ValueError("a table is empty or not finite")
        data: Data = cls._create(flat.tobytes(), flat)
        data.numbers = flat
        return data

    def value(self, node: Expr, argument: Any) -> Any:
        if isinstance(node, op.Search):
            return np.where(np.isnan(argument), np.nan, np.searchsorted(self.numbers, argument, "right"))
        places = np.clip(np.nan_to_num(argument), 0, len(self.numbers) - 1).astype(np.int64)
        return np.where(np.isnan(argument), np.nan, self.numbers[places])
