"""From what was established to what is reported: pieces, samples, edges and verdicts."""

from collections.abc import Sequence

import numpy as np

from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.network import Boxes
from bridge.plugins.bounds.pieces import finest, hulls, merged, piece_numbers
from bridge.plugins.bounds.problem import Problem
from bridge.plugins.bounds.question import Claim
from bridge.plugins.bounds.record import Record
from bridge.plugins.bounds.report import Case, Piece, Ranges, Verdict
from bridge.plugins.bounds.sampling import extremes

_SAMPLES = 256
_MOST_SAMPLED_PIECES = 24
_MOST_EXTREME_AXES = 4


def summarise(record: Record, parameters: dict[str, float], claims: Sequence[Claim]) -> Case:
    problem, ledger = record.problem, record.ledger
    network, nodes = problem.network, list(problem.reported.values())
    boxes = ledger.boxes(ledger.living())
    if record.method == "tightening":
        boxes = merged(boxes, network.axes, finest(network))
    numbers = piece_numbers(boxes, network.axes, finest(network))
    outlines = hulls(boxes, numbers)
    pieces: list[Piece] = []
    samples = [np.empty((len(nodes), 0))]
    for number in np.argsort(outlines.lo[nodes[0]], kind="stable") if nodes else range(len(outlines)):
        inside, found = boxes.take(numbers == number), samples[0]
        if len(pieces) < _MOST_SAMPLED_PIECES:
            found = extremes(network, inside, nodes[:_MOST_EXTREME_AXES], _SAMPLES)[nodes]
        sampled = _ranges(problem, found.min(axis=1), found.max(axis=1)) if found.size else None
        pieces.append(Piece(_hull(problem, inside), sampled, len(inside)))
        samples.append(found)
    return Case(
        parameters,
        np.stack([boxes.lo[nodes].T, boxes.hi[nodes].T], axis=-1),
        _hull(problem, boxes) if len(boxes) else None,
        pieces,
        np.hstack(samples).T,
        {name: (float(ends.lo), float(ends.hi)) for name, (_, ends) in problem.ranges.items()},
        [name for name, (k, ends) in problem.ranges.items() if _touches(problem, boxes, k, ends.lo, ends.hi)],
        [_verdict(record, claim, parts) for claim, parts in zip(claims, problem.claims, strict=True)],
        record.method,
        record.complete,
        {step: count for step, count in ledger.removed.items() if count},
        {step: count for step, count in ledger.narrowed.items() if count},
        record.full,
    )


def _hull(problem: Problem, boxes: Boxes) -> Ranges:
    nodes = list(problem.reported.values())
    return _ranges(problem, boxes.lo[nodes].min(axis=1), boxes.hi[nodes].max(axis=1))


def _ranges(problem: Problem, lo: Array, hi: Array) -> Ranges:
    return dict(zip(problem.reported, zip(lo.tolist(), hi.tolist(), strict=True), strict=True))


def _touches(problem: Problem, boxes: Boxes, k: int, lo: float, hi: float) -> bool:
    reaches = (np.isfinite(lo) & (boxes.lo[k] <= lo)) | (np.isfinite(hi) & (boxes.hi[k] >= hi))
    return bool(reaches.any()) and not problem.network.integer[k]


def _verdict(record: Record, claim: Claim, comparisons: list[int]) -> Verdict:
    if all(map(record.is_proven, comparisons)):
        return Verdict(claim.text, "proven")
    problem = record.problem
    witness = next((record.witnesses[k] for k in comparisons if k in record.witnesses), None)
    # A when-clause may never give its variable the value that the counterexample needs.
    if witness is None or problem.held:
        return Verdict(claim.text, "undecided")
    named = problem.reported | problem.free | problem.watched
    values = {name: float(witness[k]) for name, k in named.items()}
    parameters = {
        name: values.pop(name) for name, k in problem.free.items() if k in problem.network.parameters
    }
    return Verdict(claim.text, "refuted", parameters, values)
