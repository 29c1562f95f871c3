"""The when-clauses that carry out a switch."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bridge.export.modelica.modes.conditions import is_active
from bridge.export.modelica.modes.solutions import RESULTS, Solutions
from bridge.model import operators as op
from bridge.model.equations import Equation, When, WhenBranch
from bridge.model.operators import Expr
from bridge.model.variables import Variability
from bridge.structure.analysis import Outcome
from bridge.structure.modes.clusters import Cluster
from bridge.structure.modes.switching import jump_steps, on_a_jump, set_off, trial_steps
from bridge.structure.modes.transitions import Jump
from bridge.structure.system.records import joined
from bridge.structure.system.sameness import SAME


class Switching:
    """The switches of one cluster.

    Where the impulse of a switch sets off the transition of a resting instance, `set_off` has that
    transition's number. The switch is then `revised`: it does nothing, and both fire in the next pass.
    Once one has `failed`, none is applied, so that the event ends and its assertion is heard.
    """

    def __init__(self, solutions: Solutions, cluster: Cluster, outcomes: tuple[Outcome, ...]) -> None:
        self.solutions, self.cluster = solutions, cluster
        self.quantities, self.extension = solutions.quantities, solutions.extension
        self.systems = self.quantities.systems
        self.applied = {
            k: self.quantities.add_counter(k, "applied", "The transition that sets the states now")
            for k in cluster.sets
        }
        self.set_off: dict[int, Expr] = {}
        self._settings: dict[Expr, list[WhenBranch]] = defaultdict(list)
        earlier = len(solutions.failures)
        self._add_trials(outcomes)
        self.revised = op.Or(*(op.Unequal(each, 0) for each in self.set_off.values()))
        alike: dict[Jump | None, list[Outcome]] = defaultdict(list)
        for outcome in (each for each in outcomes if not each.forced):
            alike[None if outcome.verdict.is_error else outcome.jump].append(outcome)
        self._add_faults(alike.pop(None, []))
        branches = [each for jump, members in alike.items() if jump for each in self._branch(jump, members)]
        self.failed = op.Or(*(condition for condition, _ in solutions.failures[earlier:]))
        self.whens = [When(tuple(each)) for each in [branches, *self._settings.values()] if each]

    def _fires(self, outcomes: list[Outcome]) -> Expr:
        sets = self.systems.lowered.mode_sets
        return self._is_any(outcomes, {k: self.quantities.variable(sets[k].fired) for k in self.cluster.sets})

    def _is_applied(self, outcomes: list[Outcome]) -> Expr:
        return self._is_any(outcomes, self.applied)

    def _is_any(self, outcomes: list[Outcome], numbers: dict[int, Expr]) -> Expr:
        def condition(outcome: Outcome) -> Iterator[Expr]:
            fired = dict(outcome.switch.fired)
            for k in self.cluster.sets:
                yield op.Equal(numbers[k], fired.get(k, -1) + 1)
                if k not in fired:
                    yield is_active(self.quantities, k, outcome.switch.before[k])

        return op.Or(*(op.And(*condition(each)) for each in outcomes))

    def _when(self, condition: Expr, *equations: Equation) -> WhenBranch:
        return WhenBranch((self.extension.formula(condition),), equations)

    def _add_faults(self, outcomes: list[Outcome]) -> None:
        alike: dict[str, list[Outcome]] = defaultdict(list)
        for outcome in outcomes:
            alike[outcome.verdict.complaint].append(outcome)
        for complaint, members in alike.items():
            subject = members[0].name if len(members) == 1 else "a transition"
            self.solutions.add_failure(self._fires(members), op.ONE, f"{subject} {complaint}")

    def _add_trials(self, outcomes: tuple[Outcome, ...]) -> None:
        configurations, sets = self.systems.configurations, self.systems.lowered.mode_sets
        trials: dict[tuple[Jump, tuple[int, ...]], list[Outcome]] = defaultdict(list)
        for outcome in outcomes:
            if outcome.jump and (struck := set_off(configurations, self.cluster, outcome)):
                trials[outcome.jump, struck].append(outcome)
            for k, transition in outcome.forced:
                number = self._number_set_off(k)
                forcing = self.extension.equation(number, op.number(transition + 1))
                self._settings[number].append(self._when(self._fires([outcome]), forcing))
        for (jump, struck), members in trials.items():
            steps = trial_steps(configurations, jump, struck, jump_steps(configurations, jump))
            fires = self._fires(members)
            values = self.solutions.of(steps, [sets[k].fired for k in struck], fires, members[0])
            for k, value in zip(struck, values.values(), strict=True):
                number = self._number_set_off(k)
                self._settings[number].append(self._when(fires, self.extension.equation(number, value)))
        for number in self.set_off.values():
            spent = self._when(op.Unequal(op.Pre(number), 0), self.extension.equation(number, op.ZERO))
            self._settings[number].append(spent)

    def _number_set_off(self, modes: int) -> Expr:
        if modes not in self.set_off:
            description = "The transition that the impulse of another sets off"
            self.set_off[modes] = self.quantities.add_counter(modes, "setOff", description)
        return self.set_off[modes]

    def _branch(self, jump: Jump, members: list[Outcome]) -> Iterator[WhenBranch]:
        """Adds the clause that finds the values after the switch; gives the branch that sets the states."""
        systems, extension, solutions = self.systems, self.extension, self.solutions
        moved = np.intersect1d(joined([jump.unknowns, jump.resumed]), systems.stateful(jump.after)).tolist()
        held = np.intersect1d(jump.unknowns, systems.lowered.held).tolist()
        due, applied = op.And(self._fires(members), op.Not(self.revised)), self._is_applied(members)
        wanted = np.unique(joined([moved, held, jump.steady])).tolist()
        values = solutions.of(jump_steps(systems.configurations, jump), wanted, due, members[0])
        states = {slot: self.quantities.variable(systems.carriers.get(slot, slot)) for slot in moved}
        states = {slot: state for slot, state in states.items() if values[slot] != state}
        if len(jump.steady):
            solutions.add_failure(due, self._has_jumped(jump, values), on_a_jump(jump)[0])
        kept = {slot: self._keeper(slot, values[slot], members[0]) for slot in [*states, *held]}
        found = [
            extension.equation(each, values[slot]) for slot, each in kept.items() if each != values[slot]
        ]
        if found:
            solutions.whens.append(When((self._when(due, *found),)))
        for slot in held:
            variable, value = extension.symbol(slot), op.Pre(kept[slot])
            self._settings[variable].append(self._when(applied, extension.equation(variable, value)))
        if states:
            reinits = tuple(extension.equation(state, kept[slot]) for slot, state in states.items())
            yield WhenBranch((extension.formula(applied),), reinits=reinits)

    def _keeper(self, slot: int, value: Expr, outcome: Outcome) -> Expr:
        """A variable that still has the value in the next pass."""
        extension = self.extension
        if op.is_placeholder(value) and extension.variable_at(extension.slot(value)).name.startswith(RESULTS):
            return value
        own = extension.variable_at(self.quantities.slot_of(slot))
        traits = {"type": own.type, "enumeration": own.enumeration, "unit": own.unit, "fixed": True}
        name = (
            f"{self.quantities.name(slot)} after {outcome.name.removeprefix('transition ').replace('`', '')}"
        )
        start = np.full(1, float(own.enumeration is not None))
        return extension.symbol(
            extension.add(name, variability=Variability.DISCRETE, start=start, **traits).offset
        )

    def _has_jumped(self, jump: Jump, values: dict[int, Expr]) -> Expr:
        slots, jumps = self.quantities.slots, []
        for slot, previous in zip(jump.steady.tolist(), slots.pres(jump.steady).tolist(), strict=True):
            before, nominal = self.solutions.before(previous), op.number(float(slots.nominal[slot]))
            jumps.append(
                op.Greater(op.Abs(values[slot] - before), op.number(SAME) * (op.Abs(before) + nominal))
            )
        return op.Or(*jumps)
