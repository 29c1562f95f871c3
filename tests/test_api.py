import re
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import bridge
from bridge import ModelError, UsageError
from bridge.stack import guarded
from tests.support.models import EXAMPLES, loaded, source_file

MANUAL = EXAMPLES.parent / "docs" / "python.md"
DECAY = """
parameter Integer n = 2;
parameter Real k = 1, rate = 2*k;
input Real u(start = 0);
Real x[n](each start = 1, each fixed = true);
equation
  der(x) = fill(u, n) - rate*x;
"""


@pytest.fixture(scope="module")
def source():
    return source_file(DECAY)


@pytest.fixture(scope="module")
def fmu(source):
    bridge.load(source).to_fmu(source.with_suffix(".fmu"))
    return source.with_suffix(".fmu")


def final(model, **options):
    return model.simulate(tolerance=1e-9, **options)["x"][-1]


def modules_after(code):
    script = f"import sys, bridge; {code}; print(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, check=True, text=True
        ).stdout.split()
    )


def test_importing_costs_nothing_and_an_fmu_costs_no_sympy(fmu):
    assert not {"numpy", "sympy", "bridge.api"} & modules_after("pass")
    assert not {"sympy", "scipy"} & modules_after(f"bridge.load({str(fmu)!r}).simulate()")


@pytest.mark.parametrize("name", bridge.__all__)
def test_public_name_resolves_and_is_in_the_manual(name):
    assert callable(getattr(bridge, name))
    assert re.search(rf"`(bridge\.)?{name}\b", MANUAL.read_text("utf-8"))


def test_other_names_are_missing():
    with pytest.raises(AttributeError, match="lod"):
        _ = bridge.lod


def test_values_for_a_run_cost_no_build_and_leave_the_model_as_it_was(source, monkeypatch):
    model = bridge.load(source, set={"k": 2})
    before = final(model)
    monkeypatch.setattr("bridge.export.fmu.assemble.assemble", None)
    assert final(model, set={"k": 0.5, "x[2]": 3}) == approx(np.exp(-1) * np.array([1, 3]))
    assert list(final(model)) == list(before) == approx([np.exp(-4)] * 2, abs=1e-8)


def test_structural_and_bound_values_translate_the_source_again(source):
    assert final(bridge.load(source), set={"n": 3, "rate": 1}) == approx([np.exp(-1)] * 3)


def test_later_array_replaces_earlier_elements(fmu):
    model = bridge.load(fmu, set={"x[1]": 5, "k": 0})
    assert final(model) == approx([5, 1])
    assert final(model, set={"x": [2, 3]}) == approx([2, 3])


def test_values_set_on_an_fmu_reach_what_is_written_from_it(fmu, tmp_path):
    bridge.load(fmu, set={"k": "0.5"}).to_fmu(tmp_path / "again.fmu", fmi=3)
    assert final(bridge.load(tmp_path / "again.fmu")) == approx([np.exp(-1)] * 2)


def test_constant_input_is_not_dropped_for_a_table(source):
    model = bridge.load(source, set={"u": "1 + 1"})
    assert final(model) == approx([1, 1])
    with pytest.raises(UsageError, match="both set and given over time"):
        model.simulate(inputs={"time": [0, 1], "u": [0, 1]})


def test_modelica_is_returned_and_written(source, tmp_path):
    text = bridge.load(source).to_modelica(tmp_path / "M.mo")
    assert text == (tmp_path / "M.mo").read_text("utf-8")
    assert final(bridge.load(tmp_path / "M.mo")) == approx([np.exp(-2)] * 2)


def test_sweep_takes_the_values_of_the_model(fmu):
    table = bridge.sweep(bridge.load(fmu, set={"x": 2}), {"k": [0, 0.5]}, outputs="x[1]", workers=1)
    assert list(table["final(x[1])"]) == approx([2, 2 * np.exp(-1)], abs=1e-4)


def test_fault_shows_at_load_unless_the_source_is_for_openmodelica():
    body = "Real x = subSample(time, 2);"
    with pytest.raises(ModelError, match="subSample"):
        loaded(body)
    model = loaded(body, engine="openmodelica")
    with pytest.raises(ModelError, match="subSample"):
        model.info()


WRONG_CALLS = {
    "no engine 'dymola'": lambda source, fmu: bridge.load(source).simulate(engine="dymola"),
    "no class to choose": lambda source, fmu: bridge.load(fmu, model="M"),
    "absent.fmu": lambda source, fmu: bridge.load(fmu.with_name("absent.fmu")),
    "must be a path": lambda source, fmu: bridge.load(None),
    "must map names": lambda source, fmu: bridge.load(source, set=["k=1"]),
    "must end in .fmu": lambda source, fmu: bridge.load(source).to_fmu(source),
    "must end in .mo": lambda source, fmu: bridge.load(source).to_modelica(source),
    "builds none": lambda source, fmu: bridge.load(source).to_fmu(fmu, engine="pyfmi"),
    "cannot give FMI 3": lambda source, fmu: bridge.load(source).to_fmu(fmu, fmi=3, engine="openmodelica"),
    "without sources": lambda source, fmu: bridge.load(source, engine="openmodelica").to_fmu(
        fmu, sources=False
    ),
    "cannot set rat": lambda source, fmu: bridge.load(source).simulate(set={"rat": 1}),
    "it is structural": lambda source, fmu: bridge.load(fmu, set={"n": 3}).info(),
    "takes a model": lambda source, fmu: bridge.sweep(source, "k=1,2"),
    "cannot run in PyFMI": lambda source, fmu: bridge.sweep(bridge.load(fmu, engine="pyfmi"), "k=1,2"),
}


@pytest.mark.parametrize("message", WRONG_CALLS)
def test_what_cannot_be_obeyed_is_refused(source, fmu, message):
    before = source.read_bytes(), fmu.read_bytes()
    with pytest.raises(UsageError, match=message):
        WRONG_CALLS[message](source, fmu)
    assert (source.read_bytes(), fmu.read_bytes()) == before


def test_deepest_expression_passes_through_every_stage():
    nested = "sin(1 + " * 90 + "x" + ")" * 90
    model = loaded(f"Real x(start = 1, fixed = true); equation der(x) = {nested};")
    assert 1 < model.simulate()["x"][-1] < 2
    assert model.to_modelica().count("sin") == 90
    assert model.info().dof == len(model.equations()) == 1


def test_endless_recursion_is_a_message():
    def endless():
        endless()

    with pytest.raises(ModelError, match="nested too deeply"):
        guarded(endless)()
