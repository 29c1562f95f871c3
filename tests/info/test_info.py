import json
import zipfile

import numpy as np
import pytest

import bridge
from bridge.cli import main
from bridge.export.fmu.embedded import MODEL_ENTRY
from tests.support.models import EXAMPLES, loaded

LOOPS = """
Real x(start = 1, fixed = true), w(start = 0), g, a[3], b[3], last;
equation
  last = sum(a);
  for k in 1:3 loop a[k] + b[k] = w; a[k] - 2*b[k] = k; end for;
  w*g = x;
  g = exp(w);
  der(x) = -last;
"""


def rewritten(source, target, change):
    """A copy of an FMU, in which `change(name, data)` gives each entry."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


@pytest.fixture(scope="module")
def clutch_fmu(tmp_path_factory):
    path = tmp_path_factory.mktemp("info") / "clutch.fmu"
    bridge.load(EXAMPLES / "clutch.mox").to_fmu(path)
    return path


def test_clutch_as_json(capsys):
    assert main(["info", str(EXAMPLES / "clutch.mox"), "--json", "--set", "I2=3"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert (info["ok"], info["states"], info["index"], info["dof"]) == (True, ["w1", "w2"], 1, 2)
    assert info["modes"] == [
        {"name": "Slipping", "initial": True, "index": 1, "dof": 2},
        {"name": "Locked", "initial": False, "index": 2, "dof": 1},
    ]
    assert info["transitions"] == [{"from": "Slipping", "to": "Locked"}, {"from": "Locked", "to": "Slipping"}]
    assert info["variables"][1] == {
        "name": "I2",
        "dimensions": [],
        "type": "Real",
        "variability": "parameter",
        "causality": "local",
        "value": 3,
        "unit": "kg.m2",
        "description": "Inertia of the driven mass",
    }


def test_loops_are_counted_with_their_tearing():
    info = loaded(LOOPS).info()
    blocks = {(each.count, each.size, each.linear, each.iterated, each.unknowns) for each in info.blocks}
    assert blocks == {(1, 2, False, 1, ("w", "g")), (3, 2, True, 2, ("a[1]", "b[1]"))}
    assert info.explicit == 2
    assert "nonlinear, 1 after tearing" in str(info)


def test_incidence_is_block_triangular(tmp_path):
    info = loaded(LOOPS).info()
    incidence = info._incidence()
    block = np.arange(10)
    for first, size in incidence.loops:
        block[first : first + size] = first
    assert len(incidence.loops) == 4
    assert (block[incidence.columns] <= block[incidence.rows]).all()
    assert incidence.column_names[-2:] == ["last", "der(x)"]
    info.plot(tmp_path / "incidence.svg")
    assert "line 8" in (tmp_path / "incidence.svg").read_text("utf-8")


def test_pendulum_has_index_three():
    body = """
    Real x(start = 1, fixed = true), y, vx, vy(fixed = true), force;
    equation der({x, y, vx, vy}) = {vx, vy, -force*x, -force*y - 9.81}; x^2 + y^2 = 1;
    """
    info = loaded(body).info()
    assert (info.index, info.dof) == (3, 2)
    assert "chosen among" in str(info)


def test_text_stays_short():
    scalars = "".join(f"parameter Real p{k} = {k};\n" for k in range(100))
    body = f"{scalars} Real x[5000](start = 1:5000); equation der(x) = -x;"
    text = str(loaded(body).info())
    assert "x (5000)" in text
    assert "and 80 more" in text
    assert len(text) < 1500


def test_fmu_of_ours_tells_what_its_source_does_without_its_binary(clutch_fmu, tmp_path):
    broken = rewritten(
        clutch_fmu, tmp_path / "b.fmu", lambda name, data: b"x" if "binaries/" in name else data
    )
    info, expected = (
        bridge.load(broken).info().to_json(),
        bridge.load(EXAMPLES / "clutch.mox").info().to_json(),
    )
    assert info | {"fmu": None} == expected
    assert (info["fmu"]["version"], info["fmu"]["interfaces"], info["fmu"]["sources"]) == (
        2,
        ["cs", "me"],
        True,
    )


@pytest.mark.parametrize("fmi", [2, 3])
def test_fmu_without_equations(tmp_path, fmi):
    loaded(LOOPS).to_fmu(tmp_path / "M.fmu", fmi=fmi, sources=False)
    info = bridge.load(tmp_path / "M.fmu", set={"x": 4}).info()
    assert (info.states, info.dof, info.index, info.blocks) == (("x",), 1, None, None)
    assert next(each.value for each in info.variables if each.name == "x") == 4
    assert "unknown without the equations" in str(info)
    assert (info._incidence().row_names, info._incidence().column_names) == (["der(x)"], ["x"])


def test_unreadable_equations_leave_the_description(clutch_fmu, tmp_path):
    damaged = rewritten(
        clutch_fmu, tmp_path / "d.fmu", lambda name, data: b"{" if name == MODEL_ENTRY else data
    )
    with pytest.warns(bridge.BridgeWarning, match="damaged"):
        info = bridge.load(damaged).info()
    assert info.index is None
    assert "w1" in [each.name for each in info.variables]
