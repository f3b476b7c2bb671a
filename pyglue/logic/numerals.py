"""Rationals as text, exactly. `Decimal` does the conversions, because `int` and `str` refuse long numbers."""

from decimal import Decimal
from fractions import Fraction

MAX_DIGITS = 100_000
FEWEST_ROUNDED_PLACES = 9
"""A shorter decimal was typed by someone, and means what it says."""


def parse_numeral(text: str) -> Fraction:
    """The value of `12`, `0.25` or `1e-9`. Raises OverflowError rather than fill the memory."""
    digits, _, exponent = text.lower().partition("e")
    if len(exponent) > 9 or len(digits) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise OverflowError(f"a number may have at most {MAX_DIGITS} digits")
    return Fraction(Decimal(text))


def show_numeral(value: Fraction | int) -> str:
    """A short decimal where there is one, and otherwise a fraction."""
    numerator, denominator = Decimal(value.numerator), Decimal(value.denominator)
    if denominator == 1:
        return str(numerator)
    for places in range(1, 31):
        scaled = value * 10**places
        if scaled.denominator == 1:
            digits = Decimal(scaled.numerator).as_tuple()
            if len(digits.digits) <= len(str(numerator)) + len(str(denominator)):
                return str(Decimal((digits.sign, digits.digits, -places))).lower()
            break
    return f"{numerator}/{denominator}"
