"""The when-clauses that carry out a switch."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bridge.export.modelica.modes.conditions import is_active
from bridge.export.modelica.modes.solutions import Solutions
from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, When, WhenBranch
from bridge.model.formula import Formula, nodes, substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Type, Variability
from bridge.structure.analysis import Outcome
from bridge.structure.clusters import Cluster
from bridge.structure.records import joined
from bridge.structure.sameness import SAME
from bridge.structure.switching import jump_steps, on_a_jump, set_off, trial_steps
from bridge.structure.transitions import Jump


class Switching:
    """The switches of one cluster.

    Where the impulse of a switch sets off the transition of a resting instance, `set_off` has that
    transition's number. The switch is then `revised`: it does nothing, and both fire in the next pass.
    """

    def __init__(self, solutions: Solutions, cluster: Cluster, outcomes: tuple[Outcome, ...]) -> None:
        self.solutions, self.cluster = solutions, cluster
        self.quantities, self.extension = solutions.quantities, solutions.extension
        self.systems = self.quantities.systems
        self.set_off: dict[int, Expr] = {}
        self._settings: dict[Expr, list[WhenBranch]] = defaultdict(list)
        self._add_trials(outcomes)
        self.revised = op.Or(*(op.Unequal(each, 0) for each in self.set_off.values()))
        alike: dict[Jump | None, list[Outcome]] = defaultdict(list)
        for outcome in outcomes:
            alike[None if outcome.verdict.is_error else outcome.jump].append(outcome)
        branches = [self._failure(each) for each in alike.pop(None, [])]
        branches += (each for jump, members in alike.items() if jump for each in self._branch(jump, members))
        self.whens = [When(tuple(each)) for each in [branches, *self._settings.values()] if each]

    def _fires(self, outcomes: list[Outcome]) -> Expr:
        def condition(outcome: Outcome) -> Iterator[Expr]:
            fired = dict(outcome.switch.fired)
            for k in self.cluster.sets:
                number = self.quantities.variable(self.systems.lowered.mode_sets[k].fired)
                yield op.Equal(number, fired.get(k, -1) + 1)
                if k not in fired:
                    yield is_active(self.quantities, k, outcome.switch.before[k])

        return op.Or(*(op.And(*condition(each)) for each in outcomes))

    def _when(self, condition: Expr, *equations: Equation) -> WhenBranch:
        return WhenBranch((self.extension.formula(condition),), equations)

    def _failure(self, outcome: Outcome) -> WhenBranch:
        failure = Assertion(Formula(op.ZERO), f"{outcome.name} {outcome.verdict.complaint}")
        return WhenBranch((self.extension.formula(self._fires([outcome])),), assertions=(failure,))

    def _add_trials(self, outcomes: tuple[Outcome, ...]) -> None:
        configurations, sets = self.systems.configurations, self.systems.lowered.mode_sets
        trials: dict[tuple[Jump, tuple[int, ...]], list[Outcome]] = defaultdict(list)
        for outcome in outcomes:
            if outcome.jump and (struck := set_off(configurations, self.cluster, outcome)):
                trials[outcome.jump, struck].append(outcome)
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
            variable = self.extension.add(
                f"{self.systems.lowered.mode_sets[modes].origins[0].instance}.setOff".lstrip("."),
                type=Type.INTEGER,
                variability=Variability.DISCRETE,
                start=np.zeros(1),
                fixed=True,
                description="The transition that the impulse of another sets off",
            )
            self.set_off[modes] = self.extension.symbol(variable.offset)
        return self.set_off[modes]

    def _branch(self, jump: Jump, members: list[Outcome]) -> Iterator[WhenBranch]:
        quantities, systems, fires = self.quantities, self.systems, self._fires(members)
        moved = np.intersect1d(joined([jump.unknowns, jump.resumed]), systems.stateful(jump.after)).tolist()
        held = np.intersect1d(jump.unknowns, systems.lowered.held).tolist()
        wanted = np.unique(joined([moved, held, jump.steady])).tolist()
        condition = op.And(fires, op.Not(self.revised))
        values = self.solutions.of(jump_steps(systems.configurations, jump), wanted, condition, members[0])
        for slot in held:
            self._add_setting(condition, slot, values[slot])
        states = {slot: quantities.variable(systems.carriers.get(slot, slot)) for slot in moved}
        reinits = [
            self.extension.equation(state, values[slot])
            for slot, state in states.items()
            if values[slot] != op.Pre(state)
        ]
        checks = [self._steadiness(jump, values)] if len(jump.steady) else []
        if reinits or checks:
            yield WhenBranch((self.extension.formula(condition),), (), tuple(reinits), tuple(checks))

    def _add_setting(self, condition: Expr, slot: int, value: Expr) -> None:
        """A discrete variable changes one pass later, with the mode, since the condition may read it."""
        extension, variable = self.extension, self.extension.symbol(slot)
        if not self._is_settled(value):
            kept = extension.symbol(
                extension.add_like(slot, f"next {extension.name(slot)}", fixed=True).offset
            )
            self._settings[kept].append(self._when(condition, extension.equation(kept, value)))
            value = op.Pre(kept)
        self._settings[variable].append(
            self._when(a_pass_ago(condition), extension.equation(variable, value))
        )

    def _is_settled(self, value: Expr) -> bool:
        """Whether a term has the same value one pass later."""
        extension = self.extension
        held = {op.Pre(extension.symbol(slot)): op.TIME for slot in self.systems.lowered.held.tolist()}
        rest = (node for node in nodes(substituted(value, held)) if op.is_placeholder(node))
        variables = (extension.variable_at(extension.columns[op.column_of(each)].flat[0]) for each in rest)
        return all(variable.variability <= Variability.PARAMETER for variable in variables)

    def _steadiness(self, jump: Jump, values: dict[int, Expr]) -> Assertion:
        close = []
        for slot in jump.steady.tolist():
            before, nominal = (
                self.solutions.before(slot),
                op.number(float(self.quantities.slots.nominal[slot])),
            )
            close.append(
                op.LessEqual(op.Abs(values[slot] - before), op.number(SAME) * (op.Abs(before) + nominal))
            )
        return Assertion(self.extension.formula(op.And(*close)), on_a_jump(jump)[0])


def a_pass_ago(condition: Expr) -> Expr:
    symbols = map(op.placeholder, used_columns(condition))
    return substituted(condition, {symbol: op.Pre(symbol) for symbol in symbols})
