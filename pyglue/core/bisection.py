"""The one search over a threshold: for the optimum of an objective, for a repair, and for the leeway of an action."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from math import ceil, floor, inf

Endpoint = Fraction | float
"""An end of the range. A float is an infinity."""
Between = Callable[[Endpoint, Endpoint], Fraction | None]
"""Given the threshold that is met and the limit, the one to try next. None if the two are close enough."""


def simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction with the smallest denominator from `low` to `high`."""
    if ceil(low) <= high:
        return Fraction(ceil(low))
    whole = floor(low)
    return whole + 1 / simplest_between(1 / (high - whole), 1 / (low - whole))


class Bisection:
    """Iterating gives the thresholds to try. The caller sets `met` whenever a policy is found.

    A threshold that `met` has not reached by the next round has failed, and becomes the limit. That is no proof that
    it cannot be met: the caller keeps its proofs itself.
    """

    def __init__(self, met: Endpoint, limit: Endpoint, between: Between, most_failures: float = inf) -> None:
        """The limit may lie above `met` or below it."""
        self.met, self.limit = met, limit
        self._between, self._failures_left, self._is_rising = between, most_failures, met < limit

    def __iter__(self) -> Iterator[Fraction]:
        while self._failures_left and not self._has_reached(self.limit):
            if (threshold := self._between(self.met, self.limit)) is None:
                return
            yield threshold
            if not self._has_reached(threshold):
                self.limit, self._failures_left = threshold, self._failures_left - 1

    def _has_reached(self, threshold: Endpoint) -> bool:
        return self.met >= threshold if self._is_rising else self.met <= threshold
