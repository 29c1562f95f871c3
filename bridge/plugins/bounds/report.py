"""The result of `bound`, as objects, as JSON and as text."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bridge.diagnostics import counted, listed
from bridge.files import PathLike

Ranges = dict[str, tuple[float, float]]

_MOST_PRINTED_PIECES = 12
_DIGITS = 6


@dataclass(frozen=True)
class Piece:
    hull: Ranges
    sampled: Ranges | None
    """The range of the steady states that were found in the piece. The true range lies between the two."""
    boxes: int


@dataclass(frozen=True)
class Verdict:
    claim: str
    verdict: str
    """`proven`, `refuted` or `undecided`."""
    parameters: dict[str, float] | None = None
    state: dict[str, float] | None = None
    """With `parameters`, the counterexample to a refuted claim."""


@dataclass(frozen=True, eq=False)
class Case:
    parameters: dict[str, float]
    boxes: NDArray[np.float64]
    """Its axes are the box, the variable, and the lower and upper end."""
    hull: Ranges | None
    """None if there is proven to be no steady state."""
    pieces: list[Piece]
    samples: NDArray[np.float64]
    """A row for each steady state that was found."""
    search_box: Ranges
    at_edge: list[str]
    claims: list[Verdict]
    method: str
    complete: bool
    """False if a limit ended the search before it reached its resolution. The bounds hold all the same."""
    removed: dict[str, int]
    """How many boxes each step removed."""
    narrowed: dict[str, int]
    """How many ends of intervals each step moved."""
    full: int


@dataclass(frozen=True, eq=False)
class Bounds:
    """Every steady state in the search box lies in a box of its case, for all values of `uncertain`."""

    model: str
    variables: list[str]
    uncertain: Ranges
    cases: list[Case]
    notes: list[str]

    @property
    def ok(self) -> bool:
        return all(claim.verdict == "proven" for case in self.cases for claim in case.claims)

    def to_json(self) -> dict[str, Any]:
        cases = [asdict(case) | {"boxes": case.boxes.tolist()} for case in self.cases]
        return {
            "ok": self.ok,
            "variables": self.variables,
            "uncertain": self.uncertain,
            "cases": [{key: value for key, value in case.items() if key != "samples"} for case in cases],
            "notes": self.notes,
        }

    def plot(self, path: PathLike) -> None:
        """Draw boxes and samples to a `.png`, `.svg` or `.pdf` file."""
        from bridge.plugins.bounds.plot import plot_bounds

        plot_bounds(self, path)

    def __str__(self) -> str:
        scope = f", for all {_memberships(self.uncertain)}" if self.uncertain else ""
        lines = [f"Steady states of {self.model}{scope}"]
        for case in self.cases:
            lines += ["", *_describe(case)]
        return "\n".join([*lines, *([""] if self.notes else []), *self.notes])


def assignments(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.10g}" for name, value in values.items())


def _describe(case: Case) -> Iterator[str]:
    found = f"{counted(len(case.pieces), 'piece')}, {counted(len(case.boxes), 'box', 'boxes')}"
    title = found if case.hull is not None else "no steady state"
    yield f"{assignments(case.parameters)}: {title}" if case.parameters else title.capitalize()
    if case.pieces:
        yield from _table(case.pieces)
    if case.search_box:
        yield f"  This holds inside the search box: {_memberships(case.search_box)}."
    work = []
    for step in case.removed | case.narrowed:
        gains = [f"removed {counted(case.removed[step], 'box', 'boxes')}"] if step in case.removed else []
        gains += [f"moved {counted(case.narrowed[step], 'bound')}"] if step in case.narrowed else []
        work.append(f"{step} {listed(gains)}")
    work += [f"{case.full} found full"] if case.full else []
    yield f"  Method: {'; '.join([case.method, *work])}."
    if not case.complete:
        yield "  A limit ended the search: the bounds hold, but may be loose."
    for claim in case.claims:
        yield f"  {claim.claim}: {claim.verdict}"
        if claim.state is not None:
            yield f"    by the steady state {assignments(claim.state)}"
        if claim.parameters:
            yield f"    for {assignments(claim.parameters)}"


def _table(pieces: list[Piece]) -> Iterator[str]:
    rows = [("piece", "variable", "proven", "sampled")]
    for number, piece in enumerate(pieces[:_MOST_PRINTED_PIECES], 1):
        for place, (name, ends) in enumerate(piece.hull.items()):
            sampled = _interval(*piece.sampled[name]) if piece.sampled else "none found"
            rows.append(("" if place else str(number), name, _interval(*ends, outward=True), sampled))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    if len(pieces) > _MOST_PRINTED_PIECES:
        yield f"  ... and {len(pieces) - _MOST_PRINTED_PIECES} more; --json has them all."


def _memberships(ranges: Ranges) -> str:
    shown = [f"{name} in [{lo:.12g}, {hi:.12g}]" for name, (lo, hi) in ranges.items()]
    return listed(shown, 8)


def _interval(lo: float, hi: float, outward: bool = False) -> str:
    """Printing must not round a proven bound inward."""
    roundings = (ROUND_FLOOR, ROUND_CEILING) if outward else (ROUND_HALF_EVEN,) * 2
    ends = (Context(_DIGITS, way).plus(Decimal(end)) for end, way in zip((lo, hi), roundings, strict=True))
    return "[{:.6g}, {:.6g}]".format(*map(float, ends))
