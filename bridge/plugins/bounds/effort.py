"""How hard a search tries, where it runs, and when it stops."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bridge.parallel.process import Lost
from bridge.parallel.workers import Item, Outcome, Workers
from bridge.simulate import interrupts

_SECONDS_ALONE = 2.0
"""A search that is over by then gains nothing from starting processes."""


@dataclass(frozen=True)
class Settings:
    steps: frozenset[str]
    method: str | None = None
    resolution: float | None = None
    max_boxes: int | None = None

    @property
    def solvers(self) -> list[str]:
        return [solver for solver in ("lp", "sdp") if solver in self.steps]


class Effort:
    """The work is a number of stages. Each gets an equal share of the time that is left."""

    def __init__(
        self,
        workers: Workers,
        stages: int,
        time_limit: float | None,
        progress: Callable[[float], None] | None,
    ) -> None:
        self._workers, self._stages, self._progress = workers, stages, progress
        self._began = time.monotonic()
        self._end = self._stage_end = self._began + (math.inf if time_limit is None else time_limit)
        self._stage = -1
        self._done = 0.0
        self.interrupted = False
        self.timed_out = False
        self.was_cut_short = False
        """Whether work was left undone in this stage."""

    def next_stage(self) -> None:
        self._stage += 1
        self.was_cut_short = False
        now = time.monotonic()
        self._stage_end = now + (self._end - now) / (self._stages - self._stage)
        self.report(0)

    def report(self, part_of_stage: float) -> None:
        self._done = max(self._done, (self._stage + min(part_of_stage, 1)) / self._stages)
        if self._progress:
            self._progress(self._done)

    def is_interrupted(self) -> bool:
        try:
            interrupts.check()
        except KeyboardInterrupt:
            self.interrupted = True
        return self.interrupted

    def is_over(self) -> bool:
        late = time.monotonic() >= self._stage_end
        self.timed_out |= late
        self.was_cut_short = self.is_interrupted() or late
        return self.was_cut_short

    def run(self, job: Callable[[Item], Outcome], items: Sequence[Item]) -> list[tuple[Item, Outcome]]:
        """The items that were done in time, in their order, with their results."""
        workers = self._workers
        young = time.monotonic() - self._began < _SECONDS_ALONE
        results: dict[int, Outcome] = {}
        if workers.is_cluster or not (young or workers.count == 1 or len(items) < 2):
            answers = workers.map(job, items, stop=self.is_over)
            results = {place: result for place, result in answers if not isinstance(result, Lost)}
        # An item whose process was lost is done here, so that the result does not depend on such luck.
        for place, item in enumerate(items):
            if place not in results and not self.is_over():
                results[place] = job(item)
        return [(items[place], results[place]) for place in sorted(results)]
