"""Bounds in one normal form: a quantity to be made large, and how large."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from math import inf, nextafter
from typing import NamedTuple

from pyglue.core.arrays import Floats, Mask, nearest_float
from pyglue.logic.closure import And, Proposition, RewardTest
from pyglue.logic.formulas import Formula
from pyglue.logic.reward_kinds import kind_of
from pyglue.tableau.problem import Problem

_LARGEST_THRESHOLD = 1e300  # Thresholds are clipped to this size when they become floats.
_RELATIVE_TIE = 1e-10  # An estimate this close to a threshold, relative to its size, counts as equal to it.


class Collected(NamedTuple):
    """What an R-formula collects."""

    name: str | None
    goal: Formula
    infinity: int
    """The sign of an infinite value, as in `Costs.infinity`. If it is negative, the model's rewards are negated."""


@dataclass(frozen=True)
class Objective:
    """The probability of `path` or, with a sign, the reward until `path` is met."""

    literal: int
    path: int
    threshold: Fraction
    strict: bool
    sign: int = 0
    """1 if the quantity is a reward, -1 if it is minus a reward. It is 0 for a probability."""
    reward: Collected | None = None
    unit: Fraction = Fraction(1)
    """Rewards and their thresholds are counted in multiples of this, so that floats can hold them."""
    scope: int = 0
    """The path formula whose letters `path` reads, or 0 if it reads its own."""

    @classmethod
    def of(cls, problem: Problem, literal: int) -> "Objective":
        test, sign = problem.tests[abs(literal)], 1 if literal > 0 else -1
        strict = test.comparison.strict == (literal > 0)
        if isinstance(test, RewardTest):
            costs = problem.space.mdp.costs
            most = max(map(abs, costs.amounts(test.name, test.goal).table)) or Fraction(1)
            unit = Fraction(2) ** (most.numerator.bit_length() - most.denominator.bit_length() + 1)
            reward = Collected(test.name, test.goal, costs.infinity(test.name, test.goal))
            path, threshold = problem.closure.ending(test), sign * test.bound / unit
            return cls(literal, path, threshold, strict, sign * (reward.infinity or 1), reward, unit, abs(test.path))
        return cls(literal, sign * test.path, test.bound if literal > 0 else 1 - test.bound, strict)

    @property
    def near(self) -> float:
        """The threshold as a finite float."""
        return min(max(nearest_float(self.threshold), -_LARGEST_THRESHOLD), _LARGEST_THRESHOLD)

    @property
    def sure(self) -> bool:
        """Whether the path must hold with probability 1."""
        return self.sign < 0 and bool(self.reward.infinity) if self.reward else self.threshold == 1

    @property
    def is_total(self) -> bool:
        """Whether it is a reward that ends only where the policy earns nothing more."""
        return bool(self.reward and kind_of(self.reward.goal).is_total)

    @property
    def is_average(self) -> bool:
        return bool(self.reward and kind_of(self.reward.goal).is_average)

    @property
    def weighed(self) -> "Objective":
        """A probability without its threshold. Even one that must be 1 then gets a value from each start."""
        return self if self.sign else replace(self, threshold=Fraction(0), strict=True)

    def is_missed_below(self, upper: Floats) -> Mask:
        """Whether verified upper bounds prove that the threshold is missed."""
        return upper < nextafter(nearest_float(self.threshold), -inf)

    def is_met_by(self, values: Floats) -> Mask:
        """Whether estimated values seem to meet the threshold. This guides the search, and proves nothing.

        A value very close to the threshold is taken to equal it, except that probabilities of 0 and 1 are exact.
        """
        threshold = self.near
        tie = _RELATIVE_TIE * (abs(threshold) if self.sign else min(threshold, 1 - threshold))
        return values > threshold + tie if self.strict else values >= threshold - tie


def strongest(objectives: Iterable[Objective]) -> list[Objective]:
    """Keeps only the hardest of several bounds on one quantity."""
    ordered = sorted(objectives, key=lambda objective: (objective.threshold, objective.strict))
    return sorted({(o.path, o.sign, o.reward): o for o in ordered}.values(), key=lambda o: abs(o.literal))


def alternatives(problem: Problem, most: int) -> list[tuple[int, ...]]:
    """Returns the disjuncts, as lists of P-formulas or their negations. Every winner meets all of some list."""
    literals = problem.letters[problem.root_letter].literals

    def ways(formula: int) -> list[frozenset[int]]:
        match problem.closure[formula]:
            case Proposition():
                return [frozenset()] if formula in literals else []
            case And(left, right) if formula > 0:
                found = [a | b for a, b in product(ways(left), ways(right)) if not any(-f in a for f in b)]
            case And(left, right):
                found = ways(-left) + ways(-right)
            case _:
                return [frozenset([formula])]
        found = list(dict.fromkeys(found))
        return found if len(found) <= most else [frozenset.intersection(*found)]

    return [tuple(sorted(way, key=abs)) for way in ways(problem.root)]
