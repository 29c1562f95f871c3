"""The time from a library's source to a result, beside the time that rumoca needs to load the same class.

Run: python benchmarks/library_load.py LIBRARY [CLASS]

Each figure is a new process. Our cache holds the compiled runtime, but nothing of the model.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 3
RUMOCA = "import sys, rumoca; rumoca.Session(roots=[sys.argv[1]]).loads(sys.argv[2], model='Top')"


def seconds(command: list[str], cache: str) -> tuple[float, float]:
    """On the wall clock, and of the processor. Only the second holds on a busy machine."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    shutil.rmtree(Path(cache, "fmus"), ignore_errors=True)
    began, before = time.perf_counter(), used()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"MOBRIDGE_CACHE": cache})
    return time.perf_counter() - began, used() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library")
    parser.add_argument("name", nargs="?", default="Modelica.Mechanics.Rotational.Examples.First")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        ours = [sys.executable, "-m", "bridge", "simulate", options.name, "-L", options.library]
        ours += ["-o", str(Path(cache, "result.csv"))]
        peer = [sys.executable, "-c", RUMOCA, options.library, f"model Top extends {options.name}; end Top;"]
        seconds(ours, cache)
        print("| | wall clock, s | processor, s |\n| --- | --- | --- |")
        for title, command in (("mobridge: load, build, simulate, save", ours), ("rumoca: load", peer)):
            wall, processor = map(min, zip(*(seconds(command, cache) for _ in range(REPEATS)), strict=True))
            print(f"| {title} | {wall:.2f} | {processor:.2f} |", flush=True)


if __name__ == "__main__":
    main()
