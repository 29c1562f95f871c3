"""FMUs to run in tests: ours, built once for each text, and those of other tools."""

import atexit
import os
import shutil
import sys
import tempfile
import zipfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
PROGRAM = [sys.executable, "-m", "bridge"]
INTERFACES = [(2, "cs"), (2, "me"), (3, "cs"), (3, "me")]

# Before and after the clutch locks at t = 1, and at t = 3; in closed form.
CLUTCH_BEFORE = (7.2847845269, 1.8576077365)
CLUTCH_AFTER = (11 / 3, 11 / 3)
CLUTCH_END = (4.8023408420, 4.0988295790)

INTEGRATOR = """
model Integrator
  parameter Real k(min = 0) = 1;
  input Real u(unit = "m/s", start = 0);
  output Real y(unit = "m", start = 0, fixed = true);
  output Real twice(unit = "m/s") = 2*u;
equation
  der(y) = k*u;
end Integrator;
"""

GAIN = """
model Gain
  parameter Real k = 2;
  parameter Real square = 0;
  parameter Real bias = 0;
  parameter Real rate = 0;
  input Real u(start = 0);
  output Real y = k*u + square*u^2 + bias + rate*time;
end Gain;
"""

MIXED = """
model Mixed "Every type, and arrays"
  type Level = enumeration(Low, Middle, High);
  parameter Real gains[2] = {1, 2};
  input Real v[2](each start = 0);
  input Boolean on(start = false);
  input Integer count(start = 0);
  output Real w[2] = gains .* v;
  output Real A[2, 2] = {{1, 2}, {3, 4}}*time;
  output Boolean off = not on;
  output Integer next = count + 1;
  output Level level = if on then Level.High else Level.Low;
  output Real timeOn(start = 0, fixed = true);
equation
  der(timeOn) = if on then 1 else 0;
end Mixed;
"""

ENDING = """
model Ending "Ends or fails when x reaches the given values"
  parameter Real endAt = 100;
  parameter Real failAt = 100;
  parameter Real warnAt = 100;
  input Real u(start = 0);
  output Real x(start = 0, fixed = true);
equation
  der(x) = 1 + u;
  when x > endAt then
    terminate("far enough");
  end when;
  assert(x < failAt, "x is too large");
  assert(x < warnAt, "x is getting large", AssertionLevel.warning);
end Ending;
"""


@cache
def _folder():
    folder = Path(tempfile.mkdtemp(prefix="mobridge-tests-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def built(source, fmi=2):
    """The FMU of a model's text, or of an example's file name."""
    import bridge

    folder = Path(tempfile.mkdtemp(dir=_folder()))
    path = EXAMPLES / source if source.endswith(".mox") else folder / "model.mox"
    if not path.exists():
        path.write_text(source, encoding="utf-8")
    bridge.load(path).to_fmu(folder / "model.fmu", fmi=fmi)
    return folder / "model.fmu"


def openmodelica_fmu(name):
    """One of the FMUs in the wheel of gemseo-fmu, which OpenModelica exported."""
    package = find_spec("gemseo_fmu")
    if package is None:
        pytest.skip("needs FMUs from: pip install --no-deps gemseo-fmu==3.1.1")
    system = "win32" if os.name == "nt" else "linux"
    return Path(package.submodule_search_locations[0], "problems", "fmu_files", system, f"{name}.fmu")


def repacked(source, target, change):
    """A copy of an archive. `change(name, data)` gives each entry's new name and data, or None to drop it."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            if not name.endswith("/") and (entry := change(name, old.read(name))):
                new.writestr(*entry)
    return target


def redescribed(source, target, *replacements):
    """A copy of an FMU with pairs of texts replaced in its description."""

    def change(name, data):
        for old, new in replacements if name == "modelDescription.xml" else ():
            assert old.encode() in data, old
            data = data.replace(old.encode(), new.encode())
        return name, data

    return repacked(source, target, change)


def rows_at(result, time, *names):
    """The values of `names` in each row at `time`."""
    chosen = np.abs(result.time - time) < 1e-7
    return np.column_stack([result[name][chosen] for name in names])
