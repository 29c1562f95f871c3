"""Makes a function again of an inlined one that uses its values so often that its text would multiply."""

from dataclasses import replace
from functools import cache, lru_cache

from bridge.export.modelica.expressions import EVENTFUL
from bridge.model import operators as op
from bridge.model.formula import Formula, contains, nodes, rebuilt
from bridge.model.model import Model
from bridge.model.operators import Expr
from bridge.model.rewriting import with_formulas
from bridge.model.routines import Form, Routine

_LONG = 500
_REPEATS = 4
_OF_THE_MODEL = (op.Der, op.Pre, op.Initial, op.Terminal, op.Sample, op.Delay, op.Homotopy, op.Reduction)
_VALUES = ("binding", "start", "nominal", "minimum", "maximum")


@lru_cache(maxsize=1 << 16)
def length(shape: Expr) -> int:
    """The number of nodes as text, where a shared part counts each time."""
    return 1 + sum(map(length, shape.args))


def with_short_formulas(model: Model) -> Model:
    def change(formula: Formula) -> Formula:
        return formula.with_shape(_shortened(formula.shape))

    variables = []
    for variable in model.variables:
        formulas = {name: value for name in _VALUES if isinstance(value := getattr(variable, name), tuple)}
        changed: dict[str, Expr] = {name: tuple(map(change, value)) for name, value in formulas.items()}
        variables.append(replace(variable, **changed) if changed else variable)
    return with_formulas(replace(model, variables=tuple(variables)), change)


@lru_cache(maxsize=1 << 12)
def _shortened(node: Expr) -> Expr:
    if length(node) < _LONG or length(node) < _REPEATS * sum(1 for _ in nodes(node)):
        return node
    if isinstance(node, (op.Equate, *EVENTFUL, *_OF_THE_MODEL)):
        return rebuilt(node, list(map(_shortened, node.args)))
    arguments: dict[Expr, Expr] = {}

    @cache
    def body(part: Expr, raises_events: bool) -> Expr:
        if (
            part.is_Symbol
            or isinstance(part, _OF_THE_MODEL)
            or (raises_events and isinstance(part, EVENTFUL))
        ):
            own = part if raises_events or not contains(part, *EVENTFUL) else op.NoEvent(part)
            return arguments.setdefault(own, op.placeholder(len(arguments)))
        inner = raises_events and not isinstance(part, op.NoEvent)
        return rebuilt(part, [body(arg, inner) for arg in part.args])

    output = body(node, True)
    return op.Call(
        Routine("expression", Form.FUNCTION, len(arguments), [output]), 0, *map(_shortened, arguments)
    )
