"""From a system's components to FMUs with their settings."""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bridge.api import load
from bridge.cosim.system import Binding, Component, System, split_name
from bridge.cosim.transforms import UnitMismatch, compose, unit_of
from bridge.diagnostics import BridgeError, ModelError, Position, UsageError, listed, warn
from bridge.simulate.fmi.description import FLOAT_TYPES, Description, Variable
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.names import Names
from bridge.simulate.settings import Settings, is_settable, resolve_settings


@dataclass(eq=False)
class Part:
    name: str
    fmu: UnpackedFmu
    settings: Settings
    interface: str | None
    """The one that is asked for, if any."""

    @property
    def description(self) -> Description:
        return self.settings.description

    @cached_property
    def variables(self) -> list[Variable]:
        """Under their names in the system."""
        return [
            variable._replace(name=f"{self.name}.{variable.name}") for variable in self.description.variables
        ]


def apply_overrides(system: System, values: Mapping[str, object] | None) -> None:
    """Give the components the values of `--set`, which come after those of the file."""
    components = {component.name: component for component in system.components}
    for name, value in (values or {}).items():
        if not (split := split_name(name, components)):
            remedy = f"Write component.variable. The components are {listed(components)}."
            raise UsageError(f"cannot set `{name}`: it names no component", None, remedy)
        own = components[split[0]].set
        own.pop(split[1], None)
        own[split[1]] = value


@contextmanager
def blaming(component: str, declared: Position | None = None) -> Iterator[None]:
    """Say which component a fault belongs to, and where that is `declared` if the fault has no place."""
    try:
        yield
    except BridgeError as error:
        message = f"component `{component}`: {error.message}"
        raise type(error)(message, error.position or declared, *error.notes) from None


def open_parts(system: System, stack: ExitStack, build: Mapping[str, object]) -> list[Part]:
    """`build` has the keywords of `Model.to_fmu` for components that come as source.

    Each part gets its own copy of another tool's FMU, since some keep their state in global variables.
    Parts share one of ours, so that its code is in the processor's caches once.
    """
    parts = []
    ours: dict[bytes, UnpackedFmu] = {}
    for component in system.components:
        with blaming(component.name, component.position):
            fmu, values = _open(component, system, stack, build)
            if fmu.description.is_ours:
                fmu = ours.setdefault(hashlib.sha256(fmu.path.read_bytes()).digest(), fmu)
            settings = resolve_settings(fmu, _bound_values(component, fmu, values))
        parts.append(Part(component.name, fmu, settings, component.interface))
    return parts


def _open(
    component: Component, system: System, stack: ExitStack, build: Mapping[str, Any]
) -> tuple[UnpackedFmu, Mapping[str, object]]:
    """The FMU, and the values that are still to be set in it."""
    source = component.source
    if component.engine not in (None, "fmpy", "openmodelica"):
        message = f"the engine of a component must be 'fmpy' or 'openmodelica', not {component.engine!r}"
        raise UsageError(message, component.position)
    if isinstance(source, Path) and component.is_fmu:
        if component.model or component.engine == "openmodelica":
            raise UsageError("`model` and `engine` apply to source files, not to FMUs", component.position)
        return stack.enter_context(UnpackedFmu(source, component.label)), component.set
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mobridge-")), "component.fmu")
    engine: dict[str, Any] = {"engine": component.engine} if component.engine == "openmodelica" else {}
    if not isinstance(source, Path | str):
        source.to_fmu(path, **engine, **build)
        return stack.enter_context(UnpackedFmu(path, component.name)), component.set
    load(source, component.model, system.libraries, component.set, **engine).to_fmu(path, **build)
    fmu = stack.enter_context(UnpackedFmu(path, str(source)))
    # The values are built in. Those of inputs are repeated, to show that these inputs are not forgotten.
    inputs = Names([variable.name for variable in fmu.description.inputs])
    return fmu, {name: value for name, value in component.set.items() if inputs.find(name)}


def _bound_values(
    component: Component, fmu: UnpackedFmu, settings: Mapping[str, object]
) -> dict[str, object]:
    """The values of the SSP bindings, and then `settings`. SSP ignores a binding that matches nothing."""
    description = fmu.description
    values: dict[str, object] = {}
    ignored = []
    for binding in component.bindings:
        variables = [description.variables[place] for place in description.names.find(binding.name)]
        if variables and all(map(is_settable, variables)):
            values.pop(binding.name, None)
            values[binding.name] = _converted(binding, variables[0], description)
        else:
            ignored.append(binding)
    if ignored:
        names = listed(dict.fromkeys(f"`{binding.name}`" for binding in ignored))
        warn(
            f"{component.name} has no such values to set, so these are ignored: {names}", ignored[0].position
        )
    return {name: value for name, value in values.items() if name not in settings} | dict(settings)


def _converted(binding: Binding, variable: Variable, description: Description) -> object:
    try:
        transform = compose(binding.unit, binding.hops, unit_of(variable, description, binding.hops[-1].unit))
        values: list[object] = [transform.mapped(text) for text in binding.values]
        if variable.type in FLOAT_TYPES and transform.is_scaling:
            values = [float(text) * transform.factor + transform.offset for text in binding.values]
    except (UnitMismatch, ValueError) as error:
        raise ModelError(f"cannot set `{binding.name}`: {error}", binding.position) from None
    return values[0] if len(values) == 1 else values
