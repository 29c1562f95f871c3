"""Whether a jump has one solution, and what to tell the modeller if not."""

from dataclasses import dataclass

import numpy as np

from bridge.diagnostics import counted, listed
from bridge.model.formula import Numbers, Slots
from bridge.model.variables import Variability
from bridge.structure.index.configurations import Reduced
from bridge.structure.modes.conservation import conservation_laws
from bridge.structure.modes.natural import Natural, NoNaturalTransition
from bridge.structure.modes.touched import touched_by
from bridge.structure.modes.transitions import Jump
from bridge.structure.system.balance import source_lines
from bridge.structure.system.equations import Equations
from bridge.structure.system.matching import match, overdetermined
from bridge.structure.system.numeric import LARGEST_DENSE, NumericSystem, consistent_values
from bridge.structure.system.records import distinct, joined
from bridge.structure.system.wording import equation_text, named

ERRORS = ("underdetermined", "overdetermined", "singular")

_TRIALS = 3


@dataclass(frozen=True, eq=False)
class Verdict:
    name: str
    complaint: str = ""
    """What follows the transition's name in an error, or in a warning if `name` is no error."""
    notes: tuple[str, ...] = ()
    at_fault: tuple[int, ...] = ()
    """The equations that are too many, or that depend on each other."""
    missing: int = 0

    @property
    def is_error(self) -> bool:
        return self.name in ERRORS


def judge(jump: Jump, before: Reduced, names: tuple[str, str], thorough: bool) -> Verdict:
    """`names` are those of the modes before and after.

    Coincidences are many and seldom met, so they are not judged `thorough`ly: the run tests their rank.
    """
    if jump.keeps_states:
        return Verdict("well-posed")
    store, touched = jump.store, jump.touched
    assert touched is not None
    if jump.is_natural and isinstance(refusal := jump.natural, NoNaturalTransition):
        lines = source_lines(store, np.array([refusal.equation]))
        notes = (f"{refusal.reason}:", lines, "Write the equations of the switch in place of `natural;`.")
        return Verdict("underdetermined", "has no natural form", notes, (refusal.equation,))
    if jump.applied and len(shared := np.intersect1d(touched.slots, jump.applied.jumps)):
        given = f"`natural;` already gives {listed(store.slots.names(shared))}."
        notes = (given, "Keep either `natural;` or these equations:", source_lines(store, jump.body))
        return Verdict("overdetermined", "gives values twice", notes, tuple(jump.body.tolist()))
    missing = touched.degrees_of_freedom - len(jump.body)
    if missing:
        return _miscounted(jump, before, names, missing, suggestion(jump) if thorough else ())
    verdict = _by_rank(jump, before, thorough)
    growth = jump.after.degrees_of_freedom - before.degrees_of_freedom
    assumed = store.slots.names(
        np.setdiff1d(
            np.intersect1d(joined([jump.resumed, jump.released]), jump.after.selection.states), touched.slots
        )
    )
    if assumed and not verdict.complaint and not jump.is_natural and len(jump.body) < growth:
        grows = f"{names[1]} has {counted(growth, 'degree')} of freedom more than {names[0]}."
        remedy = f"If that is meant, write `continuous {', '.join(assumed)};`."
        return Verdict(verdict.name, f"is assumed to keep {listed(assumed)} continuous", (grows, remedy))
    return verdict


def natural_equations(jump: Jump) -> list[str] | None:
    """The natural transition as a body to paste, or None if there is none."""
    natural, store = jump.natural, jump.store
    if not isinstance(natural, Natural):
        return None
    laws = conservation_laws(store, natural)
    if laws is None or any("_bridge." in law for law in laws):
        return ["natural;"]
    is_new = np.isin(jump.after.system.constraints, jump.new)
    tied = touched_by(store, jump.after, is_new, is_new, joined([natural.jumps, jump.resumed, jump.released]))
    kept = np.setdiff1d(tied.slots, natural.jumps)
    if np.isin(kept, jump.after.coordinates).any():
        return ["natural;"]
    kept = np.intersect1d(kept, jump.after.selection.states)
    return laws + [f"continuous {', '.join(names)};" for names in [store.slots.names(kept)] if names]


def suggestion(jump: Jump) -> tuple[str, ...]:
    equations = natural_equations(jump)
    if not equations:
        return ()
    if equations == ["natural;"]:
        return ("`natural;` gives the transition that the equations imply.",)
    lead = "one (`natural;`) is" if len(equations) == 1 else "ones (`natural;`) are"
    return (f"The natural {lead}", *(f"    {each}" for each in equations))


def _miscounted(
    jump: Jump, before: Reduced, names: tuple[str, str], missing: int, natural: tuple[str, ...]
) -> Verdict:
    store, touched = jump.store, jump.touched
    assert touched is not None
    variables = store.slots.names(distinct(store.slots.root[touched.slots]))
    summary = f"{names[1]} has {counted(jump.after.degrees_of_freedom, 'degree')} of freedom"
    if names[0] != names[1]:
        summary += f" and {names[0]} has {before.degrees_of_freedom}"
    ties = distinct(store.root[np.intersect1d(touched.constraints, jump.new)])
    if len(ties):
        verb = "ties" if len(ties) == 1 else "tie"
        outcome = {1: "it", 2: "both"}.get(len(variables), "all")
        quotes = listed((quoted(store, each) for each in ties.tolist()), 3)
        summary += f": {quotes} {verb} {listed(variables)}, so {outcome} may jump"
    elif variables:
        summary += f": the values that the body uses depend on {listed(variables)}"
    if missing > 0:
        advice = f"Add {counted(missing, 'equation')} in {listed(variables).replace(' and ', ' or ')}."
        hint = natural if len(ties) else ("`continuous x;` keeps a variable as it is.",)
        notes = (f"{summary}.", " ".join([advice, *hint[:1]]), *hint[1:])
        return Verdict(
            "underdetermined", f"leaves {counted(missing, 'degree')} of freedom open", notes, missing=missing
        )
    notes = (
        f"{summary}.",
        f"That leaves room for {counted(touched.degrees_of_freedom, 'equation')}, and the body has:",
        source_lines(store, jump.body),
        " ".join([f"Remove {-missing}.", *(hint := natural if len(ties) else ())[:1]]),
        *hint[1:],
    )
    return Verdict(
        "overdetermined", f"has {counted(-missing, 'equation')} too many", notes, tuple(jump.body.tolist())
    )


def quoted(store: Equations, equation: int) -> str:
    position = store.position(equation)
    line = f" (line {position.line})" if position and position.line else ""
    return f"`{equation_text(named(store, *store.row(equation)))}`{line}"


def _by_rank(jump: Jump, before: Reduced, thorough: bool) -> Verdict:
    store = jump.store
    incidence = store.incidence(jump.equations, jump.unknowns)
    matched = match(incidence)
    if (matched < 0).any():
        return _singular(jump, jump.equations[overdetermined(incidence, matched).rows])
    real = store.slots.real[jump.unknowns[matched]]
    if not (thorough and len(jump.body)) or len(jump.equations) > LARGEST_DENSE:
        return Verdict("well-posed")
    equations = jump.equations[real]
    system = NumericSystem(store, equations, jump.unknowns[matched[real]])
    points = trial_points(store, before)
    roots = (
        [] if system.is_linear() else [root for point in points if (root := system.solve(point)) is not None]
    )
    dependent = [system.dependent_at(point, at_root=bool(roots)) for point in roots or points]
    if all(len(rows) for rows in dependent):
        return _singular(jump, equations[dependent[0]])
    for root in roots:
        if (other := system.other_root(root)) is not None:
            return ambiguous(store, system.differing(root, other), root, other)
    return Verdict("well-posed")


def trial_points(store: Equations, reduced: Reduced) -> list[Numbers]:
    """Consistent ones. Discrete variables change in one, as a start value of theirs may switch a term off."""
    slots, random = store.slots, np.random.default_rng(0)
    points = [
        consistent_values(store, reduced.system.constraints, reduced.lower, random) for _ in range(_TRIALS)
    ]
    discrete = slots.variability[slots.owners(np.arange(slots.count))] == Variability.DISCRETE
    old = points[1][discrete]
    points[1][discrete] = np.where(slots.boolean[discrete], 1 - old, old + 1)
    return points


def _singular(jump: Jump, equations: Slots) -> Verdict:
    hint = suggestion(jump) if len(jump.new) else ()
    notes = (
        "The count is right, but these equations repeat or contradict each other:",
        source_lines(jump.store, equations),
        " ".join(["Replace one of the body by an equation that says something new.", *hint[:1]]),
        *hint[1:],
    )
    return Verdict("singular", "is singular", notes, tuple(equations.tolist()))


def ambiguous(store: Equations, differing: Slots, root: Numbers, other: Numbers) -> Verdict:
    slots = store.slots
    shown = differing[slots.is_users(differing)][:3]
    example = ", ".join(f"{slots.name(slot)} = {root[slot]:.6g} or {other[slot]:.6g}" for slot in shown)
    notes = (
        f"Near the start values, for instance: {example}.",
        "The one next to the values before is taken. Linear equations leave no such choice.",
    )
    return Verdict("ambiguous", "has several solutions", notes)
