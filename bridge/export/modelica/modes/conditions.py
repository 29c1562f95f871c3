"""Which modes are active, and how to keep a tool from evaluating the others."""

from collections.abc import Iterable, Sequence

from bridge.export.modelica.expressions import EVENTFUL, Excess
from bridge.export.modelica.modes.quantities import Quantities, partial_nodes
from bridge.model import operators as op
from bridge.model.formula import holds_slots, rebuilt, used_columns
from bridge.model.operators import Expr
from bridge.structure.lowering.lowered import Configuration
from bridge.structure.system.records import joined


def is_active(quantities: Quantities, modes: int, mode: int) -> Expr:
    return op.Equal(quantities.variable(quantities.systems.lowered.mode_sets[modes].active), mode + 1)


def is_among(
    quantities: Quantities, chosen: Sequence[Configuration], possible: Sequence[Configuration]
) -> Expr:
    """A short condition that holds in the chosen configurations and in no other that is possible."""
    others = set(possible).difference(chosen)
    patterns: list[dict[int, int]] = []
    for configuration in chosen:
        if not any(_fits(configuration, pattern) for pattern in patterns):
            pattern = dict(enumerate(configuration))
            for k in reversed(range(len(configuration))):
                wider = {other: mode for other, mode in pattern.items() if other != k}
                pattern = pattern if any(_fits(other, wider) for other in others) else wider
            patterns.append(pattern)
    return op.Or(*(op.And(*(is_active(quantities, *pair) for pair in each.items())) for each in patterns))


def first_of(cases: Iterable[tuple[Expr, Expr]], otherwise: Expr) -> Expr:
    for condition, value in reversed(list(cases)):
        otherwise = op.If(condition, value, otherwise)
    return otherwise


def guarded(quantities: Quantities, term: Expr, active: Expr, dead_band: bool = False) -> Expr:
    """Tools watch every relation for events, in whatever branch it stands. Give them a constant to watch
    while the mode is not active.

    With `dead_band`, `<` and `>` are false near equality: the mode just left often held the sides equal.
    """
    done: dict[Expr, Expr] = {}

    def visit(node: Expr) -> Expr:
        if isinstance(node, op.NoEvent) or not node.args:
            return node
        if node not in done:
            done[node] = watched(rebuilt(node, [visit(arg) for arg in node.args]))
        return done[node]

    def watched(node: Expr) -> Expr:
        if not isinstance(node, EVENTFUL):
            return node
        is_timed = isinstance(node, op.Relation) and op.TIME in node.args
        if not quantities.is_continuous(node, with_time=not is_timed):
            return node
        if isinstance(node, op.Relation):
            return _watched_relation(quantities, node, active, dead_band)
        operands = node.args[:1] if isinstance(node, op.Reduction) else node.args
        resting = [op.If(active, arg, op.number(k + 0.5)) for k, arg in enumerate(operands)]
        return node.func(*resting, *node.args[len(operands) :])

    return term if active == 1 else visit(term)


def _watched_relation(quantities: Quantities, relation: Expr, active: Expr, dead_band: bool) -> Expr:
    if dead_band and isinstance(relation, op.Less | op.Greater):
        larger, smaller = relation.args if isinstance(relation, op.Greater) else relation.args[::-1]
        columns = (quantities.extension.columns[k] for k in used_columns(relation))
        slots = joined(column for column in columns if holds_slots(column))
        nominals = quantities.slots.nominal[slots[slots < quantities.model.slot_count]]
        scale = op.number(float(nominals.min()) if len(nominals) else 1)
        return op.Greater(_watched(quantities, op.If(active, Excess(larger, smaller, scale), -1)), 0)
    resting = 1 if isinstance(relation, op.Less | op.LessEqual) else -1
    return relation.func(_watched(quantities, op.If(active, relation.args[0] - relation.args[1], resting)), 0)


def _watched(quantities: Quantities, term: Expr) -> Expr:
    """OpenModelica cannot compile a guarded root or logarithm in a relation, so that gets a variable."""
    extension = quantities.extension
    if not partial_nodes(term) or any(extension.columns[k].ndim > 1 for k in used_columns(term)):
        return term
    if term not in quantities.watched:
        quantities.watched[term] = extension.symbol(extension.add("watched").offset)
        extension.equations.append(extension.equation(quantities.watched[term], term))
    return quantities.watched[term]


def _fits(configuration: Configuration, pattern: dict[int, int]) -> bool:
    return all(configuration[k] == mode for k, mode in pattern.items())
