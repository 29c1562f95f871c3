"""Which values each run of a sweep gets."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from bridge.diagnostics import UsageError
from bridge.simulate.fmi.description import FLOAT_TYPES, Variable
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.rows import Floats
from bridge.simulate.settings import Assignment, resolve_settings
from bridge.vary import Variation, evenly_spaced

GRID_POINTS = 5
MOST_RUNS = 1_000_000


def plan_runs(
    fmu: UnpackedFmu,
    fixed: Mapping[str, object],
    variations: Sequence[Variation],
    samples: int | None,
    seed: int,
) -> tuple[list[Variable], Floats]:
    """The variables that vary, and a row of their values for each run.

    Lists of cases form a grid. Intervals join it with evenly spaced points, or give each of its points the
    same Latin hypercube sample.
    """
    if not variations:
        raise UsageError(
            "a sweep needs something to vary", None, "Give --vary NAME=LO:HI, or a list of values."
        )
    nominal = {variable.name: value for variable, value in _assigned(fmu, fixed)}
    variables: list[Variable] = []
    lists: list[list[list[float]]] = []
    spans: list[tuple[Variable, tuple[Fraction, Fraction]]] = []
    for variation in variations:
        if variation.cases:
            cases = [_assigned(fmu, {variation.name: case}) for case in variation.cases]
            variables += [_numeric(variable) for variable, _ in cases[0]]
            lists.append([[float(value) for _, value in case] for case in cases])
        else:
            spans += _intervals(fmu, variation, nominal)
    variables += [variable for variable, _ in spans]
    _check_size(
        variables, [*map(len, lists), *([samples] if samples is not None else [GRID_POINTS] * len(spans))]
    )
    if samples is None:
        lists += [[[value] for value in evenly_spaced(*ends, GRID_POINTS)] for _, ends in spans]
    else:
        lists.append(_hypercube([ends for _, ends in spans], samples, seed).tolist())
    return variables, np.array([[value for part in parts for value in part] for parts in product(*lists)])


def _assigned(fmu: UnpackedFmu, values: Mapping[str, object]) -> list[Assignment]:
    settings = resolve_settings(fmu, values)
    return [*settings.structural, *settings.starts, *settings.inputs]


def _numeric(variable: Variable) -> Variable:
    if not variable.is_recordable or variable.causality == "structuralParameter":
        raise UsageError(
            f"cannot vary `{variable.name}`: it is not a number, or it sets a size", None, "Use --set."
        )
    return variable


def _intervals(
    fmu: UnpackedFmu, variation: Variation, nominal: Mapping[str, object]
) -> list[tuple[Variable, tuple[Fraction, Fraction]]]:
    names, found = fmu.description.names, []
    if not (places := names.find(variation.name)):
        message = f"cannot vary `{variation.name}`: {fmu.description.model_name} has no such variable"
        raise UsageError(message, None, *names.suggestion(variation.name))
    for variable in (_numeric(fmu.description.variables[place]) for place in places):
        if variable.type not in FLOAT_TYPES:
            raise UsageError(
                f"cannot vary `{variable.name}` over an interval: it is not Real", None, "List its values."
            )
        # Setting a variable that has no start value tells why it cannot vary.
        ends = variation.interval(float(str(nominal.get(variable.name, variable.start or 1))))
        for end in ends:
            _assigned(fmu, {variable.name: float(end)})
        found.append((variable, ends))
    return found


def _check_size(variables: Sequence[Variable], counts: Sequence[int]) -> None:
    names = [variable.name for variable in variables]
    if len(set(names)) < len(names):
        raise UsageError(f"`{max(names, key=names.count)}` is varied twice", None, "Leave out one.")
    if min(counts) < 1:
        raise UsageError(f"the number of samples must be at least 1, not {min(counts)}")
    if math.prod(counts) > MOST_RUNS:
        raise UsageError(f"the sweep has more than {MOST_RUNS:,} runs", None, "Draw fewer, with --samples.")


def _hypercube(intervals: Sequence[tuple[Fraction, Fraction]], count: int, seed: int) -> Floats:
    """Each interval is cut into `count` strata, and each stratum gets one run."""
    if not intervals:
        raise UsageError(
            "--samples needs an interval to draw from", None, "Give --vary NAME=LO:HI or NAME=5%."
        )
    if seed < 0:
        raise UsageError(f"the seed must not be negative, unlike {seed}")
    random = np.random.default_rng(seed)
    shares = np.array([(random.permutation(count) + random.random(count)) / count for _ in intervals]).T
    lo, hi = np.array(intervals, float).T
    values: Floats = np.clip(lo + shares * (hi - lo), lo, hi)
    return values
