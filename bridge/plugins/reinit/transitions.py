"""What each transition does to the variables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bridge.model import operators as op
from bridge.model.formula import Slots
from bridge.plugins.reinit.report import Finding, SwitchReport
from bridge.structure.analysis import Analysis, Outcome
from bridge.structure.branch_jumps import tried_in_a_run
from bridge.structure.index.configurations import Configurations, Reduced
from bridge.structure.modes.natural import Natural
from bridge.structure.modes.transitions import Jump, Jumps
from bridge.structure.modes.verdicts import ERRORS, natural_equations, quoted
from bridge.structure.system.equations import Equations
from bridge.structure.system.records import joined
from bridge.structure.system.wording import equation_text, named

if TYPE_CHECKING:
    from bridge.api import Model

_MOST_NAMED = 200


def transition_reports(analysis: Analysis, model: "Model") -> tuple[tuple[SwitchReport, ...], list[Finding]]:
    """A transition that can fire beside several modes of other instances is shown where it fares worst."""
    configurations = analysis.configurations
    alone: dict[tuple[int, int], list[Outcome]] = {}
    for outcome in tried_in_a_run(analysis, model.simulate):
        alone.setdefault(outcome.switch.fired[0], []).append(outcome)
    reports, findings = [], []
    for k, modes in enumerate(configurations.lowered.mode_sets):
        for t, transition in enumerate(modes.transitions):
            ends = modes.names[transition.source], modes.names[transition.target]
            solvable = [each for each in alone.get((k, t), ()) if each.jump]
            if not solvable:
                reports.append(SwitchReport(*ends, "singular", "one of its modes has no solution"))
                continue
            worst = max(solvable, key=lambda each: (each.verdict.is_error, bool(each.verdict.complaint)))
            if worst.jump and worst.jump.is_natural:
                cluster = next(each for each in analysis.layout.clusters if k in each.sets)
                worst = replace(worst, jump=Jumps(configurations, cluster).exactly(worst.switch))
            finding = _finding(worst, worst.verdict.is_error)
            findings += [finding] * bool(worst.verdict.complaint)
            message = str(finding) if worst.verdict.complaint else ""
            reports.append(
                _described(configurations, worst, SwitchReport(*ends, worst.verdict.name, message))
            )
    return tuple(reports), findings


def coincidences(analysis: Analysis) -> Iterator[Finding]:
    """For each cluster, one switch that needs other instances to go wrong, and would stop a run."""
    broken = any(analysis.mode_faults())
    for outcomes in () if broken else analysis.outcomes:
        stopping = [each for each in outcomes if each.verdict.name in ERRORS and not each.is_refused]
        if stopping:
            finding = _finding(min(stopping, key=lambda each: len(each.switch.fired)), is_error=False)
            others = f", as does one that meets any of {len(stopping) - 1} more" * (len(stopping) > 1)
            yield replace(finding, notes=(*finding.notes, f"A run that meets this switch stops{others}."))


def _finding(outcome: Outcome, is_error: bool) -> Finding:
    message = f"{outcome.name} {outcome.verdict.complaint}"
    return Finding(is_error, message, outcome.origin.position, outcome.verdict.notes)


def _described(configurations: Configurations, outcome: Outcome, report: SwitchReport) -> SwitchReport:
    store, jump = configurations.store, outcome.jump
    assert jump is not None
    before = configurations.reduced[outcome.switch.before]
    jumps = _jumping(store, jump, before)
    kept = np.setdiff1d(np.intersect1d(jump.after.lower, configurations.differentiated), jumps)
    natural = jump.natural if isinstance(jump.natural, Natural) else None
    equations = natural_equations(jump)
    return replace(
        report,
        dof_before=before.degrees_of_freedom,
        dof_after=jump.after.degrees_of_freedom,
        given=("natural;",) * jump.is_natural + _texts(store, jump.body),
        continuous=_names(store, kept),
        jumps=_names(store, jumps),
        impulses=_names(store, natural.struck) if natural else (),
        missing=outcome.verdict.missing,
        at_fault=tuple(quoted(store, each) for each in outcome.verdict.at_fault[:_MOST_NAMED]),
        natural=None if equations is None else tuple(equations),
    )


def _jumping(store: Equations, jump: Jump, before: Reduced) -> Slots:
    """What the switch gives anew, unless `continuous` does; and the states that become algebraic."""
    assert jump.touched is not None
    given = joined([jump.touched.slots, jump.applied.jumps if jump.applied else []])
    pairs = (store.row(each)[1] for each in jump.body if _is_continuity(store, each))
    released = np.setdiff1d(before.lower, jump.after.lower)
    return np.setdiff1d(joined([given, released]), joined([*pairs, jump.steady]))


def _is_continuity(store: Equations, equation: int) -> bool:
    shape, row = store.row(equation)
    difference = op.placeholder(0) - op.placeholder(1)
    return shape in (difference, -difference) and bool((store.slots.previous[row] == row[::-1]).any())


def _names(store: Equations, slots: Slots) -> tuple[str, ...]:
    return tuple(store.slots.names(slots[slots < store.model.slot_count][:_MOST_NAMED]))


def _texts(store: Equations, equations: Slots) -> tuple[str, ...]:
    return tuple(f"{equation_text(named(store, *store.row(each)))};" for each in equations[:_MOST_NAMED])
