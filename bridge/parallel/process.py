"""A child process that runs jobs, so that a crash or a hang costs one item and no more.

`multiprocessing` would import the caller's main script again, its pools break as a whole when one
process dies, and Dask's workers may not use it.
"""

import faulthandler
import gc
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
_inherited: list[object] = []
"""A forked child keeps its parent's streams, since dropping them would write what they have buffered."""


@dataclass(frozen=True)
class Lost:
    """Stands for the result of an item whose process ended."""

    reason: str


class Process:
    """A job is a pickled function. It is sent once, and keeps its state from one item to the next."""

    def __init__(self, is_copy: bool = False) -> None:
        """`is_copy` needs `can_copy`."""
        # The child's temporary files go here, since a child that is killed cannot remove them.
        self._folder = tempfile.mkdtemp(prefix="mobridge-")
        self._child = _Copy(self._folder) if is_copy else self._new_interpreter()
        self._job = b""
        self._timed_out = False

    def _new_interpreter(self) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"TMPDIR": self._folder},
            # Ctrl-C is for the parent to handle.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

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

    def kill(self) -> None:
        self._child.kill()

    def close(self) -> None:
        self.kill()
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
        status = self._child.returncode or 0
        return f"its process ended ({signal.strsignal(-status) if status < 0 else f'exit status {status}'})"


class _Ended(Exception):
    """The child is gone."""


def can_copy() -> bool:
    """A fork inherits the locks of other threads, and the libraries of macOS do not survive one."""
    return sys.platform == "linux" and threading.active_count() == 1 and os.path.isdir("/proc/self/fd")


class _Copy:
    """A forked child, which need not import anything again. It offers what `Process` uses of `Popen`."""

    def __init__(self, folder: str) -> None:
        (requests, to_child), (from_child, answers) = os.pipe(), os.pipe()
        self._pid = os.fork()
        if not self._pid:
            try:
                _detach(requests, answers, folder)
                serve()
            finally:
                os._exit(1)
        os.close(requests)
        os.close(answers)
        self.stdin, self.stdout = os.fdopen(to_child, "wb"), os.fdopen(from_child, "rb")
        self.returncode: int | None = None
        self._lock = threading.Lock()

    def poll(self, flags: int = getattr(os, "WNOHANG", 0)) -> int | None:
        with self._lock:
            try:
                if self.returncode is None and (ended := os.waitpid(self._pid, flags))[0]:
                    self.returncode = os.waitstatus_to_exitcode(ended[1])
            except ChildProcessError:
                self.returncode = 0
            return self.returncode

    def wait(self) -> None:
        self.poll(0)

    def kill(self) -> None:
        with self._lock, suppress(ProcessLookupError):
            if self.returncode is None:
                os.kill(self._pid, signal.SIGKILL)


def _detach(requests: int, answers: int, folder: str) -> None:
    """Leave a forked child with nothing of its parent's but the memory and the standard error."""
    os.setsid()
    # Collecting the parent's garbage would flush its files, and remove its temporary folders.
    gc.freeze()
    faulthandler.disable()
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    os.dup2(requests, 0)
    os.dup2(answers, 1)
    os.closerange(3, max(map(int, os.listdir("/proc/self/fd"))) + 1)
    _inherited.extend([sys.stdin, sys.stdout, sys.stderr])
    sys.stdin = os.fdopen(0, closefd=False)
    sys.stdout = sys.stderr = os.fdopen(2, "w", 1, closefd=False)
    tempfile.tempdir = os.environ["TMPDIR"] = folder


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
