"""What a path has spent of the rewards that bound an until, as one whole number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, indices, partition
from pyglue.core.chain import Chain
from pyglue.core.exploring import explore
from pyglue.errors import InputError, LimitError
from pyglue.logic.formulas import RewardBound, RewardBoundedUntil

_MOST_NODES = 8_000_000
_MOST_SUMS = 2**36
"""A sum and a node have to fit into one machine word together."""


class _Digit(NamedTuple):
    is_lower_bound: bool
    limit: int
    """The least sum that meets a lower bound, or the greatest that meets an upper one."""
    costs: Indices
    """For each edge of the chain. Like the limit, they are in the greatest unit that divides all amounts."""


class Tally:
    """A sum has a digit for each bound. That of a lower bound stops at its limit.

    Nothing spent is 0, and spending never lessens a sum. All sums that break an upper bound are `over`, the greatest.
    """

    def __init__(self, chain: Chain, until: RewardBoundedUntil, bounds: Sequence[RewardBound]) -> None:
        self._chain, self._until = chain, until
        self._digits = [self._digit(bound) for bound in bounds]
        self.over = math.prod(digit.limit + 1 for digit in self._digits)
        if self.over > _MOST_SUMS:
            raise self._refusal()

    def only(self, *, lower: bool) -> Tally:
        """The tally of just the lower bounds, or of just the upper ones."""
        bounds = [bound for bound in self._until.bounds if bound.comparison.is_lower_bound == lower]
        return Tally(self._chain, self._until, bounds)

    def after(self, sums: Indices, edges: Indices) -> Indices:
        """Each sum with the costs of an edge of the chain added."""
        added, is_over, place = np.zeros_like(sums), sums == self.over, 1
        for is_lower_bound, limit, costs in self._digits if self.over else ():
            spent = sums // place % (limit + 1) + costs[edges]
            is_over |= (spent > limit) & (not is_lower_bound)
            added += np.minimum(spent, limit) * place
            place *= limit + 1
        return np.where(is_over, self.over, added)

    def meets(self, sums: Indices) -> Mask:
        met, place = sums < self.over, 1
        for is_lower_bound, limit, _ in self._digits if self.over else ():
            if is_lower_bound:
                met &= sums // place % (limit + 1) == limit
            place *= limit + 1
        return met

    def sums(self) -> Indices:
        """All that the costs of some edges add up to, in order."""
        ranks = (np.unique(digit.costs, return_inverse=True)[1] for digit in self._digits)
        edges = partition(ranks, len(self._chain.targets))[0]
        self.admit(self.over)

        def following(sums: Indices) -> Indices:
            return self.after(sums.repeat(len(edges)), np.tile(edges, len(sums)))

        return np.sort(explore(indices([0]), following)[0])

    def admit(self, nodes: int) -> None:
        """Raises LimitError if this many pairs of a node and a sum are too many."""
        if nodes > _MOST_NODES:
            raise self._refusal()

    def _digit(self, bound: RewardBound) -> _Digit:
        chain, comparison = self._chain, bound.comparison
        amounts: Column[Fraction] = chain.policy.mdp.reward(bound.name).amounts.take(chain.choices).compact()
        if min(amounts.table) < 0:
            raise InputError(f"{self._until}: a reward bound needs rewards that are not negative")
        unit = Fraction(
            math.gcd(*(amount.numerator for amount in amounts.table)) or 1,
            math.lcm(*(amount.denominator for amount in amounts.table)),
        )
        below, above = math.floor(bound.bound / unit), math.ceil(bound.bound / unit)
        if comparison.is_lower_bound:
            limit = max(below + 1 if comparison.strict else above, 0)
        else:
            limit = max(above - 1 if comparison.strict else below, -1)
        costs = indices(min(amount // unit, limit + 1, _MOST_SUMS) for amount in amounts.table)
        return _Digit(comparison.is_lower_bound, limit, costs[amounts.codes][chain.action])

    def _refusal(self) -> LimitError:
        return LimitError(
            f"{self._until}: the checker would have to count too many different sums; "
            "round the rewards to a coarser unit in the model, or lower the bound"
        )
