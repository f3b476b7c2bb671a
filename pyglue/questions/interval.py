"""What is known of an optimum: the value of the best policy so far, and a bound that no policy beats.

Values are signed here, so that more is always better: a least cost of 5 is an optimum of -5.
"""

from fractions import Fraction
from math import ceil, floor, inf, log10

from pyglue.core.arrays import nearest_float
from pyglue.core.mdp import Mdp
from pyglue.core.numbers import Enclosure, Value
from pyglue.core.proof import Proof, Scope
from pyglue.logic.formulas import RewardQuery
from pyglue.logic.reward_kinds import kind_of
from pyglue.runtime.progress import Progress
from pyglue.search.request import DEFAULT_GAP, Goal, Request, no_better
from pyglue.search.results import Bounded, Event, Improved
from pyglue.search.search import Solution

_WIDEST_ENCLOSURE = Fraction(1, 10**9)  # A policy's value is either exact or enclosed in an interval this narrow.
_FURTHER_PLACES = 4
"""A bound that floats gave is rounded up to this many more decimal places than the gap has."""


class Interval:
    """The optimum lies from `low` to `high`. Each change is kept as an event until `news` is called."""

    def __init__(self, mdp: Mdp, goal: Goal, request: Request, progress: Progress, *, roughly: bool) -> None:
        self._goal, self._options, self._progress = goal, request.options, progress
        self.sign, self.asked_gap = 1 if goal.maximise else -1, request.gap
        self.best: Solution | None = None
        self.value: Value | Enclosure = -inf
        """The best policy's value as the user sees it, which is not negated for a minimum."""
        self.low: Fraction | float = -inf
        self.high = best_conceivable(mdp, goal)
        self.high_is_missed = False
        """Whether it is proved that no policy even reaches `high`."""
        self.proof = Proof.EXACT
        self.does_without_exactness = roughly
        """Whether the exact optimum has turned out too costly, or was never wanted."""
        self._exact_high = self._high_for_any_memory = self.high
        self._news: list[Event] = []

    @property
    def width(self) -> Fraction | float:
        if self.low >= self.high:
            return Fraction(0)
        # A fraction may be too large to be subtracted from an infinite float.
        return inf if inf in (self.high, -self.low) else self.high - self.low

    @property
    def is_closed(self) -> bool:
        return self.width <= self.gap

    @property
    def is_rough(self) -> bool:
        """Whether exact numbers are too long to aim for."""
        return self.does_without_exactness or isinstance(self.value, Enclosure)

    @property
    def gap(self) -> Fraction:
        """The width at which the search may stop."""
        if self.is_rough:
            return self.tolerance(self.low)
        if self.asked_gap is not None:
            return self.asked_gap
        return Fraction(0) if self._options.deterministic else DEFAULT_GAP

    @property
    def positive_gap(self) -> Fraction:
        """The gap for methods that work in floats. A gap of 0 is replaced by a tiny positive one."""
        return self.gap or self.tolerance(self.low) / 100

    def tolerance(self, value: Fraction | float) -> Fraction:
        """The gap that is allowed near a value if exact numbers are too long."""
        return self.asked_gap or DEFAULT_GAP * _size(value)

    def rounded_up(self, value: Fraction) -> Fraction:
        tolerance = self.tolerance(value)
        step = Fraction(10) ** (floor(log10(tolerance.numerator) - log10(tolerance.denominator)) - _FURTHER_PLACES)
        return ceil(value / step) * step

    def add_policy(self, solution: Solution) -> None:
        """Makes this policy the best one, unless its value is worse."""
        value = self._value_of(solution)
        if self.best and self.sign * no_better(self._goal, value) < self.low:
            return
        self.best, self.value, self.low = solution, value, self.sign * no_better(self._goal, value)
        if self.low > self.high or (self.low == self.high and self.high_is_missed):
            # The policy refutes a bound that trusted a floating-point solver.
            self.high, self.high_is_missed = self._exact_high, False
            self._report(self.bounded())
        self._report(Improved(solution.policy, value, solution.found_by))

    def add_bound(self, high: Fraction | float, proof: Proof, scope: Scope, *, missed: bool = False) -> None:
        """Records that no policy beats `high`. With `missed`, no policy even reaches it."""
        self.proof &= proof
        if proof is Proof.EXACT:
            self._exact_high = min(self._exact_high, high)
        if scope is Scope.ANY_MEMORY:
            self._high_for_any_memory = min(self._high_for_any_memory, high)
        if high <= self.high:
            self.high, self.high_is_missed = high, missed
        self._report(self.bounded())

    def bounded(self, attained: bool | None = None) -> Bounded:
        # That no policy attains the bound is only ever shown for the given memory.
        holds_for_any = self.high == self._high_for_any_memory and attained is not False
        scope = Scope.ANY_MEMORY if holds_for_any else self._options.scope
        return Bounded(self.sign * self.high, self.proof, scope, attained)

    def news(self) -> list[Event]:
        news, self._news = self._news, []
        return news

    def _report(self, event: Event) -> None:
        if self.low > self._exact_high:
            # The interval would look closed, and the policy would pass for optimal.
            raise RuntimeError(f"a checked policy beats a bound that was proved for {self._goal}")
        self._news.append(event)
        ends = sorted(nearest_float(self.sign * end) for end in (self.low, self.high))
        self._progress.statistics.bounds = {str(self._goal): f"{ends[0]:.6g} to {ends[1]:.6g}"}

    def _value_of(self, solution: Solution) -> Value | Enclosure:
        checker, query, least = solution.checker, self._goal.query, self._goal.maximise
        with self._progress.phase("checking"):
            if self.asked_gap == 0:
                return checker.value(query, least=least)
            width = min(_WIDEST_ENCLOSURE, self.tolerance(self.low) / _size(self.low) / 8)
            return checker.value_or_enclosure(query, width, least=least, if_cheap=self.does_without_exactness)


def best_conceivable(mdp: Mdp, goal: Goal) -> Fraction | float:
    if not isinstance(query := goal.query, RewardQuery):
        return Fraction(goal.maximise)
    if kind_of(query.goal).is_average:
        amounts = [Fraction(0), *mdp.costs.amounts(query.name, query.goal).table]
        return max(amounts) if goal.maximise else -min(amounts)
    return inf if goal.maximise or mdp.costs.can_be_negative(query.name, query.goal) else Fraction(0)


def _size(value: Fraction | float) -> Fraction:
    return max(Fraction(1), abs(value)) if isinstance(value, Fraction) else Fraction(1)
