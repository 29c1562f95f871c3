import numpy as np
import pytest

from bridge.diagnostics import UsageError
from tests.support.flat_solver import named, start_values

BODY = """type E = enumeration(a, b); model Cell parameter Real k = 1; parameter Integer m = 1; Real z[m];
  end Cell;
  parameter Integer n = 2; parameter Real gain = 1, twice = 2*gain, table[:] = {1};
  parameter Boolean on = false;
  parameter E e = E.a; final parameter Real locked = 1; constant Real c = 1; Cell cell[2], tied(final k = 2);
  Real T[n](each start = gain); input Real u,
  bound = 1; parameter String label = "x";
  parameter Real named = if label == "a b" then 1 else 0;"""


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"gain": 3}, {"twice": 6, "T": [3, 3]}),
        ({"gain": "1/4 + c", "u": np.float32(2)}, {"gain": 1.25, "u": 2}),
        ({"n": 3.0, "T[2]": 7}, {"T": [1, 7, 1]}),
        ({"T[1]": 5, "T": 9}, {"T": [5, 9]}),
        ({"table": np.array([1, 2, 3]), "table[3]": "9"}, {"table": [1, 2, 9]}),
        ({"table": "{4, 5}", "on": True, "e": "E.b"}, {"table": [4, 5], "on": 1, "e": 2}),
        ({"on": "1", "e": "b", "label": "a b"}, {"on": 1, "e": 2, "named": 1}),
        ({"cell[2].k": 5}, {"cell[1].k": 1, "cell[2].k": 5}),
        ({"cell.k": [3, 4], "cell[1].m": 2}, {"cell[2].k": 4, "cell[1].z": [0, 0], "cell[2].z": [0]}),
    ],
)
def test_values(flat, overrides, expected):
    model = flat(BODY, overrides=overrides)
    found = named(model, start_values(model))
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("gian", 1, "Did you mean gain?"),
        ("cell[1].K", 1, "Did you mean cell[1].k?"),
        ("locked", 1, "final"),
        ("tied.k", 1, "final"),
        ("bound", 2, "has an equation"),
        ("c", 1, "constant"),
        ("n", 2.5, "must be Integer"),
        ("on", 2, "must be Boolean"),
        ("e", "c", "Its values are a and b"),
        ("T[3]", 1, "from 1 to 2"),
        ("T", [1, 2, 3], "has size [2]"),
        ("gain", [1], "is a scalar"),
        ("gain", "1,5", "Modelica value"),
        ("gain", "time", "depends on time"),
        ("gain", float("nan"), "finite"),
        ("gain", [[1], [1, 2]], "regular"),
        ("1 + 1", 1, "not a name"),
    ],
)
def test_refusal(flat, name, value, words):
    with pytest.raises(UsageError) as caught:
        flat(BODY, overrides={name: value})
    assert f"cannot set {name}" in str(caught.value)
    assert words in str(caught.value)
