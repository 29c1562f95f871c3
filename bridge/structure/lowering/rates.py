"""A value with a declared rate cannot be solved for. Where a model needs that, the rate is given up."""

from bridge.diagnostics import warn
from bridge.model import operators as op
from bridge.model.equations import Equation
from bridge.model.formula import Formula, contains, nodes, substituted
from bridge.model.model import Model
from bridge.model.rewriting import with_formulas


def without_declared_rates(model: Model) -> Model | None:
    """None if the model has none."""
    return with_formulas(model, _plain) if _rated_equations(model) else None


def warn_of_dropped_rates(model: Model) -> None:
    warn(
        "the equations determine the input of a function with a `noDerivative` annotation, so such "
        "functions are differentiated as written",
        _rated_equations(model)[0].origin.position,
        "The result is the same if the derivatives that they are given are those of the values.",
    )


def _rated_equations(model: Model) -> list[Equation]:
    sections = model.running_sections
    return [each for part in sections for each in part.equations if contains(each.formula.shape, op.Rated)]


def _plain(formula: Formula) -> Formula:
    rated = [node for node in nodes(formula.shape) if isinstance(node, op.Rated)]
    if not rated:
        return formula
    return _plain(formula.with_shape(substituted(formula.shape, {node: node.args[0] for node in rated})))
