"""The initial equations of the reduced model."""

from dataclasses import replace

import numpy as np

from bridge.diagnostics import warn
from bridge.export.modelica.modes.continuous import in_written_states, sides
from bridge.export.modelica.modes.guesses import better_guesses
from bridge.export.modelica.modes.quantities import Quantities
from bridge.export.modelica.modes.solutions import Solutions
from bridge.export.modelica.modes.steps import Steps, needed_steps
from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, Section
from bridge.model.formula import Formula, substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.rewriting import mapped
from bridge.model.variables import Variability
from bridge.structure.modes.branches import start_checks
from bridge.structure.program import Iterate, walk
from bridge.structure.sorting.blocks import Scheduler
from bridge.structure.sorting.initial import InitialSystem


def initial_section(solutions: Solutions, system: InitialSystem) -> Section:
    quantities, extension = solutions.quantities, solutions.extension
    systems = quantities.systems
    section = _solved(solutions, system) or Section(_left_to_the_tool(quantities, system))
    idle = [carrier for slot, carrier in systems.carriers.items() if slot not in systems.start.stateful]
    extension.set_fixed(np.array([quantities.slot_of(each) for each in idle], np.int64), True)
    checks = (
        Assertion(extension.formula(quantities.term(int(each.slots[0]))), each.message)
        for each in start_checks(systems.lowered)
    )
    own = mapped(Section(assertions=extension.model.initial_section.assertions), quantities.redirected)
    return Section(section.equations, assertions=(*own.assertions, *checks, *section.assertions))


def _left_to_the_tool(quantities: Quantities, system: InitialSystem) -> tuple[Equation, ...]:
    extension, systems, slots = quantities.extension, quantities.systems, quantities.slots
    count = extension.model.slot_count
    assumed, repeated = (each[slots.continuous(each)] for each in (system.assumed, system.repeated))
    extension.set_fixed(assumed[assumed < count], True)
    extension.set_fixed(repeated[repeated < count], False)
    pairs = [
        (quantities.term(slot), _start_value(quantities, slot)) for slot in assumed[assumed >= count].tolist()
    ]
    if systems.keeps_states:
        pairs += (sides(quantities.residual(each)) for each in systems.start.system.constraints.tolist())
    else:
        pairs += ((quantities.term(each), op.ZERO) for each in _multipliers(quantities))
    own = extension.model.initial_section.equations
    return (
        *(each for old in own for each in in_written_states(quantities, old, np.arange(old.formula.rows))),
        *(extension.equation(*pair) for pair in pairs),
    )


def _solved(solutions: Solutions, system: InitialSystem) -> Section | None:
    """rumoca finds no start that needs a loop through variables that are not states. So where constraints
    hold at the start and parameters alone decide it, a function computes the states."""
    quantities, extension = solutions.quantities, solutions.extension
    systems, store, slots = quantities.systems, quantities.store, quantities.slots
    has_loop = systems.start.selection.manifolds or (systems.carriers and len(systems.lowered.initial))
    if not has_loop or slots.found_at_start.any() or not store.is_continuous(systems.lowered.initial).all():
        return None
    schedule = Scheduler(store, starting=True).schedule(system.equations, system.solves)
    if any(isinstance(step, Iterate) for step in walk(schedule)):
        return None
    steps = needed_steps(schedule, systems.start.stateful.tolist())
    operands = {slot: _start_value(quantities, slot) for slot in steps.operands}
    read = {extension.slot(op.placeholder(k)) for term in operands.values() for k in used_columns(term)}
    if op.TIME in operands.values() or any(
        extension.variable_at(slot).variability > Variability.PARAMETER for slot in read
    ):
        return None
    operands |= _replaced_guesses(quantities, steps)
    value, size = solutions.call(steps, operands, "The states at the start"), len(steps.results) + 1
    first = extension.variables[-1].span.stop
    right = extension.formula(value, size)
    moves = {op.placeholder(k): op.placeholder(k + 1) for k in used_columns(right.shape)}
    shape = op.Equate(op.placeholder(0), substituted(right.shape, moves))
    binding = Formula(shape, (first + np.arange(size), *right.columns), size)
    extension.add("statesAtStart", (size,), variability=Variability.PARAMETER, fixed=True, binding=(binding,))
    *values, status = map(extension.symbol, range(first, first + size))
    own = np.arange(extension.model.slot_count)
    extension.set_fixed(own[slots.continuous(own) & ~slots.given[own]], False)
    states = (quantities.variable(systems.carriers.get(slot, slot)) for slot in steps.results)
    check = Assertion(
        extension.formula(op.Less(status, 1)), "the initial system is singular, or has no solution"
    )
    return Section(tuple(map(extension.equation, states, values)), assertions=(check,))


def _replaced_guesses(quantities: Quantities, steps: Steps) -> dict[int, Expr]:
    extension, slots = quantities.extension, quantities.slots
    guesses = better_guesses(steps, slots)
    for slot in (slot for slot in guesses if slot < extension.model.slot_count):
        variable = extension.variable_at(slot)
        starts = np.array([guesses.get(each, slots.value[each]) for each in variable.slots.tolist()])
        extension.variables[extension.variables.index(variable)] = replace(variable, start=starts)
        warn(
            f"Newton's method cannot take a step from the start value of {slots.name(slot)}",
            variable.position,
            f"The written model starts from {guesses[slot]:.6g}. Give one near the solution that you mean.",
        )
    return {slot: op.number(guess) for slot, guess in guesses.items()}


def _start_value(quantities: Quantities, slot: int) -> Expr:
    """What a slot holds before the initial system is solved."""
    slots, extension = quantities.slots, quantities.extension
    slot = slot if slots.pre_of[slot] < 0 else int(slots.pre_of[slot])
    is_mode = any(slot == modes.active for modes in quantities.systems.lowered.mode_sets)
    if slots.given[slot] and not is_mode and slot not in quantities.systems.lowered.held:
        return quantities.term(slot)
    start = extension.variable_at(slot).start if slot < extension.model.slot_count else None
    for formula in start if isinstance(start, tuple) else ():
        for row in np.flatnonzero(formula.columns[0] == slot).tolist():
            return extension.term(formula.with_shape(formula.shape.args[1]), row)
    return op.number(float(slots.value[slot]))


def _multipliers(quantities: Quantities) -> list[int]:
    """Where these are 0, the states that are projected start on their constraints."""
    systems, slots = quantities.systems, quantities.slots
    read = systems.store.reads(systems.configurations.projections(systems.start))
    own = (read >= systems.store.model.slot_count) & slots.continuous(read) & ~slots.given[read]
    found: list[int] = read[own & (slots.order[read] == 0) & (slots.definition[read] < 0)].tolist()
    return found
