"""Text for a figure that must not be rounded to the wrong side, such as a proved limit.

A float stands for the shortest decimal that gives it back, as ``repr`` prints it. So 0.29 is
"29.00 %" both ways, although the float nearest to 0.29 lies a little below it.
"""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction


def percent_down(share: float | Fraction, decimals: int = 2) -> str:
    """A percentage that is not above ``share``: 0.441964 gives "44.19 %"."""
    return _percent(share, decimals, math.floor)


def percent_up(share: float | Fraction, decimals: int = 2) -> str:
    """A percentage that is not below ``share``: 0.441901 gives "44.20 %"."""
    return _percent(share, decimals, math.ceil)


def rounded_down(value: float | Fraction, digits: int = 4) -> str:
    """A number of at most ``digits`` significant digits that is not above ``value``."""
    return _significant(value, digits, ROUND_FLOOR)


def rounded_up(value: float | Fraction, digits: int = 4) -> str:
    """A number of at most ``digits`` significant digits that is not below ``value``."""
    return _significant(value, digits, ROUND_CEILING)


def _percent(share: float | Fraction, decimals: int, to_whole: Callable[[Fraction], int]) -> str:
    if not math.isfinite(share):
        return f"{share} %"
    last_places = to_whole(_exact(share) * 100 * 10**decimals)
    percent = Decimal(f"{last_places}e-{decimals}")
    return f"{percent:f} %"


def _significant(value: float | Fraction, digits: int, rounding: str) -> str:
    """Laid out as the format ``g`` would."""
    if not math.isfinite(value):
        return str(value)
    exact = _exact(value)
    context = Context(prec=digits, rounding=rounding)
    rounded = context.divide(exact.numerator, exact.denominator).normalize(context)
    exponent = rounded.adjusted()
    if -4 <= exponent < digits:
        return f"{rounded:f}"
    return f"{rounded.scaleb(-exponent, context):f}e{exponent:+03d}"


def _exact(value: float | Fraction) -> Fraction:
    if isinstance(value, int | Fraction):
        return Fraction(value)
    return Fraction(repr(float(value)))
