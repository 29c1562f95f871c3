"""Events, run through the FMU and held to closed forms."""

import numpy as np
import pytest
from pytest import approx

import bridge
from tests.support.results import jump_times, rows_at


def test_first_branch_of_a_when_wins(run):
    result = run(
        """
        Integer k(start = 0, fixed = true), n(start = 0, fixed = true);
        equation
          when time >= 2 then k = 10*pre(k);
          elsewhen time >= 1 then k = 3;
          elsewhen 2*time >= 4 then k = -1;
          end when;
          when {time > 0.5, sin(time) > 0.9, time < 0.25} then n = pre(n) + 1; end when;
        """,
        3,
    )
    assert jump_times(result, "k") == approx([1, 2])
    assert result["k"][-1] == 30
    assert jump_times(result, "n") == approx([0.5, np.arcsin(0.9)])


def test_ball_bounces_at_the_known_times(run):
    result = run(
        """
        Real h(start = 5, fixed = true), v(start = 0, fixed = true);
        equation
          der(h) = v;
          der(v) = -10;
          when h < 0 then reinit(v, -0.5*pre(v)); end when;
        """,
        2.8,
    )
    assert jump_times(result, "v") == approx([1, 2, 2.5, 2.75], abs=1e-6)
    assert result["v"][-1] == approx(10 / 16 - 0.5, abs=1e-5)


def test_ball_that_comes_to_rest_does_not_fall_through_in_silence(run):
    body = """
    Real h(start = 1, fixed = true), v(start = 0, fixed = true);
    equation
      der(h) = v;
      der(v) = -10;
      when h < 0 then reinit(v, -0.5*pre(v)); end when;
    """
    with pytest.warns(bridge.BridgeWarning, match="accumulate"):
        run(body, 3)


def test_reinits_of_one_instant_read_the_old_values(run):
    result = run(
        """
        Real x(start = 1, fixed = true), y(start = 5, fixed = true);
        equation
          der(x) = 1;
          der(y) = 0;
          when time > 1 then reinit(x, y); reinit(y, x); end when;
        """,
        2,
    )
    assert (result["x"][-1], result["y"][-1]) == approx((6, 2))


def test_sampled_controller_follows_its_recurrence(run):
    result = run(
        """
        Real x(start = 1, fixed = true);
        discrete Real u(start = 0, fixed = true);
        Integer ticks(start = 0, fixed = true), late(start = 0, fixed = true);
        equation
          der(x) = u;
          when sample(0, 0.1) then u = -2*x; ticks = pre(ticks) + 1; end when;
          when sample(0.3, 0.3) then late = ticks; end when;
        """,
        0.95,
    )
    assert result["x"][-1] == approx(0.8**9 * 0.9, abs=1e-7)
    assert result["ticks"][-1] == 10
    assert jump_times(result, "late") == approx([0.3, 0.6, 0.9])
    assert sorted(set(result["late"])) == [0, 4, 7, 10]


def test_edge_change_and_initial(run):
    result = run(
        """
        Boolean high(start = false, fixed = true) = sin(time) > 0.5;
        Integer rises(start = 0, fixed = true), flips(start = 0, fixed = true);
        discrete Real first;
        Real x(start = 3, fixed = true);
        equation
          der(x) = 1;
          when edge(high) then rises = pre(rises) + 1; end when;
          when change(high) then flips = pre(flips) + 1; end when;
          when initial() then first = 2*x; end when;
        """,
        8,
        interval=0.1,
    )
    assert jump_times(result, "rises") == approx(np.pi * np.array([1, 13]) / 6)
    assert jump_times(result, "flips") == approx(np.pi * np.array([1, 5, 13]) / 6)
    assert result["first"] == approx(6)


def test_whens_set_each_other_off_within_one_instant(run):
    result = run(
        """
        Boolean fallen[4](each start = false, each fixed = true);
        Real x[3](start = {1, 2, 3}, each fixed = true);
        equation
          fallen[1] = time > 1;
          for i in 2:4 loop
            when pre(fallen[i - 1]) then fallen[i] = true; end when;
          end for;
          for i in 1:3 loop
            der(x[i]) = -1;
            when x[i] < 0 then reinit(x[i], 10*i); end when;
          end for;
        """,
        2.5,
    )
    assert jump_times(result, "fallen[4]") == approx([1])
    assert result["x"][-1] == approx([8.5, 19.5, 0.5])


def test_no_event_raises_none_and_guards_its_branch(run):
    result = run(
        """
        Real x(start = 1, fixed = true), area(start = 0, fixed = true);
        Real root = noEvent(if x > 0 then sqrt(x) else 0);
        equation
          der(x) = -1;
          der(area) = smooth(0, noEvent(if x > 0 then x else 0)) + abs(x) + max(x, 0);
        """,
        2,
    )
    assert result.statistics["events"] == 0
    assert result["root"] == approx(np.sqrt(np.maximum(1 - result.time, 0)), abs=1e-4)
    assert result["area"][-1] == approx(2, abs=1e-6)


def test_guard_with_an_event_protects_a_square_root(run):
    result = run(
        """
        Real x(start = 1, fixed = true), area(start = 0, fixed = true);
        equation
          der(x) = -1;
          if x > 0 then der(area) = sqrt(x); else der(area) = 1; end if;
        """,
        2,
    )
    assert result["area"][-1] == approx(5 / 3, abs=1e-6)


def test_rounding_functions_raise_events(run):
    result = run(
        """
        Real s = 1.5*time - 1.25;
        Real stairs[6] = {floor(s), ceil(s), integer(s), div(s, 0.5), mod(s, 2), rem(s, 1)};
        Real area[6](each start = 0, each fixed = true);
        equation
          der(area) = stairs;
        """,
        2,
        interval=0.2,
    )
    s = (np.arange(300_000) + 0.5) * 1e-5 - 1.25
    stairs = [np.floor(s), np.ceil(s), np.floor(s), np.trunc(2 * s), np.mod(s, 2), np.fmod(s, 1)]
    assert result["area"][-1] == approx(2 * np.mean(stairs, axis=1), abs=1e-6)
    assert jump_times(result, "stairs[1]") == approx([1 / 6, 5 / 6, 1.5])


def test_enumeration_steps_through_its_literals(run):
    result = run(
        """
        type Light = enumeration(Red, Green, Amber);
        parameter Real speeds[Light] = {0, 2, 1};
        Light light(start = Light.Red, fixed = true);
        Real x(start = 0, fixed = true);
        Boolean late = light > Light.Green;
        Integer place = Integer(light);
        equation
          when sample(1, 1) then
            light = if pre(light) == Light.Red then Light.Green
              elseif pre(light) == Light.Green then Light.Amber else Light.Red;
          end when;
          der(x) = speeds[light];
        """,
        4.5,
    )
    assert result["x"][-1] == approx(4)
    assert jump_times(result, "late") == approx([2, 3])
    assert (result["place"] == result["light"]).all()


ASSERTING = """
Real x(start = 0, fixed = true);
parameter Real limit = 9, last = 9;
equation
  der(x) = 1;
  assert(x < 0.5, "x is getting large", AssertionLevel.warning);
  assert(x < limit, "x is too large");
  when x > last then terminate("done"); end when;
"""


def test_assertion_stops_the_run_with_its_line(run):
    with pytest.warns(bridge.BridgeWarning), pytest.raises(bridge.SimulationError) as caught:
        run(ASSERTING, 3, set={"limit": 1.5})
    assert "x is too large" in str(caught.value)
    assert "m.mox:7" in str(caught.value)
    assert caught.value.result.time[-1] == approx(1.5, abs=0.01)


def test_terminate_ends_the_run_after_a_warning(run):
    with pytest.warns(bridge.BridgeWarning, match="x is getting large"):
        result = run(ASSERTING, 3, set={"last": 1.234})
    assert result.terminated
    assert (result.time[-1], result["x"][-1]) == approx((1.234, 1.234))


def test_transition_to_the_same_mode_and_at_the_start(run):
    result = run(
        """
        Real h(start = 5, fixed = true), v(start = 0, fixed = true);
        equation
          der(h) = v;
          initial mode Held
            der(v) = 0;
          end mode;
          mode Flying
            der(v) = -10;
          end mode;
          transition Held -> Flying when h > 1 then continuous h, v; end transition;
          transition Flying -> Flying when h < 0 and v < 0 then v = -0.5*pre(v); end transition;
        """,
        2.2,
    )
    assert result["activeMode"][rows_at(result, 0)[-1]] == 2
    assert jump_times(result, "v") == approx([1, 2], abs=1e-6)
