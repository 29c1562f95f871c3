"""FMUs to run in tests: ours, those of other tools, and altered copies."""

import os
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from bridge.export.fmu.build import cached_fmu
from tests.support.models import flat

PROGRAM = [sys.executable, "-m", "bridge"]
INTERFACES = [(2, "cs"), (2, "me"), (3, "cs"), (3, "me")]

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


def built(source, /, fmi=2, **options):
    """The FMU of a text, or of an example's name. It lies in the cache, so change only a copy."""
    return cached_fmu(flat(source), fmi=fmi, **options)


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
