"""The modes and transitions of one instance."""

from dataclasses import replace

from bridge.diagnostics import listed, warn
from bridge.flatten import terms
from bridge.flatten.builtins.timing import previous
from bridge.flatten.equations import Equations
from bridge.flatten.faults import suggestion
from bridge.flatten.flat import Flat, Item, equated
from bridge.flatten.frames import Check, Frame
from bridge.flatten.instances import Instance, Scope
from bridge.flatten.writer import Writer
from bridge.model.equations import ACTIVE_MODE, Mode, ModeSet, Transition
from bridge.model.variables import Variability
from bridge.syntax import tree


def mode_sets(instance: Instance, writer: Writer) -> list[ModeSet]:
    """One for each element of the instance, if its class has modes."""
    clauses = [(clause, scope) for section, scope in instance.sections() for clause in section.body]
    modes = [(clause, scope) for clause, scope in clauses if isinstance(clause, tree.Mode)]
    transitions = [(clause, scope) for clause, scope in clauses if isinstance(clause, tree.Transition)]
    if not modes and not transitions:
        return []
    _check_names([mode for mode, _ in modes], [transition for transition, _ in transitions])
    count = writer.run.declarations.count(instance)
    return [_mode_set(instance, element, modes, transitions, writer) for element in range(count)]


def _check_names(modes: list[tree.Mode], transitions: list[tree.Transition]) -> None:
    names = [mode.name for mode in modes]
    for place, mode in enumerate(modes):
        if mode.name in names[:place]:
            raise mode.at.error(f"there are two modes called {mode.name}", "Rename one of them.")
    for transition in transitions:
        for name in (transition.source, transition.target):
            if name not in names:
                remedy = suggestion(name, names, f"Add `mode {name} ... end mode;`.")
                raise transition.at.error(f"there is no mode {name}", remedy)
    initial = [mode for mode in modes if mode.initial]
    if not initial:
        raise modes[0].at.error(
            "no mode is initial", "Write `initial mode` for the one that holds at the start."
        )
    if len(initial) > 1:
        raise initial[1].at.error(
            f"{listed(m.name for m in initial)} are each initial", "Only one mode can be."
        )


def _mode_set(
    instance: Instance,
    element: int,
    modes: list[tuple[tree.Mode, Scope]],
    transitions: list[tuple[tree.Transition, Scope]],
    writer: Writer,
) -> ModeSet:
    run, names = writer.run, [mode.name for mode, _ in modes]
    checks: list[list[Check]] = [[] for _ in modes]

    def frame(scope: Scope, mode: str) -> Frame:
        return Frame(run, scope, checks[names.index(mode)], elements=element, guard=terms.TRUE)

    switches = [
        _transition(clause, names, frame(scope, clause.source), writer) for clause, scope in transitions
    ]
    written = []
    for mode, scope in modes:
        inner = frame(scope, mode.name)
        items = Equations(connects=False).section(mode.body, inner)
        written.append(
            Mode(mode.name, writer.section(items, inner.checks), inner.origin(mode.at, mode.description))
        )
    active = instance.members[ACTIVE_MODE]
    assert isinstance(active, Instance)
    return ModeSet(
        active=int(writer.slots(run.declarations.offset(active) + element)[0]),
        modes=tuple(written),
        initial=next(place for place, (mode, _) in enumerate(modes) if mode.initial),
        transitions=tuple(switches),
        origin=replace(written[0].origin, description=""),
    )


def _transition(clause: tree.Transition, names: list[str], frame: Frame, writer: Writer) -> Transition:
    condition = frame.condition(clause.condition)
    after = replace(frame, checks=[], no_events=True)
    items: list[Item] = []
    for part in clause.body:
        if isinstance(part, tree.Continuous):
            items += [flat for name in part.variables for flat in _continuous(name, after, part)]
        else:
            items += Equations("a transition", connects=False).section((part,), after)
    for check in after.checks:
        remedy = "Put it in the mode that the transition enters."
        warn("this assertion is not checked in a transition", check.origin.position, remedy)
    return Transition(
        source=names.index(clause.source),
        target=names.index(clause.target),
        condition=writer.formula(condition.term, 1),
        equations=writer.section(items, []).equations,
        natural=any(isinstance(part, tree.Natural) for part in clause.body),
        origin=frame.origin(clause.at, clause.description),
    )


def _continuous(name: tree.Reference, frame: Frame, clause: tree.Clause) -> list[Flat]:
    data = frame.evaluate(name)
    flats = equated(data, previous(data), frame, clause)
    if data.size and not any(flat.left.level > Variability.PARAMETER for flat in flats):
        raise name.at.error(f"{name} does not vary in time", "`continuous` takes variables.")
    return flats
