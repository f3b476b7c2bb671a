"""Exact numbers beyond the rationals, and all numbers as text and as JSON."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import Any

from pyglue.core.spelling import read_number, show_fraction
from pyglue.errors import InputError

_LONGEST_FRACTION_BITS = 140
_PLAIN_DENOMINATOR = 10
_FEW_DIGITS, _DIGITS, _MOST_DIGITS = 4, 6, 12
_SHORT_TERM = 1000
_LEAST_SHARE = 1e-6
"""A smaller share is not worth any digits."""


@dataclass(frozen=True)
class Algebraic:
    """The one real root of an integer polynomial between `lower` and `upper`."""

    coefficients: tuple[int, ...]
    """From the constant term upwards."""
    lower: Fraction
    upper: Fraction

    def __float__(self) -> float:
        return float((self.lower + self.upper) / 2)


@dataclass(frozen=True)
class Enclosure:
    """Stands for a value that is proved to lie in this interval, and would be slow to compute exactly."""

    lower: Fraction
    upper: Fraction

    def __float__(self) -> float:
        return float((self.lower + self.upper) / 2)


Number = Fraction | Algebraic
Value = Fraction | Algebraic | float
"""What a query gives. The only float is the infinity of an expected reward."""


def show_value(value: Value | Enclosure) -> str:
    """Exact where that is short, and with a decimal where that helps."""
    if isinstance(value, float):
        return "infinite" if value > 0 else "minus infinity"
    if isinstance(value, Enclosure):
        return _show_enclosure(value)
    if isinstance(value, Algebraic):
        return f"~{float(value):.9g} (irrational)"
    if value.numerator.bit_length() + value.denominator.bit_length() > _LONGEST_FRACTION_BITS:
        return f"~{_decimal(value, 12)}"
    if value.denominator <= _PLAIN_DENOMINATOR:
        return str(value)
    return f"{value} ({'' if Fraction(_decimal(value, 6)) == value else '~'}{_decimal(value, 6)})"


def brief(value: Value | Enclosure, rounding: str = ROUND_HALF_EVEN, digits: int = _DIGITS) -> str:
    """A decimal, marked if it is rounded to the nearest. It never shows a value that is not 1 as 1."""
    if isinstance(value, float):
        return "infinite" if value > 0 else "-infinite"
    ends = (value.lower, value.upper) if isinstance(value, Algebraic | Enclosure) else (value, value)
    near = {ROUND_FLOOR: ends[0], ROUND_CEILING: ends[1]}.get(rounding, (ends[0] + ends[1]) / 2)
    for precision in range(digits, _MOST_DIGITS + 1):
        if (shown := Context(precision, rounding).divide(*near.as_integer_ratio()).normalize()) != 1 or near == 1:
            break
    text = f"{shown:f}" if -5 <= shown.adjusted() < _MOST_DIGITS else f"{shown:g}"
    return text if rounding != ROUND_HALF_EVEN or ends == (Fraction(shown),) * 2 else f"~{text}"


def few_digits(value: Value | Enclosure, apart_from: Value | None = None, rounding: str = ROUND_HALF_EVEN) -> str:
    """For a headline: four digits, or more if that shows a whole part in full or tells it from another number."""
    whole = 0 if isinstance(value, float) else len(brief(value, digits=_MOST_DIGITS).lstrip("~-").split(".")[0])
    for digits in range(whole if _FEW_DIGITS < whole < _MOST_DIGITS else _FEW_DIGITS, _MOST_DIGITS + 1):
        text = brief(value, rounding, digits)
        if apart_from is None or apart_from == value:
            return text
        if text.lstrip("~") != brief(apart_from, digits=digits).lstrip("~"):
            return text
    return brief(value, rounding, _FEW_DIGITS)


def readable(value: Value | Enclosure, apart_from: Value | None = None, rounding: str = ROUND_HALF_EVEN) -> str:
    """A fraction only if it can be read at a glance, and otherwise a few digits."""
    is_short = isinstance(value, Fraction) and max(abs(value.numerator), value.denominator) <= _SHORT_TERM
    return show_value(value) if is_short or isinstance(value, float) else few_digits(value, apart_from, rounding)


def relative_gap(value: Value | Enclosure, bound: Value) -> float:
    """How far a bound is from a value, as a share of the value. It is infinite if only one is 0 or infinite."""
    if value == bound:
        return 0.0
    if isinstance(value, float) or isinstance(bound, float) or not (own := _middle(value)):
        return math.inf
    return float(min(abs((_middle(bound) - own) / own), Fraction(10**300)))


def percent(share: float) -> str:
    """A finite share in about two digits, as in "0.25%"."""
    if share <= _LEAST_SHARE:
        return f"under {_LEAST_SHARE:.4%}" if share else "0%"
    shown = Decimal(brief(Fraction(f"{share:.4g}"), digits=2).lstrip("~"))
    return f"{(shown * 100).normalize():f}%"


def _middle(value: Number | Enclosure) -> Fraction:
    return value if isinstance(value, Fraction) else (value.lower + value.upper) / 2


def _show_enclosure(value: Enclosure) -> str:
    """As many digits as both ends round to."""
    for digits in range(8, 0, -1):
        lower, upper = _decimal(value.lower, digits), _decimal(value.upper, digits)
        if Decimal(lower) == Decimal(upper):
            return f"~{max(lower, upper, key=len)}"
    return f"between {_decimal(value.lower, 3, ROUND_FLOOR)} and {_decimal(value.upper, 3, ROUND_CEILING)}"


def _decimal(value: Fraction, digits: int, rounding: str = ROUND_HALF_EVEN) -> str:
    return f"{Context(digits, rounding).divide(value.numerator, value.denominator):g}"


def number_to_json(value: Value | Enclosure) -> str | dict[str, Any]:
    """`"1/2"`, `"inf"`, `"-inf"`, or a polynomial (constant term first) and an interval that isolates its root."""
    if isinstance(value, Enclosure):
        return {"interval": [show_fraction(value.lower), show_fraction(value.upper)]}
    if isinstance(value, Algebraic):
        return {
            # As strings, because many JSON readers round large integers.
            "polynomial": [show_fraction(Fraction(coefficient)) for coefficient in value.coefficients],
            "interval": [show_fraction(value.lower), show_fraction(value.upper)],
        }
    return str(value) if value in (math.inf, -math.inf) else show_fraction(Fraction(value))


def number_from_json(data: Any) -> Number:
    match data:
        case {"polynomial": [*polynomial], "interval": [lower, upper]}:
            coefficients = [read_number(str(coefficient)) for coefficient in polynomial]
            if all(coefficient.denominator == 1 for coefficient in coefficients):
                return Algebraic(tuple(map(int, coefficients)), read_number(str(lower)), read_number(str(upper)))
        case str() | int() | float():
            return read_number(str(data))
    raise InputError('a probability must be like "1/2", or an object with an integer "polynomial" and an "interval"')
