"""The whole structure of a model, with a verdict on its start and on each way that it can switch."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from bridge.diagnostics import ModelError, warn
from bridge.model import operators as op
from bridge.model.equations import Origin
from bridge.model.formula import Slots, contains
from bridge.model.model import Model
from bridge.structure.index.configurations import Configurations
from bridge.structure.lowering.aliases import without_aliases
from bridge.structure.lowering.lowered import Fired, Lowered, lower
from bridge.structure.lowering.mistakes import refuse_assigned_states, warn_of_mistakes
from bridge.structure.lowering.prescribed import without_prescribed
from bridge.structure.lowering.rates import warn_of_dropped_rates, without_declared_rates
from bridge.structure.lowering.zeros import without_vanishing_derivatives
from bridge.structure.modes.branches import start_checks, with_branch_modes
from bridge.structure.modes.clusters import Cluster, Layout, lay_out, merge_groups
from bridge.structure.modes.commutation import Commutation
from bridge.structure.modes.transitions import Jump, Jumps, Switch, switches
from bridge.structure.modes.verdicts import Verdict, judge
from bridge.structure.reinits import with_reinit_guards
from bridge.structure.sorting.initial import InitialSystem, initial_system, mark_found_at_start
from bridge.structure.system.balance import IllPosed
from bridge.structure.system.records import distinct, joined
from bridge.structure.tied_reinits import has_tied_reinits, reinit_verdicts


@dataclass(frozen=True, eq=False)
class Outcome:
    switch: Switch
    name: str
    origin: Origin
    verdict: Verdict
    jump: Jump | None
    """None where the modes that the switch leads to have no solution together."""
    forced: Fired = ()
    """The transitions that then fire as well, which makes it another switch."""

    @property
    def is_refused(self) -> bool:
        """A fault of one transition is the model's; one of a coincidence stops a run that meets it."""
        return self.verdict.is_error and self.jump is not None and len(self.switch.fired) == 1

    def fault(self) -> ModelError:
        return ModelError(f"{self.name} {self.verdict.complaint}", self.origin.position, *self.verdict.notes)


@dataclass(frozen=True, eq=False)
class Analysis:
    configurations: Configurations
    layout: Layout
    outcomes: tuple[tuple[Outcome, ...], ...]
    """For each cluster of the layout."""
    initial: InitialSystem | None
    initial_fault: IllPosed | None

    def faults(self) -> Iterator[ModelError]:
        yield from self.mode_faults()
        if self.initial_fault:
            yield self.initial_fault
        yield from (each.fault() for cluster in self.outcomes for each in cluster if each.is_refused)

    def mode_faults(self) -> Iterator[IllPosed]:
        """Of the modes that have no solution, whatever the other instances do."""
        configurations = self.configurations
        for cluster in self.layout.clusters:
            for k in cluster.sets:
                modes = configurations.lowered.mode_sets[k]
                for mode in range(len(modes.names)) if modes.declared else ():
                    members = [each for each in cluster.configurations if each[k] == mode]
                    if not any(each in configurations.reduced for each in members):
                        yield configurations.faults[members[0]]

    def require_well_posed(self) -> None:
        """Raise the first fault; warn of what is doubtful."""
        for fault in self.faults():
            raise fault
        require_verdicts(each for cluster in self.outcomes for each in cluster)
        warn_of_mistakes(self.configurations.store.slots)
        if has_tied_reinits(self.configurations):
            with warnings.catch_warnings(action="ignore"):
                plain = analyse(self.configurations.store.model, aliases=False)
            for origin, verdict in reinit_verdicts(plain.configurations):
                if verdict.is_error:
                    raise ModelError(verdict.complaint, origin.position, *verdict.notes)
                # A library's component rightly moves what is connected to it; only `check` tells of that.
                if not origin.instance:
                    warn(verdict.complaint, origin.position, *verdict.notes)


def require_verdicts(outcomes: Iterable[Outcome]) -> None:
    """Raise the first fault of a single transition; warn once of each that is doubtful."""
    warned = set()
    for outcome in outcomes:
        if outcome.is_refused:
            raise outcome.fault()
        verdict, fired = outcome.verdict, outcome.switch.fired
        if verdict.complaint and not verdict.is_error and len(fired) == 1 and fired not in warned:
            warned.add(fired)
            warn(f"{outcome.name} {verdict.complaint}", outcome.origin.position, *verdict.notes)


def analyse(model: Model, aliases: bool = True) -> Analysis:
    """Raises `IllPosed` if the model has no solution in its initial modes; other faults are in the result.

    Without `aliases` each variable keeps its own equations, which is slower but easier to read.
    """
    try:
        analysis = _analyse(model, aliases, prescribed=True)
        if not any(analysis.mode_faults()):
            return analysis
    except IllPosed:
        pass
    # A fault in the equations is told from them as the user wrote them.
    try:
        return _analyse(model, aliases=False, prescribed=False)
    except IllPosed:
        if (plain := without_declared_rates(model)) is None:
            refuse_assigned_states(model)
            raise
    analysis = analyse(plain, aliases)
    warn_of_dropped_rates(model)
    return analysis


def has_branch_modes(model: Model) -> bool:
    """Whether the branches of an `if` equation differ in index. Quicker than `analyse`."""
    if not any(contains(each.formula.shape, op.If) for each in model.section.equations):
        return False
    return not all(modes.declared for modes in _prepared(model, aliases=True).mode_sets)


def _prepared(model: Model, aliases: bool) -> Lowered:
    lowered = with_reinit_guards(lower(model))
    mark_found_at_start(lowered)
    return with_branch_modes(without_vanishing_derivatives(without_aliases(lowered) if aliases else lowered))


def _analyse(model: Model, aliases: bool, prescribed: bool) -> Analysis:
    lowered = _prepared(model, aliases)
    if prescribed and len(lowered.mode_sets) > 1:
        lowered = without_prescribed(lowered)
    analysis = _analyse_lowered(lowered)
    relaxed = tuple(
        each if each.declared else replace(each, initial=each.relaxed) for each in lowered.mode_sets
    )
    if (
        analysis.initial_fault
        and not len(lowered.initial)
        and any(each.initial != each.relaxed and not each.declared for each in lowered.mode_sets)
    ):
        # Start values that are too many for the first branch are put to it by a switch at the start time.
        return _analyse_lowered(replace(lowered, mode_sets=relaxed))
    return analysis


def _analyse_lowered(lowered: Lowered) -> Analysis:
    lowered = replace(lowered, initial_checks=lowered.initial_checks + start_checks(lowered))
    for modes in lowered.mode_sets:
        lowered.store.slots.value[modes.active] = modes.initial + 1
    configurations = Configurations(lowered)
    start = configurations.reduce(lowered.initial_configuration)
    if start is None:
        raise configurations.faults[lowered.initial_configuration]
    groups: list[tuple[int, ...]] = [(k,) for k in range(len(lowered.mode_sets))]
    while True:
        layout = lay_out(configurations, groups)
        jumps = [_jumps(configurations, cluster) for cluster in layout.clusters]
        footprints = [_footprint(configurations, *pair) for pair in zip(layout.clusters, jumps, strict=True)]
        groups = merge_groups([cluster.sets for cluster in layout.clusters], [footprints])
        if len(groups) == len(layout.clusters):
            break
    outcomes = tuple(
        tuple(_outcomes(configurations, *pair)) for pair in zip(layout.clusters, jumps, strict=True)
    )
    try:
        return Analysis(configurations, layout, outcomes, initial_system(lowered, start), None)
    except IllPosed as fault:
        return Analysis(configurations, layout, outcomes, None, fault)


def _jumps(configurations: Configurations, cluster: Cluster) -> dict[Switch, Jump | None]:
    jumps = Jumps(configurations, cluster)
    return {
        each: jumps.of(each) if each.after in configurations.reduced else None
        for each in switches(configurations, cluster)
    }


def _footprint(configurations: Configurations, cluster: Cluster, jumps: dict[Switch, Jump | None]) -> Slots:
    """The slots that the cluster's modes and transitions give. No other cluster may give them."""
    return distinct(joined([cluster.written, *(jump.unknowns for jump in set(jumps.values()) if jump)]))


def _outcomes(
    configurations: Configurations, cluster: Cluster, jumps: dict[Switch, Jump | None]
) -> Iterator[Outcome]:
    lowered = configurations.lowered
    commutation = Commutation(configurations, cluster)
    verdicts: dict[object, Verdict] = {}
    for switch, jump in jumps.items():
        fired = [lowered.mode_sets[k].transitions[t] for k, t in switch.fired]
        name = "transition " + " together with ".join(each.name for each in fired)
        if resting := tuple(k for k in cluster.sets if k not in dict(switch.fired)):
            name += f" (while {lowered.describe(switch.before, resting)})"
        names = lowered.describe(switch.before, cluster.sets), lowered.describe(switch.after, cluster.sets)
        key = (jump, switch.before if jump and not jump.is_natural else None, len(fired) == 1)
        forced: Fired = ()
        if jump is None:
            forced = commutation.forced(switch.before, switch.after, switch.fired)
            notes = configurations.faults[switch.after].notes
            stopped = Verdict("singular", f"leads to {names[1]}, which has no solution", notes)
            verdicts[key] = Verdict("well-posed") if forced else stopped
        elif key not in verdicts:
            verdicts[key] = judge(jump, configurations.reduced[switch.before], names, len(fired) == 1)
        yield Outcome(switch, name, fired[0].origin, verdicts[key], jump, forced)
