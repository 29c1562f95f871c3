"""Gathers the report from the same analysis that `convert` and `simulate` rely on."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from bridge.diagnostics import ModelError, UsageError
from bridge.plugins.reinit.modes import mode_reports, unreachable_modes
from bridge.plugins.reinit.report import Check, Finding
from bridge.plugins.reinit.start import start_report
from bridge.plugins.reinit.transitions import coincidences, transition_reports
from bridge.structure.analysis import Analysis, analyse
from bridge.structure.system.balance import IllPosed
from bridge.structure.tied_reinits import reinit_verdicts

if TYPE_CHECKING:
    from bridge.api import Model


def check(model: "Model", *, strict: bool = False) -> Check:
    """Check a source, or an FMU that mobridge wrote. With `strict`, a warning makes `ok` false too."""
    if not hasattr(model, "_flat"):
        raise UsageError(f"`check` takes a model, not {type(model).__name__}", None, "Call `load` first.")
    flat = model._flat
    try:
        analysis = analyse(flat, aliases=False)
    except IllPosed as fault:
        return Check(flat.name, (), None, (), (_error(fault),), strict)
    start, start_findings = start_report(analysis)
    transitions, transition_findings = transition_reports(analysis, model)
    findings = (
        *map(_error, analysis.mode_faults()),
        *start_findings,
        *transition_findings,
        *_remarks(analysis),
    )
    return Check(flat.name, mode_reports(analysis), start, transitions, findings, strict)


def _remarks(analysis: Analysis) -> Iterator[Finding]:
    for origin, verdict in reinit_verdicts(analysis.configurations):
        yield Finding(verdict.is_error, verdict.complaint, origin.position, verdict.notes)
    yield from coincidences(analysis)
    yield from unreachable_modes(analysis.configurations.lowered)


def _error(fault: ModelError) -> Finding:
    return Finding(True, fault.message, fault.position, fault.notes)
