"""Hands items to threads, here or on a cluster. Each thread runs its item in a child process."""

import os
import pickle
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self, TypeVar

from bridge.diagnostics import ToolError, UsageError, install_line, warn
from bridge.parallel.process import Lost, Process, can_copy

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1
_QUEUED_FOR_EACH = 3


class Workers:
    """Use it in a `with` block. Jobs and items are pickled, so a cluster's workers need no shared disk."""

    def __init__(self, count: int | None = None, scheduler: str | None = None) -> None:
        if count is not None and scheduler is not None:
            raise UsageError(
                "--workers and --scheduler exclude each other", None, "A cluster has its own workers."
            )
        if count is not None and count < 1:
            raise UsageError(f"the number of workers must be at least 1, not {count}")
        self.count = count or _usable_cores()
        self._client = None if scheduler is None else _connect(scheduler)
        self._executor = (
            self._client.get_executor(pure=False) if self._client else ThreadPoolExecutor(self.count)
        )
        self._pool = secrets.token_hex(8)

    @property
    def is_cluster(self) -> bool:
        return self._client is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown(wait=False)
        if self._client is None:
            _close_pool(self._pool)
            # With their processes gone the threads end at once, and a later pool can fork.
            self._executor.shutdown()
            return
        with self._client, suppress(Exception):
            if self._client.status == "running":
                self._client.run(_close_pool, self._pool, on_error="ignore")

    def start_copies(self, most: int) -> None:
        """Fork up to `most` local processes now, if that is safe. Any others start slowly."""
        if self._client is None and can_copy():
            spare = _pools.setdefault(self._pool, _Pool()).spare
            # If the system refuses a fork, the usual way remains.
            with suppress(OSError):
                spare.extend(Process(is_copy=True) for _ in range(min(most, self.count)))

    def map(
        self,
        job: Callable[[Item], Outcome],
        items: Iterable[Item],
        *,
        timeout: float | None = None,
        stop: Callable[[], bool] = lambda: False,
    ) -> Iterator[tuple[int, Outcome | Lost]]:
        """Each item's place and its result, as they come, until all are done or `stop` says so."""
        code = pickle.dumps(job)
        # Unlike scattered data, a task's result is made again if the worker that held it is lost.
        shared = self._client.submit(bytes, code, key=f"job-{secrets.token_hex(8)}") if self._client else code
        most = _QUEUED_FOR_EACH * (
            max(4, sum(self._client.nthreads().values())) if self._client else self.count
        )
        waiting = enumerate(items)
        running: dict[Future[Any], int] = {}
        try:
            while not stop():
                for place, item in islice(waiting, most - len(running)):
                    running[self._executor.submit(_run, self._pool, shared, _Parcel(item), timeout)] = place
                if not running:
                    return
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), self._result(future)
                self._check_cluster()
        finally:
            for future in running:
                future.cancel()

    def _result(self, future: Future[Any]) -> Any:
        self._check_cluster()
        if future.cancelled():
            raise ToolError("the cluster cancelled a task")
        if type(future.exception()).__name__ == "KilledWorker":
            return Lost("each worker that tried it died")
        return future.result()

    def _check_cluster(self) -> None:
        if self._client and self._client.status != "running":
            raise ToolError("the connection to the scheduler was lost")


class _Parcel:
    """Keeps Dask from looking for tasks and keys inside an item."""

    def __init__(self, item: object) -> None:
        self.item = item


@dataclass
class _Pool:
    processes: dict[int, Process] = field(default_factory=dict)
    """By the thread that each belongs to."""
    spare: list[Process] = field(default_factory=list)
    closed: bool = False


_pools: dict[str, _Pool] = {}
_lock = threading.Lock()


def _run(name: str, job: bytes, parcel: _Parcel, timeout: float | None) -> Any:
    thread = threading.get_ident()
    with _lock:
        pool = _pools.setdefault(name, _Pool())
        if pool.closed:
            return Lost("the workers were stopped")
        process = pool.processes.get(thread)
        if process is None or not process.is_alive:
            if process:
                process.close()
            process = pool.processes[thread] = pool.spare.pop() if pool.spare else Process()
    return process.call(job, parcel.item, timeout)


def _close_pool(name: str) -> None:
    with _lock:
        pool = _pools.setdefault(name, _Pool())
        pool.closed = True
        processes = [*pool.processes.values(), *pool.spare]
        pool.processes, pool.spare = {}, []
        # A process takes a while to end, so all begin at once.
        for process in processes:
            process.kill()
        for process in processes:
            process.close()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise ToolError("--scheduler needs Dask", None, install_line("dask[distributed]")) from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ToolError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    if not client.nthreads():
        warn(f"the scheduler at {address} has no workers yet; waiting for one")
    return client
