"""Hands runs to the workers in batches, since a quick run costs less than its message."""

from collections import deque
from collections.abc import Callable, Iterator

from bridge.parallel.process import Lost
from bridge.parallel.workers import Workers
from bridge.simulate.rows import Floats
from bridge.simulate.sweep.runner import Outcome, Runner

_SECONDS_FOR_A_BATCH = 0.05
_LARGEST_BATCH = 128


def outcomes(
    pool: Workers,
    runner: Runner,
    values: Floats,
    runs: list[int],
    timeout: float | None,
    stop: Callable[[], bool],
) -> Iterator[tuple[int, Outcome]]:
    """Each run and its outcome, as they come. The runs of a batch that is lost are done again, one by one."""
    waiting, size = deque(runs), 1
    sent: list[list[int]] = []
    again: list[int] = []
    parts = 16 if pool.is_cluster else 4 * pool.count

    def batches() -> Iterator[list[list[float]]]:
        while waiting:
            # Smaller towards the end, so that no worker is left alone with much.
            sent.append([waiting.popleft() for _ in range(min(size, 1 + len(waiting) // parts))])
            yield values[sent[-1]].tolist()

    for place, answer in pool.map(runner, batches(), timeout=timeout, stop=stop):
        if not isinstance(answer, Lost):
            size = max(1, int(min(_LARGEST_BATCH, _SECONDS_FOR_A_BATCH / (answer[1] + 1e-9))))
            yield from zip(sent[place], answer[0], strict=True)
        elif len(sent[place]) == 1:
            yield sent[place][0], Outcome(answer.reason)
        else:
            again += sent[place]
    for place, answer in pool.map(
        runner, (values[[run]].tolist() for run in again), timeout=timeout, stop=stop
    ):
        yield again[place], Outcome(answer.reason) if isinstance(answer, Lost) else answer[0][0]
