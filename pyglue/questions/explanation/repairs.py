"""Turns the value that a policy achieves into a weaker bound with a short threshold."""

from dataclasses import replace
from fractions import Fraction

from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value
from pyglue.logic.formulas import Comparison, Probability, is_share
from pyglue.questions.explanation.decimals import roundings
from pyglue.questions.explanation.polarity import Bound
from pyglue.search.request import Goal, no_better


def repair_of(bound: Bound, value: Value | Enclosure, mdp: Mdp, *, is_optimal: bool) -> Bound | None:
    """Returns the bound with a threshold that the value meets, or None if that would ask for next to nothing.

    The threshold is the shortest decimal that weakens the bound by at most a tenth more than the value requires.
    """
    is_lower = bound.comparison.is_lower_bound
    if isinstance(safe := no_better(Goal(bound.query, is_lower), value), float):
        return None
    repaired = exact = replace(bound, comparison=Comparison.GE if is_lower else Comparison.LE, bound=safe)
    if is_vacuous(exact, mdp):
        return None
    if safe != bound.bound:
        allowed = max(abs(safe - bound.bound) / 10, abs(safe) / 10**9)
        rounded = (replace(exact, bound=one) for one in roundings(safe, down=is_lower))
        repaired = next(one for one in rounded if abs(one.bound - safe) <= allowed and not is_vacuous(one, mdp))
    # A search that was cut short may have reached less than a millionth of the probability that was asked for.
    is_negligible = is_share(bound) and _demanded(repaired) * 10**6 < _demanded(bound)
    return None if is_negligible and not is_optimal else repaired


def is_vacuous(bound: Bound, mdp: Mdp) -> bool:
    """Whether every possible value meets the bound."""
    if isinstance(bound, Probability) or is_share(bound):
        return bound.comparison.holds(0, bound.bound) and bound.comparison.holds(1, bound.bound)
    is_met_by_0 = bound.comparison.is_lower_bound and bound.comparison.holds(0, bound.bound)
    return is_met_by_0 and not mdp.costs.can_be_negative(bound.name, bound.goal)


def is_barely_a_demand(bound: Bound) -> bool:
    """Whether the bound is P>0 or P<1, or the same with S."""
    return is_share(bound) and bound.comparison.strict and _demanded(bound) == 0


def _demanded(bound: Bound) -> Fraction:
    """The probability that a lower bound demands of its path formula, or an upper bound of the negation."""
    return abs(bound.bound if bound.comparison.is_lower_bound else 1 - bound.bound)
