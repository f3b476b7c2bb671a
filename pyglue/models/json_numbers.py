"""Exact numbers in JSON."""

import math
from fractions import Fraction
from typing import Any

from pyglue.errors import InputError
from pyglue.models.numbers import Algebraic, Enclosure, Number, Value
from pyglue.models.spelling import read_number, show_fraction


def number_to_json(value: Value | Enclosure) -> str | dict[str, Any]:
    """`"1/2"`, `"inf"`, or a polynomial (from the constant term upwards) and an interval that isolates its root."""
    if isinstance(value, Enclosure):
        return {"interval": [show_fraction(value.lower), show_fraction(value.upper)]}
    if isinstance(value, Algebraic):
        return {
            # As strings, because many JSON readers round large integers.
            "polynomial": [show_fraction(Fraction(coefficient)) for coefficient in value.coefficients],
            "interval": [show_fraction(value.lower), show_fraction(value.upper)],
        }
    return "inf" if value == math.inf else show_fraction(Fraction(value))


def number_from_json(data: Any) -> Number:
    match data:
        case {"polynomial": [*polynomial], "interval": [lower, upper]}:
            coefficients = [read_number(str(coefficient)) for coefficient in polynomial]
            if all(coefficient.denominator == 1 for coefficient in coefficients):
                return Algebraic(tuple(map(int, coefficients)), read_number(str(lower)), read_number(str(upper)))
        case str() | int() | float():
            return read_number(str(data))
    raise InputError('a probability must be like "1/2", or an object with an integer "polynomial" and an "interval"')
