from fractions import Fraction

import numpy as np
import pytest

from bridge.diagnostics import UsageError
from bridge.vary import parse_ranges, parse_variations


def test_text_and_python_say_the_same():
    texts = ["a=-1:2.5e1", " b = 5% ", "c=1, 10", "A[1,2]=true", "e=0:0.3:4"]
    values = {"a": (-1, 25), "b": "5%", "c": np.array([1, 10]), "A[1,2]": "true", "e": [0.0, 0.1, 0.2, 0.3]}
    assert parse_variations(texts) == parse_variations(values)


def test_intervals_are_exact():
    share, ends = parse_variations(["a=5%", "b=0.1:0.3"])
    assert share.interval(-0.2) == (Fraction(-21, 100), Fraction(-19, 100))
    assert ends.interval(7) == parse_ranges("b=0.1:0.3")["b"] == (Fraction(1, 10), Fraction(3, 10))


@pytest.mark.parametrize(
    "spec",
    [
        "a",
        "=1",
        "a=",
        "a=1,",
        "a=2:1",
        "a=1:",
        "a=x%",
        "a=0:inf",
        "a=nan:1",
        "a=0:1:1",
        "a=0:1:2:3",
        "a=1-2",
        "a=1..2",
    ],
)
def test_a_malformed_variation_is_refused(spec):
    with pytest.raises(UsageError):
        parse_variations(spec)


def test_what_is_ambiguous_is_refused():
    with pytest.raises(UsageError, match="given twice"):
        parse_variations(["a=1", "a=2"])
    with pytest.raises(UsageError, match="two ends"):
        parse_variations({"a": (1, 10, 100)})
    with pytest.raises(UsageError, match="cannot read the range"):
        parse_ranges("a=1,2")
