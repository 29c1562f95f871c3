"""Hands runs to the workers in batches, since a quick run costs less than its message."""

from collections import deque
from collections.abc import Callable, Iterator

from bridge.parallel.process import Lost
from bridge.parallel.workers import Workers
from bridge.simulate.rows import Floats
from bridge.simulate.sweep.runner import Runner
from bridge.simulate.sweep.tally import Tally

_SECONDS_FOR_A_BATCH = 0.05
_LARGEST_BATCH = 512


def outcomes(
    pool: Workers,
    runner: Runner,
    values: Floats,
    runs: list[int],
    timeout: float | None,
    stop: Callable[[], bool],
) -> Iterator[tuple[list[int], Tally]]:
    """Each batch and its tally, as they come. The runs of a batch that is lost are done again, one by one."""
    waiting, size = deque(runs), 1
    sent: list[list[int]] = []
    again: list[int] = []
    parts = 16 if pool.is_cluster else 2 * pool.count

    def batches() -> Iterator[Floats]:
        while waiting:
            # Smaller towards the end, so that no worker is left alone with much.
            count = min(size, len(waiting), max(1 + len(waiting) // parts, size // 10))
            sent.append([waiting.popleft() for _ in range(count)])
            yield values[sent[-1]]

    for place, answer in pool.map(runner, batches(), timeout=timeout, stop=stop):
        if not isinstance(answer, Lost):
            size = max(1, int(min(_LARGEST_BATCH, _SECONDS_FOR_A_BATCH / (answer[1] + 1e-9))))
            yield sent[place], answer[0]
        elif len(sent[place]) == 1:
            yield sent[place], _failed(runner, answer)
        else:
            again += sent[place]
    for place, answer in pool.map(runner, (values[[run]] for run in again), timeout=timeout, stop=stop):
        yield [again[place]], _failed(runner, answer) if isinstance(answer, Lost) else answer[0]


def _failed(runner: Runner, lost: Lost) -> Tally:
    tally = runner.new_tally(1)
    tally.fail(0, lost.reason)
    return tally
