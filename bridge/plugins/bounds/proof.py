"""Saved proofs. Checking one builds the equations from the model again, and retakes every step."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import index
from typing import Any

import numpy as np

from bridge.diagnostics import ModelError, Position, UsageError
from bridge.files import PathLike, read_text, write_text
from bridge.plugins.bounds.certificate import Certificate
from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.ledger import Contract, Cut, Exclude, Ledger, Limit, Narrow, Step
from bridge.plugins.bounds.problem import Problem
from bridge.plugins.bounds.record import Record
from bridge.plugins.bounds.sampling import around, counterexample, sample

FORMAT = "mobridge-proof"
VERSION = 1

_SLACK = 1e-9
"""Another machine's libm may give boxes that differ in their last digits."""


def write_proof(path: PathLike, question: dict[str, Any], records: Sequence[Record]) -> None:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "question": question,
        "cases": list(map(_case, records)),
    }
    write_text(path, json.dumps(document, separators=(",", ":"), default=lambda array: array.tolist()))


def _case(record: Record) -> dict[str, Any]:
    return {
        "equations": _fingerprint(record.problem),
        "method": record.method,
        "intervals": record.ledger.rules.use_intervals,
        "complete": record.complete,
        "steps": _steps(record.ledger),
        "hull": _hull(record),
        "proven": [(k, _steps(denial)) for k, denial in record.denials.items() if record.is_proven(k)],
        "refuted": list(record.witnesses.items()),
    }


def _steps(ledger: Ledger) -> list[Any]:
    return [[type(step).__name__.lower(), *step] for step in ledger.steps]


def _hull(record: Record) -> Array:
    boxes, nodes = record.ledger.boxes(record.ledger.living()), list(record.problem.reported.values())
    return np.array(
        [boxes.lo[nodes].min(axis=1, initial=np.inf), boxes.hi[nodes].max(axis=1, initial=-np.inf)]
    )


def _fingerprint(problem: Problem) -> str:
    """Only for a clear message: the check does not rest on it."""
    nodes = [
        (node.kind.name, node.args, node.weights, node.offset, node.function)
        for node in problem.network.nodes
    ]
    return hashlib.sha256(repr(nodes).encode()).hexdigest()


class SavedProof:
    def __init__(self, path: PathLike) -> None:
        self._position = Position(str(path))
        try:
            document = json.loads(read_text(path))
            version = index(document["version"]) if document["format"] == FORMAT else None
        except (ValueError, LookupError, TypeError, RecursionError):
            version = None
        if version is None:
            raise UsageError("this is not a proof that `bound` saved", self._position)
        if version > VERSION:
            message = f"the proof has format version {version}; this release reads {VERSION}"
            raise UsageError(message, self._position, "Upgrade mobridge.")
        with self._judging():
            keys = ("vary", "ranges", "prove", "outputs")
            self.question = {key: [str(text) for text in document["question"][key]] for key in keys}
            self._cases = document["cases"]

    def check(self, problems: Sequence[Problem]) -> list[Record]:
        with self._judging():
            return [_checked(problem, case) for problem, case in zip(problems, self._cases, strict=True)]

    @contextmanager
    def _judging(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, ArithmeticError) as error:
            raise ModelError(f"the proof is rejected: {error}", self._position) from None


def _checked(problem: Problem, case: dict[str, Any]) -> Record:
    if case["equations"] != _fingerprint(problem):
        raise ValueError("it is about other equations or other parameter values")
    network = problem.network
    ledger = _retaken(Ledger.opened(network, bool(case["intervals"])), case["steps"])
    record = Record(problem, "paving" if case["method"] == "paving" else "tightening", ledger)
    record.complete = bool(case["complete"])
    (lo, hi), (stated_lo, stated_hi) = _hull(record), np.array(case["hull"], float)
    slack = _SLACK * np.nan_to_num(np.maximum(np.abs(lo), np.abs(hi)), posinf=0)
    if not ((lo + slack >= stated_lo) & (hi - slack <= stated_hi)).all():
        raise ValueError("its steps do not give the bounds that it states")
    comparisons = {k for claim in problem.claims for k in claim}
    if not comparisons.issuperset(k for k, _ in [*case["proven"], *case["refuted"]]):
        raise ValueError("it speaks of a claim that was not made")
    for k, steps in case["proven"]:
        record.denials[k] = _retaken(ledger.denying(k), steps)
        if not record.is_proven(k):
            raise ValueError("its steps leave boxes in which a claim may fail")
    for k, values in case["refuted"]:
        again = sample(network, around(network, np.array(values, float)[:, None]), 4)
        if (witness := counterexample(network, again, k)) is None:
            raise ValueError("its counterexample is none")
        record.witnesses[k] = witness
    return record


def _retaken(ledger: Ledger, steps: Sequence[Any]) -> Ledger:
    for kind, *fields in steps:
        ledger.take(_step(kind, fields, ledger.count, len(ledger.rules.network.nodes)))
    return ledger


def _step(kind: str, fields: list[Any], boxes: int, nodes: int) -> Step:
    match kind, fields:
        case "cut", [numbers, across, points] if len(numbers) == len(across) == len(points):
            return Cut(_below(boxes, numbers), _below(nodes, across), np.array(list(map(float, points))))
        case "contract", [numbers, sliced]:
            return Contract(_below(boxes, numbers), bool(sliced))
        case "exclude", [box, "lp" | "sdp" as solver, certificates]:
            return Exclude(_below(boxes, [box])[0], solver, list(map(_certificate, certificates)))
        case "narrow", [box, "lp" | "sdp" as solver, limits] if all(limit[1] in (1, -1) for limit in limits):
            return Narrow(
                _below(boxes, [box])[0],
                solver,
                [
                    Limit(int(_below(nodes, [node])[0]), index(sign), float(reach), _certificate(certificate))
                    for node, sign, reach, certificate in limits
                ],
            )
    raise ValueError("a step is damaged")


def _below(limit: int, numbers: Sequence[int]) -> Array:
    if not all(0 <= index(number) < limit for number in numbers):
        raise ValueError("a step names a box or a node that does not exist")
    return np.array(numbers, int)


def _certificate(stored: Any) -> Certificate:
    """Whole numbers only: the check is exact because of that."""
    products, squares = stored
    return Certificate(
        [(index(weight), index(i), index(j)) for weight, i, j in products],
        [
            (list(map(index, variables)), list(map(index, coefficients)))
            for variables, coefficients in squares
        ],
    )
