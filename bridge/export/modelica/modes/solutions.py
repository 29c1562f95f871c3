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
from bridge.model.variables import Type, Variability
from bridge.structure.analysis import Outcome
from bridge.structure.program import Iterate, Schedule, walk
from bridge.structure.system.records import joined

RESULTS = "result of solution"
"""How the names of the arrays that keep what a function gave begin."""


class Solutions:
    """`whens` has the clauses that compute them, and `solvers` the functions that those call."""

    def __init__(self, quantities: Quantities) -> None:
        self.quantities, self.extension, self.slots = quantities, quantities.extension, quantities.slots
        self.solvers: list[Solver] = []
        self.whens: list[When] = []
        self.failures: list[tuple[Expr, str]] = []
        """Conditions that stay true once a switch has failed: rumoca asserts only after an event."""
        self.switched_at: Expr | None = None
        """The time of the last switch, if anything reads it."""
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
        """The value of a slot as a switch begins.

        rumoca keeps `pre` of a continuous variable as it was when the event began, whatever has switched
        since. So it serves for the first switch only; a state, which nothing has moved yet, needs none.
        """
        quantities, slots = self.quantities, self.slots
        if slots.pre_of[slot] >= 0 and slots.continuous(slots.pre_of[slot]):
            slot = int(slots.pre_of[slot])
            if slot != slots.time and slot not in quantities.systems.states:
                variable = quantities.variable(slot)
                return op.If(op.Greater(op.TIME, self._last_switch()), op.Pre(variable), variable)
        slot = quantities.owner(slot)
        if slots.continuous(np.array(slot)) and not slots.given[slot]:
            return quantities.variable(slot) if slot in self._computed else op.ZERO
        return quantities.term(slot)

    def _last_switch(self) -> Expr:
        if self.switched_at is None:
            traits = {"variability": Variability.DISCRETE, "start": np.array([-1e30]), "fixed": True}
            self.switched_at = self.extension.symbol(self.extension.add("switchedAt", **traits).offset)
        return self.switched_at

    def call(self, steps: Steps, operands: dict[int, Expr], description: str) -> Expr:
        """A new function for the steps, applied to their operands. Its last result is 1 if it fails."""
        arguments: dict[Expr, int] = {}
        sources = {
            slot: term if term.is_Rational else arguments.setdefault(term, slot)
            for slot, term in operands.items()
        }
        self.solvers.append(Solver(description, steps, sources, self.quantities.name, self.slots.nominal))
        return Generated(len(self.solvers) - 1, *arguments)

    def _by_function(self, steps: Steps, condition: Expr, outcome: Outcome) -> list[Expr]:
        extension, name = self.extension, self.quantities.name
        value = self.call(steps, {slot: self.before(slot) for slot in steps.operands}, outcome.name)
        result = extension.add(
            f"{RESULTS}{len(self.solvers)}",
            (len(steps.results) + 1,),
            variability=Variability.DISCRETE,
            start=np.zeros(1),
            fixed=True,
            description=f"{listed(map(name, steps.results))} after {outcome.name}",
        )
        assignment = extension.equation(extension.symbol(result.slots), value, rows=result.size)
        self.whens.append(When((WhenBranch((extension.formula(condition),), (assignment,)),)))
        *values, status = map(extension.symbol, result.slots.tolist())
        self.failures.append((op.Greater(status, 0), f"{outcome.name} is singular, or has no solution"))
        return values

    def add_failure(self, condition: Expr, fails: Expr, message: str) -> None:
        extension = self.extension
        traits = {
            "type": Type.BOOLEAN,
            "variability": Variability.DISCRETE,
            "start": np.zeros(1),
            "fixed": True,
        }
        failed = extension.symbol(extension.add("failed", **traits).offset)
        self.whens.append(
            When((WhenBranch((extension.formula(condition),), (extension.equation(failed, fails),)),))
        )
        self.failures.append((failed, message))
