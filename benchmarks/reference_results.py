"""Simulates the models of a library through our FMU, and compares each with its reference result.

Run: python benchmarks/reference_results.py RESULTS [PATTERN...] [-L LIBRARY] [--skip PATTERN]

RESULTS holds `A/B/Name/Name.csv` or `A.B.Name.csv` for the class `A.B.Name`: a column of times, then a
column for each signal. A model matches if each signal stays within 2 % of its range at 98 % of evenly
spaced times. The status is 1 if a model ran to its end with a wrong result and no warning.
"""

import argparse
import csv
import json
import pickle
import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import bridge
from bridge.diagnostics import BridgeError, BridgeWarning, SimulationError
from bridge.parallel.process import Lost, Process

Floats = NDArray[np.float64]

BAND = 0.02
SHARE = 0.98
POINTS = 1000
ROUNDING = 1e-9
"""A signal that varies by less than this is constant but for rounding."""

MATCH = "match"
SILENT = "WRONG WITHOUT WARNING"
VERDICTS = (MATCH, "refused", "failed", "too slow", "crashed", "lacks signals", "wrong, with warning", SILENT)


@dataclass
class Outcome:
    verdict: str
    cause: str = ""
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0


def references(folder: Path, most_bytes: float) -> Iterator[tuple[str, Path]]:
    for file in sorted(folder.rglob("*.csv")):
        parts = file.relative_to(folder).parent.parts
        if file.stat().st_size < most_bytes:
            yield ".".join(parts if parts[-1:] == (file.stem,) else (*parts, file.stem)), file


def read_reference(file: Path) -> tuple[Floats, dict[str, Floats]]:
    with file.open(newline="") as stream:
        names = [name.replace(" ", "") for name in next(csv.reader(stream))]
        columns = np.loadtxt(stream, delimiter=",", ndmin=2, usecols=range(len(names))).T
    return columns[0], dict(zip(names[1:], columns[1:], strict=True))


def tolerance_of(file: Path) -> float | None:
    """The tolerance that made the reference, where the Modelica Association's log lies beside it."""
    log = file.with_name("creation.txt")
    found = log.is_file() and re.search(r"^Tolerance=([\d.eE+-]+)", log.read_text(errors="replace"), re.M)
    return float(found[1]) if found else None


def share_inside(times: Floats, expected: Floats, our_times: Floats, ours: Floats) -> float:
    """The share of evenly spaced times at which we are within the band.

    The times are the middles of equal intervals, as round times tend to be events, which have two values.
    """
    grid = times[0] + (times[-1] - times[0]) * (np.arange(POINTS) + 0.5) / POINTS
    spread = np.ptp(expected)
    size = np.abs(expected).max()
    band = BAND * spread if spread > ROUNDING * max(size, 1) else max(BAND * size, ROUNDING)
    error = np.abs(np.interp(grid, our_times, ours, right=np.nan) - np.interp(grid, times, expected))
    return float(np.mean(error <= band))


def output_interval(times: Floats) -> float:
    """That of the reference, so that both are interpolated alike."""
    steps = np.diff(np.unique(times))
    span = times[-1] - times[0]
    return float(span / round(span / np.quantile(steps, 0.9, method="lower")))


def compare(name: str, file: Path, libraries: list[Path]) -> Outcome:
    times, signals = read_reference(file)
    result = bridge.load(name, libraries=libraries).simulate(
        start=times[0],
        stop=times[-1],
        interval=output_interval(times),
        tolerance=tolerance_of(file),
        outputs=[f"{signal}*" if signal.startswith("der(") else signal for signal in signals],
    )
    shares = {
        signal: share_inside(times, expected, result.time, result[signal])
        for signal, expected in signals.items()
    }
    missed = sorted((share, signal) for signal, share in shares.items() if share < SHARE)
    if not missed:
        return Outcome(MATCH)
    worst = ", ".join(f"{signal} at {share:.1%}" for share, signal in missed[:3])
    return Outcome(SILENT, f"{len(missed)} of {len(shares)} signals miss; inside the band: {worst}")


def judge(libraries: list[Path], reference: tuple[str, Path]) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BridgeWarning)
        try:
            outcome = compare(*reference, libraries)
        except SimulationError as error:
            outcome = Outcome("failed", str(error))
        except BridgeError as error:
            outcome = Outcome("lacks signals" if "to record" in error.message else "refused", str(error))
        except Exception as error:
            outcome = Outcome("crashed", f"{type(error).__name__}: {error}")
    outcome.warnings = [str(each.message) for each in caught if each.category is BridgeWarning]
    if outcome.verdict == SILENT and outcome.warnings:
        outcome.verdict = "wrong, with warning"
    return outcome


def outcomes(chosen: dict[str, Path], libraries: list[Path], limit: float) -> Iterator[tuple[str, Outcome]]:
    """A child process runs the models, so that one that hangs or crashes costs only its own result."""
    job = pickle.dumps(partial(judge, libraries))
    child = Process()
    try:
        for reference in chosen.items():
            if not child.is_alive:
                child.close()
                child = Process()
            began = time.perf_counter()
            outcome = child.call(job, reference, limit)
            seconds = time.perf_counter() - began
            if isinstance(outcome, Lost):
                outcome = Outcome("too slow" if seconds >= limit else "crashed", outcome.reason)
            outcome.seconds = round(seconds, 1)
            yield reference[0], outcome
    finally:
        child.close()


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("patterns", nargs="*", default=["*"], help="class names, with * as a wildcard")
    parser.add_argument("-L", "--library", type=Path, action="append", default=[])
    parser.add_argument("--skip", action="append", default=[], metavar="PATTERN")
    parser.add_argument("--largest", type=float, default=4, metavar="MIB", help="skip larger results")
    parser.add_argument("--limit", type=float, default=120, metavar="SECONDS", help="for each model")
    parser.add_argument("--record", type=Path, help="a JSON file of outcomes; its matches are not run again")
    return parser.parse_intermixed_args()


def main() -> int:
    options = parse_arguments()
    chosen = {
        name: file
        for name, file in references(options.results, options.largest * 2**20)
        if any(fnmatchcase(name, pattern) for pattern in options.patterns)
        and not any(fnmatchcase(name, pattern) for pattern in options.skip)
    }
    if not chosen:
        sys.exit(f"{options.results} has no result that fits")
    record = json.loads(options.record.read_text()) if options.record and options.record.exists() else {}
    open_ones = {name: file for name, file in chosen.items() if record.get(name, {}).get("verdict") != MATCH}
    for name, outcome in outcomes(open_ones, options.library, options.limit):
        cause = outcome.cause.partition("\n")[0]
        print(f"{outcome.verdict:<21} {outcome.seconds:5.1f} s  {name}  {cause}".rstrip(), flush=True)
        record[name] = asdict(outcome)
        if options.record:
            options.record.write_text(json.dumps(record, indent=1))
    counts = Counter(record[name]["verdict"] for name in chosen)
    print(f"\nOf {len(chosen)}: " + ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS))
    return 1 if counts[SILENT] else 0


if __name__ == "__main__":
    # The child finds `judge` by the name of its module, which `__main__` is not.
    import reference_results

    sys.exit(reference_results.main())
