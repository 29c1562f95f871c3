"""Modelica with reducers and modes, to standard Modelica and self-contained FMUs.

The names in `__all__` are the public ones. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from bridge.api import Model, load, sweep
    from bridge.builder import ModelBuilder
    from bridge.cosim.run import cosimulate
    from bridge.cosim.ssp.write import write_ssp
    from bridge.diagnostics import (
        BridgeError,
        BridgeWarning,
        ModelError,
        SimulationError,
        ToolError,
        UsageError,
    )
    from bridge.plugin import Option, Plugin
    from bridge.simulate.result import Result

    Isat: type[Any]
    bound: Callable[..., Any]
    check: Callable[..., Any]
    reduce: Callable[..., Any]

__all__ = [
    "BridgeError",
    "BridgeWarning",
    "Isat",
    "Model",
    "ModelBuilder",
    "ModelError",
    "Option",
    "Plugin",
    "Result",
    "SimulationError",
    "ToolError",
    "UsageError",
    "bound",
    "check",
    "cosimulate",
    "load",
    "reduce",
    "sweep",
    "write_ssp",
]

_HOMES = {
    "api": ("Model", "load", "sweep"),
    "builder": ("ModelBuilder",),
    "cosim.run": ("cosimulate",),
    "cosim.ssp.write": ("write_ssp",),
    "diagnostics": (
        "BridgeError",
        "BridgeWarning",
        "ModelError",
        "SimulationError",
        "ToolError",
        "UsageError",
    ),
    "plugin": ("Option", "Plugin"),
    "plugins.reduce.isat": ("Isat",),
    "simulate.result": ("Result",),
}


def _resolve(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    from bridge.plugin import find_plugin
    from bridge.stack import guarded

    return guarded(find_plugin(name).load())


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, _resolve(name))


def __dir__() -> list[str]:
    return __all__
