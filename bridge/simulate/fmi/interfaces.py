"""Choosing an FMU's interface, and making an instance of it with the user's settings."""

from collections.abc import Iterator
from contextlib import contextmanager

from bridge.diagnostics import Position, UsageError, warn
from bridge.simulate.experiment import Experiment
from bridge.simulate.fmi.access import set_scalars
from bridge.simulate.fmi.co_simulation import CoSimulation, takes_ramps
from bridge.simulate.fmi.instance import Instance
from bridge.simulate.fmi.loop_fault import warn_of_fault
from bridge.simulate.fmi.unpacked import INTERFACE_NAMES, UnpackedFmu
from bridge.simulate.settings import Settings


def choose_interface(fmu: UnpackedFmu, wanted: str | None, has_ramps: bool = False) -> str:
    """Co-Simulation, unless Model Exchange is there and would be more accurate."""
    description, position = fmu.description, Position(fmu.label)
    present = description.interfaces
    if wanted is not None and wanted not in INTERFACE_NAMES:
        raise UsageError(f"the interface must be 'cs' or 'me', not {wanted!r}")
    if not present:
        raise UsageError("the FMU supports neither Co-Simulation nor Model Exchange", position)
    if wanted and wanted not in present:
        other = next(iter(present))
        message = f"the FMU does not support {INTERFACE_NAMES[wanted]}"
        raise UsageError(message, position, f"Use its {INTERFACE_NAMES[other]} interface ({other}).")
    if fmu.may_have_loop_fault:
        warn_of_fault(position)
    if wanted == "me" or "cs" not in present:
        return "me"
    is_unchecked = description.tool.startswith("OpenModelica")
    is_weak = is_unchecked or not has_variable_step(fmu, "cs")
    if wanted is None and "me" in present and (is_weak or (has_ramps and not takes_ramps(fmu))):
        return "me"
    if is_unchecked and description.state_count:
        message = (
            "OpenModelica's default Co-Simulation solver has no error control, and can diverge unnoticed"
        )
        warn(message, position, "Model Exchange (me) is safer.")
    return "cs"


def has_variable_step(fmu: UnpackedFmu, interface: str) -> bool:
    return interface == "me" or fmu.description.can("cs", "canHandleVariableCommunicationStepSize")


@contextmanager
def initializing(
    fmu: UnpackedFmu, interface: str, name: str, settings: Settings, experiment: Experiment
) -> Iterator[Instance]:
    """An instance in initialisation mode, which is freed after the block."""
    kind: type[Instance] = CoSimulation
    if interface == "me":
        # Most runs do without this import.
        from bridge.simulate.fmi.model_exchange import ModelExchange

        kind = ModelExchange
    with kind(fmu, name, settings.description) as instance:
        instance.time = experiment.start
        if settings.structural:
            instance.call("EnterConfigurationMode")
            set_scalars(instance, settings.structural)
            instance.call("ExitConfigurationMode")
        set_scalars(instance, settings.starts)
        instance.enter_initialization(experiment)
        set_scalars(instance, settings.inputs)
        yield instance
