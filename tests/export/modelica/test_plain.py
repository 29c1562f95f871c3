"""Models without modes: the text, and its results in three tools."""

import os
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import bridge
from tests.support.models import EXAMPLES, loaded
from tests.support.other_tools import (
    in_bridge,
    in_openmodelica,
    in_rumoca,
    needs_omc,
    together_in_openmodelica,
    written,
)
from tests.support.written_models import PLAIN, assert_closed_forms


def example(name, **values):
    return bridge.load(EXAMPLES / f"{name}.mox", set=values).to_modelica()


@pytest.mark.parametrize("case", PLAIN)
def test_rumoca_gives_the_closed_forms(case):
    source, forms = PLAIN[case]
    assert_closed_forms(in_rumoca(written(source), 1, 7), forms)


@needs_omc
def test_openmodelica_gives_the_closed_forms():
    runs = together_in_openmodelica({case: written(source) for case, (source, _) in PLAIN.items()}, 1, 7)
    for case, (_, forms) in PLAIN.items():
        assert_closed_forms(runs[case], forms)


@pytest.mark.parametrize("case", PLAIN)
def test_our_front_end_reads_it_back(case):
    source, forms = PLAIN[case]
    assert_closed_forms(in_bridge(loaded(written(source)), 1, 7), forms)


FIXED_BED = {True: (442, 415.275454, 0.0825956164), False: (475.628452, 436.109782, 0.0088518021)}


@pytest.mark.parametrize("hot_spot", FIXED_BED)
def test_the_fixed_bed_in_rumoca(hot_spot):
    run = in_rumoca(example("fixed_bed", watchHotSpot=hot_spot), 1000, 2)
    found = [run.at(name, 1000) for name in ("Tmax", "Twall", "c[50]")]
    assert found == pytest.approx(FIXED_BED[hot_spot], rel=1e-5)


@needs_omc
def test_the_fixed_bed_in_openmodelica():
    run = in_openmodelica(example("fixed_bed"), 1000, 2)
    assert [run.at(name, 1000) for name in ("Tmax", "Twall", "c[50]")] == pytest.approx(
        FIXED_BED[True], rel=1e-5
    )


def test_the_column_in_rumoca_starts_steady_and_follows_its_input():
    run = in_rumoca(
        example("column"), 200, 2, "refluxRatio = if time < 10 then 3 elseif time < 100 then 2.7 else 3.3"
    )
    assert run.at("xD", [0, 100, 200]) == pytest.approx([0.9354194121, 0.91239499, 0.95307836], abs=1e-6)


def test_the_slab_in_rumoca():
    rate = 237 / (2700 * 900) * 21**2
    matrix = rate * (np.eye(20, k=1) - 2 * np.eye(20) + np.eye(20, k=-1))
    steady = np.linspace(100, 25, 22)[1:-1]
    run = in_rumoca(example("slab"), 6000, 2, inputs="Tleft = 100")
    found = [run.at(f"T[{k}]", 6000) for k in range(1, 21)]
    assert found == pytest.approx(steady + expm(6000 * matrix) @ (25 - steady), rel=1e-6)


def test_the_stirred_tank_in_rumoca():
    def rates(t, z):
        reaction = 5e8 * np.exp(-8000 / z[1]) * z[0]
        return [(2 - z[0]) / 10 - reaction, (298 - z[1]) / 10 + 75 * reaction]

    run = in_rumoca(example("cstr"), 100, 2)
    expected = solve_ivp(rates, (0, 100), [2, 298], rtol=1e-10, atol=1e-10).y[:, -1]
    assert [run.at("cA", 100), run.at("T", 100)] == pytest.approx(expected, rel=1e-6)


def test_names_units_descriptions_arrays_and_loops_are_kept():
    lines = [line.strip() for line in example("fixed_bed").splitlines()]
    assert lines[0].startswith('model FixedBed "Wall-cooled')
    for line in [
        'final parameter Integer n = 50 "Cells along the bed";',
        'parameter Real k0(unit = "1/s") = 0.4 "Rate constant at Tref";',
        'Real T[50](each unit = "K", each start = Tin, each fixed = true);',
        "Tmax = Bridge.vmax(T);",
        "for i in 2:50 loop",
        "der(c[i]) = -v*n*(c[i] - c[i - 1]) - r[i];",
        "annotation (experiment(StopTime = 1000));",
    ]:
        assert line in lines


def test_the_text_does_not_grow_with_the_arrays():
    assert len(example("slab", n=20_000).splitlines()) == len(example("slab").splitlines())


def test_only_the_used_parts_of_the_library_are_embedded():
    assert "Bridge" not in example("slab")
    functions = set(re.findall(r"function (\w+)", example("fixed_bed")))
    assert functions == {"vmax", "argvmax", "vmax_der", "vmax_der2"}


def test_texts_and_attributes_survive():
    source = r"""model 'odd name' "a \"quote\", a \\ and\na line"
      parameter Real p(unit = "m", displayUnit = "mm", quantity = "Length", min = -1, max = 1e20) = 1e-7;
      input Real u[2](start = {1, -p}, each nominal = 10) "it's in";
      output Real y(stateSelect = StateSelect.prefer) = sum(u);
    protected
      Real hidden = y;
      annotation (experiment(StartTime = -1, StopTime = 2.5, Interval = 0.1, Tolerance = 1e-9));
    end 'odd name';"""
    old, new = loaded(source)._flat, loaded(written(source))._flat
    assert (new.name, new.description, new.experiment) == (old.name, old.description, old.experiment)
    traits = ["name", "dimensions", "causality", "unit", "display_unit", "quantity", "description"]
    for before, after in zip(old.variables, new.variables, strict=True):
        for trait in [*traits, "state_select", "protected", "variability"]:
            assert getattr(before, trait) == getattr(after, trait)
    assert '(quantity = "Length", unit = "m", displayUnit = "mm", min = -1, max = 1e20) = 1e-7;' in written(
        source
    )
    assert "u[2](start = {1, -p}, each nominal = 10)" in written(source)


def test_start_values_that_are_assumed_become_fixed():
    text = written("Real a, b(start = 2), c(start = 5); equation der(a) = -a; a = b; c = 2*a;")
    assert "b(start = 2, fixed = true)" in text
    assert in_rumoca(text, 1, 1).at("c", 1) == pytest.approx(4 / np.e, rel=1e-6)


def test_terminate_ends_the_run():
    text = written('Real x(start = 0); equation der(x) = 1; when x > 0.3 then terminate("done"); end when;')
    assert in_rumoca(text, 1, 1).time[-1] == pytest.approx(0.3)


def test_a_function_whose_inlined_text_would_double_with_each_statement_stays_short():
    text = written(
        f"function root input Real u; output Real y; algorithm y := 1; {'y := (y + u/y)/2;' * 12} end root;"
        """parameter Real a = 4, p = root(a);
        Real y = root(p + time), z[2] = {if time > 0.5 then root(k*time) else 0 for k in 1:2};"""
    )
    assert len(text) < 15_000
    assert_closed_forms(
        in_rumoca(text, 1, 7), {"y": lambda t: np.sqrt(2 + t), "z[2]": lambda t: np.sqrt(2 * t) * (t > 0.5)}
    )


def test_an_ill_posed_model_is_refused_and_leaves_the_file(tmp_path):
    target = tmp_path / "M.mo"
    target.write_text("as it was")
    with pytest.raises(bridge.ModelError, match="1 equation too few"):
        loaded("Real x, y; equation x = time;").to_modelica(target)
    assert target.read_text() == "as it was"


@pytest.mark.skipif(not os.environ.get("MODELICAPATH"), reason="needs the standard library on MODELICAPATH")
@pytest.mark.parametrize(
    ("name", "stop", "signal"),
    [
        ("Mechanics.Rotational.Examples.CoupledClutches", 1.5, "J3.w"),
        ("Electrical.Analog.Examples.CauerLowPassAnalog", 60, "C5.v"),
    ],
)
def test_examples_of_the_standard_library(name, stop, signal):
    model = bridge.load(f"Modelica.{name}")
    text, times = model.to_modelica(), stop * np.arange(1, 8) / 7
    assert text.startswith(f"model {name.split('.')[-1]} ")
    expected = in_bridge(model, stop, 7).at(signal, times)
    for run in (in_bridge(loaded(text), stop, 7), in_rumoca(text, stop, 7)):
        assert run.at(signal, times) == pytest.approx(expected, abs=1e-4)
