"""Gives a scalar of its own to each array element that a when-clause sets alone.

rumoca can assign to, and `reinit`, whole variables only. The array stays, and equals these scalars.
"""

from dataclasses import replace

import numpy as np

from bridge.export.modelica.extension import Extension, targets, with_model_formulas, with_targets
from bridge.model import operators as op
from bridge.model.equations import Equation, WhenBranch
from bridge.model.formula import Formula, Slots, contains, nodes, substituted
from bridge.model.model import Model
from bridge.model.variables import Variability, Variable


def with_scalar_targets(model: Model) -> Model:
    assigned, reset = _set_in_parts(model, "equations"), _set_in_parts(model, "reinits")
    if not assigned and not reset:
        return model
    extension = Extension(model)
    scalars, rates = np.arange(model.slot_count), np.full(model.slot_count, -1)
    for variable in [*assigned, *reset]:
        slots = _targets_in(model, variable)
        for slot in slots.tolist():
            scalar = extension.add_like(
                slot, f"value of {model.slot_name(slot)}", fixed=extension.is_fixed(slot)
            )
            scalars[slot] = scalar.offset
            extension.equations.append(extension.equation(*map(extension.symbol, (slot, scalar.offset))))
        extension.set_fixed(slots, False)
    for variable in assigned:
        extension.variables[model.variables.index(variable)] = replace(
            extension.variable_at(variable.offset), variability=Variability.CONTINUOUS
        )
    for variable in reset:
        _add_rates(extension, variable, scalars, rates)
    moved = np.arange(model.slot_count)
    for variable in assigned:
        moved[variable.span] = scalars[variable.span]
    model = with_model_formulas(model, lambda formula: _redirected(formula, moved, rates, extension))

    def branch(old: WhenBranch) -> WhenBranch:
        equations, reinits = (
            tuple(with_targets(each, scalars[targets(each)]) for each in part)
            for part in (old.equations, old.reinits)
        )
        return replace(old, equations=equations, reinits=reinits)

    whens = tuple(replace(when, branches=tuple(map(branch, when.branches))) for when in model.section.whens)
    return extension.extended(replace(model, section=replace(model.section, whens=whens)))


def _settings(model: Model, part: str) -> list[tuple[Equation, int]]:
    """The equations or the reinits of all when-clauses, each with its number of clauses."""
    whens = model.section.whens
    return [(each, when.rows) for when in whens for branch in when.branches for each in getattr(branch, part)]


def _set_in_parts(model: Model, part: str) -> list[Variable]:
    found: dict[Variable, None] = {}
    for equation, clauses in _settings(model, part):
        slots = targets(equation)
        for variable in map(model.variable_at, slots.tolist()):
            if (
                variable.dimensions
                and variable not in found
                and (clauses > 1 or not np.array_equal(slots, variable.slots))
            ):
                found[variable] = None
    return list(found)


def _targets_in(model: Model, variable: Variable) -> Slots:
    every = [targets(each) for part in ("equations", "reinits") for each, _ in _settings(model, part)]
    return np.intersect1d(np.concatenate(every), variable.slots)


def _add_rates(extension: Extension, variable: Variable, scalars: Slots, rates: Slots) -> None:
    """An array that stands for the derivative, so that the loops over it stay."""
    rate = extension.add(f"der({variable.name})", variable.dimensions)
    rates[variable.span] = rate.slots
    for slot in variable.slots.tolist():
        state, speed = map(extension.symbol, (scalars[slot], rates[slot]))
        extension.equations.append(extension.equation(op.Der(state), speed))


def _redirected(formula: Formula, moved: Slots, rates: Slots, extension: Extension) -> Formula:
    """`pre` reads the scalars that when-clauses set, and `der` the arrays of derivatives."""
    if not contains(formula.shape, op.Der, op.Pre):
        return formula
    columns, changes = list(formula.columns), {}
    for node in nodes(formula.shape):
        if isinstance(node, op.Der | op.Pre):
            old, symbol = formula.columns[op.column_of(node.args[0])], op.placeholder(len(columns))
            if isinstance(node, op.Pre) and (moved[old] != old).any():
                columns.append(moved[old])
                changes[node] = op.Pre(symbol)
            elif isinstance(node, op.Der) and (rates[old] >= 0).all():
                columns.append(rates[old])
                changes[node] = symbol
    return Formula(substituted(formula.shape, changes), tuple(columns), formula.rows)
