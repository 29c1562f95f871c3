"""From what was established to what is reported: pieces, samples, edges and verdicts."""

from collections.abc import Sequence

import numpy as np

from bridge.plugins.bounds.intervals import Array
from bridge.plugins.bounds.network import Boxes, joined
from bridge.plugins.bounds.pieces import finest, hulls, merged, piece_numbers
from bridge.plugins.bounds.problem import Problem
from bridge.plugins.bounds.question import Claim
from bridge.plugins.bounds.record import Record
from bridge.plugins.bounds.report import Case, Piece, Ranges, Verdict
from bridge.plugins.bounds.sampling import promising, sample

_SAMPLES = 64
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
    order = np.argsort(outlines.lo[nodes[0]], kind="stable") if nodes else range(len(outlines))
    groups = [boxes.take(numbers == number) for number in order]
    extremes = nodes[:_MOST_EXTREME_AXES]
    starts = [promising(group, extremes, _SAMPLES) for group in groups[:_MOST_SAMPLED_PIECES] or [boxes]]
    samples = sample(network, joined(starts), sum(map(len, starts)))[nodes]
    return Case(
        parameters,
        np.stack([boxes.lo[nodes].T, boxes.hi[nodes].T], axis=-1),
        _hull(problem, boxes) if len(boxes) else None,
        [_piece(problem, group, samples) for group in groups],
        samples.T,
        {name: (float(ends.lo), float(ends.hi)) for name, (_, ends) in problem.ranges.items()},
        [name for name, (k, ends) in problem.ranges.items() if _touches(problem, boxes, k, ends.lo, ends.hi)],
        [_verdict(record, claim, parts) for claim, parts in zip(claims, problem.claims, strict=True)],
        record.method,
        record.complete,
        {step: count for step, count in ledger.removed.items() if count},
        {step: count for step, count in ledger.narrowed.items() if count},
        record.full,
    )


def _piece(problem: Problem, boxes: Boxes, samples: Array) -> Piece:
    hull = _hull(problem, boxes)
    lo, hi = np.reshape(list(hull.values()), (-1, 2)).T[..., None]
    # A sample has Newton's error, and a piece may be narrower than that.
    slack = 1e-9 * np.maximum(np.abs(lo), np.abs(hi))
    inside = np.clip(samples[:, ((samples >= lo - slack) & (samples <= hi + slack)).all(axis=0)], lo, hi)
    sampled = _ranges(problem, inside.min(axis=1), inside.max(axis=1)) if inside.size else None
    return Piece(hull, sampled, len(boxes))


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
