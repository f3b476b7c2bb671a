"""Roots as exact numbers. z3 does their arithmetic, and a result that is rational is a Fraction again."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache, partialmethod
from typing import Any

_HIGHEST_ROOT = 100


class Irrational:
    """A real algebraic number that is no fraction."""

    def __init__(self, numeral: Any) -> None:
        self.numeral = numeral

    def _combine(self, function: Callable[[Any, Any], Any], other: Real, swapped: bool = False) -> Real:
        operands = self.numeral, _numeral(other)
        return _real(function(*(reversed(operands) if swapped else operands)))

    def _compare(self, function: Callable[[Any, Any], bool], other: Real) -> bool:
        return function(self.numeral, _numeral(other))

    __add__ = __radd__ = partialmethod(_combine, operator.add)
    __mul__ = __rmul__ = partialmethod(_combine, operator.mul)
    __sub__ = partialmethod(_combine, operator.sub)
    __rsub__ = partialmethod(_combine, operator.sub, swapped=True)
    __truediv__ = partialmethod(_combine, operator.truediv)
    __rtruediv__ = partialmethod(_combine, operator.truediv, swapped=True)
    __neg__ = partialmethod(_combine, operator.mul, -1)
    __lt__ = partialmethod(_compare, operator.lt)
    __le__ = partialmethod(_compare, operator.le)
    __ge__ = partialmethod(_compare, operator.ge)
    __gt__ = partialmethod(_compare, operator.gt)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Irrational) and bool(self.numeral == other.numeral)

    def __pow__(self, exponent: int) -> Real:
        return _real(self.numeral.power(exponent)) if exponent else 1

    def __floor__(self) -> int:
        below = math.floor(_fraction(self.numeral.lower(1)))
        return below + 1 if self.numeral > _numeral(below + 1) else below

    def __ceil__(self) -> int:
        return math.floor(self) + 1


Real = int | Fraction | Irrational


def root(value: Real, degree: int) -> Real:
    if degree > _HIGHEST_ROOT:
        raise ArithmeticError(f"an exponent may have a denominator of at most {_HIGHEST_ROOT}; write a third as 1/3")
    if _numeral(value).is_neg():
        raise ArithmeticError("a negative number has no fractional power")
    return _real(_numeral(value).root(degree))


def _numeral(value: Real) -> Any:
    return value.numeral if isinstance(value, Irrational) else _rational_numeral(value)


@lru_cache(maxsize=1 << 10)
def _rational_numeral(value: int | Fraction) -> Any:
    from z3.z3num import Numeral

    return Numeral(f"{Decimal(value.numerator)}/{Decimal(value.denominator)}", _context())


@cache
def _context() -> Any:
    from z3 import Context

    class Lasting(Context):  # type: ignore[misc]
        def __del__(self) -> None:
            """As Python exits, a numeral may be deleted after its context, and z3 crashes if that was freed."""

    return Lasting()


def _fraction(numeral: Any) -> Fraction:
    from z3 import Z3_get_numeral_string

    top, _, bottom = Z3_get_numeral_string(numeral.ctx_ref(), numeral.as_ast()).partition("/")
    return Fraction(int(Decimal(top)), int(Decimal(bottom or 1)))


def _real(numeral: Any) -> Real:
    return _fraction(numeral) if numeral.is_rational() else Irrational(numeral)
