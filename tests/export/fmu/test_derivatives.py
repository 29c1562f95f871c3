"""Directional and adjoint derivatives, ModelStructure and the integrator's Jacobian."""

import numpy as np
import pytest
from pytest import approx

from bridge.export.fmu.build import cached_fmu
from tests.support.fmi_calls import Instance, both_versions
from tests.support.models import flat
from tests.support.running import built

HEAD = "input Real u(start = 0.7); Real x[4](start = {0.3, 0.9, 0.5, 0.6}, each fixed = true); output Real y;"
LONG_SUM = " + ".join(f"sin({k}*u*x[{k % 4 + 1}])" for k in range(1, 21))
MODELS = {
    "functions": """equation
        der(x) = {sin(x[1])*cos(x[2]) + tan(x[3])/u, asin(x[1]) + acos(x[2])*atan(x[3]) + atan2(x[4], u),
                  sinh(x[1])*cosh(x[2])*tanh(x[3]) + exp(x[4])*log(u),
                  log10(x[1]) + sqrt(x[2]) + x[3]^x[4] + abs(x[1] - u)^3 + max(x[1], u)*min(x[2], x[3])};
        y = if x[1] > 0.1 then x[2]/x[3]^2 else u;""",
    "nested reducer": """equation
        der(x) = -x*y; y = vmax(vmin(x[i]*x[j] + u*(i - j)^2 for j in 1:4) for i in 1:4);""",
    "reducer in a loop": """equation
        for i in 1:4 loop der(x[i]) = vmax(sin(3*i*x[j]) for j in 1:4) - u*x[i]; end for; y = vmin(x);""",
    "reducer in an algebraic loop": """Real z[4]; equation
        for i in 1:4 loop z[i] + z[i]^3 = x[i] - 0.3*y*u; end for; y = vmax(z); der(x) = z .* x;""",
    "long sums": f"equation der(x) = -x*y; y = sqrt(30 + {LONG_SUM});",
    "linear loop": """Real a, b; equation
        x[1]*a + b + y = u; a - x[2]*b = x[3]; a + 2*b - x[4]*y = 1; der(x) = {a, b, y, a*b};""",
    "chain of loops": """Real z[4]; equation
        z[1] + exp(z[1]) = u*x[1];
        for i in 2:4 loop z[i] + exp(z[i]) = z[i - 1]*x[i]; end for; der(x) = z; y = z[4];""",
}
each_model = pytest.mark.parametrize("source", [HEAD + text for text in MODELS.values()], ids=MODELS)
UNKNOWNS, KNOWNS = ("der(x)", "y"), ("x", "u")


def in_continuous_time(fmu):
    instance = Instance(fmu, "ModelExchange").start()
    instance.update()
    instance.fmu.enterContinuousTimeMode()
    return instance


def by_differences(instance, step=1e-6):
    def results(point):
        instance.set(x=point[:-1], u=point[-1])
        return np.append(instance["der(x)"], instance["y"])

    point = np.append(instance["x"], instance["u"])
    columns = [
        (results(point + move) - results(point - move)) / (2 * step) for move in step * np.eye(len(point))
    ]
    results(point)
    return np.column_stack(columns)


@each_model
def test_directional_and_adjoint_derivatives_agree_with_differences(source):
    with in_continuous_time(built(source, 3)) as model:
        expected = by_differences(model)
        forward = [model.derivative(UNKNOWNS, KNOWNS, seed) for seed in np.eye(5)]
        backward = [model.derivative(UNKNOWNS, KNOWNS, seed, adjoint=True) for seed in np.eye(5)]
    assert np.transpose(forward) == approx(expected, abs=1e-7)
    assert np.array(backward) == approx(expected, abs=1e-7)


@each_model
def test_fmi2_declares_every_dependency_that_has_a_derivative(source):
    with in_continuous_time(built(source)) as model:
        expected, knowns = by_differences(model), model.references(*KNOWNS)
        exact = np.transpose([model.derivative(UNKNOWNS, KNOWNS, seed) for seed in np.eye(5)])
        rows = [*model.description.derivatives, *model.description.outputs]
    declared = np.array([np.isin(knowns, [v.valueReference for v in row.dependencies]) for row in rows])
    assert exact == approx(expected, abs=1e-7)
    assert declared[abs(expected) > 1e-7].all()


@both_versions
def test_no_dependency_is_made_up(fmi):
    source = """input Real u, v; parameter Real p = 2; Real x(start = 1, fixed = true), w;
        output Real direct, delayed, timed;
        equation w = p*u; der(x) = v - x; direct = 2*w; delayed = x^2; timed = sin(time);"""
    with Instance(built(source, fmi)) as model:
        found = {
            row.variable.name: {variable.name for variable in row.dependencies}
            for row in [*model.description.outputs, *model.description.derivatives]
        }
    direct = {"u", "p"} if fmi == 3 else {"u"}
    assert found == {"direct": direct, "delayed": {"x"}, "timed": {"time"}, "der(x)": {"v", "x"}}


@both_versions
def test_in_initialization_mode_the_initial_system_is_differentiated(fmi):
    source = (
        "input Real u(start = 2); output Real x; initial equation der(x) = 0; equation der(x) = u^3 - 2*x;"
    )
    with Instance(built(source, fmi)).begin() as model:
        assert model.derivative(["x"], ["u"], [1]) == approx([6])
        model.fmu.exitInitializationMode()
        assert model.derivative(["x"], ["u"], [1]) == approx([0])


def test_derivatives_by_parameters_and_time():
    source = """parameter Real p = 2, q = p^2; Real k = 3*q;
        output Real x(start = 5*p, fixed = true), y(start = 1);
        equation der(x) = k*x*sin(time); y^3 + y = q*x - 30;"""
    with Instance(built(source, 3), "ModelExchange").begin(1.0) as model:
        assert model.derivative(["x", "y"], ["p"], [1]) == approx([5, 60 / 13])
        model.fmu.exitInitializationMode()
        expected = np.array([[120 * np.sin(1), 120 * np.cos(1), 12 * np.sin(1)], [40 / 13, 0, 4 / 13]])
        for adjoint, rows in ((False, expected.T), (True, expected)):
            for seed, row in zip(np.eye(len(rows)), rows, strict=True):
                assert model.derivative(UNKNOWNS, ["p", "time", "x"], seed, adjoint) == approx(row)


def test_an_infinite_slope_spoils_only_what_depends_on_it():
    source = "Real x[2](start = {0, 1}, each fixed = true); equation der(x) = {sqrt(x[1]), -3*x[2]};"
    with in_continuous_time(built(source)) as model:
        assert model.derivative(["der(x)"], ["x"], [0, 1]).tolist() == [0, -3]


def test_a_derivative_by_a_result_is_refused():
    with in_continuous_time(built(HEAD + MODELS["linear loop"])) as model:
        assert "cannot differentiate by a" in model.refusal(model.derivative, ["y"], ["a"], [1])


STIFF = {
    "eliminated": "z = 3*x; s = z[1];",
    "bordered": "z = 3*x; s = sum(z)/n;",
    "reducer": "z = 3*x; s = vmax(z[i] + i for i in 1:n) - n;",
    "loop": "z[1] + s = 6*x[1]; for i in 2:n loop 2*z[i] - z[i - 1] = 3*x[i]; end for; s = sum(z)/n;",
    "chain of loops": """z[1] = 3*x[1]; s = z[n];
        for i in 2:n loop z[i] + 1e-9*sin(z[i]) = z[i - 1]/2 + 1.5*x[i]; end for;""",
}


@pytest.mark.parametrize("algebra", STIFF.values(), ids=STIFF)
def test_the_integrators_jacobian_is_exact(algebra):
    """On a stiff linear problem, only an exact Jacobian lets the corrector converge at once."""
    source = f"""parameter Integer n = 60; Real x[n](each start = 0.2, each fixed = true), z[n], s;
        equation {algebra} for i in 1:n loop der(x[i]) = 1e7*(1.9*cos(time) - z[i] - 0.9*s); end for;"""
    with Instance(built(source)).start(tolerance=1e-6) as model:
        model.step_to(3)
        counts = model.statistics()
        assert model["z"] + 0.9 * model["s"] == approx(np.full(60, 1.9 * np.cos(3)), abs=1e-4)
    assert counts["steps"] < 200
    assert counts["rhs"] < 2 * counts["steps"]


def test_a_reducer_does_not_fill_the_factors():
    entries = []
    for n in (200, 2000):
        with Instance(cached_fmu(flat("fixed_bed", n=n), fmi=3)).start(tolerance=1e-4) as bed:
            bed.step_to(0.01)
            entries.append(bed.statistics()["entries"] / n)
    assert entries[1] < 1.2 * entries[0] < 20
