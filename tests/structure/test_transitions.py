"""Modes and transitions at run time."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bridge
from tests.support.models import EXAMPLES, clutch, loaded
from tests.support.results import around, switching_times

both_interfaces = pytest.mark.parametrize("interface", ["cs", "me"])

ENERGY = "I1*w1^2 + I2*w2^2 = I1*pre(w1)^2 + I2*pre(w2)^2 - I1*I2*(pre(w1) - pre(w2))^2/(I1 + I2);"


def test_the_natural_transition_of_the_clutch_conserves_momentum():
    result = clutch("natural;", "natural;").simulate(tolerance=1e-10)
    assert around(result, "w1", 1) == pytest.approx((7.2847845269, 11 / 3))
    assert around(result, "tau21", 1)[1] == pytest.approx(-2 / 3)
    assert result["w2"][-1] == pytest.approx(4.0988295790)


@pytest.mark.parametrize("sign", [1, -1])
def test_of_several_roots_the_one_next_to_the_old_values_is_taken(sign):
    with pytest.warns(bridge.BridgeWarning, match="several solutions"):
        result = clutch(ENERGY).simulate(set={"w1": 10 * sign, "tau1": sign})
    assert around(result, "w2", 1)[1] == pytest.approx(sign * 11 / 3, rel=1e-6)


@both_interfaces
def test_a_bouncing_ball(interface):
    result = loaded("""
      Real h(start = 1, fixed = true), v(start = 0, fixed = true);
      Integer bounces(start = 0, fixed = true);
    equation
      der(h) = v;
      initial mode Flying der(v) = -9.81; end mode;
      transition Flying -> Flying when h <= 0 and v < 0 then
        v = -0.8*pre(der(h));
        bounces = pre(bounces) + 1;
      end transition;
    """).simulate(stop=2.5, tolerance=1e-10, interface=interface)
    fall = np.sqrt(2 / 9.81)
    impacts = fall * np.cumsum([1, 1.6, 1.28, 1.024])
    assert switching_times(result, "bounces") == pytest.approx(impacts, abs=1e-6)
    assert result["v"][-1] == pytest.approx(9.81 * (fall * 0.8**4 - (2.5 - impacts[-1])), abs=1e-5)


@both_interfaces
def test_a_string_goes_slack_and_taut(interface):
    result = bridge.load(EXAMPLES / "string_pendulum.mox").simulate(tolerance=1e-10, interface=interface)
    slack, taut = switching_times(result)[:2]
    g = 9.81
    height = (36 - 2 * g) / (3 * g)
    speed, across = np.sqrt(g * height), np.sqrt(1 - height**2)
    # The parabola meets the circle again after this time.
    flight = 4 * speed * across / g
    assert around(result, "y", slack)[0] == pytest.approx(height, abs=1e-6)
    assert taut - slack == pytest.approx(flight, abs=1e-6)
    velocity = np.array([-speed * height, speed * across - g * flight])
    place = np.array([across - speed * height * flight, height + speed * across * flight - g * flight**2 / 2])
    after = [around(result, name, taut)[1] for name in ("vx", "vy")]
    assert after == pytest.approx(velocity - place * (velocity @ place), abs=1e-5)


def test_a_string_that_breaks():
    text = (EXAMPLES / "string_pendulum.mox").read_text()
    text = text.replace("when F < 0", "when F > 20").replace("when x^2", "when false and x^2")
    result = loaded(text, set={"x": 0.99, "y": -0.1, "vx": 0}).simulate(stop=1, tolerance=1e-10)

    def tension(_, z):
        return z[1] ** 2 + 9.81 * np.cos(z[0]) - 20

    tension.terminal = True
    swing = solve_ivp(
        lambda _, z: [z[1], -9.81 * np.sin(z[0])],
        (0, 1),
        [np.arcsin(0.99), 0],
        events=tension,
        rtol=1e-11,
        atol=1e-11,
    )
    (angle, rate), flight = swing.y[:, -1], 1 - swing.t[-1]
    assert switching_times(result) == pytest.approx([swing.t[-1]], abs=1e-6)
    assert result["x"][-1] == pytest.approx(np.sin(angle) + rate * np.cos(angle) * flight, abs=1e-5)
    assert result["y"][-1] == pytest.approx(
        -np.cos(angle) + rate * np.sin(angle) * flight - 4.905 * flight**2, abs=1e-5
    )


def test_a_constrained_pendulum_bounces_off_a_wall():
    result = loaded("""
      Real x(start = 0.6, fixed = true), y(start = -0.8), vx(start = 0, fixed = true), vy, F;
    equation
      der(x) = vx; der(y) = vy; der(vx) = -F*x; der(vy) = -F*y - 9.81;
      initial mode Swinging x^2 + y^2 = 1; end mode;
      transition Swinging -> Swinging when x < 0 and vx < 0 then vx = -0.5*pre(vx); end transition;
    """).simulate(stop=1.3, interval=0.001, tolerance=1e-9)
    assert result["y"][result.time > 0.6].max() == pytest.approx(-1 + 0.2 / 4, abs=1e-6)


def test_a_cascade_at_the_start_passes_values_on_and_the_first_transition_wins():
    result = loaded("""
      Real x(start = 1, fixed = true); Integer changes(start = 0, fixed = true);
    equation
      initial mode A der(x) = 2; end mode;
      mode B der(x) = 5*x; end mode;
      mode C der(x) = 1; end mode;
      mode D der(x) = log(-1 - x^2); end mode;
      transition A -> B when time >= 0 then x = pre(x) + pre(der(x)); end transition;
      transition A -> D when time >= 0 then continuous x; end transition;
      transition B -> C when x > 2 then x = pre(der(x)); end transition;
      when change(activeMode) then changes = pre(changes) + 1; end when;
    """).simulate()
    assert (result["x"][-1], result["activeMode"][-1]) == pytest.approx((16, 3))
    assert result["changes"][-1] >= 1


def test_a_variable_is_a_state_in_one_mode_and_follows_an_input_in_another():
    model = loaded("""
      input Real u; Real x(start = 0, fixed = true);
    equation
      initial mode Free der(x) = 1; end mode;
      mode Led x = u; end mode;
      transition Free -> Led when time >= 1 and time < 2 then end transition;
      transition Led -> Free when time >= 2 then continuous x; end transition;
    """)
    result = model.simulate(stop=3, inputs={"time": [0, 3], "u": [0, 30]})
    assert around(result, "x", 1) == pytest.approx((1, 10))
    assert result["x"][-1] == pytest.approx(21)


def test_a_body_may_give_a_derivative_after_the_switch():
    result = loaded("""
      Real x(start = 1.5, fixed = true);
    equation
      initial mode A der(x) = 0; end mode;
      mode B der(x) = 8 - x^3; end mode;
      transition A -> B when time >= 0.5 then der(x) + x = 2; end transition;
    """).simulate()
    assert around(result, "x", 0.5) == pytest.approx((1.5, 2))


def test_a_when_clause_in_a_mode_rests_while_the_mode_does():
    result = loaded("""
      Real x(start = 0, fixed = true);
    equation
      initial mode Sawing der(x) = 1; when x > 0.4 then reinit(x, 0); end when; end mode;
      mode Rising der(x) = 1; end mode;
      transition Sawing -> Rising when time >= 1 then continuous x; end transition;
    """).simulate(stop=3)
    assert result["x"][-1] == pytest.approx(2.2)


def test_a_transition_that_is_singular_at_run_time_stops_with_name_time_and_values():
    model = loaded("""
      Real x(start = 7, fixed = true);
    equation
      initial mode A der(x) = 0; end mode;
      mode B der(x) = 0; end mode;
      transition A -> B when time >= 0.5 then (time - 0.5)*x = pre(x); end transition;
    """)
    with pytest.raises(
        bridge.SimulationError, match=r"(?s)time 0\.5: transition A -> B .*singular.*pre\(x\) = 7"
    ):
        model.simulate()


SLIDING = """
  Real x(start = 1, fixed = true);
equation
  initial mode Down der(x) = -1; end mode;
  mode Up der(x) = 1; end mode;
  transition Down -> Up when {} then continuous x; end transition;
  transition Up -> Down when {} then continuous x; end transition;
"""


def test_an_endless_cascade_names_the_cycle():
    with pytest.raises(bridge.SimulationError, match=r"(?s)Down -> Up.*Up -> Down|Up -> Down.*Down -> Up"):
        loaded(SLIDING.format("x < 0.5", "x < 0.7")).simulate(stop=2)


@both_interfaces
def test_chattering_stops_with_the_transitions_and_the_time(interface):
    with pytest.raises(bridge.SimulationError, match=r"(?s)time 1.*chatter.*(Down -> Up|Up -> Down)"):
        loaded(SLIDING.format("x < 0", "x > 0")).simulate(stop=2, interface=interface)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("der(heat) = tau^2;", "`tau` carries an impulse, and enters"),
        ("der(heat) = tau*a;", "`a` here jumps"),
    ],
)
def test_natural_is_refused_with_the_reason_where_it_does_not_exist(extra, reason):
    model = loaded(f"""
      Real a(start = 1, fixed = true), b(start = 0, fixed = true), heat(start = 0, fixed = true), tau;
    equation
      der(a) = tau; der(b) = -tau; {extra}
      initial mode Free tau = 0; end mode;
      mode Locked a = b; end mode;
      transition Free -> Locked when time > 0.5 then natural; end transition;
    """)
    with pytest.raises(bridge.ModelError, match=f"(?s)has no natural form.*{reason}"):
        model.simulate()


def test_natural_stops_where_a_nonlinear_constraint_would_move_a_position():
    text = (EXAMPLES / "string_pendulum.mox").read_text()
    with pytest.raises(bridge.SimulationError, match="`natural;` has no answer here"):
        loaded(text.replace("x^2 + y^2 > L^2 and x*vx + y*vy > 0", "y < 0")).simulate()


@pytest.mark.parametrize("condition", ["x > 0.3", "noEvent(x > 0.3)"])
def test_an_assertion_in_a_mode_holds_in_that_mode_only(condition):
    model = loaded(f"""
      parameter Real leave = 1; Real x(start = 1, fixed = true);
    equation
      der(x) = -x;
      initial mode A assert({condition}, "too low"); end mode;
      mode B end mode;
      transition A -> B when time > leave then end transition;
    """)
    assert model.simulate(stop=3)["x"][-1] == pytest.approx(np.exp(-3), rel=1e-4)
    with pytest.raises(bridge.SimulationError, match="too low"):
        model.simulate(stop=3, set={"leave": 2})
