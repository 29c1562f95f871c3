import os
from pathlib import Path

import pytest

from bridge.diagnostics import ModelError, UsageError
from bridge.flatten import flatten_source
from bridge.model.variables import Causality, Variability
from tests.support.flat_solver import solution


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def library(version):
    return {
        f"Lib {version}/package.mo": f"package Lib constant Real v = {version[:3]}; end Lib;",
        f"Lib {version}/Parts/package.mo": "within Lib; package Parts end Parts;",
        f"Lib {version}/Parts/Part.mox": "within Lib.Parts; model Part Real x = v; end Part;",
        f"Lib {version}/Parts/User.mo": "within Lib.Parts; model User Part p; end User;",
        f"Lib {version}/Parts/Broken.mo": "this is never read",
    }


@pytest.fixture
def libs(tmp_path):
    write(tmp_path / "libs", library("1.2.0") | library("2.0.0+build"))
    return tmp_path / "libs"


def test_the_newest_version_unless_uses_names_another(libs, flat):
    assert solution(flat("Lib.Parts.Part p;", libraries=[libs]))["p.x"] == 2
    uses = 'annotation(uses(Lib(version = "1.2.0")));'
    assert solution(flat(f"Lib.Parts.Part p; {uses}", libraries=[libs]))["p.x"] == 1.2


def test_the_ways_to_name_a_library(libs, monkeypatch):
    old = libs / "Lib 1.2.0"
    for given in (old, old / "package.mo"):
        assert solution(flatten_source("Lib.Parts.User", libraries=[given]))["p.x"] == 1.2
    monkeypatch.setenv("MODELICAPATH", os.pathsep.join(["missing", str(libs)]))
    assert flatten_source("Lib.Parts.User").name == "Lib.Parts.User"


def test_the_folder_of_openmodelica_is_found(tmp_path, monkeypatch):
    write(tmp_path / ".openmodelica" / "libraries", library("3.0.0"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("APPDATA", str(tmp_path))
    assert solution(flatten_source("Lib.Parts.Part"))["x"] == 3


def test_a_file_inside_a_library_sees_its_own_library(libs):
    assert solution(flatten_source(libs / "Lib 1.2.0" / "Parts" / "User.mo"))["p.x"] == 1.2
    assert solution(flatten_source(libs / "Lib 1.2.0", model="Parts.User"))["p.x"] == 1.2


def test_the_choice_of_a_model(tmp_path):
    write(
        tmp_path,
        {
            "one.mo": "package P model Part end Part; model Plant Part p; Neighbour n; end Plant; end P;",
            "two.mo": "model A end A; model B end B;",
            "Neighbour.mo": "model Neighbour end Neighbour;",
        },
    )
    assert flatten_source(tmp_path / "one.mo").name == "P.Plant"
    assert flatten_source(tmp_path / "one.mo", model="Part").name == "P.Part"
    with pytest.raises(UsageError, match="several models: A and B"):
        flatten_source(tmp_path / "two.mo")
    with pytest.raises(ModelError, match="is a package"):
        flatten_source(tmp_path / "one.mo", model="P")


@pytest.mark.parametrize(
    ("source", "words"),
    [("Lib.Parts.Usr", "Did you mean User"), ("Nothing.Here", "MODELICAPATH"), ("missing.mo", "cannot read")],
)
def test_a_source_that_is_not_there(libs, source, words):
    with pytest.raises(UsageError, match=words):
        flatten_source(source, libraries=[libs])


@pytest.mark.parametrize(
    "name",
    [
        "Blocks.Examples.PID_Controller",
        "Blocks.Examples.BusUsage",
        "Blocks.Examples.Filter",
        "Electrical.Analog.Examples.CauerLowPassAnalog",
        "Electrical.Analog.Examples.Rectifier",
        "Magnetic.FluxTubes.Examples.BasicExamples.SaturatedInductor",
        "Mechanics.Rotational.Examples.First",
        "Mechanics.Translational.Examples.ElastoGap",
        "Thermal.FluidHeatFlow.Examples.PumpAndValve",
    ],
)
def test_examples_of_the_standard_library_are_balanced(name):
    folders = filter(None, os.environ.get("MODELICAPATH", "").split(os.pathsep))
    if not any(any(Path(folder).glob("Modelica*/Blocks")) for folder in folders):
        pytest.skip("MODELICAPATH does not hold the Modelica Standard Library")
    model = flatten_source(f"Modelica.{name}")
    unknowns = model.per_slot(
        lambda v: v.variability > Variability.PARAMETER and v.causality != Causality.INPUT
    )
    in_whens = [equation for when in model.section.whens for equation in when.branches[0].equations]
    assert sum(equation.formula.rows for equation in (*model.section.equations, *in_whens)) == unknowns.sum()
