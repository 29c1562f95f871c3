import operator
import os
import signal
import time
from functools import partial

import pytest

from bridge.diagnostics import UsageError
from bridge.parallel.process import Lost
from bridge.parallel.workers import Workers


def test_a_crash_a_hang_or_stray_output_costs_no_other_item():
    items = [
        partial(pow, 2, 5),
        partial(os._exit, 3),
        partial(time.sleep, 600),
        partial(os.write, 1, b"noise\n"),
    ]
    items += [partial(signal.raise_signal, signal.SIGTERM), partial(pow, 3, 2)]
    with Workers(2) as workers:
        results = dict(workers.map(operator.call, items, timeout=1.5))
    assert [results[place] for place in (0, 3, 5)] == [32, 6, 9]
    assert results[1] == Lost("its process ended (exit status 3)")
    assert results[2] == Lost("it took more than 1.5 s")
    assert isinstance(results[4], Lost)


def test_what_a_job_raises_reaches_the_caller():
    with Workers(1) as workers, pytest.raises(ValueError, match="invalid literal"):
        list(workers.map(int, ["1", "x"]))


@pytest.mark.skipif(os.name == "nt", reason="signal 0 does not probe a process on Windows")
def test_leaving_ends_the_processes_and_removes_their_files():
    with Workers(1) as workers:
        (_, child), (_, folder) = sorted(
            workers.map(operator.call, [os.getpid, partial(os.getenv, "TMPDIR")])
        )
        looks = iter([False, False, True])
        assert not list(workers.map(time.sleep, [600], stop=lambda: next(looks)))
    assert not os.path.exists(folder)
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


def test_no_workers_is_refused():
    with pytest.raises(UsageError, match="at least 1"):
        Workers(0)
