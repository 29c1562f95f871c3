"""The body of a routine is executed once, on terms that stand for its arguments."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from bridge.flatten import terms
from bridge.flatten.faults import fault
from bridge.flatten.frames import Check, Frame
from bridge.flatten.limits import MAX_ROUTINE_NUMBERS, USE_OPENMODELICA, unsupported
from bridge.flatten.reductions import OF_ARGUMENTS
from bridge.flatten.terms import Applying, Term
from bridge.flatten.values import BOOLEAN, REAL, STRING, Data, Kind, Record, Value
from bridge.model import operators as op
from bridge.model.routines import Routine
from bridge.model.variables import Variability

_LOCAL = "local"
_OF_THE_MODEL = (op.Der, op.Pre, op.Initial, op.Terminal, op.Sample, op.Delay, op.Homotopy)
_HALF = terms.constant(0.5)


def local() -> Term:
    """An argument. It is known by its identity."""
    return Term(_LOCAL, level=Variability.CONTINUOUS)


def parts(data: Data) -> Iterator[Value]:
    if isinstance(data, Record):
        yield from (value for field in data.fields.values() for value in parts(field))
    else:
        yield data


def varies_in_time(items: Iterable[Data]) -> bool:
    return any(value.term.level > Variability.PARAMETER for data in items for value in parts(data))


def elements(data: Data) -> list[tuple[Kind, Term]]:
    """Each number in a value of one row."""
    numeric = [value for value in parts(data) if value.kind is not STRING]
    if (count := sum(value.size for value in numeric)) > MAX_ROUTINE_NUMBERS:
        raise too_many(count)
    return [(value.kind, terms.take(value.term, k)) for value in numeric for k in range(value.size)]


def too_many(count: int) -> Exception:
    return fault(
        f"a loop or recursion that cannot be written out works on {count:,} numbers, "
        f"and the limit is {MAX_ROUTINE_NUMBERS}",
        "Let it work on one element at a time.",
        USE_OPENMODELICA,
    )


def refilled(data: Data, new: Callable[[Kind], Term]) -> Data:
    """The same type and size, with a new term for each of `elements`."""
    if isinstance(data, Record):
        return Record(
            data.name, data.shape, {name: refilled(part, new) for name, part in data.fields.items()}
        )
    if data.kind is STRING:
        return data
    return data.with_term(terms.concatenate([new(data.kind) for _ in range(data.size)], [1] * data.size))


def abstracted(data: Data) -> Data:
    return refilled(data, lambda _: local())


def typed_output(output: Term, kind: Kind) -> Term:
    """Only a Real has a derivative."""
    if kind is REAL:
        return output
    whole = terms.apply(op.Greater, output, _HALF) if kind is BOOLEAN else terms.apply(op.Floor, output)
    return terms.apply(op.NoEvent, whole)


def output_of(routine: Routine, number: int, arguments: Sequence[Term], kind: Kind = REAL) -> Term:
    return typed_output(terms.apply(Applying(op.Call, routine, op.number(number)), *arguments), kind)


def holds(check: Check) -> Term:
    """In all its rows."""
    return terms.apply(op.And, terms.TRUE, *(terms.take(check.condition, k) for k in range(check.count)))


def pass_on(check: Check, condition: Term, frame: Frame) -> None:
    """An assertion inside a routine becomes one on an output of the routine."""
    guarded = condition if frame.guard is None else terms.apply(op.If, frame.guard, condition, terms.TRUE)
    if not guarded.equals(1):
        frame.checks.append(check._replace(condition=guarded, count=frame.rows))


class Capture:
    """Turns terms into the shapes of a routine. What else they read becomes a further argument."""

    def __init__(self, arguments: Sequence[Term], own_calls: Sequence[Applying] = ()) -> None:
        self.arguments = list(arguments)
        self._own_calls = own_calls
        self._done: dict[Term, op.Expr] = {term: op.placeholder(k) for k, term in enumerate(arguments)}
        self._slots: dict[int, Term] = {}

    def shape(self, term: Term) -> op.Expr:
        if term.head is terms.SLOT:
            term = self._slots.setdefault(term.data, term)
        if term not in self._done:
            self._done[term] = self._converted(term)
        return self._done[term]

    def _converted(self, term: Term) -> op.Expr:
        head = term.head
        if head is terms.CONSTANT:
            return op.number(term.data)
        if head in (_LOCAL, terms.SLOT, terms.TIME, *_OF_THE_MODEL):
            if term.args and any(terms.leaves(term, _LOCAL)):
                raise unsupported(f"{head.__name__.lower()} of a value of a loop that cannot be written out")
            self.arguments.append(term)
            return op.placeholder(len(self.arguments) - 1)
        if head is op.NoEvent or head is op.Rated:
            return self.shape(term.args[0])
        if head in OF_ARGUMENTS:
            items = (
                terms.map_leaves(term.args[0], partial(_along, k), "has_arrays") for k in range(term.data)
            )
            return OF_ARGUMENTS[head](*map(self.shape, items))
        if (
            isinstance(head, Applying)
            and head.first[0] == 0
            and not any(head is own for own in self._own_calls)
        ):
            raise unsupported("a recursion through a loop, or through another recursion, of open length")
        return head(*map(self.shape, term.args))


def _along(place: int, leaf: Term) -> Term:
    return terms.leaf(leaf.head, leaf.data[:, min(place, leaf.data.shape[1] - 1)], leaf.level)
