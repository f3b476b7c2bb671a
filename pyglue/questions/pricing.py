"""The best policies that prices find for an objective: with the given memory, and with the ages of obligations."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.core.space import PolicySpace
from pyglue.errors import LimitError
from pyglue.logic.formulas import Probability, Reward
from pyglue.questions.demands import Demands
from pyglue.questions.interval import Interval
from pyglue.runtime.work import Budget, OutOfBudgetError
from pyglue.search.bounds.goal import GoalBounds, objective_of
from pyglue.search.bounds.root import RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.rounds import Steering
from pyglue.search.search import Search
from pyglue.search.steering import tuning
from pyglue.search.steering.ages import spaces_with_ages
from pyglue.search.steering.estimate import scale
from pyglue.search.steering.lagrangian import Lagrangian
from pyglue.search.steering.optimiser import Optimiser


class Pricing:
    """Each policy that is better than the interval's is confirmed, and entered there."""

    def __init__(
        self, search: Search, watched: Probability | Reward, relaxed: GoalBounds, demands: Demands, interval: Interval
    ) -> None:
        """`relaxed` are the bounds of the search, which has `watched` in place of the objective."""
        self._search, self._watched, self._relaxed = search, watched, relaxed
        self._demands, self._interval = demands, interval
        gains = [relaxed.gain(end) for end in (interval.low, interval.high) if isinstance(end, Fraction)]
        self._size = max(gains, key=abs)
        """The goal's threshold. It only sets the scale of the values, so it should be of the optimum's size."""
        self._latest: tuple[PolicySpace, Floats] | None = None

    def with_given_memory(self, budget: Budget) -> None:
        self._optimise(self._search, self._relaxed.root, tuning.SECONDS_OF_ASCENT, 0, budget)

    def with_ages(self, budget: Budget) -> Iterator[None]:
        """Yields after each memory. A larger one is taken only for a gain that shows."""
        interval, own = self._interval, self._search
        for space in spaces_with_ages(self._relaxed.root, own.options.limits):
            if interval.is_closed or budget.is_spent:
                return
            options = replace(own.options, any_memory=False)
            least_gain = abs(float(interval.low)) * tuning.GAIN_FOR_MORE_MODES
            try:
                with Search(space, own.problem.formula, options, own.progress, [self._watched], own.decider) as search:
                    root = search.root_bounds(budget=budget)
                    self._optimise(search, root, tuning.SECONDS_OF_ASCENT_WITH_AGES, least_gain, budget)
            except (LimitError, OutOfBudgetError):
                return  # The user did not ask for this memory, and the best policy so far stands.
            yield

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
