"""The stored form of a model, as FMUs carry it. Reading builds known nodes only and evaluates no text.

Shapes are one list of nodes, each `[kind, earlier node, ...]`, so that what they share is stored once.
A table is its extent and its values; slots are stored as runs of equal steps.
"""

import dataclasses
import json
import math
import types
import typing
from enum import Enum
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
import sympy

from bridge.diagnostics import Position, UsageError
from bridge.model import operators as op
from bridge.model.formula import Column, Formula
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.routines import Routine
from bridge.model.soundness import require_sound
from bridge.model.stored import Data

FORMAT = "mobridge-model"
VERSION = 1

_LARGEST_TABLE = 200_000_000
_LARGEST_EXPONENT = 100_000
_PLAIN = frozenset({str, int, float, bool})
_NUMPY = (np.ndarray, np.generic)
_NEVER_STORED = (op.Operator, op.Elementary, op.Relation, op.Connective, op.Reduction, op.Applied, op.Past)
_OPERATORS = {
    name: kind
    for name, kind in vars(op).items()
    if isinstance(kind, type) and issubclass(kind, op.Operator) and kind not in _NEVER_STORED
}


def dumps(model: Model) -> bytes:
    writer = _Writer()
    body = writer.encode(model)
    document = {"format": FORMAT, "version": VERSION, "nodes": writer.nodes, "model": body}
    return json.dumps(document, separators=(",", ":"), allow_nan=False).encode()


def loads(data: bytes) -> Model:
    try:
        document = json.loads(data)
        if document["format"] != FORMAT:
            raise ValueError("unknown format")
        if document["version"] > VERSION:
            raise UsageError(
                f"the stored model has format version {document['version']}; this release reads {VERSION}",
                None,
                "Upgrade mobridge.",
            )
        model: Model = _Reader(document["nodes"]).decode(document["model"], Model)
        require_sound(model)
        if model.unrounded:
            require_sound(model.unrounded)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise UsageError(
            f"the stored model is damaged ({error})", None, "Export it again from its source."
        ) from error
    return model


@cache
def _fields(kind: type) -> dict[str, tuple[Any, Any]]:
    """The type and the default of each field."""
    hints = typing.get_type_hints(kind)
    return {field.name: (hints[field.name], field.default) for field in dataclasses.fields(kind)}


@lru_cache(maxsize=256)
def _file_name(path: str) -> str:
    return PureWindowsPath(path).name


class _Writer:
    def __init__(self) -> None:
        self.nodes: list[list[Any]] = []
        self._places: dict[Expr, int] = {}

    def encode(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, Enum):
            return value.name
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, tuple):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray):
            return _encode_table(value)
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, Formula):
            return [self._node(value.shape), value.rows, *map(_encode_table, value.columns)]
        if isinstance(value, Position):
            # The folder is no part of the model, and would tell a stranger about the author's machine.
            return [_file_name(value.file), value.line, value.column, value.text]
        kind: type = type(value)
        return {
            name: self.encode(item)
            for name, (_, default) in _fields(kind).items()
            if (item := getattr(value, name)) is not default and (isinstance(item, _NUMPY) or item != default)
        }

    def _node(self, node: Expr) -> int:
        if node not in self._places:
            if node.is_Rational:
                entry: list[Any] = ["number", str(node.p), str(node.q)]
            elif node.is_Symbol:
                entry = ["time"] if node == op.TIME else ["column", op.column_of(node)]
            elif isinstance(node, Data):
                entry = ["data", node.numbers.tolist()]
            elif isinstance(node, Routine):
                shapes = ([*map(self._node, part)] for part in (node.outputs, node.rates))
                entry = ["routine", node.title, node.form.value, node.arity, *shapes]
            elif node.is_Atom:
                entry = ["undefined"]
            else:
                entry = [type(node).__name__, *map(self._node, node.args)]
            self._places[node] = len(self.nodes)
            self.nodes.append(entry)
        return self._places[node]


def _encode_table(table: Column) -> dict[str, Any]:
    flat = table.ravel()
    if table.dtype.kind == "f":
        return {"extent": table.shape, "real": [x if math.isfinite(x) else str(x) for x in flat.tolist()]}
    if table.dtype.kind == "b":
        return {"extent": table.shape, "flags": flat.astype(int).tolist()}
    if flat.size == 1:
        return {"extent": table.shape, "steps": flat.tolist(), "runs": [1]}
    steps = np.diff(flat, prepend=0)
    starts = np.flatnonzero(np.diff(steps, prepend=steps[:1] - 1))
    runs = np.diff(starts, append=flat.size)
    return {"extent": table.shape, "steps": steps[starts].tolist(), "runs": runs.tolist()}


def _decode_table(stored: dict[str, Any]) -> Column:
    if "real" in stored:
        flat: Column = np.array([float(x) for x in stored["real"]])
    elif "flags" in stored:
        flat = np.array(stored["flags"], bool)
    elif sum(map(_count, stored["runs"])) > _LARGEST_TABLE:
        raise ValueError("a table is too large")
    else:
        flat = np.repeat(np.array(stored["steps"], np.int64), stored["runs"]).cumsum()
    return flat.reshape(stored["extent"])


class _Reader:
    def __init__(self, entries: list[list[Any]]) -> None:
        self._nodes: list[Expr] = []
        for kind, *parts in entries:
            self._nodes.append(self._node(kind, parts))

    def _node(self, kind: str, parts: list[Any]) -> Expr:
        if kind == "number":
            above, below = parts
            return sympy.Rational(Fraction(int(above), int(below)))
        if kind == "column":
            return op.placeholder(_count(parts[0]))
        if kind in ("time", "undefined"):
            return op.TIME if kind == "time" else sympy.nan
        if kind == "data":
            return Data(*parts)
        if kind == "routine":
            title, form, arity, *shapes = parts
            return Routine(title, form, arity, *([self._nodes[k] for k in part] for part in shapes))
        args = [self._nodes[_count(part)] for part in parts]
        if kind in ("Add", "Mul"):
            return (sympy.Add if kind == "Add" else sympy.Mul)(*args)
        if kind == "Pow":
            base, exponent = args
            if base.is_number or not exponent.is_Integer or abs(exponent) > _LARGEST_EXPONENT:
                raise ValueError("a power that no model has")
            return sympy.Pow(base, exponent, evaluate=False)
        if kind not in _OPERATORS or not _takes(_OPERATORS[kind], len(args)):
            raise ValueError(f"unknown node {kind} of {len(args)} arguments")
        return _OPERATORS[kind](*args)

    def decode(self, stored: Any, kind: Any) -> Any:
        if typing.get_origin(kind) in (typing.Union, types.UnionType):
            fitting = [option for option in typing.get_args(kind) if _fits(stored, option)]
            return self.decode(stored, fitting[0])
        if not _fits(stored, kind):
            raise ValueError("a field has the wrong type")
        if typing.get_origin(kind) is tuple:
            return tuple(self.decode(item, typing.get_args(kind)[0]) for item in stored)
        if kind is Formula:
            columns = tuple(map(_decode_table, stored[2:]))
            return Formula(self._nodes[_count(stored[0])], columns, _count(stored[1]))
        if kind is Position:
            return Position(str(stored[0]), int(stored[1]), int(stored[2]), str(stored[3]))
        if isinstance(stored, dict) and dataclasses.is_dataclass(kind) and isinstance(kind, type):
            return kind(**{name: self.decode(item, _fields(kind)[name][0]) for name, item in stored.items()})
        if isinstance(stored, dict):
            return _decode_table(stored)
        return kind[stored] if isinstance(kind, type) and issubclass(kind, Enum) else stored


def _count(stored: object) -> int:
    if type(stored) is not int or stored < 0:
        raise ValueError("a place or a count is no natural number")
    return stored


def _takes(operator: type, count: int) -> bool:
    if issubclass(operator, op.Applied | op.Connective | op.VMax | op.VMin | op.ArgVMax | op.ArgVMin):
        return count > 0
    if issubclass(operator, op.Reduction | op.If | op.Delay):
        return count == 3
    pairs = (op.Relation, op.Atan2, op.Power, op.Max, op.Min, op.Div, op.Mod, op.Rem)
    if issubclass(operator, (*pairs, op.Homotopy, op.Sample, op.Equate, op.Rated)):
        return count == 2
    return count == (operator not in (op.Initial, op.Terminal))


def _fits(stored: Any, kind: Any) -> bool:
    if typing.get_origin(kind) is tuple or kind in (Formula, Position):
        return isinstance(stored, list)
    if typing.get_origin(kind) is not None or dataclasses.is_dataclass(kind):
        return isinstance(stored, dict)
    if issubclass(kind, Enum):
        return isinstance(stored, str)
    return isinstance(stored, int | float if kind is float else kind)
