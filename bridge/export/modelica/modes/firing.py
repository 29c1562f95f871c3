"""Which transition fires, and which mode is active.

A switch takes three passes of an event. In the first, `fired` names the transition, and the values after
it are computed. In the second, `applied` names it, and the states get those values. In the third the new
mode is active. Only then may the next transition fire. So no mode is solved with the states of the one
before, and a condition may read any variable without closing a loop.
"""

from collections.abc import Iterator

from bridge.export.modelica.modes.conditions import first_of, guarded, is_active
from bridge.export.modelica.modes.jumps import Switching
from bridge.export.modelica.modes.quantities import Quantities
from bridge.export.modelica.modes.solutions import Solutions
from bridge.model import operators as op
from bridge.model.equations import Assertion, Equation, Origin, Section, When, WhenBranch
from bridge.model.formula import substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Type, Variability
from bridge.structure.lowering.lowered import LoweredModes
from bridge.structure.system.records import joined

_NEVER_AGAIN = op.number(1e30)


def add_mode_variables(quantities: Quantities) -> None:
    for number, modes in enumerate(quantities.systems.lowered.mode_sets):
        if not modes.declared:
            branches = ", ".join(f"{k}: {name}" for k, name in enumerate(modes.names, 1))
            quantities.bind(
                modes.active, quantities.add_counter(number, "branch", branches, modes.initial + 1)
            )
        numbered = ", ".join(f"{k}: {each.name}" for k, each in enumerate(modes.transitions, 1))
        quantities.bind(modes.fired, quantities.add_counter(number, "fired", numbered))


def firing_section(solutions: Solutions, switchings: list[Switching]) -> Section:
    quantities, extension = solutions.quantities, solutions.extension
    sets = quantities.systems.lowered.mode_sets
    if not sets:
        return Section()
    start = op.Sample(op.number(extension.model.experiment.start or 0), _NEVER_AGAIN)
    pairs = [(_flag(quantities, "atStart", "Makes every tool look for a transition at the start"), start)]
    applied = [number for each in switchings for number in each.applied.values()]
    under_way = [*(quantities.variable(each.fired) for each in sets), *applied]
    waiting = _flag(quantities, "waiting", "No transition may fire in this pass of an event")
    busy = (op.Unequal(op.Pre(number), 0) for number in under_way)
    pairs.append(
        (
            waiting,
            op.Or(
                op.Initial(),
                *busy,
                *(_a_pass_ago(each.failed) for each in switchings),
                *_on_the_dot(quantities),
            ),
        )
    )
    for switching in switchings:
        pairs += (pair for k in switching.cluster.sets for pair in _passes(switching, k, waiting))
    equations = (
        Equation(extension.formula(op.Equate(*pair)), Origin(instance="Transitions")) for pair in pairs
    )
    whens = [*solutions.whens, *(when for each in switchings for when in each.whens)]
    if solutions.switched_at is not None:
        applies = op.Or(*(op.Unequal(number, 0) for number in applied))
        noted = extension.equation(solutions.switched_at, op.TIME)
        whens.append(When((WhenBranch((extension.formula(applies),), (noted,)),)))
    checks = (Assertion(extension.formula(op.Not(failed)), message) for failed, message in solutions.failures)
    return Section(tuple(equations), tuple(whens), tuple(checks))


def _a_pass_ago(condition: Expr) -> Expr:
    symbols = map(op.placeholder, used_columns(condition))
    return substituted(condition, {symbol: op.Pre(symbol) for symbol in symbols})


def _on_the_dot(quantities: Quantities) -> list[Expr]:
    """rumoca goes through a time event twice, at the instant and just after, and would jump both times."""
    timers = joined(quantities.systems.lowered.shared.timers).tolist()
    instants = dict.fromkeys(map(quantities.term, timers))
    return [op.And(op.GreaterEqual(op.TIME, each), op.Not(op.Greater(op.TIME, each))) for each in instants]


def _passes(switching: Switching, number: int, waiting: Expr) -> Iterator[tuple[Expr, Expr]]:
    quantities, applied = switching.quantities, switching.applied[number]
    modes = quantities.systems.lowered.mode_sets[number]
    fired, active = quantities.variable(modes.fired), quantities.variable(modes.active)
    revised = _a_pass_ago(switching.revised)
    cases = [
        (revised, op.Pre(fired) + op.Pre(switching.set_off.get(number, op.ZERO))),
        (waiting, op.ZERO),
        *((condition, k) for k, condition in enumerate(_conditions(quantities, number, modes), 1)),
    ]
    yield fired, first_of(cases, op.ZERO)
    yield applied, op.If(op.Or(revised, _a_pass_ago(switching.failed)), 0, op.Pre(fired))
    entered = ((op.Equal(op.Pre(applied), k), each.target + 1) for k, each in enumerate(modes.transitions, 1))
    yield active, first_of(entered, op.Pre(active))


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
