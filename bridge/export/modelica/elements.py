"""Gives scalars of their own to array elements that rumoca cannot tell from the rest of their array.

It assigns to, and applies `reinit` to, whole variables only; and it takes all of an array for states if one
element is, so that a jump of another element moves them. The array stays, and equals the scalars.
"""

from dataclasses import replace

import numpy as np

from bridge.export.modelica.extension import Extension, targets, with_targets
from bridge.model import operators as op
from bridge.model.equations import WhenBranch
from bridge.model.formula import Formula, Mask, Slots, contains, nodes, substituted
from bridge.model.model import Model
from bridge.model.rewriting import with_formulas
from bridge.model.variables import Variability, Variable


def with_scalar_elements(model: Model, has_jumps: bool) -> Model:
    assigned, is_assigned = _set_in_parts(model, "equations")
    reset, is_state = _set_in_parts(model, "reinits")
    for equation in model.section.equations:
        for node in nodes(equation.formula.shape) if contains(equation.formula.shape, op.Der) else ():
            if isinstance(node, op.Der):
                is_state[equation.formula.with_shape(node).slots()] = True
    if has_jumps:
        reset += (
            each for each in model.variables if is_state[each.span].any() and not is_state[each.span].all()
        )
    if not assigned and not reset:
        return model
    scalars = _Scalars(model)
    for variable in assigned:
        scalars.add_assigned(variable, variable.slots[is_assigned[variable.span]])
    for variable in dict.fromkeys(reset):
        scalars.add_states(variable, variable.slots[is_state[variable.span]])
    model = with_formulas(model, scalars.redirected)
    whens = (
        replace(when, branches=tuple(map(scalars.branch, when.branches))) for when in model.section.whens
    )
    return scalars.extension.extended(replace(model, section=replace(model.section, whens=tuple(whens))))


def _set_in_parts(model: Model, part: str) -> tuple[list[Variable], Mask]:
    """The arrays of which the equations, or the reinits, of a when-clause set a part; and all they set."""
    found: dict[Variable, None] = {}
    is_set = np.zeros(model.slot_count, bool)
    for when in model.section.whens:
        for slots in (targets(each) for branch in when.branches for each in getattr(branch, part)):
            is_set[slots] = True
            for variable in set(map(model.variable_at, slots.tolist())):
                if variable.dimensions and (when.rows > 1 or not np.array_equal(slots, variable.slots)):
                    found[variable] = None
    return sorted(found, key=lambda variable: variable.offset), is_set


class _Scalars:
    def __init__(self, model: Model) -> None:
        self.extension = Extension(model)
        self._scalars, self._rates = np.arange(model.slot_count), np.full(model.slot_count, -1)
        self._is_assigned = np.zeros(model.slot_count, bool)

    def add_assigned(self, variable: Variable, slots: Slots) -> None:
        self._add(slots)
        self._is_assigned[slots] = True
        place = self.extension.model.variables.index(variable)
        # A Real that no when-clause sets must not be declared discrete.
        self.extension.variables[place] = replace(
            self.extension.variables[place], variability=Variability.CONTINUOUS
        )

    def add_states(self, variable: Variable, slots: Slots) -> None:
        """If that is all elements, an array stands for the derivative, so that the loops over it stay."""
        self._add(slots)
        if len(slots) == variable.size:
            extension = self.extension
            self._rates[slots] = extension.add(f"der({variable.name})", variable.dimensions).slots
            for state, rate in zip(self._scalars[slots].tolist(), self._rates[slots].tolist(), strict=True):
                extension.equations.append(
                    extension.equation(op.Der(extension.symbol(state)), extension.symbol(rate))
                )

    def branch(self, old: WhenBranch) -> WhenBranch:
        equations, reinits = (
            tuple(with_targets(each, self._scalars[targets(each)]) for each in part)
            for part in (old.equations, old.reinits)
        )
        return replace(old, equations=equations, reinits=reinits)

    def redirected(self, formula: Formula) -> Formula:
        """`pre` and `der` go to the scalars."""
        columns, changes = list(formula.columns), {}
        for node in nodes(formula.shape) if contains(formula.shape, op.Der, op.Pre) else ():
            if isinstance(node, op.Der | op.Pre):
                old, symbol = formula.columns[op.column_of(node.args[0])], op.placeholder(len(columns))
                if isinstance(node, op.Der) and (self._rates[old] >= 0).all():
                    columns.append(self._rates[old])
                    changes[node] = symbol
                elif isinstance(node, op.Der) or self._is_assigned[old].any():
                    columns.append(self._scalars[old])
                    changes[node] = node.func(symbol)
        return Formula(substituted(formula.shape, changes), tuple(columns), formula.rows)

    def _add(self, slots: Slots) -> None:
        extension = self.extension
        for slot in slots.tolist():
            scalar = extension.add_like(
                slot, f"value of {extension.name(slot)}", fixed=extension.is_fixed(slot)
            )
            self._scalars[slot] = scalar.offset
            extension.equations.append(
                extension.equation(extension.symbol(slot), extension.symbol(scalar.offset))
            )
        extension.set_fixed(slots, False)
