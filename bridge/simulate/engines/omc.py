"""Running scripts in OpenModelica's compiler."""

import os
import queue
import re
import shutil
import subprocess
import threading
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from bridge.diagnostics import ToolError

_MESSAGES = "messages.txt"
_SECONDS_TO_START, _SECONDS_TO_QUIT = 30, 2
_SECONDS_BETWEEN_LOOKS = 0.2


def find_omc() -> Path:
    home = os.environ.get("OPENMODELICAHOME")
    found = shutil.which("omc", path=str(Path(home, "bin"))) if home else shutil.which("omc")
    if found is None:
        raise ToolError(
            f"OpenModelica's compiler `omc` is not in {Path(home, 'bin') if home else 'the PATH'}",
            None,
            "Install it from https://openmodelica.org, and put omc on the PATH or set OPENMODELICAHOME.",
        )
    return Path(found).resolve()


def quoted(text: str | Path) -> str:
    """A string literal, so that a name or a path is never read as a command."""
    plain = text.as_posix() if isinstance(text, Path) else text
    return '"' + re.sub(r'(["\\])', r"\\\1", plain) + '"'


def run_script(omc: Path, folder: Path, commands: Iterable[str]) -> str:
    """Run `commands` in `folder`, and return the compiler's messages."""
    log = folder / _MESSAGES
    log.write_bytes(b"")
    # As an argument, getErrorString() is evaluated twice, and the second result is empty.
    keep_messages = f"messages_ := getErrorString(); writeFile({quoted(log)}, messages_, append=true);"
    script = folder / "script.mos"
    lines = [f"{command}; {keep_messages}\n" for command in [f"cd({quoted(folder)})", *commands]]
    script.write_text("".join(lines), encoding="utf-8")
    # As root, omc refuses to be a server, and OMPython would wait for it until its time-out.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    crash = _run_directly(omc, script) if is_root or not find_spec("OMPython") else _run_served(omc, script)
    return (log.read_text(encoding="utf-8", errors="replace") + crash).strip()


def _run_directly(omc: Path, script: Path) -> str:
    run = subprocess.run(
        [omc, "--locale=C", script.name],
        cwd=script.parent,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    return _crash(run.returncode, run.stdout) if run.returncode else ""


def _run_served(omc: Path, script: Path) -> str:
    """OMPython waits for ever on a compiler that has crashed, so a thread asks while this one watches."""
    import OMPython

    try:
        session = OMPython.OMCSessionLocal(timeout=_SECONDS_TO_START, omhome=omc.parents[1])
    except (OMPython.OMSessionException, OSError):
        return _run_directly(omc, script)
    faults: queue.SimpleQueue[str] = queue.SimpleQueue()

    def ask() -> None:
        try:
            session.sendExpression(f"runScript({quoted(script)})", parsed=False)
        except Exception as error:
            faults.put(f"Error: {error}")
        else:
            faults.put("")

    server = session._omc_process
    try:
        threading.Thread(target=ask, daemon=True).start()
        while server.poll() is None:
            with suppress(queue.Empty):
                fault = faults.get(timeout=_SECONDS_BETWEEN_LOOKS)
                with suppress(OMPython.OMSessionException, subprocess.TimeoutExpired):
                    session.sendExpression("quit()")
                    server.wait(_SECONDS_TO_QUIT)
                return fault
        return _crash(server.returncode, session.get_log())
    finally:
        server.kill()
        server.wait()


def _crash(status: int, output: str) -> str:
    return f"Error: omc ended with status {status}\n{output[-2000:]}"
