"""Measure mobridge beside its peers, and print the tables of docs/performance.md.

Run: python benchmarks/run.py [GROUP ...] [--tenfold] [--write]
"""

import argparse
import os
import pkgutil
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from measuring import HERE, Bench, Row

from bridge.toolchain import host_compiler

PAGE = HERE.parent / "docs" / "performance.md"
GROUPS = {
    "stiff": "integration:stiff",
    "bed": "integration:fixed_bed",
    "grid": "integration:grid",
    "steps": "scaling:steps",
    "events": "scaling:events",
    "arrays": "building:arrays",
    "ladder": "building:ladder",
    "start": "building:start",
    "master": "master:chain",
    "sweep": "sweep:sweeps",
    "memory": "scaling:memory",
}


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    compiler = subprocess.check_output([*host_compiler().command, "--version"], text=True).splitlines()[0]
    peers = ", ".join(f"{name} {metadata.version(name)}" for name in ("CasADi", "libcosimpy"))
    return (
        f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}, {platform.system()}, "
        f"Python {platform.python_version()}, {compiler}, {peers}."
    )


def _table(rows: Iterable[Row]) -> Iterable[str]:
    yield "| what | mobridge | beside | outcome | target |\n| --- | --- | --- | --- | --- |"
    for row in rows:
        verdict = "" if row.met is None else f"{row.target}: {'met' if row.met else '**missed**'}"
        yield f"| {' | '.join([*row[:4], verdict])} |"


def _measure(bench: Bench, group: str) -> str:
    lines, before = [], os.getloadavg()[0]
    for line in _table(pkgutil.resolve_name(GROUPS[group])(bench)):
        print(line, flush=True)
        lines.append(line)
    clock = "CPU time" if bench.cpu_time else "Wall time"
    lines.append(f"\n{clock}; load average {before:.1f} before and {os.getloadavg()[0]:.1f} after.")
    print(lines[-1], end="\n\n")
    return "\n".join(lines)


def _write(name: str, text: str) -> None:
    before, mark, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n")
    if not mark:
        raise SystemExit(f"{PAGE} has no place for {name}")
    PAGE.write_text(f"{before}{mark}{text}\n{rest[rest.index('<!-- end -->') :]}", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--tenfold", action="store_true", help="measure at ten times the size as well")
    parser.add_argument("--write", action="store_true", help="replace these tables in docs/performance.md")
    parser.add_argument("--cpu-time", action="store_true", help="in place of wall time, for a busy machine")
    parser.add_argument("--all-settings", action="store_true", help="search all of CasADi's settings; slow")
    options = parser.parse_args()
    if unknown := [name for name in options.groups if name not in GROUPS]:
        parser.error(f"there is no group {unknown[0]}; there are {', '.join(GROUPS)}")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MOBRIDGE_CACHE"] = os.path.join(folder, "cache")
        # An installed package has its bytecode, so the processes that are timed get theirs.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ.setdefault("PYTHONPYCACHEPREFIX", os.path.join(folder, "bytecode"))
        bench = Bench(Path(folder), options.tenfold, options.cpu_time, options.all_settings)
        print(machine := _machine(), end="\n\n")
        for group in options.groups or GROUPS:
            print(f"{group}:", file=sys.stderr)
            table = _measure(bench, group)
            if options.write:
                _write("machine", machine)
                _write(group, table)


if __name__ == "__main__":
    main()
