"""`derivative` annotations."""

from collections.abc import Callable

from bridge.flatten import terms, values
from bridge.flatten.compiled.capture import varies_in_time
from bridge.flatten.faults import fault
from bridge.flatten.instances import Class
from bridge.flatten.lookup import find_class
from bridge.flatten.values import REAL, Data, Value
from bridge.model import operators as op
from bridge.model.variables import Variability
from bridge.syntax import tree
from bridge.syntax.parser import annotation_entries

Execute = Callable[[Class, list[Data]], list[Data]]


def given_derivative(function: Class, order: int = 1) -> tuple[Class, set[str]] | None:
    """The function, and the inputs whose derivatives it does without. One with conditions is passed over."""
    for scope in function.contents.scopes:
        for entry in annotation_entries(scope.definition.annotation, "derivative"):
            options = [
                (each.path[0], each.modification and each.modification.value) for each in entry.arguments
            ]
            orders = [getattr(value, "value", 0) for name, value in options if name == "order"] or [1]
            is_plain = all(name in ("order", "noDerivative") for name, _ in options)
            if isinstance(entry.value, tree.Reference) and is_plain and orders == [order]:
                return find_class(entry.value, scope), {
                    str(v) for name, v in options if name == "noDerivative"
                }
    return None


def with_declared_rates(
    function: Class, inputs: dict[str, Data], results: list[Data], execute: Execute
) -> list[Data]:
    """Where `noDerivative` covers all that varies but time, the inputs themselves hold the derivatives.

    That is how a model takes a position, a speed and an acceleration from three signals.
    """
    found = given_derivative(function)
    if not found or not found[1] or any(scope.definition.external for scope in function.contents.scopes):
        return results
    if not varies_in_time(inputs.values()):
        return results
    others = [data for name, data in inputs.items() if name not in found[1]]
    if not all(isinstance(data, Value) for data in others + results):
        return results
    reals = [data for data in others if isinstance(data, Value) and data.kind is REAL]
    if any(data.term.level == Variability.CONTINUOUS and data.term is not terms.THE_TIME for data in reals):
        return results
    seeds = [data.with_term(terms.constant(data.term is terms.THE_TIME)) for data in reals]
    return _rated(function, 1, [*inputs.values()], seeds, results, execute)


def _rated(
    function: Class, order: int, inputs: list[Data], seeds: list[Value], results: list[Data], execute: Execute
) -> list[Data]:
    found = given_derivative(function, order)
    if not found:
        return results
    derivative, inputs = found[0], [*inputs, *seeds]
    still = [seed.with_term(terms.ZERO) for seed in seeds]
    rates = _rated(derivative, order + 1, inputs, still, execute(derivative, inputs), execute)
    reals = [data for data in results if isinstance(data, Value) and data.kind is REAL]
    if [rate.shape for rate in rates] != [data.shape for data in reals]:
        raise fault(
            f"{derivative.name} does not fit {function.name}", "Give it an output for each Real output."
        )
    rated = {
        data: values.elementwise(op.Rated, REAL, data, values.as_value(rate))
        for data, rate in zip(reals, rates, strict=True)
    }
    return [rated.get(data, data) if isinstance(data, Value) else data for data in results]
