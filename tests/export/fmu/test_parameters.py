"""What can be set, when, and what modelDescription.xml says of each variable."""

import csv
import subprocess
import sys

import pytest
from pytest import approx

from bridge.export.fmu.units import BASES, base_unit
from tests.support.fmi_calls import Instance, all_interfaces, both_versions, unpacked
from tests.support.running import built

SOURCE = """type Gear = enumeration(low, high);
    parameter Integer n = 2; parameter Real k = 1, x0 = 3, offsets[n] = {10, 20}; parameter Real twice = 2*k;
    final parameter Real last = 5; parameter Gear gear = Gear.low; parameter Integer times = 1;
    parameter Boolean on = true; input Boolean hold; input Integer extra;
    output Real x(start = x0, fixed = true), w(start = 1, fixed = true), y[n];
    equation der(x) = if hold then 0 else twice; der(w) = extra;
    y = times*offsets .+ (if gear == Gear.high then 100 else 0) .+ (if on then last else 0);"""


@both_versions
@pytest.mark.parametrize(
    ("values", "name", "expected"),
    [
        ({}, "x", 5),
        ({"k": 4}, "x", 11),
        ({"k": 4}, "twice", 8),
        ({"x0": 0}, "x", 2),
        ({"w": 7}, "w", 7),
        ({"offsets": [1, 2]}, "y", [6, 7]),
        ({"gear": 2}, "y", [115, 125]),
        ({"times": 2}, "y", [25, 45]),
        ({"on": False}, "y", [10, 20]),
        ({"hold": True}, "x", 3),
        ({"extra": 2}, "w", 3),
    ],
)
def test_each_settable_value_changes_the_result(fmi, values, name, expected):
    with Instance(built(SOURCE, fmi)).start(**values) as model:
        model.step_to(1)
        assert model[name] == approx(expected)


@both_versions
def test_what_cannot_be_set_is_refused_by_name(fmi):
    reasons = {
        "n": "structural",
        "last": "final",
        "twice": "other parameters",
        "x": "computes",
        "gear": "literal",
    }
    with Instance(built(SOURCE, fmi)) as model:
        for name, reason in reasons.items():
            message = model.refusal(model.set, **{name: 3})
            assert f"cannot set {name} " in message and reason in message


@both_versions
def test_a_tunable_parameter_acts_between_steps_and_a_fixed_one_is_refused(fmi):
    with Instance(built(SOURCE, fmi)).start() as model:
        model.step_to(1)
        assert "fixed parameter" in model.refusal(model.set, x0=1)
        model.set(k=10)
        assert model["twice"] == 20
        model.step_to(2)
        model.set(hold=True)
        model.step_to(3)
        assert model["x"] == approx(25)


@both_versions
def test_in_model_exchange_a_parameter_is_tuned_in_event_mode(fmi):
    with Instance(built(SOURCE, fmi), "ModelExchange").start() as model:
        model.update()
        model.fmu.enterContinuousTimeMode()
        assert "Event Mode" in model.refusal(model.set, k=3)
        model.fmu.enterEventMode()
        model.set(k=3)
        model.update()
        model.fmu.enterContinuousTimeMode()
        assert model["der(x)"] == 6


@all_interfaces
def test_initialisation_follows_every_change(fmi, kind):
    with Instance(built(SOURCE, fmi), kind).begin() as model:
        for start in (1, 2):
            model.set(x0=start)
            assert model["x"] == start


def test_a_parameter_that_feeds_a_solved_one_is_fixed():
    source = (
        """parameter Real a = 1, b(fixed = false); Real y = a + b*time; initial equation b^3 + b = 2*a;"""
    )
    with Instance(built(source)).start(a=5) as model:
        assert model["b"] == approx(2)
        assert "fixed parameter" in model.refusal(model.set, a=2)


def test_an_input_whose_start_follows_a_parameter_can_be_set():
    fmu = built("parameter Real p = 2; input Real u(start = p); output Real y = u;")
    with Instance(fmu).start(p=3) as following, Instance(fmu).start(u=2, p=3) as given:
        assert (following["y"], given["y"]) == (3, 2)


def test_a_guess_chooses_the_root():
    fmu = built("output Real y(start = 1); equation y^2 + 0.1*cos(y) = 4 + time;")
    with Instance(fmu).start() as plain, Instance(fmu).start(y=-3) as other:
        assert plain["y"] == approx(-other["y"]) and plain["y"] > 0


@both_versions
def test_attributes(fmi):
    source = """parameter Real top = 400; parameter Real odd(min = 1) = 0;
        output Real T(unit = "K", displayUnit = "degC", min = 0, max = top,
            nominal = 300, start = 290, fixed = true) "Hot";
        Real q(unit = "kW/(m2.K)") = odd, s(unit = "furlong") = 1;
        equation der(T) = 1; when T > 300 then reinit(T, 290); end when;
        annotation(experiment(StartTime = 1, StopTime = 4, Tolerance = 1e-7, Interval = 0.5));"""
    folder, description = unpacked(built(source, fmi))
    variables = {variable.name: variable for variable in description.modelVariables}
    units = {unit.name: unit for unit in description.unitDefinitions}
    hot, experiment = variables["T"], description.defaultExperiment
    assert (float(hot.min), hot.max, float(hot.nominal), hot.description, hot.initial) == (
        0,
        None,
        300,
        "Hot",
        "exact",
    )
    assert 'reinit="true"' in (folder / "modelDescription.xml").read_text()
    assert variables["odd"].min is None
    assert (units["K"].displayUnits[0].name, units["K"].displayUnits[0].offset) == ("degC", -273.15)
    base = units["kW/(m2.K)"].baseUnit
    assert (base.kg, base.m, base.s, base.K, base.factor) == (1, 0, -3, -1, 1000)
    assert units["furlong"].baseUnit is None
    assert [
        float(getattr(experiment, name)) for name in ("startTime", "stopTime", "tolerance", "stepSize")
    ] == [1, 4, 1e-7, 0.5]


@pytest.mark.parametrize(
    ("unit", "exponents", "factor"),
    [
        ("N.m.s/rad", {"kg": 1, "m": 2, "s": -1, "rad": -1}, 1),
        ("1/min", {"s": -1}, 1 / 60),
        ("mm2", {"m": 2}, 1e-6),
        ("kmol.m-3", {"mol": 1, "m": -3}, 1000),
        ("mg/l", {"kg": 1, "m": -3}, 1e-3),
        ("kOhm", {"kg": 1, "m": 2, "s": -3, "A": -2}, 1000),
        ("rpm", {"rad": 1, "s": -1}, 0.10471975512),
        ("1", {}, 1),
    ],
)
def test_base_units(unit, exponents, factor):
    base = base_unit(unit)
    assert {name: power for name, power in zip(BASES, base.exponents, strict=True) if power} == exponents
    assert base.factor == approx(factor)


@pytest.mark.parametrize("unit", ["ft", "yd", "m/s/s", "W/m.K", "m^2", "Ym99"])
def test_a_unit_that_is_not_understood_gets_no_base(unit):
    assert base_unit(unit) is None


@both_versions
def test_an_array_that_is_only_partly_a_state(fmi):
    source = """output Real x[3](start = {1, 0, 2}, fixed = {true, false, true});
        equation der(x[1]) = 1; x[2] = x[1]*x[3]; der(x[3]) = 2;"""
    with Instance(built(source, fmi)).start() as model:
        model.step_to(1)
        assert model["x"] == approx([2, 8, 4])
        states = [row.variable.derivative.name for row in model.description.derivatives]
    assert states == (["_bridge.state"] if fmi == 3 else ["x[1]", "x[3]"])


@both_versions
def test_odd_names_and_descriptions_survive(fmi):
    name = r"""'a"b,c\\d<e*/%s#\nµ'"""
    source = f"""model 'odd */ "µ"' "top <&>" output Real {name} = log(1 - time) "say \\"%s\\", \\\\ <*/\\nµ";
        end 'odd */ "µ"';"""
    with Instance(built(source, fmi)).start() as model:
        variable = model.description.modelVariables[0]
        assert (variable.name, variable.description) == (name, 'say "%s", \\ <*/\nµ')
        model.step_to(2)
        assert f"{name} is not a number" in model.refusal(model.__getitem__, name)


def test_odd_names_survive_in_the_csv_header(tmp_path):
    name = r"""'a"b,c\\d<e*/%s#\nµ'"""
    command = ["simulate", built(f"output Real {name} = time;"), "-o", tmp_path / "out.csv"]
    subprocess.run([sys.executable, "-m", "bridge", *command], check=True, capture_output=True)
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert next(csv.reader(file)) == ["time", name]
