"""Loops that could be written out, but are compiled for their length."""

import math

import pytest

import bridge
from bridge.flatten import statements
from bridge.flatten.compiled import shortcuts
from bridge.model.routines import stored_in
from tests.support.flat_solver import solution

NESTED = "for i in 1:400 loop for j in 1:400 loop y := y + sin(x*i/j); end for; end for;"
WHILES = """while n < 400 loop n := n + 1; m := 0;
  while m < 400 loop m := m + 1; y := y + sin(x*n/m); end while; end while;"""


def function(body):
    return f"""function f input Real x; output Real y = 0; protected Integer n = 0, m = 0;
      algorithm {body} end f;"""


def nested(x):
    return math.fsum(math.sin(x * i / j) for i in range(1, 401) for j in range(1, 401))


def routines(model):
    return len(stored_in(each.formula.shape for each in model.section.equations))


@pytest.fixture
def few_steps(monkeypatch):
    """The decision must come long before the steps run out."""
    monkeypatch.setattr(statements, "MAX_STEPS", 15_000)


@pytest.fixture
def soon_slow(monkeypatch):
    monkeypatch.setattr(shortcuts, "SLOW_STEPS", 50)


def test_nested_loops_in_the_fmu(tmp_path, few_steps):
    path = tmp_path / "M.mo"
    path.write_text(f"""model M {function(NESTED)} {function(WHILES).replace(" f", " g")}
      Real a = f(time), b = g(time), y, x = time; algorithm y := 0; {NESTED} end M;""")
    result = bridge.load(path).simulate(stop=1, interval=1)
    assert [result[name][-1] for name in "aby"] == pytest.approx([nested(1)] * 3, rel=1e-10)


def test_nested_loops_give_a_constant(gives, few_steps):
    body = "for i in 1:400, j in 1:400 loop y := y + integer(i/49)*j*x; end for;"
    total = sum(i // 49 for i in range(1, 401)) * math.comb(401, 2)
    assert not routines(gives("constant Real c = f(2); Real z = c;", {"z": 2 * total}, function(body)))


def test_a_triangle_of_loops(gives, few_steps):
    body = "for i in 1:600 loop for j in 1:i loop y := y + j*x; end for; end for;"
    gives("Real z = f(time);", {"z": 2 * math.comb(602, 3)}, function(body), time=2)


def test_a_slow_loop_is_compiled_and_its_parameter_stays_free(gives, few_steps):
    body = function("for k in 1:40000 loop y := y + k*x; end for;")
    model = gives("parameter Real p = 2; Real z = f(p);", {"z": 2 * math.comb(40001, 2)}, body)
    assert routines(model) == 1 and not model.by_name["p"].structural


@pytest.mark.parametrize(
    "body",
    [
        "for k in 1:100 loop y := y + x*(1:100)*(1:100)/338350; end for;",
        "for k in 1:100 loop y := y + x*sign(({i for i in 1:100})[k]); end for;",
        "for k in 1:100 loop y := y + x; n := n + 1; end for; y := y*sum(ones(n))/100;",
    ],
    ids=["compiled", "a subscript", "a size"],
)
def test_a_slow_loop_is_written_out_if_compiling_would_lose(gives, soon_slow, body, request):
    model = gives("Real z = f(time);", {"z": 200}, function(body), time=2)
    assert routines(model) == ("compiled" in request.node.callspec.id)


def test_a_slow_loop_keeps_its_events_and_its_exactness(flat, soon_slow):
    loop = "for k in 1:100 loop y := y + (if x > k then x else 0); end for;"
    assert not routines(flat(f"Real y, x = time; algorithm y := 0; {loop}"))
    assert not routines(flat("Real z = f(time);", function(loop), exact=True))


def test_a_loop_that_cannot_be_compiled_is_written_out_if_it_ends_in_time(flat):
    body = """function f input Real x; output Real y[600] = zeros(600); algorithm
      for i in 1:40000 loop y := y .+ x; n(i); if i == 3 then break; end if; end for; end f;
      function n input Integer i; algorithm for k in 1:10 loop end for; end n;"""
    assert solution(flat("Real z = sum(f(time));", body), time=2)["z"] == 3600


def test_an_endless_loop_on_constants_is_still_refused(refuses, monkeypatch):
    monkeypatch.setattr(statements, "MAX_STEPS", 2000)
    monkeypatch.setattr(shortcuts, "_MOST_STEPS", 1500)
    refuses("Real z = f(1);", "more than 2,000 steps", function("while true loop y := y + 1; end while;"))
