"""Exact numbers beyond the rationals."""

from dataclasses import dataclass
from fractions import Fraction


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
