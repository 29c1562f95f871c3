"""The master algorithm: Gauss-Seidel steps, an exchange at the end of each, and events in step for all."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bridge.cosim.bus import Bus, Transfer
from bridge.cosim.exchange import Exchange
from bridge.cosim.member import Member
from bridge.cosim.ordering import feeding_through, stepping_order
from bridge.cosim.parts import Part
from bridge.cosim.trends import StepControl, Trends
from bridge.diagnostics import SimulationError, listed, warn
from bridge.simulate import interrupts
from bridge.simulate.experiment import Experiment
from bridge.simulate.feed import Feed
from bridge.simulate.fmi.instance import Floats
from bridge.simulate.stepping import EventCounter

_MOST_ROUNDS = 100


@dataclass(frozen=True)
class Policy:
    experiment: Experiment
    step: float
    """The fixed step, or the longest one."""
    is_adaptive: bool
    extrapolate: bool
    is_variable: bool
    """Whether every component can vary its step."""


class Master:
    def __init__(
        self, bus: Bus, feeds: Mapping[Part, Feed], policy: Policy, record: Callable[[float], None]
    ) -> None:
        """The instances of `bus` are in initialisation mode."""
        self.bus, self.policy, self._record = bus, policy, record
        self.time = policy.experiment.start
        self.steps = 0
        self.events = EventCounter(policy.experiment)
        self.trends = Trends(len(bus.links))
        self._resolution = policy.experiment.resolution
        self.members = self._ordered_members(feeds)
        self._instances = [member.instance for member in self.members]
        self._feeds = list(feeds.values())
        running = [number for number, link in enumerate(bus.links) if not link.is_initial]
        self.flow = Exchange(bus, [number for number in running if bus.links[number].is_continuous])
        self.discrete = [number for number in running if not bus.links[number].is_continuous]
        self._discrete = Transfer(bus, self.discrete)
        self._everything = Exchange(bus, running) if self.discrete else self.flow
        self.control = self._step_control() if policy.is_adaptive else None
        self._can_reject = policy.is_adaptive and all(instance.can_save for instance in self._instances)
        self.may_stop_early = any(instance.may_stop_early for instance in self._instances)
        needs_saving = self._can_reject or (
            self.may_stop_early and policy.is_variable and len(self.members) > 1
        )
        self._savers = [instance for instance in self._instances if instance.can_save and needs_saving]
        self._late: set[str] = set()

    def _ordered_members(self, feeds: Mapping[Part, Feed]) -> list[Member]:
        instances = self.bus.instances
        order = stepping_order(list(instances), self.bus.links)
        # One that cannot go back must not pass an event that another has yet to find.
        if any(instance.may_stop_early for instance in instances.values()):
            order.sort(key=lambda part: 0 if instances[part].can_save else 2 - instances[part].may_stop_early)
        direct = feeding_through(self.bus.links)
        return [
            Member(part, self.bus, feeds.get(part), order[:place], direct, self.policy.extrapolate)
            for place, part in enumerate(order)
        ]

    def _step_control(self) -> StepControl:
        orders = np.zeros(len(self.bus.links), np.int_)
        for member in self.members:
            orders[member.inputs] = 2 if member.set_ramps else 1
        names = [str(link.target) for link in self.bus.links]
        return StepControl(self.policy.experiment, self.policy.step, self.bus.nominals, orders, names)

    @property
    def terminated(self) -> bool:
        return any(instance.terminated for instance in self._instances)

    def initialize(self) -> None:
        for feed in self._feeds:
            feed.write()
        initial = Exchange(self.bus, range(len(self.bus.links)), is_initial=True)
        initial.run()
        # More rounds make up for dependencies that an FMU does not declare.
        self._until_steady(initial.changes, "the initialisation")
        for instance in self._instances:
            instance.exit_initialization()
        if not self.terminated and (self.flow.changes() or self._discrete.is_due()):
            self._event()
        self._record(self.time)
        if not self.terminated and self._pass_knots():
            self._event()
            self._record(self.time)

    def _until_steady(self, one_round: Callable[[], list[int]], what: str) -> None:
        for _ in range(_MOST_ROUNDS):
            if not (changed := one_round()):
                return
        names = listed(f"`{self.bus.links[number].target}`" for number in changed)
        raise SimulationError(f"{what} at time {self.time:.9g} does not settle: {names} keep changing")

    def advance(self, point: float) -> None:
        """Take steps up to `point`, recording each event on the way."""
        while self.time < point - self._resolution and not self.terminated:
            interrupts.check()
            start, before = self.time, self.bus.values.copy()
            for instance in self._savers:
                instance.save()
            while not self._attempt(self._target(point), before):
                self._restore(self.members)
                self.time, self.bus.values[:] = start, before
            if self.terminated:
                return
            self.steps += 1
            if self.time > start:
                self.trends.update(before, self.bus.values, self.time - start)
            self._handle_events(has_moved=self.time > start)

    def _target(self, point: float) -> float:
        if not self.policy.is_variable:
            return point
        known = [feed.course.next_knot for feed in self._feeds] + [
            each.next_event for each in self._instances
        ]
        target = min(known) if min(known) < point + self._resolution else point
        target = min(max(target, self.time), self.policy.experiment.stop)
        if self.control:
            target = self.control.target(self.time, target)
        return min([target, *(feed.shorten(target) for feed in self._feeds)])

    def _attempt(self, target: float, before: Floats) -> bool:
        start = self.time
        self.time = self._step_all(target, before)
        if self.terminated:
            return True
        self.flow.run()
        if self.control is None or self.time <= start:
            return True
        step = self.time - start
        return self.control.accepts(
            before, self.trends.slopes, self.bus.values, self.time, step, self._can_reject
        )

    def _step_all(self, target: float, before: Floats) -> float:
        """Bring all members to `target` or to an event before it, and return the time that they reach."""
        ahead, place = before.copy(), 0
        while place < len(self.members):
            member = self.members[place]
            instance, was = member.instance, member.instance.time
            if was >= target - self._resolution:
                member.is_pending |= instance.next_event <= target + self._resolution
                place += 1
                continue
            member.advance(self.time, target, before, ahead, self.trends.slopes)
            if instance.time >= target - self._resolution:
                place += 1
                continue
            beyond = [
                other for other in self.members if other.instance.time > instance.time + self._resolution
            ]
            if self.policy.is_variable and all(other.instance in self._savers for other in beyond):
                self._restore(beyond)
                target, place = instance.time, 0
            elif instance.terminated:
                return self.time
            elif member.is_pending:
                self._handle_alone(member, beyond)
            elif instance.time == was:
                self.events.add(instance)
        return target

    def _restore(self, members: Sequence[Member]) -> None:
        for member in members:
            member.instance.restore()
            member.is_pending = False

    def _handle_alone(self, member: Member, beyond: Sequence[Member]) -> None:
        """Let a member pass an event that the others cannot come back to."""
        instance = member.instance
        self.events.add(instance)
        member.handle_own_event()
        if instance.name not in self._late:
            self._late.add(instance.name)
            stuck = listed(other.instance.name for other in beyond if not other.instance.can_save)
            cause = f"{stuck} cannot save its state" if stuck else "not every component can vary its step"
            warn(
                f"events in {instance.name}, first at time {instance.time:.9g}, "
                "reach the others only at the end of a step",
                None,
                f"The cause is that {cause}. A shorter step lessens the delay.",
            )

    def _pass_knots(self) -> bool:
        """Whether an input table jumps now."""
        jumps = [feed.course.pass_knots(self.time + self._resolution) for feed in self._feeds]
        return any(jumps)

    def _handle_events(self, has_moved: bool) -> None:
        due = [member.instance for member in self.members if member.is_pending or member.accept_inputs()]
        if self._pass_knots() or due or not has_moved:
            self.events.add(due[0] if due else self._instances[0])
            self._record(self.time)
            self._event()
            self._record(self.time)
        elif self.discrete and self._discrete.is_due():
            # The source has changed at some time in the step, so there is no row before the change.
            self._event()

    def _event(self) -> None:
        before = self.bus.values.copy()
        for instance in self._instances:
            instance.enter_event()
        for feed in self._feeds:
            feed.write()
        self._everything.run()
        self._until_steady(self._event_round, "an event")
        for instance in self._instances:
            instance.leave_event()
        jumped = np.abs(self.bus.values - before) > 1e-9 * np.maximum(np.abs(before), self.bus.nominals)
        self.trends.forget(np.flatnonzero(jumped).tolist())
        if self.control and not self._can_reject:
            self.control.restart()

    def _event_round(self) -> list[int]:
        changed = []
        for member in self.members:
            member.instance.settle()
            if member.instance.terminated:
                return []
            # A sampler further on, due at the same instant, must see the new values.
            if member.is_pending:
                member.is_pending = False
                changed += self._everything.changes()
        return changed + self._everything.changes()

    @property
    def is_together(self) -> bool:
        """False if one member has terminated at a time that the others could not come back to."""
        return all(
            math.isclose(each.time, self.time, rel_tol=0, abs_tol=2 * self._resolution)
            for each in self._instances
        )
