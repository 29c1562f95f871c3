"""`check`: whether the start and each transition of a model have exactly one solution."""

from bridge.plugin import Option, Plugin

PLUGIN = Plugin(
    summary="Check the initial conditions, each mode and each transition.",
    function="bridge.plugins.reinit.check:check",
    example="mobridge check clutch.mox --plot modes.png",
    plots=True,
    options=(Option(("--strict",), "strict", "Treat warnings as errors.", bool),),
)
