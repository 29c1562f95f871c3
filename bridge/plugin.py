"""What a plugin declares, and how plugins are found."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Protocol

from bridge.diagnostics import ToolError

ENTRY_POINT_GROUP = "bridge.plugins"


class Report(Protocol):
    """What a plugin's function returns. `str()` of it is the text that the command prints."""

    @property
    def ok(self) -> bool:
        """False makes the command exit with status 1."""

    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Option:
    """A flag of a plugin's command. An option that is not given is not passed on."""

    flags: tuple[str, ...]
    keyword: str
    """The argument of the plugin's function that receives the value."""
    help: str
    type: Callable[[str], object] = str
    """`bool` makes a flag without a value."""
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    repeatable: bool = False
    required: bool = False


@dataclass(frozen=True)
class Plugin:
    """A command that works on one model.

    The command line adds SOURCE, `--model`, `-L`, `--set` and `--json`, loads the model, and calls
    `function(model, **options)`.
    """

    summary: str
    function: str
    """'package.module:name'. It is imported only when it runs, which keeps `--help` quick."""
    example: str
    options: tuple[Option, ...] = ()
    plots: bool = False
    """The report has `plot(path)`, and the command gets `--plot`."""

    def load(self) -> Callable[..., Report]:
        function: Callable[..., Report] = pkgutil.resolve_name(self.function)
        return function


def plugin_names() -> list[str]:
    return sorted(metadata.entry_points(group=ENTRY_POINT_GROUP).names)


def find_plugin(name: str) -> Plugin:
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            plugin = entry.load()
        except Exception as error:
            raise ToolError(f"the plugin `{name}` ({entry.value}) does not load: {error}") from error
        if not isinstance(plugin, Plugin):
            raise ToolError(f"the plugin `{name}` ({entry.value}) is not a bridge.Plugin")
        return plugin
    raise ToolError(f"no plugin `{name}` is installed", None, "Install the package that provides it.")
