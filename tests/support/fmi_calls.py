"""Driving FMUs through FMPy alone, call by call in the same way for FMI 2 and FMI 3."""

import ctypes
import re
import tempfile
from functools import cache
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy import fmi2
from fmpy.fmi1 import FMICallException

FMPY_INTERFACES = [(fmi, kind) for fmi in (2, 3) for kind in ("CoSimulation", "ModelExchange")]

both_versions = pytest.mark.parametrize("fmi", [2, 3])
all_interfaces = pytest.mark.parametrize(("fmi", "kind"), FMPY_INTERFACES)


@cache
def unpacked(fmu):
    """The folder and the description. The folder goes when the session's cache does."""
    folder = tempfile.mkdtemp(dir=Path(fmu).parents[2])
    return Path(fmpy.extract(str(fmu), folder)), fmpy.read_model_description(str(fmu), validate=False)


def simulated(fmu, kind="CoSimulation", **options):
    """FMPy's own run, which in Model Exchange is CVODE's. Each array is a 2-D column."""
    folder, description = unpacked(fmu)
    names = [v.name for v in description.modelVariables if not re.match(r"_bridge|der\(|time$", v.name)]
    options = {"relative_tolerance": 1e-9, "output": names, **options}
    result = fmpy.simulate_fmu(str(folder), model_description=description, fmi_type=kind, **options)
    columns = {}
    for name in result.dtype.names:
        columns.setdefault(name.split("[")[0], []).append(np.array(result[name], float))
    return {name: parts[0] if len(parts) == 1 else np.column_stack(parts) for name, parts in columns.items()}


class Instance:
    """`fmu` is FMPy's instance, and `log` has the messages. A name stands for a whole array."""

    def __init__(self, path, kind="CoSimulation", **options):
        folder, self.description = unpacked(path)
        self.fmi3, self.log, self.time = self.description.fmiVersion != "2.0", [], 0.0
        if self.fmi3:
            self.fmu = fmpy.instantiate_fmu(
                str(folder), self.description, kind, logger=self._record, **options
            )
        else:
            self.fmu = self._instantiate_fmi2(folder, kind)
        self.handle = ctypes.c_void_p(self.fmu.component)
        self._variables = {}
        for variable in self.description.modelVariables:
            self._variables.setdefault(re.sub(r"\[[\d,]+\](\)?)$", r"\1", variable.name), []).append(variable)

    def _instantiate_fmi2(self, folder, kind):
        """`instantiate_fmu` would make our logger that of every FMI 2 instance in the process, for good."""
        callbacks = fmi2.fmi2CallbackFunctions(logger=fmi2.fmi2CallbackLoggerTYPE(self._record))
        fmu = (fmi2.FMU2Slave if kind == "CoSimulation" else fmi2.FMU2Model)(
            guid=self.description.guid,
            unzipDirectory=str(folder),
            modelIdentifier=self.description.coSimulation.modelIdentifier,
        )
        fmu.instantiate(callbacks=callbacks)
        return fmu

    def _record(self, *arguments):
        message = arguments[-1].decode().replace("##", "#")
        self.log.append(message if self.fmi3 else message % ())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.fmu.freeInstance()

    def begin(self, start=0.0, stop=None, tolerance=1e-9):
        self.time = start
        if self.fmi3:
            self.fmu.enterInitializationMode(tolerance, start, stop)
        else:
            self.fmu.setupExperiment(tolerance, start, stop)
            self.fmu.enterInitializationMode()
        return self

    def start(self, start=0.0, stop=None, tolerance=1e-9, **values):
        self.set(**values)
        self.begin(start, stop, tolerance).fmu.exitInitializationMode()
        return self

    def update(self):
        """Handles the event, and returns whether the model ends the run."""
        return (self.fmu.updateDiscreteStates if self.fmi3 else self.fmu.newDiscreteStates)()[1]

    def step_to(self, time, steps=1):
        for end in np.linspace(self.time, time, steps + 1)[1:]:
            outcome, self.time = self.fmu.doStep(self.time, end - self.time), end
        return outcome

    def references(self, *names):
        return [variable.valueReference for name in names for variable in self._variables[name]]

    def size(self, *names):
        return sum(int(np.prod(variable.shape or 1)) for name in names for variable in self._variables[name])

    def _accessor(self, verb, name):
        kind = self._variables[name][0].type
        return getattr(self.fmu, verb + kind.replace("Enumeration", "Int64" if self.fmi3 else "Integer"))

    def __getitem__(self, name):
        values = self._accessor("get", name)(self.references(name), *[self.size(name)] * self.fmi3)
        return values[0] if len(values) == 1 else np.array(values)

    def set(self, **values):
        for name, value in values.items():
            self._accessor("set", name)(self.references(name), np.ravel(value).tolist())

    def derivative(self, unknowns, knowns, seed, adjoint=False):
        call = self.fmu.getAdjointDerivative if adjoint else self.fmu.getDirectionalDerivative
        size = [self.size(*(knowns if adjoint else unknowns))] * self.fmi3
        return np.array(call(self.references(*unknowns), self.references(*knowns), list(seed), *size))

    def save(self):
        return (self.fmu.getFMUState if self.fmi3 else self.fmu.getFMUstate)()

    def restore(self, state, time):
        (self.fmu.setFMUState if self.fmi3 else self.fmu.setFMUstate)(state)
        self.time = time

    def serialised(self):
        return (self.fmu.serializeFMUState if self.fmi3 else self.fmu.serializeFMUstate)(self.save())

    def deserialised(self, data):
        return (self.fmu.deserializeFMUState if self.fmi3 else self.fmu.deSerializeFMUstate)(data)

    def statistics(self):
        counts = (ctypes.c_double * 6)()
        self.fmu.dll.mobridge_statistics(self.handle, counts)
        names = ("steps", "rhs", "jacobians", "factorisations", "events", "entries")
        return dict(zip(names, counts, strict=True))

    def refusal(self, call, *arguments, **options):
        """The message of a call that has to end with the status Error."""
        self.log.clear()
        with pytest.raises(FMICallException) as failure:
            call(*arguments, **options)
        assert failure.value.status == 3
        return "\n".join(self.log)
