"""Whether a state jumps when an `if` equation changes branch depends on the values, so a run has to tell."""

import warnings
from collections.abc import Callable
from dataclasses import replace

from bridge.diagnostics import SimulationError, ToolError, listed
from bridge.model.model import Model
from bridge.model.variables import Causality
from bridge.structure.analysis import Analysis, Outcome, analyse, has_branch_modes, require_verdicts
from bridge.structure.modes.switching import on_a_jump
from bridge.structure.modes.verdicts import Verdict
from bridge.structure.program import no_slots


def require_no_jump(model: Model, run: Callable[[], object]) -> None:
    """For an export, which meets no run of ours. Other faults of the model are left to the export."""
    with warnings.catch_warnings(action="ignore"):
        if not has_branch_modes(model):
            return
        analysis = analyse(model)
    outcomes = tried_in_a_run(analysis, run)
    require_verdicts(each for each in outcomes if each.jump and each.jump.keeps_states)


def tried_in_a_run(analysis: Analysis, run: Callable[[], object]) -> list[Outcome]:
    """The outcomes of single transitions. `run` simulates the experiment, and is called only if need be."""
    outcomes = [each for cluster in analysis.outcomes for each in cluster if len(each.switch.fired) == 1]
    if not any(map(_may_jump, outcomes)) or any(analysis.faults()):
        return outcomes
    variables = analysis.configurations.store.model.variables
    has_inputs = any(each.causality == Causality.INPUT for each in variables)
    failure, doubt = "", "That depends on the inputs." * has_inputs
    try:
        with warnings.catch_warnings(action="ignore"):
            run()
    except SimulationError as error:
        failure, doubt = str(error), "A trial run did not reach its end."
    except ToolError as error:
        doubt = f"A trial run was not possible: {error.message}."
    if any(_has_jumped(each, failure) for each in outcomes):
        return [_refused(each) if _has_jumped(each, failure) else each for each in outcomes]
    return [_doubted(each, doubt) if doubt and _may_jump(each) else each for each in outcomes]


def _may_jump(outcome: Outcome) -> bool:
    return bool(outcome.jump and outcome.jump.keeps_states and len(outcome.jump.steady))


def _has_jumped(outcome: Outcome, failure: str) -> bool:
    if not (outcome.jump and _may_jump(outcome)):
        return False
    # The run has laid the message out anew.
    return "".join("".join(on_a_jump(outcome.jump)).split()) in "".join(failure.split())


def _refused(outcome: Outcome) -> Outcome:
    jump = outcome.jump
    assert jump and jump.touched
    complaint, *notes = on_a_jump(jump)
    missing = jump.touched.degrees_of_freedom
    verdict = Verdict("underdetermined", f"is not given: {complaint}", tuple(notes), missing=missing)
    return replace(outcome, verdict=verdict, jump=replace(jump, steady=no_slots()))


def _doubted(outcome: Outcome, doubt: str) -> Outcome:
    assert outcome.jump
    names = listed(outcome.jump.store.slots.names(outcome.jump.steady))
    _, *remedy = on_a_jump(outcome.jump)
    complaint = f"stops the run unless the new branch leaves {names} continuous"
    return replace(outcome, verdict=Verdict("well-posed", complaint, (doubt, *remedy)))
