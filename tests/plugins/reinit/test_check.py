"""`check`, against the clutch of Galán's paper and one case for each verdict."""

import json

import numpy as np
import pytest
import sympy
from scipy import linalg

import bridge
from bridge.cli import main
from tests.support.models import EXAMPLES, MOMENTUM, assembled, clutch, loaded

ENERGY = (
    "I1*w1^2/2 + I2*w2^2/2 = I1*pre(w1)^2/2 + I2*pre(w2)^2/2 - I1*I2*(pre(w1) - pre(w2))^2/(2*(I1 + I2));"
)


def test_the_clutch():
    report = bridge.check(clutch(), strict=True)
    assert report.ok
    assert [(m.name, m.index, m.dof, m.method) for m in report.modes] == [
        ("Slipping", 1, 2, "pencil"),
        ("Locked", 2, 1, "pencil"),
    ]
    assert [(each.equation, each.hidden) for each in report.modes[1].constraints] == [
        ("w1 = w2", False),
        ("tau21 = (I1*tau2 - I2*tau1)/(I1 + I2)", True),
    ]
    locking, releasing = report.transitions
    assert (locking.verdict, locking.dof_before, locking.dof_after) == ("well-posed", 2, 1)
    assert (locking.jumps, locking.impulses, locking.continuous) == (("w1", "w2"), ("tau21",), ())
    assert locking.natural == locking.given == ("I1*w1 + I2*w2 = I1*pre(w1) + I2*pre(w2);",)
    assert (releasing.jumps, releasing.continuous) == ((), ("w1", "w2"))
    assert releasing.natural == ("continuous w1, w2;",)
    assert (report.initial.verdict, report.initial.given) == ("well-posed", ("w1 = 10;", "w2 = 0;"))


@pytest.mark.parametrize(
    ("body", "verdict"),
    [
        ("natural;", "well-posed"),
        ("continuous w1;", "well-posed"),
        (ENERGY, "ambiguous"),
        ("", "underdetermined"),
        ("continuous w1, w2;", "overdetermined"),
        ("natural; w1 = 0;", "overdetermined"),
        ("w1 = w2;", "singular"),
        ("2*w1 = 2*w2 + 1;", "singular"),
        ("w1^2 = w2^2;", "singular"),
        ("tau21 = 0;", "singular"),
    ],
)
def test_each_verdict_and_what_simulate_makes_of_it(body, verdict):
    model = clutch(body)
    report = bridge.check(model)
    assert report.transitions[0].verdict == verdict
    assert report.ok == (verdict in ("well-posed", "ambiguous"))
    assert bridge.check(model, strict=True).ok == (verdict == "well-posed")
    if not report.ok:
        with pytest.raises(bridge.ModelError, match="transition Slipping -> Locked"):
            model.simulate()


def test_a_missing_equation_is_counted_and_the_natural_one_shown():
    (error,) = (report := bridge.check(clutch(""))).errors
    assert report.transitions[0].missing == 1
    assert "m.mox:23:3: error: transition Slipping -> Locked leaves 1 degree of freedom open" in error
    assert "`w1 = w2` (line 20) ties w1 and w2, so both may jump" in error
    assert "I1*w1 + I2*w2 = I1*pre(w1) + I2*pre(w2);" in error


def test_the_equations_at_fault_are_named():
    assert bridge.check(clutch("3*w1 = 3*w2;")).transitions[0].at_fault == (
        "`3*w1 = 3*w2` (line 24)",
        "`w1 = w2` (line 20)",
    )


def test_assumed_continuity_is_a_warning():
    report = bridge.check(clutch(releasing=""))
    assert report.ok
    assert "is assumed to keep w1 and w2 continuous" in report.warnings[0]


def test_the_pendulum_has_two_hidden_constraints():
    taut, slack = bridge.check(bridge.load(EXAMPLES / "string_pendulum.mox")).modes
    assert (taut.index, taut.dof, taut.method, slack.dof) == (3, 2, "structure", 4)
    speed, tension = (
        each.equation.replace("^", "**").split(" = ") for each in taut.constraints if each.hidden
    )
    assert sympy.sympify(speed[0]) == sympy.sympify("x*vx + y*vy")
    assert tension[0] == "F"
    assert sympy.simplify(f"{tension[1]} - L*m*(vx**2 + vy**2 - g*y)/(x**2 + y**2)") == 0


@pytest.mark.parametrize("seed", range(6))
def test_a_pencil_in_disguise(seed):
    """Dense transformations of a Weierstrass form hide its index from any structural analysis."""
    random = np.random.default_rng(seed)
    freedom, index = int(random.integers(1, 3)), seed % 3 + 1
    size = freedom + index
    left, right = (np.tril(random.integers(1, 3, (size, size)), -1) + np.eye(size) for _ in range(2))
    left, right = left @ left.T, right @ right.T
    a = left @ linalg.block_diag(np.eye(freedom), np.eye(index, k=1)) @ right
    forcing = left[:, -1]

    def literal(array):
        return str(array.tolist()).replace("[", "{").replace("]", "}")

    model = loaded(f"""
      Real z[{size}];
    initial equation
      {literal(right[:freedom])}*z = ones({freedom});
    equation
      {literal(a)}*der(z) + {literal(left @ right)}*z = {literal(forcing)}*exp(2*time);
    """)
    (mode,) = bridge.check(model).modes
    assert (mode.index, mode.dof, mode.method) == (index, freedom, "pencil")
    exact = [np.exp(-1)] * freedom + [(-2) ** (index - 1 - k) * np.exp(2) for k in range(index)]
    assert right @ model.simulate(tolerance=1e-10)["z"][-1] == pytest.approx(exact, rel=1e-5)


def test_a_pencil_that_is_not_regular_is_an_error():
    report = bridge.check(loaded("Real x, y; equation der(x) + der(y) = 1; x + y = time;"))
    assert not report.ok
    assert "singular" in report.errors[0]


@pytest.mark.parametrize(
    ("initial", "verdict"),
    [
        ("x + y = 1; x - y = 0;", "well-posed"),
        ("x^2 + y = 4; y = 0;", "well-posed"),
        ("(x - 1)^2 = 4; y = 0;", "ambiguous"),
        ("x = 1; y = 1; x + y = 3;", "overdetermined"),
        ("x + y = 1; 2*x + 2*y = 3;", "singular"),
    ],
)
def test_verdicts_on_the_start(initial, verdict):
    x = "x" if verdict == "ambiguous" else "x(start = 1)"
    model = loaded(f"Real {x}, y; initial equation {initial} equation der(x) = 1; der(y) = 1;")
    assert bridge.check(model).initial.verdict == verdict


def test_a_mode_that_nothing_reaches():
    report = bridge.check(loaded("Real x; equation initial mode A x = 1; end mode; mode B x = 2; end mode;"))
    assert report.ok
    assert "to mode B" in report.warnings[0]


@pytest.mark.parametrize(
    ("reinits", "errors", "warnings"),
    [
        ("reinit(a, 0); reinit(b, 1);", 1, 0),
        ("reinit(a, 0);", 0, 1),
        ("reinit(a, -pre(a)); reinit(b, -pre(b));", 0, 0),
    ],
)
def test_a_reinit_that_contradicts_a_constraint(reinits, errors, warnings):
    report = bridge.check(
        loaded(f"""Real a(start = 1, fixed = true), b, f;
        equation der(a) = f; der(b) = 1 - f; a = 2*b; when time > 0.5 then {reinits} end when;""")
    )
    assert (len(report.errors), len(report.warnings)) == (errors, warnings)
    assert all("contradicts a constraint" in each for each in report.errors + report.warnings)


def test_modes_of_components_have_their_names():
    model = assembled(
        "Inertia a(w0 = 1), b(J = 2); Ideal.Clutch c;",
        "a.a c.flange_a, b.a c.flange_b",
        "c.engaged = time > 1;",
    )
    report = bridge.check(model, strict=True)
    assert report.ok
    assert [(mode.name, mode.dof) for mode in report.modes] == [("c.Slipping", 4), ("c.Locked", 3)]
    assert report.transitions[0].natural == ("a.J*a.w + b.J*b.w = a.J*pre(a.w) + b.J*pre(b.w);",)


def test_the_command_on_an_fmu_and_on_a_faulty_source(tmp_path, capfd):
    clutch().to_fmu(tmp_path / "clutch.fmu")
    assert main(["check", str(tmp_path / "clutch.fmu"), "--json", "--plot", str(tmp_path / "modes.svg")]) == 0
    printed = json.loads(capfd.readouterr().out)
    assert printed["ok"]
    assert [(mode["name"], mode["index"], mode["dof"]) for mode in printed["modes"]] == [
        ("Slipping", 1, 2),
        ("Locked", 2, 1),
    ]
    assert [(each["from"], each["to"], each["verdict"]) for each in printed["transitions"]] == [
        ("Slipping", "Locked", "well-posed"),
        ("Locked", "Slipping", "well-posed"),
    ]
    assert "well-posed" in (tmp_path / "modes.svg").read_text()

    (tmp_path / "open.mox").write_text((EXAMPLES / "clutch.mox").read_text().replace(MOMENTUM, ""))
    assert main(["check", str(tmp_path / "open.mox"), "--json"]) == 1
    assert "degree of freedom open" in json.loads(capfd.readouterr().out)["transitions"][0]["message"]
    assert main(["convert", str(tmp_path / "open.mox"), "-o", str(tmp_path / "open.mo")]) == 1
    assert not (tmp_path / "open.mo").exists()
