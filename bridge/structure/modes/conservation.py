"""A natural transition as equations that the user can paste: its balances, with the impulses eliminated."""

import sympy

from bridge.model.operators import Expr
from bridge.structure.modes.natural import Natural, Quantity
from bridge.structure.system.equations import Equations
from bridge.structure.system.wording import text

_MOST_BALANCES = 60
_MOST_TERMS = 200


def conservation_laws(store: Equations, natural: Natural) -> list[str] | None:
    """None where they are too many or too long to be of use as text."""
    if len(natural.balances) > _MOST_BALANCES:
        return None
    rows = [dict(balance) for balance in natural.balances]
    while choices := [(row, key) for row in rows for key in row if key in natural.impulses]:
        pivot, impulse = min(
            choices, key=lambda choice: (not choice[0][choice[1]].is_Rational, len(choice[0]))
        )
        rows = [_eliminated(row, pivot, impulse) for row in rows if row is not pivot]
        if any(len(slope.args) > _MOST_TERMS for row in rows for slope in row.values()):
            return None
    return [_law(store, row) for row in rows if row]


def _eliminated(
    row: dict[Quantity, Expr], pivot: dict[Quantity, Expr], impulse: Quantity
) -> dict[Quantity, Expr]:
    """Without a division, so that the result holds also where the pivot passes through zero."""
    if impulse not in row:
        return row
    combined = {
        key: pivot[impulse] * row.get(key, 0) - row[impulse] * pivot.get(key, 0) for key in row | pivot
    }
    return {key: slope for key, term in combined.items() if (slope := sympy.expand(term)) != 0}


def _law(store: Equations, row: dict[Quantity, Expr]) -> str:
    names = [store.slots.name(variable) for variable, _ in sorted(row)]
    if len(names) == 1:
        return f"continuous {names[0]};"
    jumps = [sympy.Dummy() for _ in row]
    balance = sympy.factor_terms(sympy.Add(*map(sympy.Mul, row.values(), jumps)))
    common = balance.as_independent(*jumps, as_Add=False)[0]
    factors = [sympy.factor_terms(sympy.expand(row[key] / common)) for key in sorted(row)]
    sign = -1 if factors[0].could_extract_minus_sign() else 1
    after, before = (
        text(
            sympy.Add(
                *(sign * f * sympy.Symbol(form.format(name)) for f, name in zip(factors, names, strict=True))
            )
        )
        for form in ("{}", "pre({})")
    )
    return f"{after} = {before};"
