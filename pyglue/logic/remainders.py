"""What is left of a reward bound, counted in whole units of its reward."""

from fractions import Fraction
from functools import lru_cache
from math import ceil, floor
from typing import NamedTuple

from pyglue.logic.formulas import Comparison, RewardBound

Spending = tuple[tuple[str | None, int], ...]
"""The units that one step earns of each of some rewards."""


class Remainder(NamedTuple):
    """At most so many units of the reward may still be earned or, if the bound `is_lower`, at least so many must be."""

    name: str | None
    is_lower: bool
    units: int

    @classmethod
    def of(cls, bound: RewardBound, unit: Fraction) -> "Remainder":
        rounded = ceil if bound.comparison in (Comparison.GE, Comparison.LT) else floor
        beyond = {Comparison.LT: -1, Comparison.GT: 1}.get(bound.comparison, 0)
        return cls(bound.name, bound.comparison.is_lower_bound, rounded(bound.bound / unit) + beyond)

    def as_bound(self, unit: Fraction) -> RewardBound:
        return RewardBound(self.name, Comparison.GE if self.is_lower else Comparison.LE, self.units * unit)

    def implies(self, other: "Remainder") -> bool:
        if (self.name, self.is_lower) != (other.name, other.is_lower):
            return False
        return self.units >= other.units if self.is_lower else self.units <= other.units


Remainders = tuple[Remainder, ...]


@lru_cache(maxsize=1 << 14)
def after(remainders: Remainders, spending: Spending = ()) -> Remainders | None:
    """The remainders after a step, without the lower bounds that are met; or None if an upper bound is broken."""
    spent, left = dict(spending), []
    for name, is_lower, units in remainders:
        units -= spent.get(name, 0)
        if units < 0 and not is_lower:
            return None
        if units > 0 or not is_lower:
            left.append(Remainder(name, is_lower, units))
    return tuple(left)
