import pytest

from bridge import UsageError
from bridge.model.overrides import is_tunable, overridden
from bridge.model.values import parameter_values
from tests.support.models import loaded

BODY = """
type Gear = enumeration(Low, High);
constant Real g = 9.81;
parameter Integer n = 2, turns = 1;
parameter Real k(min = 0, max = 10) = 1, twice = 2*k, A[2, 2] = [1, 2; 3, 4];
final parameter Real sealed = 1;
parameter Real found(fixed = false);
parameter Boolean on = true;
parameter Gear gear = Gear.Low;
input Real u;
Real x[n](each start = 1, each fixed = true), y(start = k), guess(start = 1);
"""


@pytest.fixture(scope="module")
def flat():
    return loaded(BODY)._flat


@pytest.mark.parametrize(
    ("values", "name", "expected"),
    [
        ({"k": "2.5"}, "twice", [5]),
        ({"A": "{{5, 6}, {7, 8}}", "A[2, 1]": 0}, "A", [5, 6, 0, 8]),
        ({"A": 7}, "A", [7] * 4),
        ({"x[2]": 3}, "x", [1, 3]),
        ({"u": -1}, "u", [-1]),
        ({"on": "false"}, "on", [0]),
        ({"on": False}, "on", [0]),
        ({"gear": "Gear.High"}, "gear", [2]),
        ({"turns": "3"}, "turns", [3]),
    ],
)
def test_value_reaches_the_copy_only(flat, values, name, expected):
    before = list(parameter_values(flat))
    assert list(parameter_values(overridden(flat, values))[flat.by_name[name].span]) == expected
    assert list(parameter_values(flat)) == before


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("g", 1, "constant"),
        ("n", 3, "structural"),
        ("sealed", 2, "final"),
        ("twice", 1, "computes it"),
        ("y", 1, "computes it"),
        ("found", 1, "initial equations"),
        ("turn", 1, "Did you mean `turns`"),
        ("x[3]", 1, r"size \[2\]"),
        ("x[0]", 1, r"size \[2\]"),
        ("x", [1, 2, 3], "takes 2 values, not 3"),
        ("k", 11, "maximum is 10"),
        ("k", -1, "minimum is 0"),
        ("k", "nan", "finite"),
        ("k", None, "finite"),
        ("turns", 1.5, "whole"),
        ("on", "maybe", "true or false"),
        ("gear", 3, "Low and High"),
    ],
)
def test_refusal_names_the_variable_and_the_reason(flat, name, value, reason):
    with pytest.raises(UsageError, match=reason) as caught:
        overridden(flat, {name: value})
    assert f"`{name}`" in caught.value.message


def test_what_a_run_can_take(flat):
    names = [*flat.by_name, "x[1]", "absent"]
    assert {name for name in names if is_tunable(flat, name)} == {
        "turns",
        "k",
        "A",
        "on",
        "gear",
        "u",
        "x",
        "x[1]",
    }
