import math
from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jamloop.base.rounding import percent_down, percent_up, rounded_down, rounded_up


def test_a_share_is_rounded_to_the_side_that_is_asked_for():
    assert (percent_down(0.99 / 2.24), percent_up(0.99 / 2.24)) == ("44.19 %", "44.20 %")
    assert (percent_down(0.9999999), percent_up(1e-300)) == ("99.99 %", "0.01 %")
    assert percent_down(1 - Fraction(1, 10**40), decimals=0) == "99 %"


def test_a_figure_that_needs_no_rounding_stays():
    assert percent_down(np.float64(0.29)) == percent_up(0.29) == "29.00 %"
    for value in (0, 100.0, 0.35, -1e-7, 1e20, math.inf):
        assert rounded_down(value) == rounded_up(value) == f"{value:.4g}"


@settings(max_examples=60)
@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(1, 8))
def test_the_two_sides_enclose_the_value_closely(value, digits):
    exact = Fraction(repr(value))
    down, up = Fraction(rounded_down(value, digits)), Fraction(rounded_up(value, digits))
    assert down <= exact <= up and up - down <= abs(exact) / 10 ** (digits - 1)
    down, up = (Fraction(side(value, digits)[:-2]) for side in (percent_down, percent_up))
    assert down <= 100 * exact <= up and up - down <= Fraction(1, 10**digits)
