"""What `reduce` returns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bridge.api import Model
from bridge.diagnostics import UsageError, counted, listed
from bridge.files import PathLike
from bridge.origins import PythonOrigin
from bridge.plugins.reduce.census import Census
from bridge.plugins.reduce.runs import Subject
from bridge.plugins.reduce.search import Search
from bridge.simulate.inputs import InputSource

if TYPE_CHECKING:
    from bridge.simulate.result import Result

_MOST_LINES = 8


@dataclass(frozen=True)
class RunError:
    run: str
    error: float
    final_error: float
    """At the end of the run."""


@dataclass(eq=False, repr=False)
class Reduction:
    """A reduced model and its measured errors. If not `ok`, the figures are those of the best attempt."""

    _full: Subject
    _before: Census
    _after: Census
    _reduced: Subject | None = None
    _search: Search | None = None
    _limit: float | None = None
    _failure: Sequence[str] = ()
    _notes: list[str] = field(default_factory=list)
    method: str = "exact"
    training: Sequence[RunError] = ()
    validation: Sequence[RunError] = ()
    errors_by_order: Mapping[int, float | None] = field(default_factory=dict)
    """For each number of states that was tried; None where no model was usable."""
    sampled: int = 0
    """How many nonlinear balances the reduced model evaluates."""
    speed_up: float | None = None
    hankel_singular_values: Sequence[float] | None = None
    error_bound: float | None = None
    """On the gain from the inputs to the error, for balanced truncation of a linear model."""
    correction_delay: float | None = None
    largest_estimate: float | None = None
    """Of the output `errorEstimate` in the training runs."""
    table_records: int | None = None
    """How many records each tabulated block has room for."""
    file: str | None = None

    @property
    def ok(self) -> bool:
        return not self._failure

    @property
    def order(self) -> int:
        return self._after.states

    @property
    def error(self) -> float | None:
        """The largest absolute error of an output, in any run."""
        return _largest([*self.training, *self.validation])

    @property
    def model(self) -> Model:
        if self._reduced is None or not self.ok:
            raise UsageError(f"there is no reduced model: {self._failure[0]}")
        return Model(PythonOrigin(self._reduced.model))

    def simulate_adaptive(
        self, tolerance: float, *, inputs: InputSource | None = None, stop: float | None = None
    ) -> "Result":
        """Run with as many states as the residual predictor asks for, from one output time to the next.

        The result has the outputs, `order` and `errorEstimate`.
        """
        from bridge.plugins.reduce.adaptive import simulate_adaptive

        if self._search is None:
            raise UsageError("only a projection can adapt its order", None, "Give `order` or `max_error`.")
        return simulate_adaptive(self._search, tolerance, inputs, stop)

    def plot(self, path: PathLike) -> None:
        """The incidence matrix before and after, and the error against the order."""
        from bridge.plugins.reduce.plot import plot_reduction

        plot_reduction(path, self._full, self._reduced, self.errors_by_order, self._limit)

    def to_json(self) -> dict[str, Any]:
        before, after = self._before, self._after
        return {
            "ok": self.ok,
            "states": {"full": before.states, "reduced": after.states},
            "algebraics": {"full": before.algebraics, "reduced": after.implicit},
            "error": self.error,
            "message": " ".join([*self._failure, *self._notes]),
            "method": self.method,
            "training": {"error": _largest(self.training), "runs": list(map(asdict, self.training))},
            "validation": {"error": _largest(self.validation), "runs": list(map(asdict, self.validation))},
            "orders": [{"states": states, "error": error} for states, error in self.errors_by_order.items()],
            "blocks": [asdict(block) | {"unknowns": list(block.unknowns)} for block in after.blocks],
            "sampled": self.sampled,
            "speed_up": self.speed_up,
            "hankel_singular_values": self.hankel_singular_values,
            "error_bound": self.error_bound,
            "correction_delay": self.correction_delay,
            "largest_estimate": self.largest_estimate,
            "table_records": self.table_records,
        }

    def __repr__(self) -> str:
        return f"<Reduction of {self._full.model.name}: {self._before.states} to {self.order} states>"

    def __str__(self) -> str:
        table = [f"{label:<12}{text}" for label, text in self._rows()] if self.ok else self._order_lines()
        return "\n".join([*self._failure, *table, *self._notes])

    def _order_lines(self) -> list[str]:
        return [
            f"{counted(states, 'state'):>12}  {'no usable model' if error is None else f'{error:.3g}'}"
            for states, error in self.errors_by_order.items()
        ]

    def _rows(self) -> Iterator[tuple[str, str]]:
        before, after = self._before, self._after
        sampling = f", {counted(self.sampled, 'nonlinear balance')} evaluated" if self.sampled else ""
        yield "states", f"{before.states} -> {after.states} ({self.method}{sampling})"
        explicit = max(after.algebraics - after.implicit, 0)
        yield "algebraics", f"{before.algebraics} -> {after.implicit} implicit, {explicit} explicit"
        for block in after.blocks[:_MOST_LINES]:
            kind = "linear" if block.linear else "nonlinear"
            yield (
                "block",
                f"{counted(block.size, f'{kind} equation')}, solved for {listed(block.unknowns, 6)}",
            )
        if len(after.blocks) > _MOST_LINES:
            yield "block", f"and {len(after.blocks) - _MOST_LINES} more"
        for label, runs in (("training", self.training), ("validation", self.validation)):
            for run in sorted(runs, key=lambda each: -each.error)[:_MOST_LINES]:
                yield label, f"error {run.error:.3g}, at the end {run.final_error:.3g}: {run.run}"
        figures = {
            "bound": (self.error_bound, "on the gain from the inputs to the error"),
            "correction": (self.correction_delay, "after the model comes to rest"),
            "estimate": (self.largest_estimate, "at most in training"),
            "tables": (self.table_records, "records for each block, at most"),
            "speed-up": (self.speed_up, "in CPU time" + ", so it is slower" * ((self.speed_up or 1) < 1)),
        }
        yield from (
            (label, f"{value if isinstance(value, int) else format(value, '.3g')} {text}")
            for label, (value, text) in figures.items()
            if value is not None
        )
        if self.file:
            yield "written", self.file


def _largest(runs: Sequence[RunError]) -> float | None:
    return float(np.max([run.error for run in runs])) if runs else None
