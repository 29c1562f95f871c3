"""What a schedule gives at a switch, as terms of the written model."""

import numpy as np

from bridge.diagnostics import ModelError, listed
from bridge.export.modelica.expressions import Generated
from bridge.export.modelica.modes.closed_form import closed_form
from bridge.export.modelica.modes.quantities import Quantities
from bridge.export.modelica.modes.solver import Solver
from bridge.export.modelica.modes.steps import Steps, needed_steps
from bridge.model import operators as op
from bridge.model.equations import When, WhenBranch
from bridge.model.formula import substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Variability
from bridge.structure.analysis import Outcome
from bridge.structure.program import Iterate, Schedule, walk
from bridge.structure.records import joined


class Solutions:
    """`whens` has the clauses that call the `solvers`."""

    def __init__(self, quantities: Quantities) -> None:
        self.quantities, self.extension, self.slots = quantities, quantities.extension, quantities.slots
        self.solvers: list[Solver] = []
        self.whens: list[When] = []
        systems = quantities.systems
        solved = joined(systems.of(each).solves for each in systems.configurations.reduced)
        self._computed = {*solved.tolist(), *systems.states}

    def of(self, schedule: Schedule, wanted: list[int], condition: Expr, outcome: Outcome) -> dict[int, Expr]:
        """For use in a when-clause on the condition."""
        if any(isinstance(step, Iterate) for step in walk(schedule)):
            raise ModelError(
                f"{outcome.name} cannot be written as Modelica: it has a loop through a discrete variable",
                outcome.origin.position,
                "Let the discrete variable depend on `pre` values only, or export an FMU.",
            )
        steps = needed_steps(schedule, wanted)
        forms = closed_form(steps, self.slots)
        if forms is None:
            return dict(zip(wanted, self._by_function(steps, condition, outcome), strict=True))
        return {
            slot: substituted(form, {op.placeholder(k): self.before(k) for k in used_columns(form)})
            for slot, form in zip(wanted, forms, strict=True)
        }

    def before(self, slot: int) -> Expr:
        """The value of a slot as a switch begins."""
        quantities, slots = self.quantities, self.slots
        slot = quantities.owner(slot)
        if slots.continuous(np.array(slot)) and not slots.given[slot]:
            return op.Pre(quantities.variable(slot)) if slot in self._computed else op.ZERO
        is_held = slot in quantities.systems.lowered.held
        return op.Pre(quantities.variable(slot)) if is_held else quantities.term(slot)

    def _by_function(self, steps: Steps, condition: Expr, outcome: Outcome) -> list[Expr]:
        extension, name = self.extension, self.quantities.name
        arguments: dict[Expr, int] = {}
        sources = {}
        for slot in steps.operands:
            term = self.before(slot)
            sources[slot] = term if term.is_Rational else arguments.setdefault(term, slot)
        failure = f"{outcome.name} is singular, or has no solution"
        self.solvers.append(Solver(outcome.name, failure, steps, sources, name, self.slots.nominal))
        result = extension.add(
            f"after{len(self.solvers)}",
            (len(steps.results),),
            variability=Variability.DISCRETE,
            start=np.zeros(1),
            fixed=True,
            description=f"{listed(map(name, steps.results))} after {outcome.name}",
        )
        value = Generated(len(self.solvers) - 1, *arguments)
        assignment = extension.equation(extension.symbol(result.slots), value, rows=result.size)
        self.whens.append(When((WhenBranch((extension.formula(condition),), (assignment,)),)))
        return list(map(extension.symbol, result.slots.tolist()))
