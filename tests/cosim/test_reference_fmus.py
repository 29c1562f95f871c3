"""The Modelica Association's Reference FMUs for FMI 3, if a folder in MODELICAPATH holds them."""

import os
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from bridge.cosim.bus import Bus
from bridge.cosim.exchange import Exchange
from bridge.cosim.parts import open_parts
from bridge.cosim.run import cosimulate
from bridge.cosim.system_file import read_system_mapping
from bridge.cosim.wiring import wire
from bridge.diagnostics import SimulationError
from bridge.simulate.experiment import plan_experiment
from bridge.simulate.fmi.access import get_whole
from bridge.simulate.fmi.interfaces import initializing
from bridge.simulate.fmi.unpacked import UnpackedFmu
from bridge.simulate.run import simulate_fmu
from bridge.simulate.settings import resolve_settings

pytestmark = pytest.mark.filterwarnings("ignore:.*unconnected inputs")


def reference(name):
    for folder in filter(None, os.environ.get("MODELICAPATH", "").split(os.pathsep)):
        if Path(folder, "StateSpace.fmu").is_file():
            return Path(folder, f"{name}.fmu")
    return pytest.skip("needs the FMI 3 Reference FMUs in a folder of MODELICAPATH")


def test_a_connection_carries_each_type_exactly():
    values = {
        "String": "µ, text",
        "Binary": b"\0\1\xff",
        "Int64": -(2**62) - 1,
        "UInt64": 2**64 - 1,
        "Int8": -7,
    }
    values |= {"Boolean": True, "Enumeration": 2, "Float32_continuous": 0.5, "Float64_discrete": 0.1}
    first = {
        "source": reference("Feedthrough"),
        "set": {f"{name}_input": value for name, value in values.items()},
    }
    connections = {f"b.{name}_input": f"a.{name}_output" for name in values}
    system = read_system_mapping(
        {"components": {"a": first, "b": {"source": first["source"]}}, "connections": connections}
    )
    with ExitStack() as stack:
        parts = open_parts(system, stack, {})
        instances = {
            part: stack.enter_context(
                initializing(part.fmu, "cs", part.name, part.settings, plan_experiment({}))
            )
            for part in parts
        }
        Exchange(Bus(wire(parts, system.connections), instances), range(len(values))).run()
        variables = parts[1].description.by_name
        assert {
            name: get_whole(instances[parts[1]], variables[f"{name}_output"])[0] for name in values
        } == values


def test_an_integer_that_does_not_fit_stops_the_run():
    components = {"a": {"source": reference("Feedthrough"), "set": {"Int32_input": 300}}}
    with pytest.raises(SimulationError, match="cannot set `Int8_input` to 300"):
        cosimulate({"components": components, "connections": {"a.Int8_input": "a.Int32_output"}})


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_a_counter_reaches_the_next_component_at_its_events(interface):
    components = {"b": {"source": reference("Feedthrough")}, "a": {"source": reference("Stair")}}
    system = {"components": components, "connections": {"b.Int32_input": "a.counter"}}
    result = cosimulate(system, stop=2.4, step=0.6, interface=interface)
    assert result.time == pytest.approx([0, 0.6, 1, 1, 1.2, 1.8, 2, 2, 2.4])
    assert result["b.Int32_output"].tolist() == [1, 1, 1, 2, 2, 2, 2, 3, 3]


def test_arrays_are_set_and_recorded_whole():
    settings = {"A": -np.diag([1, 2, 3]), "B": np.eye(3), "C": np.eye(3), "D": 0, "u": "{1, 4, 0}"}
    result = simulate_fmu(reference("StateSpace"), stop=1, interface="me", tolerance=1e-9, set=settings)
    assert result["y"][-1] == pytest.approx([1 - np.exp(-1), 2 - 2 * np.exp(-2), 0], rel=1e-6)


def test_structural_parameters_resize_arrays():
    with UnpackedFmu(reference("StateSpace")) as fmu:
        description = resolve_settings(fmu, {"m": 1, "n": 2, "B": [4, 5]}).description
    assert (description.names.shape("B"), description.state_count) == ((2, 1), 2)
