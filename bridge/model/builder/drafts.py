"""What has been written so far, with the rows that share a line and a template kept together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from bridge.diagnostics import ModelError
from bridge.model.builder.terms import Template, Term, formula_of
from bridge.model.equations import Assertion, Equation, Level, Loop, Origin, Section, When, WhenBranch


class Kind(NamedTuple):
    """What the rows of one equation or assertion have in common."""

    template: Template
    origin: Origin
    message: str = ""
    level: Level = Level.ERROR
    arrays: tuple[str, ...] = ()


Rows = dict[Kind, list[Term]]


def _no_rows() -> Rows:
    return defaultdict(list)


@dataclass
class Body:
    """The top of the model, its initial equations, a mode, a transition or a branch of a when-clause."""

    place: str
    origin: Origin = field(default_factory=Origin)
    conditions: Sequence[Term] = ()
    equations: Rows = field(default_factory=_no_rows)
    reinits: Rows = field(default_factory=_no_rows)
    assertions: Rows = field(default_factory=_no_rows)
    whens: list[list["Body"]] = field(default_factory=list)
    is_natural: bool = False

    def section(self) -> Section:
        alike = defaultdict(list)
        for branches in self.whens:
            _require_same_targets(branches)
            alike[tuple(branch._outline() for branch in branches)].append(branches)
        whens = (
            When(
                tuple(map(_branch, zip(*clauses, strict=True))),
                len(clauses),
                _origin(clauses[0][0].origin, clauses),
            )
            for clauses in alike.values()
        )
        return Section(_equations(self.equations), tuple(whens), _assertions(self.assertions))

    def targets(self) -> list[int]:
        """The slots that the equations of a branch give."""
        return sorted(term.leaves[0] for rows in self.equations.values() for term in rows)

    def _outline(self) -> object:
        parts = (self.equations, self.reinits, self.assertions)
        counts = tuple(tuple((kind, len(rows)) for kind, rows in part.items()) for part in parts)
        return self.origin, tuple(each.template for each in self.conditions), counts


def _origin(origin: Origin, rows: Sequence[object]) -> Origin:
    return replace(origin, loops=(Loop(len(rows)),)) if len(rows) > 1 else origin


def _equations(rows: Rows) -> tuple[Equation, ...]:
    return tuple(Equation(formula_of(terms), _origin(kind.origin, terms)) for kind, terms in rows.items())


def _assertions(rows: Rows) -> tuple[Assertion, ...]:
    return tuple(
        Assertion(formula_of(terms), kind.message, kind.level, _origin(kind.origin, terms))
        for kind, terms in rows.items()
    )


def _branch(copies: Sequence[Body]) -> WhenBranch:
    """One branch of several clauses with the same outline."""

    def joined(parts: list[Rows]) -> Rows:
        return {kind: [term for part in parts for term in part[kind]] for kind in parts[0]}

    return WhenBranch(
        tuple(map(formula_of, zip(*(copy.conditions for copy in copies), strict=True))),
        _equations(joined([copy.equations for copy in copies])),
        _equations(joined([copy.reinits for copy in copies])),
        _assertions(joined([copy.assertions for copy in copies])),
    )


def _require_same_targets(branches: Sequence[Body]) -> None:
    first = branches[0].targets()
    if len(set(first)) < len(first):
        raise ModelError(
            "this `when` gives a variable two values", branches[0].origin.position, "Remove one of them."
        )
    for branch in branches[1:]:
        if branch.targets() != first:
            raise ModelError(
                "this `elsewhen` gives other variables than its `when`",
                branch.origin.position,
                "Give the same ones in each; equation(x, pre(x)) keeps a value.",
            )
