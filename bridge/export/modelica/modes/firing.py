"""Which transition fires, and which mode is active.

A switch takes three passes of an event. In the first a transition fires and sets the states, while its
mode is still active. In the second the new mode is active. In the third every `pre` value belongs to the
new mode, and the next transition may fire. So no equation is solved with the states of another mode, and
a condition may read any variable without closing a loop.
"""

from collections.abc import Iterator

from bridge.export.modelica.modes.conditions import first_of, guarded, is_active
from bridge.export.modelica.modes.jumps import Switching, a_pass_ago
from bridge.export.modelica.modes.quantities import Quantities
from bridge.model import operators as op
from bridge.model.equations import Equation, Origin
from bridge.model.operators import Expr
from bridge.model.variables import Type, Variability
from bridge.structure.lowered import LoweredModes

_NEVER_AGAIN = op.number(1e30)


def add_mode_variables(quantities: Quantities) -> None:
    for modes in quantities.systems.lowered.mode_sets:
        prefix = f"{modes.origins[0].instance}." if modes.origins[0].instance else ""
        numbered = ", ".join(f"{k}: {each.name}" for k, each in enumerate(modes.transitions, 1))
        if modes.declared:
            quantities.add_counter(
                modes.fired, f"{prefix}fired", 0, f"The transition that fires now. {numbered}"
            )
        else:
            branches = ", ".join(f"{k}: {name}" for k, name in enumerate(modes.names, 1))
            quantities.add_counter(modes.active, f"{prefix}branch", modes.initial + 1, branches)
            quantities.add_counter(modes.fired, f"{prefix}fired", 0, "The change of branch that happens now")


def firing_equations(quantities: Quantities, switchings: list[Switching]) -> list[Equation]:
    extension, sets = quantities.extension, quantities.systems.lowered.mode_sets
    if not sets:
        return []
    waiting = op.Or(op.Initial(), *(op.Unequal(op.Pre(quantities.variable(each.fired)), 0) for each in sets))
    start = op.Sample(op.number(extension.model.experiment.start or 0), _NEVER_AGAIN)
    pairs = [
        (_flag(quantities, "atStart", "Makes every tool look for a transition at the start time"), start)
    ]
    if len(sets) > 1:
        pairs.append((_flag(quantities, "settling", "No transition may fire in this pass"), waiting))
        waiting = pairs[-1][0]
    owners = {number: each for each in switchings for number in each.cluster.sets}
    for number, modes in enumerate(sets):
        revised, set_off = a_pass_ago(owners[number].revised), owners[number].set_off.get(number, op.ZERO)
        fired, active = quantities.variable(modes.fired), quantities.variable(modes.active)
        due = ((condition, k) for k, condition in enumerate(_conditions(quantities, number, modes), 1))
        entered = (
            (op.Equal(op.Pre(fired), k), each.target + 1) for k, each in enumerate(modes.transitions, 1)
        )
        pairs.append(
            (fired, first_of([(revised, op.Pre(fired) + op.Pre(set_off)), (waiting, op.ZERO), *due], op.ZERO))
        )
        pairs.append((active, first_of([(revised, op.Pre(active)), *entered], op.Pre(active))))
    return [Equation(extension.formula(op.Equate(*pair)), Origin(instance="Transitions")) for pair in pairs]


def _flag(quantities: Quantities, name: str, description: str) -> Expr:
    extension = quantities.extension
    flag = extension.add(name, type=Type.BOOLEAN, variability=Variability.DISCRETE, description=description)
    return extension.symbol(flag.offset)


def _conditions(quantities: Quantities, number: int, modes: LoweredModes) -> Iterator[Expr]:
    for place, transition in enumerate(modes.transitions):
        active = is_active(quantities, number, transition.source)
        if modes.declared:
            formula = quantities.redirected(modes.declared.transitions[place].condition)
            yield op.And(
                active, guarded(quantities, quantities.extension.term(formula), active, dead_band=True)
            )
        else:
            yield op.And(active, quantities.term(modes.conditions[transition.target]))
