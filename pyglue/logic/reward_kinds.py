"""The kinds of expected reward. The rest of the code asks for a property of a kind, and not for its syntax.

The checker reads the syntax itself, so that it does not repeat a mistake in how the steps are counted here.
"""

from fractions import Fraction
from typing import NamedTuple

from pyglue.logic import formulas as f


class RewardKind(NamedTuple):
    """Which steps of a run count towards the value of an R, and with what weight."""

    has_goal: bool = False
    """The run collects until it has met a co-safe formula, such as `F "a"`. If it never does, the value is infinite."""
    is_total: bool = False
    """The run collects for ever and without a discount, so the value may be infinite."""
    horizon: int | None = None
    """The run collects during this number of steps."""
    discount: Fraction = Fraction(1)
    """Each step weighs this much less than the step before."""
    is_instantaneous: bool = False
    """Only the last step within the horizon counts, and only the reward of its state."""
    ignores_finite_sums: bool = False
    """The value is 0 unless it is infinite."""
    is_average: bool = False
    """The value is the mean reward of a step in the long run, so no finite number of steps counts."""
    skips_first_step: bool = False
    """The first step leaves the added start state, so it is not discounted and lies outside the horizon."""

    @property
    def can_be_infinite(self) -> bool:
        return self.has_goal or self.is_total


def kind_of(goal: f.Formula) -> RewardKind:
    """The kind of an R that has this between its brackets."""
    match goal:
        case f.Cumulative(steps, discount):
            return RewardKind(is_total=steps is None and discount == 1, horizon=steps, discount=discount)
        case f.Instantaneous(steps):
            return RewardKind(horizon=steps + 1, is_instantaneous=True)
        case f.LongRun():
            return RewardKind(is_average=True)
        case f.Divergence():
            return RewardKind(is_total=True, ignores_finite_sums=True)
        case f.Next(period) if isinstance(period, f.Period):
            return kind_of(period)._replace(skips_first_step=True)
    return RewardKind(has_goal=True)


def infinite(query: f.RewardQuery, sign: int) -> f.Probability | f.Reward:
    """The bound that holds just when the query has its infinite value, which has this sign."""
    if kind_of(query.goal).has_goal:
        return f.Probability(f.Comparison.LT, Fraction(1), f.path_of(query.goal))
    return f.Reward(f.Comparison.GE if sign > 0 else f.Comparison.LE, Fraction(sign), query.name, f.Divergence())
