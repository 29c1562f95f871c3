from fractions import Fraction

import pytest

from bridge.plugins.bounds.certificate import (
    SQUARE_UNIT,
    UNIT,
    WEIGHT_UNIT,
    Certificate,
    Constraint,
    lower_bound,
    proves_empty,
)

TRUE = Constraint({(): UNIT})


def test_a_square_shows_that_a_parabola_has_no_root():
    # z² - z + 1/2 = (z - 1/2)² + 1/4
    parabola = Constraint({(0, 0): UNIT, (0,): -UNIT, (): UNIT // 2}, equation=True)
    proof = Certificate([(-WEIGHT_UNIT, 1, 0)], [([0], [-SQUARE_UNIT // 2, SQUARE_UNIT])])
    assert lower_bound([TRUE, parabola], {}, proof) == Fraction(1, 4)
    assert not proves_empty([TRUE, parabola], proof._replace(squares=[]))
    assert not proves_empty([TRUE, parabola._replace(slack=UNIT // 4)], proof)


def test_a_poor_certificate_gives_a_true_but_poor_bound():
    constraints = [TRUE, Constraint({(0,): UNIT, (): -UNIT // 2})]
    bounds = [
        lower_bound(constraints, {(0,): UNIT}, Certificate([(weight, 1, 0)], []))
        for weight in (0, WEIGHT_UNIT // 2, WEIGHT_UNIT, 3 * WEIGHT_UNIT)
    ]
    assert bounds == [-1, Fraction(-1, 4), Fraction(1, 2), Fraction(-1, 2)]


@pytest.mark.parametrize("product", [(-1, 0, 0), (1, 0, 1)])
def test_a_product_that_may_be_negative_is_refused(product):
    with pytest.raises(ValueError, match="may be negative"):
        lower_bound([TRUE, Constraint({(0,): UNIT}, True, 1)], {}, Certificate([product], []))
