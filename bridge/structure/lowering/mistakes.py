"""Common mistakes that would otherwise show as a count of equations, in a run only, or not at all."""

from collections.abc import Iterator

import numpy as np

from bridge.diagnostics import ModelError, warn
from bridge.model import operators as op
from bridge.model.equations import Equation, Origin
from bridge.model.formula import Formula, Slots, contains, holds_slots, nodes
from bridge.model.model import Model
from bridge.model.values import attribute_values
from bridge.structure.program import no_slots
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.balance import IllPosed
from bridge.structure.system.slots import SlotTable

_MEANT_PRE = "Its value before the event is `pre({})`."


def refuse_mistakes(slots: SlotTable) -> None:
    _refuse_stale_pre(slots)
    _refuse_missing_pre(slots)


def warn_of_mistakes(slots: SlotTable) -> None:
    for equation in _when_equations(slots.model):
        for name in slots.names(_self_defined(equation.formula)[:1]):
            message = f"`{name}` stands on both sides, so this is solved as an algebraic loop"
            warn(message, equation.origin.position, _MEANT_PRE.format(name))
    _warn_of_limits(slots)


def refuse_assigned_states(model: Model) -> None:
    """For a model whose equations do not balance: the likely cause is a better message than the count."""
    differentiated = np.zeros(model.slot_count, bool)
    for formula in (each.formula for section in model.running_sections for each in section.equations):
        for node in nodes(formula.shape) if contains(formula.shape, op.Der) else ():
            if isinstance(node, op.Der) and op.is_placeholder(node.args[0]):
                differentiated[formula.with_shape(node).slots()] = True
    for equation in _when_equations(model):
        given = equation.formula.with_shape(equation.formula.shape.args[0]).slots()
        for name in map(model.slot_name, given[differentiated[given]][:1]):
            raise IllPosed(
                f"`{name}` has a derivative, so an equation in a `when` cannot set it",
                equation.origin.position,
                f"Write `reinit({name}, value);`.",
            )


def _refuse_stale_pre(slots: SlotTable) -> None:
    """Between events, `pre` of a continuous variable would stand still at its value at the last one."""
    for formula, origin in _evaluated_between_events(slots.model):
        for node in nodes(formula.shape) if contains(formula.shape, op.Pre) else ():
            read = formula.with_shape(node).slots() if isinstance(node, op.Pre) else no_slots()
            for name in slots.names(read[slots.continuous(read)][:1]):
                raise ModelError(
                    f"`pre` of the continuous variable `{name}` has no value between events",
                    origin.position,
                    "Use it in the body of a `when` or a transition; elsewhere write the variable itself.",
                )


def _refuse_missing_pre(slots: SlotTable) -> None:
    plain = (each for section in slots.model.running_sections for each in section.equations)
    for equation in (*plain, *_when_equations(slots.model)):
        own = _self_defined(equation.formula)
        for name in slots.names(own[~slots.real[own]][:1]) if len(own) else ():
            raise ModelError(
                f"`{name}` is given in terms of itself", equation.origin.position, _MEANT_PRE.format(name)
            )


def _self_defined(formula: Formula) -> Slots:
    """The variables that are the left side of an equation, and a term or a branch of the right."""
    left, right = formula.shape.args
    if not op.is_placeholder(left) or not holds_slots(given := formula.columns[op.column_of(left)]):
        return no_slots()
    for k in () if contains(right, op.Der, op.Delay) else live_columns(right):
        read = formula.columns[k]
        if read.ndim == 1 and holds_slots(read) and (same := given == read).any():
            slots: Slots = np.broadcast_to(given, same.shape)[same]
            return slots
    return no_slots()


def _warn_of_limits(slots: SlotTable) -> None:
    """The run watches the limits of what varies, but not those of parameters."""
    model = slots.model
    own = np.arange(model.slot_count)
    values, known = slots.value[own], slots.is_constant(own)
    lowest = attribute_values(model, lambda variable: variable.minimum, values, -np.inf)
    highest = attribute_values(model, lambda variable: variable.maximum, values, np.inf)
    for beyond, limits, words in (
        (values < lowest, lowest, "below its min"),
        (values > highest, highest, "above its max"),
    ):
        for slot in np.flatnonzero(beyond & known)[:1].tolist():
            message = f"`{slots.name(slot)}` is {values[slot]:g}, {words} of {limits[slot]:g}"
            warn(message, model.variable_at(slot).position, "Change the value, or the limit.")


def _when_equations(model: Model) -> Iterator[Equation]:
    whens = (when for section in model.running_sections for when in section.whens)
    return (each for when in whens for branch in when.branches for each in branch.equations)


def _evaluated_between_events(model: Model) -> Iterator[tuple[Formula, Origin]]:
    for section in model.running_sections:
        yield from ((each.formula, each.origin) for each in section.equations)
        yield from ((each.condition, each.origin) for each in section.assertions)
        for when in section.whens:
            yield from ((each, when.origin) for branch in when.branches for each in branch.conditions)
    yield from ((each.condition, each.origin) for modes in model.mode_sets for each in modes.transitions)
