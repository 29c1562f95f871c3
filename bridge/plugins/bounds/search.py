"""One case from its search box to its verdicts."""

import numpy as np

from bridge.model.model import Model
from bridge.plugins.bounds.contraction import contract
from bridge.plugins.bounds.effort import Effort, Settings
from bridge.plugins.bounds.ledger import Ledger
from bridge.plugins.bounds.paving import pave
from bridge.plugins.bounds.problem import Problem, missing_range
from bridge.plugins.bounds.record import Record
from bridge.plugins.bounds.slicing import cases
from bridge.plugins.bounds.tightening import Tightener, tighten_all
from bridge.plugins.bounds.verdicts import decide

_MOST_PAVED_AXES = 3


def search(problem: Problem, settings: Settings, effort: Effort) -> Record:
    """Takes one stage of the effort for the boxes, and one for each claim."""
    network = problem.network
    method = settings.method or ("paving" if len(network.axes) <= _MOST_PAVED_AXES else "tightening")
    record = Record(problem, method, Ledger.opened(network, "intervals" in settings.steps))
    targets = np.array(list(problem.reported.values()), int)
    effort.next_stage()
    if method == "tightening":
        record.complete = tighten_all(record.ledger, settings, effort, targets)
    else:
        if _implicit_variables(problem):
            # Intervals do little for an algebraic loop, and a paving does not cut across it.
            Tightener(record.ledger, settings, effort, targets).tighten(0, lambda _: False)
        record.full, record.complete = pave(record.ledger, settings, effort)
    record.complete &= not effort.was_cut_short
    for comparisons in problem.claims:
        effort.next_stage()
        _settle(record, comparisons, settings, effort)
    return record


def _settle(record: Record, comparisons: list[int], settings: Settings, effort: Effort) -> None:
    network = record.problem.network
    for comparison in comparisons:
        if comparison not in record.denials:
            denial = record.denials[comparison] = record.ledger.denying(comparison)
            witness = decide(network, denial, comparison, settings, effort, record.method == "paving")
            if witness is not None:
                record.witnesses[comparison] = witness
        if comparison in record.witnesses:
            return


def _implicit_variables(problem: Problem) -> dict[str, int]:
    network = problem.network
    others = {*network.axes, *network.parameters}
    return {name: k for name, k in problem.free.items() if k not in others and name != "time"}


def check_bounded(model: Model, problem: Problem) -> None:
    """An algebraic variable needs no range of its own if the equations give it one, in every case."""
    if not (implicit := _implicit_variables(problem).items()):
        return
    box = problem.network.start.copy()
    parts, _ = cases(problem.network, box.take(contract(problem.network, box)))
    if missing := [name for name, k in implicit if not np.isfinite(parts.widths(k)).all()]:
        raise missing_range(model, missing)
