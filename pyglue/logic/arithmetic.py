"""The operations of expressions on exact numbers. One that has no result raises an ArithmeticError."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from pyglue.logic.numerals import MAX_DIGITS
from pyglue.logic.roots import Irrational, Real, root

# The time that z3 takes for a product grows with the cube of the length of its polynomial.
_LONGEST_POLYNOMIAL = 3000


def digits_of(value: Fraction | int) -> float:
    return math.log10(max(abs(value.numerator), value.denominator))


def modest(value: Real) -> Real:
    if isinstance(value, Irrational):
        if len(value.numeral.sexpr()) > _LONGEST_POLYNOMIAL:
            raise OverflowError(
                f"the polynomial of an irrational root may have at most {_LONGEST_POLYNOMIAL} characters"
            )
    elif digits_of(value) > MAX_DIGITS:
        raise OverflowError(f"a number may have at most {MAX_DIGITS} digits")
    return value


def as_rational(value: Real) -> Fraction | int:
    if isinstance(value, Irrational):
        raise ArithmeticError("an irrational root is not supported here; it can be compared, or rounded with floor")
    return value


def _divide(left: Any, right: Any) -> Any:
    if right == 0:
        raise ZeroDivisionError("division by zero")
    return Fraction(left, right) if isinstance(left, int) and isinstance(right, int) else left / right


def _modulo(left: Real, right: Real) -> int:
    left, right = as_rational(left), as_rational(right)
    if right == 0:
        raise ZeroDivisionError("division by zero in mod")
    if left.denominator != 1 or right.denominator != 1 or right < 0:
        raise ArithmeticError("mod needs two integers, the second of them positive")
    return left.numerator % right.numerator


def _power(base: Real, exponent: Real) -> Any:
    exponent = as_rational(exponent)
    times = abs(exponent.numerator)
    if exponent.denominator != 1:
        base = root(base, exponent.denominator)
    power: Any = 1
    # A root is squared step by step, so that the limit stops it before it is huge.
    while isinstance(base, Irrational) and times > 1:
        power = modest(power * base) if times % 2 else power
        base, times = modest(base * base), times // 2
    if not isinstance(base, Irrational) and (digits := digits_of(base)) and times > MAX_DIGITS / digits:
        raise OverflowError(f"a number may have at most {MAX_DIGITS} digits")
    power *= base**times
    return power if exponent >= 0 else _divide(1, power)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "?": lambda condition, then, otherwise: then if condition else otherwise,
    "!": operator.not_,
    "&": lambda *values: all(values),
    "|": lambda *values: any(values),
    "=>": operator.le,
    "<=>": operator.eq,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": _divide,
    "minus": operator.neg,
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda value: math.floor(value + Fraction(1, 2)),
    "mod": _modulo,
    "pow": _power,
    "rational": as_rational,
}
