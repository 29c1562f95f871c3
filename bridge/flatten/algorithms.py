"""An algorithm section of a model becomes one equation for each variable that it assigns to.

Several when-statements may assign to one variable. Its equation stands in a `when` on all their
conditions, and tells by their edges which of the statements are due.
"""

from collections.abc import Sequence
from dataclasses import replace

from bridge.flatten import calls, references, terms, values
from bridge.flatten.builtins.timing import previous
from bridge.flatten.equations import when_conditions
from bridge.flatten.faults import Mistake
from bridge.flatten.flat import Flat, FlatBranch, FlatWhen, Item
from bridge.flatten.frames import Frame
from bridge.flatten.instances import Instance
from bridge.flatten.limits import unsupported
from bridge.flatten.modifiers import declared
from bridge.flatten.shapes import plain_slots
from bridge.flatten.statements import Executor, count_step, updated
from bridge.flatten.storage import Storage
from bridge.flatten.values import BOOLEAN, STRING, Data, Record, Value, elementwise
from bridge.model import operators as op
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.source import Place


def flatten_algorithm(section: tree.Section, frame: Frame) -> list[Item]:
    """For a frame of one row."""
    # What a variable holds before its assignment is only known once all assignments have been seen.
    rehearsal = _Algorithm(section, replace(frame, checks=[]), None)
    rehearsal.run()
    algorithm = _Algorithm(section, frame, rehearsal)
    algorithm.run()
    by_statements: dict[tuple[int, ...], list[Flat]] = {}
    for slot, (target, at) in rehearsal.targets.items():
        value = values.as_value(algorithm.storage.state[slot])
        flat = Flat(target.term, value.term, 1, frame.origin(at), target.kind)
        places = () if slot in algorithm.set_outside else algorithm.set_by.get(slot, ())
        by_statements.setdefault(tuple(places), []).append(flat)
    items = algorithm.items + by_statements.pop((), [])
    for statements, flats in by_statements.items():
        conditions = [condition for place in statements for condition in algorithm.whens[place]]
        items.append(FlatWhen([FlatBranch(conditions, flats, [])], 1, flats[0].origin))
    return items


class _Algorithm(Executor):
    def __init__(self, section: tree.Section, frame: Frame, rehearsal: "_Algorithm | None") -> None:
        super().__init__(Storage(None, frame), calls.outputs)
        self.section = section
        self.rehearsal = rehearsal
        self.targets: dict[int, tuple[Value, Place]] = {}
        self.whens: list[list[terms.Term]] = []
        """The conditions of each when-statement, in the order in which they were met."""
        self.set_by: dict[int, dict[int, None]] = {}
        """For each slot that when-statements assign to, their places in `whens`."""
        self.set_outside: set[int] = set()
        self.items: list[Item] = []
        self._in_when = False

    def run(self) -> None:
        frame = self.storage.frame
        frame.run.steps = 0
        if self.rehearsal:
            for slot, (target, _) in self.rehearsal.targets.items():
                self.storage.state[slot] = self._before(slot, target, slot in self.rehearsal.set_by)
        self.block(self.section.body, frame)

    def _before(self, slot: int, target: Value, is_set_at_events: bool) -> Data:
        if not self.section.initial and (is_set_at_events or target.term.level == Variability.DISCRETE):
            return previous(target)
        run = self.storage.frame.run
        variable = run.variable_at(slot)
        start = run.declarations.attribute(variable, "start", target.kind) or values.default_term(target.kind)
        return target.with_term(terms.take(start, slot - run.declarations.offset(variable)))

    def store(self, target: tree.Reference, data: Data, frame: Frame) -> None:
        variables = references.read(target, frame, as_target=True)
        if (
            isinstance(variables, Value)
            and variables.term.head is not terms.SLOT
            and target.parts[-1].subscripts
        ):
            # The run chooses the element, so each of them gets a conditional value.
            whole = replace(target, parts=(*target.parts[:-1], tree.Part(target.parts[-1].name)))
            variables = references.read(whole, frame, as_target=True)
            data = updated(frame.evaluate(whole), target.parts[-1:], data, replace(frame, checks=[]))
        self._store(variables, data, target.at)

    def _store(self, target: Data, data: Data, at: Place) -> None:
        values.same_shape([target.shape, data.shape])
        if isinstance(target, Record):
            for field, value in values.paired_fields([target, data]).values():
                self._store(field, value, at)
            return
        if target.kind is STRING:
            raise unsupported("an assignment to a String of the model")
        if target.size and target.term.level <= Variability.PARAMETER and not self.section.initial:
            raise Mistake(
                "a parameter or constant cannot be assigned to", None, "Give it a value where it is declared."
            )
        data = values.converted(data, target.kind, "the value")
        for place, slot in enumerate(plain_slots(target.term, target.count).tolist()):
            count_step(self.storage.frame)
            if slot < 0:
                raise Mistake("only a variable can be assigned to", None, "Name one, with fixed subscripts.")
            self.targets.setdefault(slot, (values.gather(target, place), at))
            self.storage.state[slot] = values.gather(data, place)
            if self._in_when:
                self.set_by.setdefault(slot, {})[len(self.whens) - 1] = None
            else:
                self.set_outside.add(slot)

    def when(self, statement: tree.When, frame: Frame) -> None:
        if frame.guard is not None or self.section.initial:
            raise Mistake(
                "`when` cannot stand here", None, "Move it out of `if`, `when` and the initial section."
            )
        branches = [(self._remembered(expression, frame), body) for expression, body in statement.branches]
        bodies = [FlatBranch([now.term for now, _ in pairs], [], []) for pairs, _ in branches]
        self.whens.append([condition for body in bodies for condition in body.conditions])
        self._in_when = True
        self._when_branch(branches, bodies, replace(frame, no_events=True))
        self._in_when = False
        if any(body.checks for body in bodies):
            self.items.append(FlatWhen(bodies, 1, frame.origin(statement.at)))

    def _remembered(self, expression: tree.Expression, frame: Frame) -> list[tuple[Value, Value]]:
        """Each condition, and whether it has just become true. A variable of its own tells the latter."""
        pairs = []
        running = Value(BOOLEAN, (), terms.apply(op.Not, terms.apply(op.Initial)))
        for condition in when_conditions(expression, frame):
            if condition.term.head in (op.Initial, op.Sample, op.Terminal) or not self.rehearsal:
                rehearsed = condition if self.rehearsal else running
                pairs.append((condition, rehearsed))
                continue
            memory = _internal_boolean(frame, expression.at)
            self.items.append(Flat(memory.term, condition.term, 1, frame.origin(expression.at), BOOLEAN))
            was_false = elementwise(op.Not, BOOLEAN, values.as_value(previous(memory)))
            pairs.append((memory, elementwise(op.And, BOOLEAN, memory, was_false, running)))
        return pairs

    def _when_branch(
        self,
        branches: Sequence[tuple[list[tuple[Value, Value]], tree.Body]],
        bodies: Sequence[FlatBranch],
        frame: Frame,
    ) -> None:
        if branches:
            pairs, body = branches[0]
            fires = elementwise(op.Or, BOOLEAN, values.scalar(BOOLEAN, False), *(edge for _, edge in pairs))
            self.branch(
                frame,
                fires,
                lambda inner: self.block(body, replace(inner, checks=bodies[0].checks, guard=terms.TRUE)),
                lambda inner: self._when_branch(branches[1:], bodies[1:], inner),
            )


def _internal_boolean(frame: Frame, at: Place) -> Value:
    run = frame.run
    name = f"'when {len(run.internal) + 1}'"
    component = tree.Component(
        at=at,
        name=name,
        type_name=tree.Reference(at, (tree.Part("Boolean"),)),
        prefixes=tree.Prefixes(),
        sizes=(),
        modification=None,
        condition=None,
    )
    *_, root = frame.scope.instance.ancestors()
    run.internal.append(Instance(name, root, None, declared(component, frame.scope), 1))
    return Value(BOOLEAN, (), run.declarations.term(run.internal[-1], 0))
