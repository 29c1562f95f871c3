"""Models with modes for the Modelica writer, each with closed forms or SciPy's answer over 0 < t < 3."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from tests.support.parts import joined

G = 9.81


class Case(NamedTuple):
    source: str
    forms: dict


def clutch(locking, releasing="continuous w1, w2;"):
    return f"""parameter Real I1 = 1, I2 = 2, d = 0.5;
    Real w1(start = 10, fixed = true), w2(start = 0, fixed = true), tau21;
    Boolean engaged = time >= 1 and time < 2;
    equation
      I1*der(w1) = 1 + tau21; I2*der(w2) = -tau21;
      initial mode Slipping tau21 = d*(w2 - w1); end mode;
      mode Locked w1 = w2; end mode;
      transition Slipping -> Locked when engaged then {locking} end transition;
      transition Locked -> Slipping when not engaged then {releasing} end transition;"""


def _slip(t):
    if t < 1:
        return 4 / 3 + (10 - 4 / 3) * np.exp(-0.75 * t)
    return 0 if t < 2 else 4 / 3 * (1 - np.exp(-0.75 * (t - 2)))


CLUTCH = {
    "w1": lambda t: (10 + t + 2 * _slip(t)) / 3,
    "w2": lambda t: (10 + t - _slip(t)) / 3,
    "tau21": lambda t: -2 / 3 if 1 <= t < 2 else -0.5 * _slip(t),
    "activeMode": lambda t: 1 + (1 <= t < 2),
}


def string_pendulum(speed):
    return f"""parameter Real g = {G}, L = 1;
    Real x(start = 0, fixed = true), y(start = -1), vx(start = {speed}, fixed = true), vy, F;
    Real radius = sqrt(x^2 + y^2);
    equation
      der(x) = vx; der(y) = vy; der(vx) = -F*x; der(vy) = -F*y - g;
      initial mode Taut x^2 + y^2 = L^2; end mode;
      mode Slack F = 0; end mode;
      transition Taut -> Slack when F < 0 then natural; end transition;
      transition Slack -> Taut when x^2 + y^2 > L^2 and x*vx + y*vy > 0.01 then natural; end transition;"""


@cache
def _string_position(speed):
    """In the angle from the bottom while the string is taut, and a parabola while it is not."""

    def swing(start, state):
        def slack(t, z):
            return z[1] ** 2 + G * np.cos(z[0])

        slack.terminal, slack.direction = True, -1
        options = {"events": slack, "dense_output": True, "rtol": 1e-11, "atol": 1e-11, "method": "DOP853"}
        return solve_ivp(lambda t, z: [z[1], -G * np.sin(z[0])], (start, 3), state, **options)

    def on_circle(angle):
        return np.array([np.sin(angle), -np.cos(angle)])

    first = swing(0, [0, speed])
    broke, (angle, rate) = first.t[-1], first.y[:, -1]
    if broke == 3:
        return lambda t: on_circle(first.sol(t)[0])
    velocity = rate * np.array([np.cos(angle), np.sin(angle)])

    def flight(t):
        return on_circle(angle) + velocity * (t - broke) - [0, G / 2 * (t - broke) ** 2]

    caught = brentq(lambda t: flight(t) @ flight(t) - 1, broke + 0.1, 3, xtol=1e-14)
    x, y = flight(caught)
    second = swing(caught, [np.arctan2(x, -y), (velocity - [0, G * (caught - broke)]) @ [-y, x]])
    return lambda t: (
        flight(t) if broke < t < caught else on_circle((first if t <= broke else second).sol(t)[0])
    )


def _string_forms(speed):
    return {
        "x": lambda t: _string_position(speed)(t)[0],
        "y": lambda t: _string_position(speed)(t)[1],
        "radius": lambda t: np.hypot(*_string_position(speed)(t)),
    }


def _ball(t, e=0.8):
    """Height, number of bounces, and speed of the last impact."""
    speed, start, count = np.sqrt(2 * G), np.sqrt(2 / G), 0
    if t < start:
        return 1 - G * t**2 / 2, 0, 0
    while True:
        impact, speed, count = speed, e * speed, count + 1
        if t < start + 2 * speed / G:
            return speed * (t - start) - G * (t - start) ** 2 / 2, count, impact
        start += 2 * speed / G


def _rectified(t, w=2 * np.pi, tau=0.8):
    off = (np.pi - np.arctan(w * tau)) / w

    def decayed(t):
        return np.sin(w * off) * np.exp(-(t - off) / tau)

    on, phase = brentq(lambda t: decayed(t) + np.sin(w * t), 0.5, 0.75), off + (t - off) % 0.5
    return decayed(phase) if t > off and phase < on else abs(np.sin(w * t))


def _freewheeling(t):
    charged = 5 * (1 - np.exp(-2))
    if t < 2:
        return 5 * (1 - np.exp(-2 * t)) if t < 1 else charged * np.exp(1 - t)
    return 5 + (charged / np.e - 5) * np.exp(-2 * (t - 2))


SWITCHED = {
    "momentum": Case(clutch("I1*w1 + I2*w2 = I1*pre(w1) + I2*pre(w2);"), CLUTCH),
    "natural": Case(clutch("natural;", "natural;"), CLUTCH),
    "energy": Case(
        clutch("I1*w1^2 + I2*w2^2 = I1*pre(w1)^2 + I2*pre(w2)^2 - I1*I2*(pre(w1) - pre(w2))^2/(I1 + I2);"),
        CLUTCH,
    ),
    "over_the_top": Case(string_pendulum(8), _string_forms(8)),
    "string": Case(string_pendulum(6), _string_forms(6)),
    "start_on_a_circle": Case(
        """parameter Real x0 = 0.6; Real x(start = x0, fixed = true), y(start = -1), u;
        equation
          der(x) = -u*y; der(y) = x;
          initial mode Round x^2 + y^2 = 1; end mode; mode Free u = 0; end mode;
          transition Round -> Free when time > 0.5 then continuous x, y; end transition;""",
        {"x": lambda t: np.sin(np.arcsin(0.6) + min(t, 0.5)), "u": lambda t: t < 0.5},
    ),
    "set_in_two_places": Case(
        """Real x(start = 0, fixed = true);
        equation
          der(x) = 1; when x > 0.8 then reinit(x, 0); end when;
          initial mode A end mode; mode B end mode;
          transition A -> B when time > 1 then x = pre(x) + 0.25; end transition;""",
        {"x": lambda t: (t + 0.25 * (t > 1)) % 0.8},
    ),
    "ball": Case(
        f"""Real h(start = 1, fixed = true), v(start = 0, fixed = true);
        Integer n(start = 0, fixed = true); discrete Real impact(start = 0, fixed = true);
        equation
          der(h) = v;
          initial mode Flying der(v) = -{G}; end mode;
          transition Flying -> Flying when h < 0 and v < 0 and n < 100 then
            v = -0.8*pre(der(h)); n = pre(n) + 1; impact = -pre(v);
          end transition;""",
        {name: lambda t, k=k: _ball(t)[k] for k, name in enumerate(["h", "n", "impact"])},
    ),
    "cascade_at_start": Case(
        """Real x(start = 1, fixed = true), y;
        equation
          der(x) = 1;
          initial mode A y = 2*x; end mode;
          mode B y = 3*x; end mode;
          mode C y = -x; end mode;
          transition A -> B when y > 1 then x = pre(y) + 2; end transition;
          transition B -> C when y > 10 then x = pre(y) + 1; end transition;
          transition C -> A when x > 14 then x = 0.25; end transition;""",
        {"y": lambda t: -13 - t if t < 1 else 2 * t - 1.5 if t < 1.25 else _cascaded(t)},
    ),
    "cascade_on_time": Case(
        """Real x(start = 1, fixed = true), y(start = 1, fixed = true), rate; Boolean due = time >= 1;
        equation
          der(x) = 0; der(y) = 0; rate = if due then 5 else 3;
          initial mode A end mode; mode B end mode; mode C end mode;
          transition A -> B when due and x < 2 then x = pre(rate)*pre(x); end transition;
          transition B -> C when true then y = pre(x) + pre(y) + pre(rate); end transition;""",
        {
            "x": lambda t: 1 if t < 1 else 3,
            "y": lambda t: 1 if t < 1 else 9,
            "activeMode": lambda t: 1 + 2 * (t > 1),
        },
    ),
    "state_or_not": Case(
        """Real x[2](each start = 1, each fixed = true), root; Boolean early = time < 1.1;
        equation
          der(x[2]) = x[1];
          initial mode Free
            der(x[1]) = -x[1]; root = if sqrt(1.05 - time) > 0.5 then log(1.05 - time) else 0;
            assert(early, "checked in its own mode only");
          end mode;
          mode Driven x[1] = sin(time); root = 7; end mode;
          mode Released der(x[1]) = 0; root = sqrt(time - 1.95); end mode;
          transition Free -> Driven when time > 1 then end transition;
          transition Driven -> Released when time > 2 then x[1] = 2*pre(x[1]); end transition;""",
        {
            "x[1]": lambda t: np.exp(-t) if t < 1 else np.sin(t) if t < 2 else 2 * np.sin(2),
            "x[2]": lambda t: (
                2 - np.exp(-min(t, 1)) + np.cos(1) - np.cos(np.clip(t, 1, 2)) + 2 * np.sin(2) * max(t - 2, 0)
            ),
            "root": lambda t: (
                np.log(1.05 - t) if t < 0.8 else 0 if t < 1 else 7 if t < 2 else np.sqrt(t - 1.95)
            ),
        },
    ),
    "discrete_in_modes": Case(
        """Real x(start = 0, fixed = true); Integer n(start = 0, fixed = true); Boolean on;
        equation
          initial mode Counting
            der(x) = 1; on = x > 0.2;
            when x > 0.35 then n = pre(n) + 1; reinit(x, 0); end when;
          end mode;
          mode Resting der(x) = 0; on = false; n = pre(n); end mode;
          transition Counting -> Resting when time > 1 and time < 2 then continuous x; end transition;
          transition Resting -> Counting when time > 2 then continuous x; end transition;""",
        {
            "x": lambda t: (min(t, 1) + max(t - 2, 0)) % 0.35,
            "n": lambda t: (min(t, 1) + max(t - 2, 0)) // 0.35,
            "on": lambda t: not 1 < t < 2 and (min(t, 1) + max(t - 2, 0)) % 0.35 > 0.2,
        },
    ),
    "if_equation": Case(
        """Real v(start = 0, fixed = true), i; Boolean clamped(start = false, fixed = true);
        equation
          der(v) = 2 - time - i;
          when v > 1.5 then clamped = true; elsewhen time > 2 then clamped = false; end when;
          if clamped then v = 1.5; else i = 0; end if;""",
        {
            "v": lambda t: 2 * t - t**2 / 2 if t < 1 else 1.5 - max(t - 2, 0) ** 2 / 2,
            "i": lambda t: (2 - t) * (1 < t < 2),
        },
    ),
    "singular_mass": Case(
        """Real x(start = 1), y;
        equation der(x) + der(y) = -x; der(x) + der(y) = -2*y + 1;""",
        {"x": lambda t: np.exp(-t / 1.5), "y": lambda t: (np.exp(-t / 1.5) + 1) / 2},
    ),
    "geared": Case(
        joined(
            "Inertia motor(J = 1, w0 = 10), load(J = 8); Gear gear(ratio = 2); Ideal.Clutch clutch;",
            "motor.a clutch.flange_a, clutch.flange_b gear.a, gear.b load.a",
            "clutch.engaged = time >= 1 and time < 2;",
        ),
        {"motor.w": lambda t: 10 if t < 1 else 10 / 3, "load.phi": lambda t: 5 / 3 * max(t - 1, 0)},
    ),
    "instances": Case(
        joined(
            "Inertia a(w0 = 12), b(J = 2), c(J = 3), d(w0 = 4), e; Ideal.Clutch ab, bc, de;",
            "a.a ab.flange_a, ab.flange_b b.a bc.flange_a, bc.flange_b c.a, d.a de.flange_a, de.flange_b e.a",
            "ab.engaged = time >= 1; bc.engaged = time >= 1; de.engaged = time >= 1.5;",
        ),
        {"a.w": lambda t: 12 if t < 1 else 2, "c.w": lambda t: 2 * (t > 1), "e.w": lambda t: 2 * (t > 1.5)},
    ),
    "hard_stop": Case(
        joined(
            "Mass a(m = 1, v0 = 3), b(m = 2, s0 = 3); Ideal.HardStop stop(e = 0.5);",
            "a.a stop.flange_a, stop.flange_b b.a",
        ),
        {"a.v": lambda t: 3 * (t < 1), "b.s": lambda t: 3 + 1.5 * max(t - 1, 0)},
    ),
    "freewheeling": Case(
        joined(
            "Source u(V = 0, offset = 10); Resistor r(R = 1), load(R = 1); Coil coil(L = 1);"
            "Ideal.Switch s; Ideal.Diode d; Ground g;",
            "u.p r.p, r.n s.p, s.n d.n coil.p, coil.n load.p, g.p u.n d.p load.n",
            "s.closed = time < 1 or time >= 2;",
        ),
        {"coil.i": _freewheeling},
    ),
    "commutation": Case(
        joined(
            "Source u(V = 0, offset = 10); Resistor load; Coil coil;Ideal.Switch s; Ideal.Diode d; Ground g;",
            "u.p s.p, s.n d.n coil.p, coil.n load.p, g.p u.n d.p load.n",
            "s.closed = time < 1 or time >= 2;",
        ),
        {"coil.i": lambda t: 10 * (np.exp(min(t, 1)) - 1 + np.exp(max(t, 2)) - np.exp(2)) * np.exp(-t)},
    ),
    "rectifier": Case(
        joined(
            f"Source up(w = {2 * np.pi}), down(w = {2 * np.pi}, V = -1); Ideal.Diode d1, d2;"
            "Capacitor c(C = 0.4); Resistor r(R = 2); Ground g;",
            "up.p d1.p, down.p d2.p, d1.n d2.n c.p r.p, g.p up.n down.n c.n r.n",
        ),
        {"c.v": _rectified},
    ),
}


def _cascaded(t):
    """From t = 1.25: B from x = 3 to 10/3, C from 11 to 14."""
    return 3 * (t + 1.75) if t < 1.25 + 1 / 3 else -(11 + t - 1.25 - 1 / 3)
