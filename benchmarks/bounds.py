"""The time to enclose the reactor's steady states within 1.10 times their area, beside two peers.

Run: python benchmarks/bounds.py [--column]

All run on one core, and the time is CPU time. Each method is refined until it reaches the area. Ours and
codac (`pip install codac`) are charged for their last run only, and the publication's method for the time
inside Clarabel only. The peers get the equations with the parameters already lumped, which helps them.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import clarabel
import numpy as np
from scipy import sparse

import bridge

EXAMPLES = Path(__file__).parents[1] / "examples"
THETA = 10
TRUE_AREA = 4.87
TARGET = 1.10
SEARCH_BOX = np.array([[0, 2.2], [290, 490]])
# cAf, Tf, Cp*rho/(-dH), kInf
PARAMETERS = np.array([[1.9, 2.1], [295, 301], [3800 / 3.15e5, 4200 / 2.85e5], [4.75e8, 5.25e8]])

Runs = Iterator[tuple[float, float]]
"""Area and seconds, ever finer."""


def area(boxes: np.ndarray) -> float:
    return float(np.diff(boxes).prod(axis=1).sum())


def refined(run: Callable[[float], np.ndarray], size: float) -> Runs:
    while True:
        began = time.process_time()
        boxes = run(size)
        yield area(boxes), time.process_time() - began
        size /= 2**0.5


def ours() -> Runs:
    vary = {"Tf": (295, 301), "Cp": "5%", "cAf": "5%", "kInf": "5%", "dH": "5%"}

    model = bridge.load(EXAMPLES / "cstr.mox", set={"theta": THETA})

    def run(resolution: float) -> np.ndarray:
        return bridge.bound(model, vary, resolution=resolution, workers=1).cases[0].boxes

    return refined(run, 1 / 8)


def with_codac(parameter_size: float) -> Runs:
    """A projection contractor and codac's paver, with each variable scaled to [0, 1].

    The projection bisects the parameters down to `parameter_size`. This model needs no such bisection.
    """
    import codac

    v = codac.VectorVar(6)
    ranges = np.vstack([SEARCH_BOX, PARAMETERS]).tolist()
    cA, T, cAf, Tf, heat, kInf = (lo + (hi - lo) * v[k] for k, (lo, hi) in enumerate(ranges))
    balances = codac.vec(cAf - cA * (1 + THETA * kInf * codac.exp(-8000 / T)), heat * (T - Tf) - cAf + cA)
    inverse = codac.CtcInverse(codac.AnalyticFunction([v], balances), codac.IntervalVector([[0, 0]] * 2))
    parameters = codac.IntervalVector([[0, 1]] * 4)
    projection = codac.CtcProj(codac.CtcFixpoint(inverse), [0, 1], parameters, parameter_size)

    def run(size: float) -> np.ndarray:
        paving = codac.pave(codac.IntervalVector([[0, 1]] * 2), projection, size)
        boxes = np.array(
            [[[box[k].lb(), box[k].ub()] for k in (0, 1)] for box in paving.boxes(codac.PavingOut.outer)]
        )
        return boxes * np.diff(SEARCH_BOX)

    return refined(run, 1 / 32)


def published() -> Runs:
    """Hasenauer et al. (2009): one dense relaxation for each box, and bisection of what is left."""
    boxes, seconds = SEARCH_BOX[None], 0.0
    while True:
        verdicts = [relaxed(box) for box in boxes]
        seconds += sum(cost for _, cost in verdicts)
        boxes = boxes[[feasible for feasible, _ in verdicts]]
        yield area(boxes), seconds
        axis = np.argmax(np.diff(boxes[0]) / np.diff(SEARCH_BOX))
        lower, upper = boxes.copy(), boxes.copy()
        lower[:, axis, 1] = upper[:, axis, 0] = boxes[:, axis].mean(axis=1)
        boxes = np.vstack([lower, upper])


def relaxed(box: np.ndarray) -> tuple[bool, float]:
    """Whether the relaxation is feasible, and the solver's time. Each quantity is a linear form in ξ."""
    ends = np.exp(-8000 / box[1])
    ranges = np.vstack([box, PARAMETERS[:3], ends * PARAMETERS[3]])
    one, *unit = np.eye(7)
    cA, T, cAf, Tf, heat, k = (lo * one + (hi - lo) * z for (lo, hi), z in zip(ranges, unit, strict=True))
    equations = [
        np.outer(cAf - cA, one) - THETA * np.outer(k, cA),
        np.outer(heat, T - Tf) - np.outer(cAf - cA, one),
    ]
    tangents = [
        k - PARAMETERS[3, 0] * e * (one + 8000 / t**2 * (T - t * one))
        for t, e in zip(box[1], ends, strict=True)
    ]
    secant = PARAMETERS[3, 1] * (ends[0] * one + (ends[1] - ends[0]) * unit[1]) - k
    faces = [one, *unit, *(one - z for z in unit), *tangents, secant]
    products = [np.outer(a, b) for i, a in enumerate(faces) for b in faces[i:]]
    rows, columns = np.tril_indices(7)
    weights = np.where(rows == columns, 0.5, 0.5**0.5)
    matrix = np.array(
        [(q + q.T)[rows, columns] * weights for q in [np.outer(one, one), *equations, *products]]
    )
    matrix = np.vstack([matrix / np.abs(matrix).max(axis=1, keepdims=True), np.eye(28)])
    cones = [clarabel.ZeroConeT(3), clarabel.NonnegativeConeT(len(products)), clarabel.PSDTriangleConeT(7)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    problem = sparse.csc_matrix((28, 28)), np.zeros(28), sparse.csc_matrix(-matrix), -np.eye(len(matrix))[0]
    began = time.process_time()
    status = clarabel.DefaultSolver(*problem, cones, settings).solve().status
    return status != clarabel.SolverStatus.PrimalInfeasible, time.process_time() - began


def column() -> None:
    began = time.process_time()
    model = bridge.load(EXAMPLES / "column.mox")
    (case,) = bridge.bound(model, {"alpha": "1%", "xF": "2%"}, outputs=["xD", "xB"], workers=1).cases
    print(f"\ncolumn: {time.process_time() - began:.1f} s")
    for name, true in (("xD", (0.91859, 0.95031)), ("xB", (0.04730, 0.08369))):
        lo, hi = case.hull[name]
        print(f"{name} in [{lo:.5f}, {hi:.5f}], {(hi - lo) / np.ptp(true):.2f} times the true width")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--column", action="store_true", help="also tighten the 32 states of the column")
    arguments = parser.parse_args()
    print("| method | area / true area | CPU seconds | times ours |\n| --- | --- | --- | --- |")
    least = None
    methods = {
        "mobridge": ours,
        "codac, parameters not bisected": partial(with_codac, 2),
        "codac, parameters bisected once": partial(with_codac, 0.6),
        "the publication's method": published,
    }
    for name, method in methods.items():
        if "codac" in name and not find_spec("codac"):
            print(f"| {name} | not installed | | |")
            continue
        reached, seconds = next(run for run in method() if run[0] <= TARGET * TRUE_AREA)
        least = least or seconds
        print(f"| {name} | {reached / TRUE_AREA:.3f} | {seconds:.2f} | {seconds / least:.1f} |", flush=True)
    if arguments.column:
        column()


if __name__ == "__main__":
    main()
