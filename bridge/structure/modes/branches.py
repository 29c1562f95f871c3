"""An `if` equation whose branches differ in index becomes a set of modes, one for each choice of branches."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from bridge.model import operators as op
from bridge.model.evaluate import evaluate_shape
from bridge.model.formula import Numbers, Slots, nodes, substituted, used_columns
from bridge.model.operators import Expr
from bridge.model.variables import Variability
from bridge.structure.index.pantelides import Differentiated, differentiate_constraints
from bridge.structure.lowering.lowered import Lowered, LoweredModes, LoweredTransition, firing_equation
from bridge.structure.lowering.scope import Scope
from bridge.structure.lowering.terms import Terms
from bridge.structure.program import Assign, Require, no_slots, walk
from bridge.structure.sorting.blocks import Scheduler
from bridge.structure.system.algebra import live_columns, sure_columns
from bridge.structure.system.balance import IllPosed
from bridge.structure.system.equations import Equations, Role, pattern
from bridge.structure.system.matching import components, edges, match
from bridge.structure.system.records import distinct, grouped, joined, places_in
from bridge.structure.system.wording import equation_text, named, text

_MOST_CONDITIONS = 4


@dataclass(frozen=True)
class _Choice:
    """Equations that branch on common conditions. A condition is over symbols that are named by slot."""

    equations: tuple[int, ...]
    conditions: tuple[Expr, ...]

    @property
    def cases(self) -> list[tuple[int, ...]]:
        return list(product((0, 1), repeat=len(self.conditions)))


def with_branch_modes(lowered: Lowered) -> Lowered:
    store = lowered.store
    continuous = lowered.base[store.is_continuous(lowered.base)]
    if all(
        live_columns(store.shapes[k]) == sure_columns(store.shapes[k])
        for k in distinct(store.shape[continuous])
    ):
        return lowered
    equations = lowered.equations(lowered.initial_configuration)
    try:
        system = differentiate_constraints(lowered.shared, equations, no_slots(), "the model")
    except IllPosed:
        return lowered
    values = None
    for block, choice in _doubtful(store, system, lowered.base):
        regular = [_is_regular(store, system, block, choice, case) for case in choice.cases]
        others = np.setdiff1d(equations, choice.equations)
        hidden = (case for case, fits in zip(choice.cases, regular, strict=True) if not fits)
        if any(_is_solvable(lowered, joined([others, _resolved(store, choice, case)])) for case in hidden):
            values = _start_values(lowered, system) if values is None else values
            lowered = _promoted(lowered, choice, regular, values)
    return lowered


def _doubtful(store: Equations, system: Differentiated, base: Slots) -> Iterator[tuple[Slots, _Choice]]:
    """The blocks that cannot be solved by what stands in every branch, and what they branch on."""
    top, solves = system.top, system.solves
    rows, columns = [], []
    for shape, table, places in store.groups(top):
        sure = sorted(sure_columns(shape))
        rows.append(np.repeat(places, len(sure)))
        columns.append(places_in(solves, table[:, sure]))
    labels = components(*edges(store.incidence(top, solves)), len(top), "strong")
    unmatched = match(pattern(joined(rows), joined(columns), (len(top), len(top)))) < 0
    suspects = np.flatnonzero(np.isin(labels, labels[unmatched]))
    for _, places in grouped(labels[suspects]):
        block = suspects[places]
        variables = set(store.slots.root[solves[block]].tolist())
        roots = np.intersect1d(store.root[top[block]], base).tolist()
        found = [(root, each) for root in roots for each in _deciding(store, root, variables)]
        keys = {
            key: k
            for k, key in enumerate({key for root, each in found for key in (root, *each.free_symbols)})
        }
        pairs = joined((keys[root], keys[symbol]) for root, each in found for symbol in each.free_symbols)
        group = components(pairs[::2], pairs[1::2], len(keys))
        for _, members in grouped(group[[keys[root] for root, _ in found]]):
            equations, conditions = (tuple(dict.fromkeys(found[k][side] for k in members)) for side in (0, 1))
            if len(conditions) <= _MOST_CONDITIONS:
                yield block, _Choice(equations, conditions)


def _deciding(store: Equations, equation: int, variables: set[int]) -> Iterator[Expr]:
    """The discrete conditions whose branches differ in which of the variables they have."""
    shape, row = store.row(equation)
    own = {k for k, root in enumerate(store.slots.root[row].tolist()) if root in variables}
    for node in nodes(shape):
        if (
            isinstance(node, op.If)
            and not store.slots.continuous(row[list(used_columns(node.args[0]))]).any()
        ):
            then, otherwise = node.args[1:]
            if own & (live_columns(then) | live_columns(otherwise)) - sure_columns(node):
                yield _by_slot(_positive(node.args[0]), row)


def _positive(condition: Expr) -> Expr:
    return _positive(condition.args[0]) if isinstance(condition, op.Not) else condition


def _by_slot(shape: Expr, row: Slots) -> Expr:
    return substituted(shape, {op.placeholder(k): op.placeholder(int(row[k])) for k in used_columns(shape)})


def _chosen(store: Equations, equation: int, choice: _Choice, case: tuple[int, ...]) -> tuple[Expr, Slots]:
    shape, row = store.row(equation)
    truths = dict(zip(choice.conditions, map(op.number, case), strict=True))
    conditions = {_positive(node.args[0]) for node in nodes(shape) if isinstance(node, op.If)}
    known = {each: truths[_by_slot(each, row)] for each in conditions if _by_slot(each, row) in truths}
    return substituted(shape, known), row


def _is_regular(
    store: Equations, system: Differentiated, block: Slots, choice: _Choice, case: tuple[int, ...]
) -> bool:
    rows, slots = [], []
    for place, equation in enumerate(system.top[block].tolist()):
        shape, row = _chosen(store, equation, choice, case)
        slots.append(row[sorted(live_columns(shape))])
        rows.append([place] * len(slots[-1]))
    incidence = pattern(
        joined(rows), places_in(system.solves[block], joined(slots)), (len(block), len(block))
    )
    return bool((match(incidence) >= 0).all())


def _resolved(store: Equations, choice: _Choice, case: tuple[int, ...]) -> Slots:
    resolved = []
    for equation in choice.equations:
        shape, row = _chosen(store, equation, choice, case)
        resolved.append(store.add(shape, row[None], store.origin[equation], Role.CONTINUOUS))
    return joined(resolved)


def _is_solvable(lowered: Lowered, equations: Slots) -> bool:
    try:
        differentiate_constraints(lowered.shared, equations, no_slots(), "the model")
    except IllPosed:
        return False
    return True


def _start_values(lowered: Lowered, system: Differentiated) -> Numbers:
    """A first look at the start: all that follows from the start values without solving a loop."""
    store = lowered.store
    values: Numbers = store.slots.value.copy()
    equations, solves = joined([system.top, system.discrete]), joined([system.solves, system.discrete_solves])
    for step in walk(Scheduler(store).schedule(equations, solves)):
        if isinstance(step, Assign) and step.writes.max() < len(values):
            values[step.writes] = evaluate_shape(step.shape, values[step.reads].T)
    return values


def _promoted(lowered: Lowered, choice: _Choice, regular: list[bool], values: Numbers) -> Lowered:
    store, slots, cases = lowered.store, lowered.store.slots, choice.cases
    origins = store.origin[list(choice.equations[:1])]
    origin = store.origins[origins[0]]
    initial = cases.index(tuple(int(evaluate_shape(each, values) != 0) for each in choice.conditions))
    active = slots.add_one(variability=Variability.DISCRETE, given=True, real=False)
    fired = slots.add_one(variability=Variability.DISCRETE, real=False)
    terms = Terms(Scope(lowered.shared), origins)
    conditions = [
        op.And(
            *(each if truth else op.Not(each) for each, truth in zip(choice.conditions, case, strict=True))
        )
        for case in cases
    ]
    due = []
    for condition in conditions:
        symbols = {op.placeholder(slot): terms.symbol(slot) for slot in used_columns(condition)}
        due.append(
            int(terms.slots_of(substituted(condition, symbols), Role.HELD, real=False, boolean=True)[0])
        )

    pairs = [
        (source, target) for source in range(len(cases)) for target in range(len(cases)) if source != target
    ]
    bodies = [_resolved(store, choice, case) for case in cases]
    spelled = [text(named(store, condition, np.arange(slots.count))) for condition in conditions]
    remedy = _as_modes(store, bodies, spelled, initial, pairs)
    names = tuple(f"`if {condition}`" for condition in spelled)
    equations = []
    for mode, body in enumerate(bodies):
        scope = Scope(lowered.shared)
        firing_equation(
            scope, fired, {k: due[target] for k, (source, target) in enumerate(pairs, 1) if source == mode}
        )
        equations.append(joined([body, *scope.equations]))
    transitions = tuple(
        LoweredTransition(a, b, f"{names[a]} -> {names[b]}", origin, no_slots(), no_slots(), remedy=remedy)
        for a, b in pairs
    )
    relaxed = initial if regular[initial] or not any(regular) else regular.index(True)
    modes = LoweredModes(
        active,
        fired,
        names,
        (origin,) * len(cases),
        tuple(equations),
        transitions,
        initial,
        None,
        relaxed,
        tuple(due),
    )
    base = joined([np.setdiff1d(lowered.base, choice.equations), *terms.scope.equations])
    return replace(lowered, base=base, mode_sets=(*lowered.mode_sets, modes))


def start_checks(lowered: Lowered) -> tuple[Require, ...]:
    """The first branch was judged from the start values. Where the initial values depend on it, make sure."""
    message = (
        "the branches of this `if` equation differ in index, and the start values suggested another branch "
        "than the one that holds at the start; give its condition's variables start values, or write modes"
    )
    return tuple(
        Require(
            np.array([modes.conditions[modes.initial]]),
            np.array([lowered.store.add_origin(modes.origins[0])]),
            message,
        )
        for modes in lowered.mode_sets
        if not modes.declared and (len(lowered.initial) or modes.initial != modes.relaxed)
    )


def _as_modes(
    store: Equations, bodies: list[Slots], conditions: list[str], initial: int, pairs: list[tuple[int, int]]
) -> str:
    lines = []
    for mode, body in enumerate(bodies):
        lines.append(f"{'initial ' * (mode == initial)}mode Branch{mode + 1}")
        lines += (f"  {equation_text(named(store, *store.row(each)))};" for each in body.tolist())
        lines.append("end mode;")
    for source, target in pairs:
        lines.append(f"transition Branch{source + 1} -> Branch{target + 1} when {conditions[target]} then")
        lines += ["  natural;", "end transition;"]
    return "\n".join(f"    {line}" for line in lines)
