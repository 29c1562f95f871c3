"""Modelica allows `reinit` of a state in one when-clause only."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bridge.export.modelica.extension import targets
from bridge.export.modelica.sections import clauses
from bridge.model.equations import Equation, When, WhenBranch
from bridge.model.model import Model
from bridge.model.variables import Variable

_Clause = list[WhenBranch]


def with_reinits_gathered(model: Model) -> Model:
    """A state that several clauses set gets one clause with the branches of all of them."""
    every = [clause for when in model.section.whens for clause in clauses(when)]
    setters: dict[Variable, list[_Clause]] = defaultdict(list)
    for clause in every:
        for state in dict.fromkeys(state for branch in clause for state, _ in _reinits(model, branch)):
            setters[state].append(clause)
    shared = {state: owners for state, owners in setters.items() if len(owners) > 1}
    if not shared:
        return model
    whens = []
    for clause in every:
        rest = [
            replace(
                branch, reinits=tuple(each for state, each in _reinits(model, branch) if state not in shared)
            )
            for branch in clause
        ]
        if any(branch.equations or branch.reinits or branch.assertions for branch in rest):
            whens.append(When(tuple(rest)))
    for state, owners in shared.items():
        whens.append(When(tuple(branch for clause in owners for branch in _setting(model, clause, state))))
    return replace(model, section=replace(model.section, whens=tuple(whens)))


def _reinits(model: Model, branch: WhenBranch) -> Iterator[tuple[Variable, Equation]]:
    """One for each state: the rows of a `reinit` may belong to several."""
    for reinit in branch.reinits:
        states = [model.variable_at(slot) for slot in targets(reinit).tolist()]
        for state in dict.fromkeys(states):
            rows = np.flatnonzero([each is state for each in states])
            yield state, replace(reinit, formula=reinit.formula.take(rows))


def _setting(model: Model, clause: _Clause, state: Variable) -> _Clause:
    """The branches up to the last that sets the state, since an earlier one overrides a later."""
    branches = [
        WhenBranch(
            branch.conditions, reinits=tuple(each for own, each in _reinits(model, branch) if own is state)
        )
        for branch in clause
    ]
    while not branches[-1].reinits:
        branches.pop()
    return branches
