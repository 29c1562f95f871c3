"""The discrete equations, when-clauses and assertions that belong to modes, and the `reinit`s of all."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bridge.diagnostics import ModelError
from bridge.export.modelica.extension import targets, with_targets
from bridge.export.modelica.modes.conditions import first_of, guarded, is_active, is_among
from bridge.export.modelica.modes.continuous import isolated
from bridge.export.modelica.modes.quantities import Quantities
from bridge.export.modelica.sections import clauses
from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, ModeSet, Origin, Section, When, WhenBranch
from bridge.model.formula import Formula
from bridge.model.operators import Expr
from bridge.model.rewriting import mapped


class ModeSections:
    """Of one set of modes. A when-clause sets variables of its own, which count while its mode is active."""

    def __init__(self, quantities: Quantities, number: int, modes: ModeSet) -> None:
        self.quantities, self.extension, self.number, self.modes = (
            quantities,
            quantities.extension,
            number,
            modes,
        )
        self._values: dict[int, dict[int, Expr]] = defaultdict(dict)
        """For each discrete variable, its value in each mode."""

    def section(self) -> Section:
        whens: list[When] = []
        assertions: list[Assertion] = []
        for place, mode in enumerate(self.modes.modes):
            section = mapped(replace(mode.section, equations=()), self.quantities.redirected)
            self._add_equations(place)
            whens += (self._when(clause, place) for when in section.whens for clause in clauses(when))
            assertions += (
                each for assertion in section.assertions for each in self._assertions(assertion, place)
            )
        return Section(tuple(map(self._equation, self._values)), tuple(whens), tuple(assertions))

    def _add_equations(self, mode: int) -> None:
        quantities, systems = self.quantities, self.quantities.systems
        reduced = next(
            each for key, each in systems.configurations.reduced.items() if key[self.number] == mode
        )
        system, own = reduced.system, systems.lowered.mode_sets[self.number].equations[mode]
        rows = np.isin(system.discrete, own) & (systems.store.written_row[system.discrete] >= 0)
        for equation, slot in zip(
            system.discrete[rows].tolist(), system.discrete_solves[rows].tolist(), strict=True
        ):
            unknown = quantities.variable(slot)
            # Its value before the event is not the unknown.
            before = op.placeholder(len(self.extension.columns) + (1 << 30))
            value = isolated(quantities.residual(equation).xreplace({op.Pre(unknown): before}), unknown)
            if value is None:
                raise self._unwritable(slot, "does not stand alone on one side of its equation")
            self._values[slot][mode] = self._guarded(value.xreplace({before: op.Pre(unknown)}), mode)

    def _equation(self, slot: int) -> Equation:
        values = self._values[slot]
        if len(values) < len(self.modes.modes):
            raise self._unwritable(slot, "is given in some modes, and outside them in others")
        *first, (_, last) = values.items()
        value = first_of(
            ((is_active(self.quantities, self.number, mode), each) for mode, each in first), last
        )
        return self.extension.equation(self.quantities.variable(slot), value)

    def _when(self, branches: list[WhenBranch], mode: int) -> When:
        extension, active = self.extension, is_active(self.quantities, self.number, mode)
        own = {
            slot: self._held(slot, mode) for each in branches[0].equations for slot in targets(each).tolist()
        }

        def condition(formula: Formula) -> Formula:
            return extension.formula(op.And(active, self._guarded(extension.term(formula), mode)))

        def moved(equation: Equation) -> Iterator[Equation]:
            for row, slot in enumerate(targets(equation).tolist()):
                single = replace(equation, formula=equation.formula.take(np.array([row])))
                yield with_targets(single, np.array([own[slot]]))

        written = [
            replace(
                branch,
                conditions=tuple(map(condition, branch.conditions)),
                equations=tuple(each for equation in branch.equations for each in moved(equation)),
            )
            for branch in branches
        ]
        taken_over = [
            extension.equation(extension.symbol(new), op.Pre(extension.symbol(old)))
            for old, new in own.items()
        ]
        entry = [WhenBranch((extension.formula(active),), tuple(taken_over))] if own else []
        return When((*written, *entry))

    def _held(self, slot: int, mode: int) -> int:
        extension = self.extension
        is_computed = mode == self.modes.initial and any(
            slot in each.formula.slots() for each in extension.model.initial_section.equations
        )
        name = f"{extension.name(slot)} in {self.modes.modes[mode].name}"
        held = extension.add_like(slot, name, fixed=not is_computed).offset
        self._values[slot][mode] = extension.symbol(held)
        if is_computed:
            extension.initial.append(
                extension.equation(*(op.Pre(extension.symbol(each)) for each in (held, slot)))
            )
        return held

    def _assertions(self, assertion: Assertion, mode: int) -> Iterator[Assertion]:
        active = is_active(self.quantities, self.number, mode)
        for row in range(assertion.condition.rows):
            holds = self._guarded(self.extension.term(assertion.condition, row), mode)
            yield replace(assertion, condition=self.extension.formula(op.If(active, holds, 1)))

    def _guarded(self, term: Expr, mode: int) -> Expr:
        return guarded(self.quantities, term, is_active(self.quantities, self.number, mode))

    def _unwritable(self, slot: int, fault: str) -> ModelError:
        return ModelError(
            "these modes cannot be written as Modelica: "
            f"the discrete variable `{self.extension.name(slot)}` {fault}",
            self.modes.origin.position,
            "Give it an equation `variable = value` in every mode, or export an FMU.",
        )


def with_reinits_of_states(quantities: Quantities, when: When) -> Iterator[When]:
    """`reinit` goes to the carrier of a variable, and fails in the modes that do not use that."""
    carriers = quantities.systems.carriers
    slots = (slot for branch in when.branches for each in branch.reinits for slot in targets(each).tolist())
    if not any(slot in carriers for slot in slots):
        yield when
        return
    for branches in clauses(when):
        yield When(tuple(_carried(quantities, branch) for branch in branches), origin=when.origin)


def _carried(quantities: Quantities, branch: WhenBranch) -> WhenBranch:
    systems = quantities.systems
    reinits, checks = [], list(branch.assertions)
    for reinit in branch.reinits:
        for row, slot in enumerate(targets(reinit).tolist()):
            single = replace(reinit, formula=reinit.formula.take(np.array([row])))
            reinits.append(
                with_targets(single, np.array([quantities.slot_of(systems.carriers.get(slot, slot))]))
            )
            message = f"reinit of {quantities.name(slot)} contradicts a constraint of the active mode"
            for possible in map(systems.feasible, systems.layout.clusters):
                free = [each for each in possible if slot in systems.configurations.reduced[each].stateful]
                if free and len(free) < len(possible):
                    condition = quantities.extension.formula(is_among(quantities, free, possible))
                    checks.append(Assertion(condition, message, origin=Origin()))
    return replace(branch, reinits=tuple(reinits), assertions=tuple(checks))
