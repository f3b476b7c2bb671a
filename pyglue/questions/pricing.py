"""The stage of an optimisation in which prices find the policy, and bounties the bound."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from math import inf

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.core.proof import Proof
from pyglue.core.space import PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import And, Comparison, Formula, Probability, Verbatim, conjuncts
from pyglue.logic.starts import started, weighed
from pyglue.questions.narrowing import STOPPED_SHORT, Narrowing, Stage
from pyglue.questions.relaxing import attain_the_relaxed_optimum
from pyglue.runtime.work import Budget, OutOfBudgetError
from pyglue.search.bounds.goal import GoalBounds, objective_of
from pyglue.search.bounds.root import RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.rounds import Steering
from pyglue.search.search import Search, Solution
from pyglue.search.steering import tuning
from pyglue.search.steering.ages import spaces_with_ages
from pyglue.search.steering.estimate import scale
from pyglue.search.steering.lagrangian import Lagrangian
from pyglue.search.steering.optimiser import Optimiser

_SECONDS_FOR_A_QUICK_PROOF = 1
_SECONDS_FOR_BOUNTIES = 12  # Unless a gap is asked for, the bound of nested formulas gets this much work.
_SECONDS_FOR_AGES = 10  # Larger memories get this much work, and as much again as was done before.
_MOST_SECONDS_TO_REPEAT = 10
"""A further question repeats the work before the prices. If that took longer, it would not get far on its budget."""
_SURELY = Comparison.GE, Fraction(1)
_CLEARLY_MORE = Fraction(1, 100)  # A gain of this share of the value is worth asking for.
_NEARLY_ATTAINED = 0.001
"""If prices come within this share of the relaxation's optimum, the nested bounds may cost nothing at all."""


def price(state: Narrowing) -> Stage:
    """Prices give a good policy and, under nested bounds, bounties give a bound near it."""
    interval, options, relaxed = state.interval, state.demands.options, state.relaxed
    if not (relaxed and state.search) or interval.is_closed:
        return
    has_schedulers = options.any_memory and not relaxed.mixes_discounts
    if not state.is_nested and (state.is_tiny or has_schedulers or interval.high == inf):
        return  # The exhaustive search, or the relaxation's own schedulers, do better.
    pricing, was_rough = _Pricing(state, state.search, relaxed), interval.does_without_exactness
    may_ask_again = state.seconds_so_far <= _MOST_SECONDS_TO_REPEAT
    pricing.with_given_memory(state.budget)
    yield
    if not state.is_nested:
        return
    is_near = interval.width <= _NEARLY_ATTAINED * max(abs(float(interval.low)), 1)
    if is_near and not state.is_tiny:
        interval.does_without_exactness = was_rough
        yield from attain_the_relaxed_optimum(state, is_exact=False)
    if state.is_tiny and not options.any_memory and not interval.is_closed and isinstance(interval.value, Fraction):
        # The policy is often optimal already, and clingo may prove that sooner than any bound comes near it.
        state.demands.ask_for_more(state.budget.at_most(_SECONDS_FOR_A_QUICK_PROOF))
        yield
    if state.wants_bound:
        yield from _bound_by_bounties(state, relaxed)
    if options.any_memory and not state.restriction:
        yield from pricing.with_ages(state.budget.at_most(_SECONDS_FOR_AGES + state.seconds_so_far))
    if interval.asked_gap is None and not interval.is_closed and not state.is_small:
        if may_ask_again:
            yield from _ask_for_clearly_more(state, state.budget.at_most(state.seconds_so_far / 2).steering_only())
        state.stop(STOPPED_SHORT)


def _ask_for_clearly_more(state: Narrowing, budget: Budget) -> Stage:
    """Asks what a user with a threshold would, since steering also has other proposers and random starts."""
    interval, share = state.interval, _CLEARLY_MORE
    while state.wants_bound and share >= _CLEARLY_MORE and not budget.is_spent and (low := Fraction(interval.low)):
        threshold = interval.rounded_up(low + share * abs(low))
        is_met = threshold < interval.high and isinstance(state.demands.ask_for(threshold, budget.share(2)), Solution)
        share = 4 * share if is_met else share / 4
        yield


def _bound_by_bounties(state: Narrowing, relaxed: GoalBounds) -> Stage:
    interval = state.interval
    bounds = relaxed.by_bounties(state.budget.at_most(_SECONDS_FOR_BOUNTIES if interval.asked_gap is None else inf))
    while not interval.is_closed:
        with state.progress.phase("bounds"):
            if (high := next(bounds, None)) is None:
                return
        interval.add_bound(interval.rounded_up(high), Proof.EXACT, state.scope_of_relaxation)
        yield


def _unnested(requirement: Formula) -> Formula:
    """A probability is 1 in each start just if its mean is, which spares the prices one level of nesting."""
    is_sure = isinstance(requirement, Probability) and (requirement.comparison, requirement.bound) == _SURELY
    return Verbatim(started(requirement, "distribution")) if is_sure else requirement


class _Pricing:
    """Each policy that is better than the interval's is confirmed, and entered there."""

    def __init__(self, state: Narrowing, search: Search, relaxed: GoalBounds) -> None:
        self._search, self._watched, self._relaxed = search, state.goal.watched, relaxed
        self._formula = search.problem.formula
        if state.space.mdp.start == "each":
            # The worst of several starts has no gradient, so their mean stands in for it.
            self._watched = weighed(self._watched.query).bounded(self._watched.comparison, self._watched.bound)
            self._formula = And(tuple(map(_unnested, conjuncts(self._formula))))
        self._demands, self._interval = state.demands, state.interval
        gains = [relaxed.gain(end) for end in (state.interval.low, state.interval.high) if isinstance(end, Fraction)]
        self._size = max(gains, key=abs)
        """The goal's threshold. It only sets the scale of the values, so it should be of the optimum's size."""
        self._latest: tuple[PolicySpace, Floats] | None = None

    def with_given_memory(self, budget: Budget) -> None:
        if self._search.space.mdp.start == "each":
            self._optimise_in(self._search.space, tuning.SECONDS_OF_ASCENT, 0, budget)
        else:
            self._optimise(self._search, self._relaxed.root, tuning.SECONDS_OF_ASCENT, 0, budget)

    def with_ages(self, budget: Budget) -> Iterator[None]:
        """Yields after each memory. A larger one is taken only for a gain that shows."""
        interval, own = self._interval, self._search
        for space in spaces_with_ages(self._relaxed.root, own.options.limits):
            if interval.is_closed or budget.is_spent:
                return
            least_gain = abs(float(interval.low)) * tuning.GAIN_FOR_MORE_MODES
            try:
                self._optimise_in(space, tuning.SECONDS_OF_ASCENT_WITH_AGES, least_gain, budget)
            except (LimitError, OutOfBudgetError):
                return  # The user did not ask for this memory, and the best policy so far stands.
            yield

    def _optimise_in(self, space: PolicySpace, seconds: float, least_gain: float, budget: Budget) -> None:
        own, options = self._search, replace(self._search.options, any_memory=False)
        with Search(space, self._formula, options, own.progress, [self._watched], own.decider) as search:
            self._optimise(search, search.root_bounds(budget=budget), seconds, least_gain, budget)

    def _optimise(self, search: Search, root: RootBounds, seconds: float, least_gain: float, budget: Budget) -> None:
        space, deterministic = search.space, search.options.deterministic
        goal = replace(objective_of(root.products.problem, self._watched), threshold=self._size)
        for task in Steering(search, root, budget).tasks:
            with search.progress.phase("steering"), suppress(TooLargeError):
                lagrangian = Lagrangian(root.products, goal, task.disjunct.objectives, task.screen.safe)
                optimiser = Optimiser(lagrangian, task.twins, budget, deterministic=deterministic)
                for candidate in optimiser.candidates(self._start(space, task.screen.uniform), seconds):
                    self._latest = space, candidate.policy
                    value = self._relaxed.value(Fraction(candidate.value * scale(goal)))
                    if value <= self._interval.low + least_gain:
                        break
                    if self._demands.adopt(space, candidate.policy, candidate.denominator, value, budget):
                        break

    def _start(self, space: PolicySpace, uniform: Floats) -> Floats:
        """In each mode, mostly what the latest policy does in that state on average."""
        if not self._latest or space is self._search.space:
            return uniform
        before, policy = self._latest
        shares = np.bincount(before.choices, policy, len(space.mdp.transitions.actions))[space.choices]
        totals = np.bincount(space.moves.owner, shares)[space.moves.owner]
        return np.asarray(shares / np.maximum(totals, 1e-300) + tuning.UNIFORM_SHARE_OF_A_START * uniform)
