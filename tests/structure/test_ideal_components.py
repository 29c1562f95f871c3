"""Modes in components: `natural;` reaches through connections, and instances switch on their own."""

import numpy as np
import pytest
from scipy.optimize import brentq

import bridge
from bridge.structure.analysis import analyse
from bridge.structure.program import walk
from bridge.structure.translate import translate
from tests.support.models import assembled
from tests.support.results import around, switching_times

TIGHT = {"tolerance": 1e-9}


def test_a_clutch_conserves_the_momentum_of_inertias_behind_a_gear():
    model = assembled(
        "Inertia motor(J = 1, w0 = 10), load(J = 8); Gear gear(ratio = 2); Ideal.Clutch clutch;",
        "motor.a clutch.flange_a, clutch.flange_b gear.a, gear.b load.a",
        "clutch.engaged = time >= 1 and time < 2;",
    )
    result = model.simulate(stop=3, **TIGHT)
    assert around(result, "motor.w", 1) == pytest.approx((10, 10 / 3))
    assert around(result, "load.w", 1) == pytest.approx((0, 5 / 3))
    assert around(result, "motor.phi", 1) == pytest.approx((10, 10))
    assert result["load.phi"][-1] == pytest.approx(10 / 3)


@pytest.mark.parametrize("second", [1, 2])
def test_clutches_on_one_inertia_are_solved_together(second):
    model = assembled(
        "Inertia a(J = 1, w0 = 12), b(J = 2), c(J = 3); Ideal.Clutch ab, bc;",
        "a.a ab.flange_a, ab.flange_b b.a bc.flange_a, bc.flange_b c.a",
        f"ab.engaged = time >= 1; bc.engaged = time >= {second};",
    )
    result = model.simulate(stop=3, **TIGHT)
    assert around(result, "b.w", 1)[1] == pytest.approx(2 if second == 1 else 4)
    assert [result[name][-1] for name in ("a.w", "b.w", "c.w")] == pytest.approx([2, 2, 2])


def driveline(count, joined_by):
    """Clutches in a row with a shaft between each two, or brakes on one housing."""
    declarations = f"Inertia a[{count}](each w0 = 3), b[{count}](each J = 2); Ideal.Clutch c[{count}];"
    joints = [f"a[{k}].a c[{k}].flange_a" for k in range(1, count + 1)]
    if joined_by == "housing":
        declarations += "Housing h;"
        joints += [f"h.a c[{k}].flange_b" for k in range(1, count + 1)]
    else:
        joints += [f"b[{k}].a c[{k}].flange_b" for k in range(1, count + 1)]
    if joined_by == "shafts":
        declarations += f"Shaft s[{count - 1}](each c = 1e-9);"
        joints += [f"b[{k}].a s[{k}].a, s[{k}].b a[{k + 1}].a" for k in range(1, count)]
    if joined_by == "nothing elastic":
        joints += [f"b[{k}].a c[{k + 1}].flange_a" for k in range(1, count)]
        declarations = declarations.replace("each w0 = 3", "each w(fixed = false), each phi(fixed = false)")
    engage = f"for k in 1:{count} loop c[k].engaged = time >= k/100; end for;"
    return assembled(declarations, ",".join(joints), engage)


@pytest.mark.parametrize(("joined_by", "speed"), [("shafts", 1), ("housing", 0)])
def test_twenty_clutches_cost_twenty_times_one(joined_by, speed):
    two, twenty = driveline(2, joined_by), driveline(20, joined_by)
    analysis = analyse(twenty._flat)
    assert len(analysis.layout.clusters) == 20
    assert len(analysis.configurations.reduced) == 21
    steps = [
        len(list(walk((p := translate(each._flat)).equations + p.transitions))) for each in (two, twenty)
    ]
    assert steps[1] <= 10 * steps[0]
    result = twenty.simulate(stop=0.5, **TIGHT)
    assert [result[f"a[{k}].w"][-1] for k in range(1, 21)] == pytest.approx([speed] * 20, abs=1e-6)


def test_too_many_instances_that_act_on_each_other_are_refused():
    with pytest.raises(bridge.ModelError, match=r"c\[1\].*act on each other.*the limit is"):
        driveline(12, "nothing elastic").simulate()


def test_a_hard_stop_shares_the_impulse_out():
    model = assembled(
        "Mass a(m = 1, v0 = 3), b(m = 2, s0 = 3); Ideal.HardStop stop(e = 0.5);",
        "a.a stop.flange_a, stop.flange_b b.a",
    )
    result = model.simulate(stop=2, **TIGHT)
    assert (result["a.v"][-1], result["b.v"][-1]) == pytest.approx((0, 1.5), abs=1e-8)


def test_a_ball_comes_to_rest_on_a_hard_stop():
    model = assembled(
        "Floor floor; Mass ball(m = 2, s0 = 1, g = 9.81); Ideal.HardStop stop(e = 0.5);",
        "floor.a stop.flange_a, stop.flange_b ball.a",
    )
    result = model.simulate(stop=2, **TIGHT)
    assert switching_times(result, "stop.activeMode")[-1] == pytest.approx(3 * np.sqrt(2 / 9.81), abs=1e-3)
    assert (result["ball.s"][-1], result["stop.f"][-1]) == pytest.approx((0, 2 * 9.81), abs=1e-9)


def test_a_switch_conserves_charge():
    model = assembled(
        "Capacitor a(C = 1, v0 = 6), b(C = 2); Ideal.Switch s; Ground g;",
        "a.p s.p, s.n b.p, g.p a.n b.n",
        "s.closed = time >= 1;",
    )
    result = model.simulate(stop=2)
    assert (result["a.v"][-1], result["b.v"][-1]) == pytest.approx((2, 2))


def test_the_impulse_of_an_opening_switch_turns_a_diode_on():
    """A buck converter: the coil's current must pass to the diode, not vanish."""
    model = assembled(
        "Source u(V = 0, offset = 10); Resistor r(R = 1), load(R = 1); Coil coil(L = 1);"
        "Ideal.Switch s; Ideal.Diode d; Ground g;",
        "u.p r.p, r.n s.p, s.n d.n coil.p, coil.n load.p, g.p u.n d.p load.n",
        "s.closed = time < 1 or time >= 2;",
    )
    result = model.simulate(stop=3, **TIGHT)
    charged = 5 * (1 - np.exp(-2))
    assert around(result, "coil.i", 1) == pytest.approx((charged, charged))
    assert around(result, "coil.i", 2) == pytest.approx((charged / np.e, charged / np.e))
    assert result["coil.i"][-1] == pytest.approx(5 + (charged / np.e - 5) * np.exp(-2))


@pytest.mark.parametrize("interface", ["cs", "me"])
def test_a_full_wave_rectifier_with_ideal_diodes(interface):
    w, tau = 2 * np.pi, 0.8
    model = assembled(
        f"Source up(w = {w}), down(w = {w}, V = -1); Ideal.Diode d1, d2; Capacitor c(C = 0.4);"
        "Resistor r(R = 2); Ground g;",
        "up.p d1.p, down.p d2.p, d1.n d2.n c.p r.p, g.p up.n down.n c.n r.n",
    )
    result = model.simulate(stop=2, interface=interface, **TIGHT)
    off = (np.pi - np.arctan(w * tau)) / w

    def decayed(t):
        return np.sin(w * off) * np.exp(-(t - off) / tau)

    on = brentq(lambda t: decayed(t) + np.sin(w * t), 0.5, 0.75)
    phase = off + (result.time - off) % 0.5
    exact = np.where((result.time > off) & (phase < on), decayed(phase), np.abs(np.sin(w * result.time)))
    assert result["c.v"] == pytest.approx(exact, abs=1e-6)
    assert switching_times(result, "d2.activeMode") == pytest.approx(
        [on, off + 0.5, on + 1, off + 1.5], abs=1e-6
    )


def test_modes_without_a_solution_stop_the_run_that_meets_them():
    model = assembled(
        "Source u(V = 0, offset = 1); Ideal.Switch a, b; Resistor r; Ground g;",
        "u.p a.p, a.n b.p r.p, g.p u.n b.n r.n",
        "a.closed = time >= 1; b.closed = time >= 2;",
    )
    assert model.simulate(stop=1.5)["r.i"][-1] == pytest.approx(1)
    with pytest.raises(bridge.SimulationError, match=r"a.Closed, b.Closed, which has no solution"):
        model.simulate(stop=3)


def test_the_diodes_of_a_bridge_commutate():
    model = assembled(
        f"Source u(w = {2 * np.pi}); Ideal.Diode d1, d2, d3, d4; Resistor r(R = 2), leak(R = 1e6); Ground g;",
        "u.p d1.p d3.n, u.n d2.p d4.n leak.p, d1.n d2.n r.p, g.p d3.p d4.p r.n leak.n",
    )
    result = model.simulate(stop=1.75, **TIGHT)
    assert result["r.v"] == pytest.approx(np.abs(np.sin(2 * np.pi * result.time)), abs=1e-9)


def test_a_switch_that_closes_on_a_conducting_diode_turns_it_off():
    model = assembled(
        "Source u(V = 0, offset = 10); Resistor load; Coil coil; Ideal.Switch s; Ideal.Diode d; Ground g;",
        "u.p s.p, s.n d.n coil.p, coil.n load.p, g.p u.n d.p load.n",
        "s.closed = time < 1 or time >= 2;",
    )
    at_two = 10 * (1 - 1 / np.e) / np.e
    assert model.simulate(stop=3, **TIGHT)["coil.i"][-1] == pytest.approx(10 + (at_two - 10) / np.e)
