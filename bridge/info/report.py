"""What `info` tells about a model. The names of the fields are the keys of its JSON form."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from bridge.files import PathLike

if TYPE_CHECKING:
    from bridge.info.plot import Incidence


@dataclass(frozen=True)
class VariableInfo:
    name: str
    dimensions: tuple[int, ...]
    type: str
    variability: str
    """One of constant, parameter, discrete and continuous."""
    causality: str
    """One of input, output and local."""
    value: Any
    """Of a parameter or constant; else the start value, if there is one. An array's is a nested list."""
    unit: str
    description: str


@dataclass(frozen=True)
class BlockInfo:
    """`count` algebraic loops of one pattern."""

    count: int
    size: int
    linear: bool
    iterated: int
    """The unknowns that are left for Newton's method after tearing."""
    unknowns: tuple[str, ...]
    """Those of the first loop."""


@dataclass(frozen=True)
class ModeInfo:
    name: str
    initial: bool
    index: int | None
    """With every other set of modes in its initial mode; None if these equations have no solution."""
    dof: int | None


@dataclass(frozen=True)
class FmuInfo:
    version: int
    tool: str
    interfaces: tuple[str, ...]
    platforms: tuple[str, ...]
    sources: bool


@dataclass(frozen=True, repr=False)
class Info:
    """States, index, degrees of freedom and blocks are those of the initial modes."""

    name: str
    description: str
    experiment: dict[str, float]
    variables: tuple[VariableInfo, ...]
    states: tuple[str, ...]
    """More than `dof` where the choice among them is made during the run."""
    dof: int
    _incidence: Callable[[], "Incidence"] = field(compare=False)
    index: int | None = None
    """None for an FMU without its equations; likewise `explicit` and `blocks`."""
    explicit: int | None = None
    """The number of unknowns that need no iteration and no linear system."""
    blocks: tuple[BlockInfo, ...] | None = None
    modes: tuple[ModeInfo, ...] = ()
    transitions: tuple[dict[str, str], ...] = ()
    fmu: FmuInfo | None = None

    def __repr__(self) -> str:
        from bridge.info.text import as_text

        return as_text(self)

    def to_json(self) -> dict[str, Any]:
        return {each.name: _plain(getattr(self, each.name)) for each in fields(self) if each.compare}

    def plot(self, path: PathLike) -> None:
        """Draw the incidence matrix in block order to a `.png`, `.svg` or `.pdf` file."""
        from bridge.info.plot import draw

        draw(self._incidence(), path)


def _plain(value: object) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, VariableInfo | BlockInfo | ModeInfo | FmuInfo):
        return {name: _plain(item) for name, item in vars(value).items()}
    return value
