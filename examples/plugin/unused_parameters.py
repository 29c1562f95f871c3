"""A mobridge plugin: `mobridge unused SOURCE` lists the parameters that no equation reads."""

from dataclasses import dataclass

import bridge

PLUGIN = bridge.Plugin(
    summary="List the parameters that no equation reads.",
    function="unused_parameters:unused",
    example="mobridge unused clutch.mox --mode Locked",
    options=(bridge.Option(("--mode",), "modes", "Look at this mode. Repeatable.", repeatable=True),),
)


@dataclass
class Unused:
    names: list[str]

    @property
    def ok(self) -> bool:
        return not self.names

    def to_json(self) -> dict[str, object]:
        return {"ok": self.ok, "unused": self.names}

    def __str__(self) -> str:
        return "\n".join(self.names) or "Every parameter is used."


def unused(model: bridge.Model, modes: tuple[str, ...] = ()) -> Unused:
    read = {symbol.name.split("[")[0] for each in model.equations(modes) for symbol in each.free_symbols}
    parameters = [each.name for each in model.info().variables if each.variability == "parameter"]
    return Unused([name for name in parameters if name not in read])
