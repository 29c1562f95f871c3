"""Says which equations are too many, and which variables lack one."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import sparse

from bridge.diagnostics import ModelError, Position, counted, listed
from bridge.model.formula import Slots
from bridge.structure.system.equations import Equations, Role
from bridge.structure.system.matching import Part, overdetermined, underdetermined

_MOST_LINES = 12


class IllPosed(ModelError):
    """Equations that do not determine their unknowns. `verdict` says in which way."""

    verdict = "singular"
    undetermined: Slots = np.empty(0, np.int64)
    """The variables that too few equations are left for."""


def imbalance(
    store: Equations,
    equations: Slots,
    unknowns: Slots,
    incidence: sparse.csr_array,
    matched: Slots,
    subject: str,
) -> IllPosed:
    excess, lack = overdetermined(incidence, matched), underdetermined(incidence, matched)
    too_many = int(np.count_nonzero(matched < 0))
    too_few = len(unknowns) - int(np.count_nonzero(matched >= 0))
    faults, notes = [], []
    if too_many:
        faults.append(f"{counted(too_many, 'equation')} too many")
        notes += _excess_notes(store, equations, unknowns, excess, too_many)
    if too_few:
        faults.append(f"{counted(too_few, 'equation')} too few")
        notes += _lack_notes(store, equations, unknowns, lack, too_few)
    if too_many and too_few and not store.slots.continuous(unknowns[lack.columns]).all():
        notes.append(
            "A discrete variable changes at events only: give it by a `when`, or by plain relations."
        )
    where = " in one part and ".join(faults) + (" in another" if len(faults) > 1 else "")
    if too_many:
        position = max(_positions(store, equations[excess.rows]), key=lambda each: each.line, default=None)
    else:
        position = _declaration(store, unknowns[lack.columns])
    error = IllPosed(f"{subject} has {where}", position or store.model.position, *notes)
    error.verdict = "singular" if len(faults) > 1 else "overdetermined" if too_many else "underdetermined"
    error.undetermined = store.slots.root[unknowns[lack.columns]]
    return error


def source_lines(store: Equations, equations: Slots) -> str:
    """The user's lines that the equations come from."""
    lines = Counter(replace(position, column=0) for position in _positions(store, equations))
    ordered = sorted(lines, key=lambda each: (each.file, each.line))
    shown = [
        f"  {each.file}:{each.line}: {each.text.strip()}"
        + (f"  ({lines[each]} equations)" if lines[each] > 1 else "")
        for each in ordered[:_MOST_LINES]
    ]
    return "\n".join(shown + [f"  and {len(ordered) - len(shown)} more lines"] * (len(ordered) > len(shown)))


def _excess_notes(store: Equations, equations: Slots, unknowns: Slots, part: Part, count: int) -> list[str]:
    names = store.slots.names(unknowns[part.columns])
    what = f"determine only {listed(names)}" if names else "have no unknown left to determine"
    remedy = f"Remove {count} of them."
    if np.count_nonzero(store.role[equations[part.rows]] == Role.WHEN) > 1:
        remedy += " Join when-clauses that set one variable with `elsewhen`."
    return [f"These equations {what}:", source_lines(store, equations[part.rows]), remedy]


def _lack_notes(store: Equations, equations: Slots, unknowns: Slots, part: Part, count: int) -> list[str]:
    slots = unknowns[part.columns]
    slots = slots[store.slots.is_users(slots)]
    names = [f"{store.slots.name(slot)}{_line_of(store, slot)}" for slot in slots[: _MOST_LINES + 1]]
    subject = listed(names + [""] * (len(slots) - len(names)), _MOST_LINES)
    if not part.rows.any():
        return [
            f"No equation determines {subject}.",
            f"Add {counted(count, 'equation')}, or an `input` or `parameter` prefix.",
        ]
    return [
        f"{subject} have only these equations:",
        source_lines(store, equations[part.rows]),
        f"Add {counted(count, 'equation')} in these variables.",
    ]


def _positions(store: Equations, equations: Slots) -> list[Position]:
    origins = (store.origins[origin] for origin in store.origin[equations].tolist() if origin)
    return [origin.position for origin in origins if origin.position]


def _declaration(store: Equations, slots: Slots) -> Position | None:
    owners = store.slots.root[slots]
    own = owners[owners < store.model.slot_count]
    return store.model.variable_at(own[0]).position if len(own) else None


def _line_of(store: Equations, slot: int) -> str:
    position = _declaration(store, np.array([slot]))
    return f" (line {position.line})" if position and position.line else ""
