"""The parts of the Modelica library `Bridge` that a written model takes along."""

import re
from collections.abc import Iterable

from bridge.export.modelica.code import indented
from bridge.resources import MODELICA_LIB

_FOLDER = MODELICA_LIB / "Bridge"


def embedded_library(name: str, parts: Iterable[str]) -> list[str]:
    """A package with these functions and those that they name."""
    order = (_FOLDER / "package.order").read_text(encoding="utf-8").split()
    found: dict[str, list[str]] = {}
    waiting = list(parts)
    while waiting:
        if (part := waiting.pop()) not in found:
            _within, *found[part] = (_FOLDER / f"{part}.mo").read_text(encoding="utf-8").splitlines()
            code = re.sub(r'"[^"]*"|//.*', "", "\n".join(found[part]))
            waiting += set(re.findall(r"\w+", code)).intersection(order)
    if not found:
        return []
    lines = [line for part in order if part in found for line in ["", *found[part]]]
    return [
        f'package {name} "The parts of the library Bridge that this model uses"',
        *indented(lines[1:]),
        f"end {name};",
    ]
