import pytest

from bridge.flatten import layout, statements
from tests.support.caps import memory_and_time_capped


@pytest.fixture(autouse=True)
def capped():
    with memory_and_time_capped():
        yield


def doubling(body):
    return "".join(f"model A{k + 1} {body.format(k)} end A{k + 1};" for k in range(40))


def function(statement):
    return f"function f input Real u; output Real y = u; algorithm {statement} end f;"


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("Real x[100000, 100000];", "the limit is 20,000,000"),
        ("Real x = sum(1:1e12);", "the limit is"),
        ("Real x = sum(fill(time, 100000, 100000));", "the limit is"),
        ("Real x = sum(identity(100000));", "the limit is"),
        ("Real x; equation for i in 1:100000, j in 1:100000 loop x = i; end for;", "the limit is"),
        ("model A Real x; end A; A a[10000000];", "2,000,000 components"),
        ("Real x = sum(sum(1:i) for i in 1:100000);", "the limit is"),
        ("model A0 end A0;" + doubling("extends A{0}; extends A{0};") + "A40 a;", "1000 base classes"),
        ("Real x = " + "(" * 100_000 + "1" + ")" * 100_000 + ";", "100"),
        ("annotation(a = " + "(" * 100_000 + ")" * 100_000 + ");", "may nest 24 deep"),
        ("M again;", "nested more than 64 deep"),
        ("extends M;", "nested more than 64 deep"),
        ("type A = B; type B = A; A a;", "nested more than 64 deep"),
        (function("y := f(u) + f(u);") + "Real x = f(1);", "nested more than 128 deep"),
        (function("y := sin(y);" * 300) + "Real x = f(time);", "250 operations deep"),
        (function("y := y*sin(y);" * 40) + "Real x = f(time);", "500,000"),
        (
            'function f output String s = "x"; algorithm while true loop s := s + s; end while; end f;'
            "parameter String s = f();",
            "String is longer",
        ),
        (
            "".join(f"constant Real c{k} = c{k + 1};" for k in range(500)) + "constant Real c500 = 1;",
            "more than 400",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_a_limit_is_a_plain_refusal(refuses, body, words):
    refuses(body, words)


def test_an_endless_loop_runs_out_of_steps(refuses, monkeypatch):
    monkeypatch.setattr(statements, "MAX_STEPS", 2000)
    refuses(function("while true loop y := y + 1; end while;") + "Real x = f(1);", "more than 2,000 steps")


def test_components_that_double_run_out(refuses, monkeypatch):
    monkeypatch.setattr(layout, "MAX_INSTANCES", 1000)
    refuses("model A0 end A0;" + doubling("A{0} a, b;") + "A40 a;", "more than 1,000 components")


def test_nested_conditions_that_each_need_their_parameter_are_not_retried(gives):
    parameters = "".join(f"parameter Boolean b{k} = true;" for k in range(30))
    nested = "".join(f"if b{k} then (" for k in range(30)) + "7" + ") else v[2]" * 30
    gives(f"{parameters} constant Real v[1] = {{1}}; Real x = {nested};", {"x": 7})


def test_long_is_not_deep(gives):
    chain = "".join(f"constant Real c{k + 1} = c{k} + 1;" for k in range(500))
    gives(f"constant Real c0 = 0; {chain} Real x = c500 + {'+'.join(['time'] * 600)};", {"x": 1100}, time=1)
