"""Index reduction and the choice of states."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bridge
from bridge.structure.translate import translate
from tests.support.models import EXAMPLES, loaded

PENDULUM = """
  parameter Real L = 1, g = 9.81;
  Real x(start = 0, fixed = true, nominal = L), y(start = -L, nominal = L);
  Real vx(start = 7*sqrt(L), fixed = true), vy, F;
equation
  der(x) = vx; der(y) = vy; der(vx) = -F*x/L; der(vy) = -F*y/L - g;
  x^2 + y^2 = L^2;
"""


@pytest.mark.parametrize(("interface", "length"), [("cs", 1), ("me", 1), ("cs", 0.01), ("cs", 100)])
def test_a_pendulum_swings_over_the_top_without_drift(interface, length):
    stop = 20 * np.sqrt(length)
    result = loaded(PENDULUM, set={"L": length}).simulate(stop=stop, tolerance=1e-9, interface=interface)
    start = [0, 7 / np.sqrt(length)]
    angle = solve_ivp(
        lambda _, z: [z[1], -9.81 / length * np.sin(z[0])],
        (0, stop),
        start,
        "DOP853",
        result.time,
        rtol=1e-12,
        atol=1e-12,
    ).y[0]
    assert angle[-1] > 20 * np.pi
    assert result["x"] / length == pytest.approx(np.sin(angle), abs=5e-4)
    assert np.hypot(result["x"], result["y"]) == pytest.approx(length, rel=1e-11)
    assert result["x"] * result["vx"] + result["y"] * result["vy"] == pytest.approx(0, abs=1e-9 * length**1.5)


@pytest.mark.parametrize("fixed", ["false", "true"])
def test_a_pendulum_let_go_level_starts_from_the_coordinates_that_work(fixed):
    text = PENDULUM.replace("start = 0, fixed = true", f"start = 1, fixed = {fixed}")
    text = text.replace("start = -L", f"start = 0, fixed = {fixed}").replace(
        "start = 7*sqrt(L), fixed = true", "start = 0"
    )
    result = loaded(text).simulate(stop=1, tolerance=1e-9)
    assert result["vx"] ** 2 + result["vy"] ** 2 == pytest.approx(-2 * 9.81 * result["y"], abs=1e-5)
    assert result["y"].min() < -0.99


def test_andrews_squeezer_reaches_the_published_values():
    angles = [15.81077119629904, -15.75637105984298, 0.04082224013073101, -0.5347301163226948]
    angles += [0.5244099658805304, 0.5347301163226948, 1.048080741042263]
    forces = [199.175333373191, -29.75531228015052, 23.06654119098399]
    forces += [31.45271365475927, 22.64249232082739, 11.61740700019673]
    model = bridge.load(EXAMPLES / "stiff" / "andrews.mo")
    result = model.simulate(tolerance=1e-11)
    assert result["q"][-1] == pytest.approx(angles, rel=1e-6)
    assert result["lambda"][-1] == pytest.approx(forces, rel=1e-5)
    assert [(mode.index, mode.dof) for mode in bridge.check(model).modes] == [(3, 2)]


def states(text):
    program = translate(loaded(text)._flat)
    return sorted(map(program.model.slot_name, program.state_owners))


def test_a_choice_that_is_always_regular_is_fixed():
    tanks = "Real m1, m2, p(start = 1, fixed = true), q; equation der(m1) = 1 - q; der(m2) = q;"
    assert states(tanks + "m1 = p^3; m2 = exp(p);") == ["p"]


@pytest.mark.parametrize(
    ("wish", "state"), [("prefer", "b"), ("always", "b"), ("avoid", "a"), ("never", "a")]
)
def test_state_select_is_heeded(wish, state):
    text = f"Real a, b(stateSelect = StateSelect.{wish}), f; equation der(a) = f; der(b) = 1 - f; a = 2*b;"
    assert states(text) == [state]


def test_a_chain_of_index_five():
    text = "Real x[5]; equation for i in 1:4 loop der(x[i]) = x[i + 1]; end for; x[1] = sin(2*time);"
    result = loaded(text).simulate()
    assert result["x[5]"] == pytest.approx(16 * np.sin(2 * result.time))


def test_a_second_derivative():
    result = loaded(
        "Real x(start = 1, fixed = true); initial equation der(x) = 0; equation der(der(x)) = -x;"
    ).simulate()
    assert result["x"] == pytest.approx(np.cos(result.time), abs=1e-5)


def test_the_derivative_of_an_input_is_refused():
    with pytest.raises(bridge.ModelError, match="derivative of the input `u`"):
        loaded("input Real u; Real w, tau; equation der(w) = tau; w = 2*u;").simulate()


def test_a_singular_mass_matrix_without_a_zero_row():
    text = "Real x(start = 1, fixed = true), y; equation der(x) + der(y) = -x; der(x) + der(y) = 1 - 2*y;"
    result = loaded(text).simulate(tolerance=1e-9)
    assert result["x"] == pytest.approx(np.exp(-2 * result.time / 3))
    assert result["y"] == pytest.approx((result["x"] + 1) / 2)


CANCELLING = """
  parameter Real a = 0.1, b = 0.2, c = 0.3; Real x, y;
equation
  der(x) = y; (a + b - c)*y + x = sin(time);
"""


def test_coefficients_that_cancel_raise_the_index():
    result = loaded(CANCELLING).simulate()
    assert result["y"] == pytest.approx(np.cos(result.time))


def test_a_parameter_that_cancelled_cannot_be_changed_in_the_fmu(tmp_path):
    loaded(CANCELLING).to_fmu(tmp_path / "m.fmu")
    with pytest.raises(bridge.SimulationError, match="cancel for the values of a, b and c"):
        bridge.load(tmp_path / "m.fmu").simulate(set={"c": 0.0})


@pytest.mark.parametrize(
    "equations",
    [
        "der(x) + der(y) = -x - y; 2*der(x) + 2*der(y) = -2*x - 2*y;",
        "x*der(x) + y*der(y) = 1; 3*x*der(x) + 3*y*der(y) = x;",
    ],
)
def test_equations_that_are_singular_all_the_same_are_refused(equations):
    with pytest.raises(bridge.ModelError, match="singular: its coefficients cancel"):
        loaded(f"Real x(start = 1), y(start = 1); equation {equations}").simulate()


def test_a_constraint_on_a_reducer_passes_from_winner_to_winner():
    result = loaded("""
      Real x[2](start = {1, 0.7}, fixed = {false, true}), f;
    equation
      der(x) = {sin(3*time), cos(2*time)} .- f;
      vmax(x) = 1;
    """).simulate(stop=20, tolerance=1e-9)
    lead = 0.3 + (1 - np.cos(3 * result.time)) / 3 - np.sin(2 * result.time) / 2
    assert result["x[1]"] == pytest.approx(1 + np.minimum(lead, 0), abs=1e-6)
    assert result["x[2]"] == pytest.approx(1 - np.maximum(lead, 0), abs=1e-6)
