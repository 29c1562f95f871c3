"""The syntax tree. Nodes are never changed after parsing, and compare by identity."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.syntax.source import Place


@dataclass(eq=False, slots=True)
class Expression:
    at: Place


@dataclass(eq=False, slots=True)
class Literal(Expression):
    value: bool | int | float | str
    digits: str = ""
    """The text of a Real that a double may not hold."""


class Part(NamedTuple):
    name: str
    subscripts: tuple[Expression, ...] = ()


@dataclass(eq=False, slots=True)
class Reference(Expression):
    """`a[1].b`, or `.a.b` if it is global."""

    parts: tuple[Part, ...]
    is_global: bool = False

    def __str__(self) -> str:
        return ".".join(part.name for part in self.parts)


class Iterator(NamedTuple):
    name: str
    values: Expression | None
    at: Place


@dataclass(eq=False, slots=True)
class Call(Expression):
    """`f(a, b = c)`, or with iterators the reduction `f(a for i in r)`."""

    function: Reference
    arguments: tuple[Expression, ...]
    named: dict[str, Expression] = field(default_factory=dict)
    iterators: tuple[Iterator, ...] = ()


@dataclass(eq=False, slots=True)
class PartialApplication(Expression):
    """`function f(a = 1)`."""

    call: Call


@dataclass(eq=False, slots=True)
class Unary(Expression):
    operator: str
    operand: Expression


class Link(NamedTuple):
    operator: str
    operand: Expression
    at: Place


@dataclass(eq=False, slots=True)
class Chain(Expression):
    """Binary operations from left to right. It is flat, so that a long sum is not a deep tree."""

    first: Expression
    links: tuple[Link, ...]


@dataclass(eq=False, slots=True)
class IfExpression(Expression):
    branches: tuple[tuple[Expression, Expression], ...]
    otherwise: Expression


@dataclass(eq=False, slots=True)
class Range(Expression):
    start: Expression
    step: Expression | None
    stop: Expression


@dataclass(eq=False, slots=True)
class Array(Expression):
    items: tuple[Expression, ...]


@dataclass(eq=False, slots=True)
class Comprehension(Expression):
    item: Expression
    iterators: tuple[Iterator, ...]


@dataclass(eq=False, slots=True)
class Matrix(Expression):
    rows: tuple[tuple[Expression, ...], ...]


@dataclass(eq=False, slots=True)
class Outputs(Expression):
    """`(a, , b)`."""

    items: tuple[Expression | None, ...]


@dataclass(eq=False, slots=True)
class Subscripted(Expression):
    """`(expression)[1]`."""

    array: Expression
    subscripts: tuple[Expression, ...]


@dataclass(eq=False, slots=True)
class End(Expression):
    """`end` as a subscript."""


@dataclass(eq=False, slots=True)
class Colon(Expression):
    """`:` as a subscript or a size."""


@dataclass(eq=False, slots=True)
class NoValue(Expression):
    """`= break`, which removes an inherited value."""


@dataclass(eq=False, slots=True)
class Clause:
    """An equation or a statement."""

    at: Place
    description: str = field(default="", kw_only=True)


Body = tuple[Clause, ...]


@dataclass(eq=False, slots=True)
class Equality(Clause):
    left: Expression
    right: Expression


@dataclass(eq=False, slots=True)
class Assignment(Clause):
    target: Expression
    value: Expression


@dataclass(eq=False, slots=True)
class Invocation(Clause):
    call: Call


@dataclass(eq=False, slots=True)
class Connect(Clause):
    left: Reference
    right: Reference


@dataclass(eq=False, slots=True)
class If(Clause):
    branches: tuple[tuple[Expression, Body], ...]
    otherwise: Body


@dataclass(eq=False, slots=True)
class When(Clause):
    branches: tuple[tuple[Expression, Body], ...]


@dataclass(eq=False, slots=True)
class For(Clause):
    iterators: tuple[Iterator, ...]
    body: Body


@dataclass(eq=False, slots=True)
class While(Clause):
    condition: Expression
    body: Body


@dataclass(eq=False, slots=True)
class Jump(Clause):
    """`break` or `return`."""

    keyword: str


@dataclass(eq=False, slots=True)
class Mode(Clause):
    name: str
    initial: bool
    body: Body


@dataclass(eq=False, slots=True)
class Transition(Clause):
    source: str
    target: str
    condition: Expression
    body: Body


@dataclass(eq=False, slots=True)
class Continuous(Clause):
    variables: tuple[Reference, ...]


@dataclass(eq=False, slots=True)
class Natural(Clause):
    pass


@dataclass(eq=False, slots=True)
class Section:
    at: Place
    is_algorithm: bool
    initial: bool
    body: Body


class Annotation(NamedTuple):
    """The brackets of an annotation, unparsed; see `parser.annotation_entries`."""

    at: Place
    text: str


@dataclass(eq=False, slots=True)
class Modification:
    arguments: tuple[Argument, ...] = ()
    value: Expression | None = None


@dataclass(eq=False, slots=True)
class Argument:
    """One entry of a modification: `each final a.b(c = 1) = 2`, or a redeclaration."""

    at: Place
    path: tuple[str, ...]
    each: bool
    final: bool
    modification: Modification | None = None
    element: Component | Class | None = None
    description: str = ""


class Prefixes(NamedTuple):
    connection: str = ""
    """flow or stream."""
    variability: str = ""
    """discrete, parameter or constant."""
    causality: str = ""
    """input or output."""


@dataclass(eq=False, slots=True)
class Constraint:
    type_name: Reference
    modification: Modification | None


@dataclass(eq=False, slots=True, kw_only=True)
class Element:
    at: Place
    name: str
    flags: frozenset[str] = frozenset()
    """Of protected, redeclare, final, inner, outer, replaceable; for classes also partial, encapsulated,
    expandable, impure and operator."""
    constraint: Constraint | None = None
    description: str = ""
    annotation: Annotation | None = None


@dataclass(eq=False, slots=True, kw_only=True)
class Component(Element):
    type_name: Reference
    prefixes: Prefixes
    sizes: tuple[Expression, ...]
    modification: Modification | None
    condition: Expression | None


@dataclass(eq=False, slots=True)
class Extends:
    type_name: Reference
    modification: Modification | None
    protected: bool = False
    removed: tuple[str | Connect, ...] = ()
    """What `break` deselects."""


@dataclass(eq=False, slots=True)
class Import:
    at: Place
    path: tuple[str, ...]
    alias: str | None
    """None imports every name of the package."""


@dataclass(eq=False, slots=True)
class External:
    at: Place
    language: str
    result: Reference | None
    call: Call | None


@dataclass(eq=False, slots=True, kw_only=True)
class Class(Element):
    kind: str
    """class, model, record, block, connector, type, package, function or operator."""
    elements: list[Component | Class | Extends] = field(default_factory=list)
    imports: list[Import] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    external: External | None = None
    is_short: bool = False
    """`model A = input B[2](x = 1)`: its one element is the base, with `causality` and `sizes` here."""
    causality: str = ""
    sizes: tuple[Expression, ...] = ()
    extends_inherited: Modification | None = None
    """Set for `model extends A(...)`."""
    literals: tuple[str, ...] | None = None
    """Set for an enumeration."""
    differentiated_by: tuple[str, ...] = ()
    """The inputs in `function A = der(B, x)`."""


@dataclass(eq=False, slots=True)
class File:
    within: tuple[str, ...]
    classes: tuple[Class, ...]
