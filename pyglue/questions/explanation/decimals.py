"""Short decimals for thresholds and probabilities."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from itertools import count

from pyglue.core.arrays import nearest_float
from pyglue.core.bisection import Endpoint
from pyglue.core.numbers import Enclosure, Value

_DIGITS = 3


def roundings(value: Fraction, *, down: bool) -> Iterator[Fraction]:
    """Yields the value rounded to three significant digits, then to four, and so on."""
    for digits in count(_DIGITS):
        yield Fraction(Context(digits, ROUND_FLOOR if down else ROUND_CEILING).divide(*value.as_integer_ratio()))


def shortest_between(low: Fraction, high: Fraction) -> Fraction:
    """A decimal with few digits in the middle half of the interval, which must not be empty."""
    middle, step = (low + high) / 2, Fraction(10) ** len(str(int(high - low)))
    while abs(round(middle / step) * step - middle) > (high - low) / 4:
        step /= 10
    return round(middle / step) * step


def is_loose(found: Value | Enclosure | None, limit: Value | Enclosure) -> bool:
    """Whether what was found, if anything, lies over 2% from the limit."""
    return found is None or abs(nearest_float(found) - nearest_float(limit)) > abs(nearest_float(limit)) / 50


def decimal_between(one: Endpoint, other: Endpoint, *, is_probability: bool) -> Fraction | None:
    """The next threshold of a bisection. None if an end is infinite, or if the two agree in about three digits."""
    low, high = sorted((one, other))
    if isinstance(low, float) or isinstance(high, float):
        return None
    # Near 1, the digits that count are those of a probability's distance from 1.
    scale = min(high, 1 - low) if is_probability else max(abs(low), abs(high))
    # If one end is 0, or a probability of 1, the digits never agree. So there is a finest width too.
    finest = Fraction(1, 10**9) * (min(abs(low), abs(high), Fraction(1)) if low * high > 0 else 1)
    return None if high - low <= max(scale / 200, finest) else shortest_between(low, high)
