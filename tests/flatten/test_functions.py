import math

import numpy as np
import pytest

import bridge
from bridge.model import operators as op
from bridge.model.evaluate import evaluate
from bridge.model.formula import contains

FUNCTIONS = """
function horner input Real c[:]; input Real x; output Real y = 0;
  algorithm for k in 1:size(c, 1) loop y := y*x + c[k]; end for; end horner;
function polar input Real x, y = x; output Real r, phi; algorithm r := sqrt(x^2 + y^2);
  phi := atan2(y, x); end polar;
function clip input Real x; output Real y; algorithm
  if x < 0 then y := 0; return; end if; y := 1; if x > 1 then return; end if; y := x; end clip;
function firstAbove input Real v[:], x; output Integer place = 0, looked = 0; algorithm
  for k in 1:size(v, 1) loop if v[k] > x then place := k; break; end if; looked := looked + 1; end for;
  looked := 10*looked; end firstAbove;
function factorial input Integer n; output Integer y; algorithm y := if n <= 1 then 1 else n*factorial(n - 1);
  end factorial;
function root input Real a; output Real x = a; algorithm
  while abs(x*x - a) > 1e-13 loop x := (x + a/x)/2; end while; end root;
function sorted input Real v[:]; output Real s[size(v, 1)] = v; protected Real t; algorithm
  for i in 1:size(v, 1), j in 1:size(v, 1) - i loop
    if s[j] > s[j + 1] then t := s[j]; s[j] := s[j + 1]; s[j + 1] := t; end if; end for; end sorted;
record Point Real x, y = 2*x; end Point;
function moved input Point p; output Point q[2]; algorithm q[1] := p; q[2] := p; q[2].x := p.y + 1; end moved;
function marked input Integer k; output Real v[3]; algorithm v := zeros(3); v[k] := 1; end marked;
function evens input Integer n; output Integer v[:]; algorithm
  for k in 1:n loop if mod(k, 2) == 0 then v := cat(1, v, {k}); end if; end for; end evens;
function safeLog input Real x; output Real y; algorithm assert(x > 0, "not positive"); y := log(x);
  end safeLog;
function sine input Real u; output Real y; external "C" y = sin(u); end sine;
function foreign input Real u; output Real y; external "C"; end foreign;
function steep = horner(c = {3, 0});
"""


@pytest.mark.parametrize("time", [-1, 0.5, 2.5])
def test_inlined_functions(gives, time):
    place = next((k for k in (1, 2) if k > time), 0)
    expected = {
        "a": np.polyval([1, 2, 3], time),
        "r": math.hypot(time, 2),
        "phi": math.atan2(time, time),
        "c": np.clip([time, -time, 2 * time], 0, 1),
        "place": place,
        "looked": 10 * (place - 1) if place else 20,
        "s": sorted([1, time, 0]),
        "q[2].x": 2 * time + 1,
        "q[2].y": 2 * time,
        "e": math.sin(time) + 3 * time,
        "m": [time < 0, 0, time > 0],
    }
    body = """Real a = horner({1, 2, 3}, time), r = polar(y = 2, x = time), phi, c[3] = clip({1, -1, 2}*time);
      Integer place, looked; Real s[3] = sorted({1, time, 0}); Point q[2] = moved(Point(time));
      Real e = sine(time) + steep(x = time), m[3] = marked(if time < 0 then 1 else 3);
      equation (, phi) = polar(time); (place, looked) = firstAbove({1, 2}, time);"""
    gives(body, expected, FUNCTIONS, time=time)


def test_parameters_stay_symbolic_unless_the_function_needs_their_values(gives):
    model = gives(
        """parameter Real k = 0.5, a = 2; parameter Integer n = 5, m = 6;
        Real x = clip(k), y = root(a), z = factorial(n), v[:] = evens(m);""",
        {"x": 0.5, "y": math.sqrt(2), "z": 120, "v": [2, 4, 6]},
        FUNCTIONS,
    )
    assert {variable.name for variable in model.variables if variable.structural} == {"a", "n", "m"}


def test_a_call_in_a_loop_is_inlined_once(gives):
    model = gives(
        "Real x[4], f[4]; equation for i in 1:4 loop x[i] = horner({i, 1}, time); f[i] = factorial(i);"
        "end for;",
        {"x": [3, 5, 7, 9], "f": [1, 2, 6, 24]},
        FUNCTIONS,
        time=2,
    )
    assert model.section.equations[0].formula.rows == 4


def test_a_function_raises_no_events(flat):
    (equation,) = flat("Real x = clip(time);", FUNCTIONS).section.equations
    assert contains(equation.formula.shape, op.NoEvent)


def test_the_assertion_of_a_function_holds_only_where_it_is_called(flat):
    (assertion,) = flat("Real x = if time > -5 then safeLog(time) else 0;", FUNCTIONS).section.assertions
    assert [evaluate(assertion.condition, np.zeros(1), time=time)[0] for time in (-9, -1, 1)] == [1, 0, 1]


def test_an_algorithm_section(gives):
    gives(
        """Real x(start = 5), y, v[3](each start = 7), w[2]; Integer n, k = 2;
        algorithm y := x; x := time; x := 2*x; for i in 1:2 loop w[i] := x + i; end for;
        v[k] := x; if x > 10 then n := 1; end if;""",
        {"x": 6, "y": 5, "w": [7, 8], "v": [7, 6, 7], "n": 4},
        time=3,
        previous={"n": 4},
    )


def test_when_statements_in_a_run(tmp_path):
    path = tmp_path / "Log.mo"
    path.write_text(
        """model Log Real count(start = 3, fixed = true), stamps[3]; Integer k;
        algorithm
          when time > 0.25 then count := count + 1; end when;
          when {time > 0.5, initial()} then count := 10*count; end when;
          when sample(0.1, 0.25) then k := k + 1; if k <= 3 then stamps[k] := time; end if; end when;
        end Log;"""
    )
    result = bridge.load(path).simulate(stop=1)
    final = [result[name][-1] for name in ("count", "k", "stamps[1]", "stamps[2]", "stamps[3]")]
    assert final == pytest.approx([310, 4, 0.1, 0.35, 0.6])


def test_a_variable_that_is_also_assigned_outside_a_when_does_not_keep_its_value(gives):
    body = "Integer n; algorithm n := 2; when time > 1 then n := 5; end when;"
    for was_late, n in ((0, 5), (1, 2)):
        gives(body, {"n": n}, time=2, previous={"n": 5, "'when 1'": was_late})


def test_strings(gives):
    gives(
        """type E = enumeration(on, off);
        parameter String s = "a" + String(E.off) + String(2, minimumLength = 2);
        Boolean same = s + String(true) + String(1/3, significantDigits = 2) == "aoff2 true0.33";""",
        {"same": 1},
    )


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("Real x = horner({1});", "needs a value for x"),
        ("Real x = polar(1, z = 2);", "has no input z"),
        ("Real x = horner(1, 1);", "has size [:]"),
        ("Real x = factorial(1.5);", "must be Integer"),
        ("Real x = safeLog(-1);", "assertion failed: not positive"),
        ("parameter String s = String(1, minimumLength = 1:0);", "one value"),
        ("Real x = foreign(time);", "external function foreign"),
        ("Real x, y; equation (x, y) = clip(1);", "2 outputs"),
        (
            "function f input Real u; output Real y; algorithm u := 1; end f; Real x = f(1);",
            "cannot be assigned",
        ),
        ("function f output Real y = time; end f; Real x = f();", "no `time`"),
        ("function f output Real y; end f; Real x = f();", "no algorithm"),
        ("parameter Real k = 1; algorithm k := 2;", "cannot be assigned"),
    ],
)
def test_fault(refuses, body, words):
    refuses(body, words, FUNCTIONS)


@pytest.mark.parametrize(("time", "rows"), [(0, [[0, 6], [3, 4]]), (1, [[1, 2], [5, 6]])])
def test_a_row_that_the_run_chooses_is_assigned(gives, time, rows):
    function = """function f input Real u; output Real A[2, 2] = {{1, 2}, {3, 4}};
        algorithm A[if u > 0.5 then 2 else 1, :] := {5*u, 6}; end f;"""
    body = "Real A[2, 2] = f(time), B[2, 2, 2]; equation for i in 1:2 loop B[i] = f(time*(i - 1)); end for;"
    gives(body, {"A": rows, "B": [[[0, 6], [3, 4]], rows]}, function, time=time)


@pytest.mark.parametrize("body", ['external "C" ModelicaError(s);', "algorithm assert(false, s);"])
def test_a_message_that_is_passed_on_may_name_a_value_that_varies(flat, body):
    functions = f"""function stop input String s; {body} end stop;
      function f input Real u; output Real y = u; algorithm if u > 1 then stop("u = " + String(u)); end if;
      end f;"""
    (assertion,) = flat("Real x = f(time);", functions).section.assertions
    assert assertion.message == "u = <u>"
    assert [evaluate(assertion.condition, np.zeros(1), time=time)[0] for time in (0, 2)] == [1, 0]
