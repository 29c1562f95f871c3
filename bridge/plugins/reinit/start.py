"""The verdict on the initial conditions."""

import numpy as np

from bridge.diagnostics import listed
from bridge.model.formula import Slots
from bridge.plugins.reinit.report import Finding, SwitchReport
from bridge.structure.analysis import Analysis
from bridge.structure.modes.verdicts import Verdict, ambiguous
from bridge.structure.program import no_slots
from bridge.structure.sorting.initial import InitialSystem, part_for
from bridge.structure.system.balance import source_lines
from bridge.structure.system.equations import Equations
from bridge.structure.system.numeric import consistent_values
from bridge.structure.system.wording import equation_text, named

_MOST_NAMED = 200


def start_report(analysis: Analysis) -> tuple[SwitchReport, list[Finding]]:
    configurations, system = analysis.configurations, analysis.initial
    lowered, store = configurations.lowered, configurations.store
    reduced = configurations.reduced[lowered.initial_configuration]
    name = lowered.describe(lowered.initial_configuration, tuple(range(len(lowered.mode_sets))))
    target, freedom = name or store.model.name, reduced.degrees_of_freedom
    if system is None:
        fault = analysis.initial_fault
        assert fault is not None
        report = SwitchReport(None, target, fault.verdict, str(fault), dof_after=freedom)
        return report, [Finding(True, fault.message, fault.position, fault.notes)]
    verdict = _by_numbers(store, system, reduced.lower)
    findings = []
    if verdict.complaint:
        position = store.position(verdict.at_fault[-1]) if verdict.at_fault else store.model.position
        findings.append(
            Finding(verdict.is_error, f"the initial system {verdict.complaint}", position, verdict.notes)
        )
    if len(system.repeated):
        variables = store.slots.owners(system.repeated)
        message = f"the other initial conditions already determine {listed(store.slots.names(variables))}"
        note = "`fixed = true` is only checked there, and the run stops if the values differ."
        findings.append(Finding(False, message, store.model.variable_at(variables[0]).position, (note,)))
    written = lowered.initial[~np.isin(lowered.initial, store.slots.definition)][:_MOST_NAMED]
    given = (
        *(
            f"{store.slots.name(slot)} = {store.slots.value[slot]:.12g};"
            for slot in system.fixed[:_MOST_NAMED]
        ),
        *(f"{equation_text(named(store, *store.row(each)))};" for each in written),
    )
    assumed = store.slots.names(system.assumed[store.slots.pre_of[system.assumed] < 0][:_MOST_NAMED])
    message = str(findings[0]) if findings else ""
    return SwitchReport(None, target, verdict.name, message, None, freedom, given, tuple(assumed)), findings


def _by_numbers(store: Equations, system: InitialSystem, lower: Slots) -> Verdict:
    """Looks at the equations that the states depend on."""
    part = part_for(store, system, lower)
    if part is None:
        return Verdict("well-posed")
    equations, numeric = part
    unknowns = numeric.unknowns
    guess = store.slots.value.copy()
    guess[unknowns] = consistent_values(store, no_slots(), lower, np.random.default_rng(0))[unknowns]
    root = numeric.solve(store.slots.value)
    # A regular root settles it. A double root, as of a pendulum let go level, is still one solution.
    if (root is None or len(numeric.dependent_at(root, True))) and len(
        bad := numeric.dependent_at(guess, False)
    ):
        notes = ("These equations repeat or contradict each other:", source_lines(store, equations[bad]))
        return Verdict("singular", "is singular", notes, tuple(equations[bad].tolist()))
    other = None if root is None or numeric.is_linear() else numeric.other_root(root)
    if root is not None and other is not None:
        differing = np.intersect1d(numeric.differing(root, other), lower)
        # A start value is the user's way to choose among the roots.
        if len(differing) and not store.slots.guessed[differing].any():
            return ambiguous(store, differing, root, other)
    return Verdict("well-posed")
