"""What `check` returns, as an object, as text and as JSON."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from bridge.diagnostics import Position, counted, listed, render
from bridge.files import PathLike

_MOST_LINES = 12


@dataclass(frozen=True)
class Finding:
    is_error: bool
    message: str
    position: Position | None = None
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return render("error" if self.is_error else "warning", self.message, self.position, self.notes)


@dataclass(frozen=True)
class Constraint:
    equation: str
    hidden: bool


@dataclass(frozen=True)
class ModeReport:
    name: str
    index: int | None
    """None, like `dof`, for a mode that has no solution."""
    dof: int | None
    method: str = "structure"
    """"pencil" where the mode is linear and time-invariant, and the answer exact."""
    constraints: tuple[Constraint, ...] = ()
    more_constraints: int = 0
    initial: bool = False


@dataclass(frozen=True)
class SwitchReport:
    """A transition; or the start, which has no `source`."""

    source: str | None
    target: str
    verdict: str
    message: str = ""
    dof_before: int | None = None
    dof_after: int | None = None
    given: tuple[str, ...] = ()
    continuous: tuple[str, ...] = ()
    """The states that keep their value; at the start, those that take their start value unasked."""
    jumps: tuple[str, ...] = ()
    impulses: tuple[str, ...] = ()
    missing: int = 0
    at_fault: tuple[str, ...] = ()
    natural: tuple[str, ...] | None = None

    def to_json(self) -> dict[str, Any]:
        fields = asdict(self)
        return {"from": fields.pop("source"), "to": fields.pop("target"), **_with_lists(fields)}


@dataclass(frozen=True)
class Check:
    model: str
    modes: tuple[ModeReport, ...]
    initial: SwitchReport | None
    transitions: tuple[SwitchReport, ...]
    findings: tuple[Finding, ...]
    strict: bool = False

    @property
    def errors(self) -> list[str]:
        return [str(finding) for finding in self.findings if finding.is_error]

    @property
    def warnings(self) -> list[str]:
        return [str(finding) for finding in self.findings if not finding.is_error]

    @property
    def ok(self) -> bool:
        return not self.errors and not (self.strict and self.warnings)

    def to_json(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "modes": [_with_lists(asdict(mode)) for mode in self.modes],
            "initial": self.initial and self.initial.to_json(),
            "transitions": [transition.to_json() for transition in self.transitions],
            "errors": self.errors,
            "warnings": self.warnings,
        }

    def plot(self, path: PathLike) -> None:
        """Draw the modes, and the transitions in the colours of their verdicts."""
        from bridge.plugins.reinit.graph import draw_graph

        draw_graph(self, path)

    def __str__(self) -> str:
        switches = [*filter(None, [self.initial]), *self.transitions]
        paragraphs = [*map(_mode_lines, self.modes), *map(_switch_lines, switches)]
        tally = f"{counted(len(self.errors), 'error')}, {counted(len(self.warnings), 'warning')}"
        summary = f"{self.model}: {'ok' if self.ok else 'not ok'} ({tally})"
        return "\n\n".join([*map("\n".join, paragraphs), *map(str, self.findings), summary])


def _with_lists(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: list(value) if isinstance(value, tuple) else value for key, value in fields.items()}


def _mode_lines(mode: ModeReport) -> Iterator[str]:
    if mode.dof is None:
        yield f"mode {mode.name}: has no solution"
        return
    method = (
        "exact, from the matrix pencil" if mode.method == "pencil" else "from structure and numerical ranks"
    )
    yield f"mode {mode.name}: index {mode.index}, {counted(mode.dof, 'degree')} of freedom ({method})"
    # The hidden ones are what the user cannot read off the model.
    room = _MOST_LINES - min(sum(each.hidden for each in mode.constraints), _MOST_LINES // 2)
    shown = [each for each in mode.constraints if not each.hidden][:room]
    shown += [each for each in mode.constraints if each.hidden][: _MOST_LINES - len(shown)]
    yield from (f"    {each.equation}{'    (hidden)' * each.hidden}" for each in shown)
    if more := len(mode.constraints) + mode.more_constraints - len(shown):
        yield f"    and {more} more"


def _switch_lines(switch: SwitchReport) -> Iterator[str]:
    if switch.source is None:
        yield f"initial conditions: {switch.verdict}"
        yield f"  degrees of freedom: {switch.dof_after}"
    else:
        yield f"transition {switch.source} -> {switch.target}: {switch.verdict}"
        if switch.dof_after is not None:
            yield f"  degrees of freedom: {switch.dof_before} before, {switch.dof_after} after"
    kept = "kept continuous" if switch.source else "not fixed, so taken from the start value"
    for label, names in ((kept, switch.continuous), ("jump", switch.jumps), ("impulse in", switch.impulses)):
        if names:
            yield f"  {label}: {listed(names)}"
    if switch.missing:
        yield f"  missing: {counted(switch.missing, 'equation')}"
    for label, lines in (("given", switch.given), ("at fault", switch.at_fault), ("natural", switch.natural)):
        if lines:
            yield f"  {label}:"
            yield from (f"    {line}" for line in lines[:_MOST_LINES])
            yield from [f"    and {len(lines) - _MOST_LINES} more"] * (len(lines) > _MOST_LINES)
