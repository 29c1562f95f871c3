"""A child process that runs jobs, so that a crash or a hang costs one item and no more.

`multiprocessing` would import the caller's main script again, its pools break as a whole when one
process dies, and Dask's workers may not use it.
"""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

_START = "import sys; sys.path[:] = sys.argv[1:]; from bridge.parallel.process import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Lost:
    """Stands for the result of an item whose process ended."""

    reason: str


class Process:
    """A job is a pickled function. It is sent once, and keeps its state from one item to the next."""

    def __init__(self) -> None:
        # The child's temporary files go here, since a child that is killed cannot remove them.
        self._folder = tempfile.mkdtemp(prefix="mobridge-")
        self._child = subprocess.Popen(
            [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"TMPDIR": self._folder},
            # Ctrl-C is for the parent to handle.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._job = b""
        self._timed_out = False

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None and not self._timed_out

    def call(self, job: bytes, item: object, timeout: float | None) -> Any:
        """The job's result, or `Lost`. What the job raises is raised here."""
        timer = threading.Timer(timeout, self._time_out) if timeout else None
        try:
            if job != self._job:
                self._exchange(job)
                self._job = job
            if timer:
                timer.start()
            return self._exchange([item])
        except _Ended:
            return Lost(f"it took more than {timeout:g} s" if self._timed_out else self._cause())
        finally:
            if timer:
                timer.cancel()

    def close(self) -> None:
        self._child.kill()
        self._child.wait()
        for pipe in (self._child.stdin, self._child.stdout):
            with suppress(OSError):
                assert pipe
                pipe.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _exchange(self, message: object) -> Any:
        assert self._child.stdin and self._child.stdout
        data = pickle.dumps(message)
        try:
            self._child.stdin.write(data)
            self._child.stdin.flush()
            succeeded, result = pickle.load(self._child.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._child.kill()
            self._child.wait()
            raise _Ended from None
        if not succeeded:
            raise result
        return result

    def _time_out(self) -> None:
        self._timed_out = True
        self._child.kill()

    def _cause(self) -> str:
        status = self._child.returncode
        return f"its process ended ({signal.strsignal(-status) if status < 0 else f'exit status {status}'})"


class _Ended(Exception):
    """The child is gone."""


def serve() -> None:
    """The child's side. A message is a job, or a list with one item."""
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # Native code may print, and must not do so into the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    threading.Thread(target=_listen, args=(sys.stdin.buffer, requests), daemon=True).start()
    job: Any = None
    while True:
        request, result = requests.get(), None
        try:
            if isinstance(request, bytes):
                job = pickle.loads(request)
            else:
                result = job(*request)
            answer = pickle.dumps((True, result))
        except Exception as error:
            answer = pickle.dumps((False, error))
        answers.write(answer)
        answers.flush()


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[Any]") -> None:
    """Ends the process when the parent is gone, even in the middle of a job."""
    try:
        while True:
            requests.put(pickle.load(pipe))
    finally:
        os._exit(0)
