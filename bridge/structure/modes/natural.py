"""The transition that the equations imply when impulses may act.

At stage s, index reduction solves derivative c - s of each equation for derivative d - s of each variable,
where c and d are the highest that occur; it leaves out the negative ones. They have a meaning at a switch:
derivative -q of a variable is its impulse of order q, and that of an equation is the equation integrated
q times across the instant. With them each stage is square, and as regular as the mode itself.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy

from bridge.model import operators as op
from bridge.model.differentiate import partial
from bridge.model.formula import Slots, used_columns
from bridge.model.operators import Expr
from bridge.structure.index.configurations import Reduced
from bridge.structure.system.algebra import live_columns
from bridge.structure.system.equations import Equations, Role
from bridge.structure.system.records import joined, places_in
from bridge.structure.system.wording import named

Node = tuple[int, int]
"""A stage, and the place of an equation among the highest derivatives."""

Quantity = tuple[int, int]
"""A variable's slot, and which derivative of it; a negative one is an impulse."""


class NoNaturalTransition(Exception):
    def __init__(self, reason: str, equation: int) -> None:
        super().__init__(reason, equation)
        self.reason, self.equation = reason, equation


@dataclass(frozen=True, eq=False)
class Natural:
    equations: Slots
    jumps: Slots
    """The variables and derivatives that the equations give."""
    impulses: dict[Quantity, int]
    """The slot of each impulse that the equations give as well."""
    struck: Slots
    """Every variable that may carry an impulse, whether or not a state feels it."""
    steady: Slots
    """Variables that must turn out not to jump, because coefficients of impulses depend on them."""
    balances: tuple[dict[Quantity, Expr], ...]
    """The integrated equations: the coefficient of each jump and impulse, in the user's names."""


def natural_system(store: Equations, after: Reduced, unsolved: Slots, new: Slots, watched: Slots) -> Natural:
    """Of the mode's equations, `unsolved` were not solved before the switch, and `new` did not hold.

    The impulses of the `watched` slots are solved for too, where they can be.
    """
    stages = _Stages(store, after)
    seeds = [node for node in stages.nodes_of(unsolved) if node[0] > 0]
    new_nodes = stages.nodes_of(new)
    asked = {(int(store.slots.root[slot]), int(store.slots.order[slot]) - 1) for slot in watched}
    everything = stages.closure([*seeds, *new_nodes], across=True)
    with suppress(NoNaturalTransition):
        return stages.system(everything, everything, asked, steady=False)
    # Positions do not jump where a rope goes taut, though structure alone allows it.
    felt = stages.closure(seeds, across=False)
    speeds = stages.closure([node for node in new_nodes if node[0] <= 1], across=True)
    with suppress(NoNaturalTransition):
        return stages.system(felt, speeds, asked, steady=True)
    with suppress(NoNaturalTransition):
        return stages.system(everything, everything, set(), steady=False)
    return stages.system(felt, speeds, set(), steady=True)


class _Stages:
    def __init__(self, store: Equations, after: Reduced) -> None:
        self.store, self.slots = store, store.slots
        top, solves = after.system.top, after.system.solves
        self.roots, self.taken = store.root[top], store.order[top]
        self.variables, self.highest = self.slots.root[solves], self.slots.order[solves]
        self._row = cache(store.row)
        self._readers = cache(lambda quantity: set(self._find_readers(quantity)))
        rows, read = store.entries(self.roots)
        by_variable = np.argsort(self.slots.root[read], kind="stable")
        self._reader_rows, self._read_variables = rows[by_variable], self.slots.root[read][by_variable]

    def nodes_of(self, equations: Slots) -> list[Node]:
        places = places_in(self.roots, self.store.root[equations])
        stages = self.taken[places] - self.store.order[equations]
        return list(zip(stages[places >= 0].tolist(), places[places >= 0].tolist(), strict=True))

    def quantity(self, node: Node) -> Quantity:
        return int(self.variables[node[1]]), int(self.highest[node[1]]) - node[0]

    def closure(self, seeds: Iterable[Node], across: bool) -> dict[Node, set[Node]]:
        """The nodes that feel the seeds, each with those it feels. `across` also follows to lower stages."""
        found: dict[Node, set[Node]] = {seed: set() for seed in seeds}
        waiting = list(found)
        while waiting:
            node = waiting.pop()
            for reader in self._readers(self.quantity(node)):
                if across or reader[0] == node[0]:
                    if reader not in found:
                        found[reader] = set()
                        waiting.append(reader)
                    found[reader].add(node)
        return found

    def system(
        self, felt: dict[Node, set[Node]], moving: Iterable[Node], asked: set[Quantity], steady: bool
    ) -> Natural:
        """The nodes of `felt` that give a jump or what is `asked`. No coefficient may read a `moving` one."""
        needed = {node for node in felt if node[0] > 0 and self.quantity(node)[1] >= 0}
        needed |= {node for node in felt if self.quantity(node) in asked and node[0] > 0}
        waiting = list(needed)
        while waiting:
            more = felt[waiting.pop()] - needed
            needed |= more
            waiting += more
        changing = set(map(self.quantity, moving))
        nodes = sorted(needed)
        unknowns = {node: self.quantity(node) for node in nodes}
        balances = {
            node: self._balance(node, {unknowns[source] for source in felt[node] | {node}}, changing)
            for node in nodes
            if node[0] > self.taken[node[1]]
        }
        impulses = {each: self.slots.add_one() for each in unknowns.values() if each[1] < 0}
        equations = [
            self._integrated(node, balances[node], impulses) if node in balances else self._version(node)
            for node in nodes
        ]
        return Natural(
            joined(equations),
            joined(self._slot(each) for each in unknowns.values() if each[1] >= 0),
            impulses,
            np.array(sorted({variable for variable, order in changing if order < 0}), np.int64),
            joined(each[0] for node, each in unknowns.items() if steady and node[0] > 1 and each[1] == 0),
            tuple(self._named(node, balance) for node, balance in balances.items()),
        )

    def _find_readers(self, quantity: Quantity) -> Iterator[Node]:
        variable, order = quantity
        first, last = np.searchsorted(self._read_variables, [variable, variable + 1])
        for place in set(self._reader_rows[first:last].tolist()):
            taken = int(self.taken[place])
            for _, (other, derivative) in self._terms(place):
                if other == variable and derivative > order:
                    yield taken + derivative - order, place
            for stage in range(taken + 1) if order >= 0 else ():
                if self._slot(quantity) in self._row(self._version((stage, place)))[1]:
                    yield stage, place

    def _terms(self, place: int) -> Iterator[tuple[int, Quantity]]:
        shape, row = self._row(self.roots[place])
        return ((k, self._quantity_in(row[k])) for k in sorted(live_columns(shape)))

    def _quantity_in(self, slot: int) -> Quantity:
        return int(self.slots.root[slot]), int(self.slots.order[slot])

    def _slot(self, quantity: Quantity) -> int:
        slot, order = quantity
        for _ in range(order):
            slot = int(self.slots.derivative[slot])
        return slot

    def _version(self, node: Node) -> int:
        equation = int(self.roots[node[1]])
        for _ in range(self.taken[node[1]] - node[0]):
            equation = int(self.store.derivative[equation])
        return equation

    def _balance(self, node: Node, unknowns: set[Quantity], changing: set[Quantity]) -> dict[Quantity, Expr]:
        """The coefficient of each jump and impulse in an equation that is integrated across the switch."""
        equation, times = int(self.roots[node[1]]), node[0] - int(self.taken[node[1]])
        shape, row = self.store.row(equation)
        balance: dict[Quantity, Expr] = defaultdict(int)
        for k, (variable, order) in self._terms(node[1]):
            if (variable, order - times) in unknowns:
                slope = partial(shape, k)
                for slot in row[list(used_columns(slope))].tolist():
                    other, derivative = self._quantity_in(slot)
                    if {(other, derivative), (other, derivative - 1)} & changing:
                        raise NoNaturalTransition(self._reason(row[k], slot), equation)
                balance[variable, order - times] += slope
        return balance

    def _reason(self, struck: int, factor: int) -> str:
        name = self.slots.name
        if struck == factor:
            return f"`{name(struck)}` carries an impulse, and enters this equation nonlinearly"
        return f"`{name(struck)}` carries an impulse, and its factor `{name(factor)}` here jumps"

    def _integrated(self, node: Node, balance: dict[Quantity, Expr], impulses: dict[Quantity, int]) -> Slots:
        root = self.roots[node[1]]
        row = self.store.row(root)[1].tolist()

        def column(slot: int) -> Expr:
            row.append(slot)
            return op.placeholder(len(row) - 1)

        def amount(quantity: Quantity) -> Expr:
            if quantity in impulses:
                return column(impulses[quantity])
            slot = self._slot(quantity)
            return column(slot) - column(self.slots.pres(np.array([slot]))[0])

        residual = sympy.Add(*(slope * amount(quantity) for quantity, slope in balance.items()))
        return self.store.add(residual, np.array([row]), self.store.origin[root], Role.CONTINUOUS)

    def _named(self, node: Node, balance: dict[Quantity, Expr]) -> dict[Quantity, Expr]:
        row = self.store.row(self.roots[node[1]])[1]
        return {quantity: named(self.store, slope, row) for quantity, slope in balance.items()}
