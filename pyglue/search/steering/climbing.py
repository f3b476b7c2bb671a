"""Good policies for an objective, in floats alone: steering is set ever higher thresholds."""

from dataclasses import replace
from fractions import Fraction
from itertools import chain, islice

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.runtime.work import Budget
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.bounds.root import Disjunct
from pyglue.search.steering.estimate import Estimator, scale
from pyglue.search.steering.proposals import Steering

_FAILURES = 3
_PROPOSALS = 4


class Climb:
    """Values are those of `GoalBounds`."""

    def __init__(self, bounds: GoalBounds, reached: Fraction, least_gain: Fraction, *, deterministic: bool) -> None:
        self._bounds, self._least_gain, self._deterministic = bounds, least_gain, deterministic
        self._estimators = [Estimator(bounds.products, relaxation.objectives) for relaxation, _ in bounds.relaxed]
        self._seen: set[int] = set()
        self.reached = reached
        self.best: Floats | None = None
        """The policy that seems to have `reached` so much, once there is a gain."""

    def consider(self, policy: Floats) -> None:
        if (key := hash(policy.tobytes())) in self._seen:
            return
        self._seen.add(key)
        objective = self._bounds.objective
        for estimate in (estimator(policy) for estimator in self._estimators):
            gain = objective.threshold + Fraction(np.clip(estimate.slacks[0] * scale(objective), -1e300, 1e300))
            if estimate.met[1:].all() and (value := self._bounds.value(gain)) > self.reached + self._least_gain:
                self.best, self.reached = policy, value

    def towards(self, high: Fraction, gap: Fraction, start: Floats, budget: Budget) -> None:
        """Success is quick and failure slow, so it comes from below, from `start`."""
        failures = 0
        while failures < _FAILURES and high - self.reached > gap:
            threshold = high - (high - self.reached) / (2 if failures else 8)
            if not self._passes(threshold, start if self.best is None else self.best, budget):
                failures, high = failures + 1, threshold

    def _passes(self, threshold: Fraction, known: Floats, budget: Budget) -> bool:
        bounds, root = self._bounds, self._bounds.root
        goal = replace(bounds.objective, threshold=bounds.gain(threshold))
        for relaxation, _ in bounds.relaxed:
            objectives, twins = [goal, *relaxation.objectives[1:]], np.arange(bounds.products.parameters.moves)
            if (relaxed := root.relax(objectives, budget))[1].refuted:
                continue
            steering = Steering(root, Disjunct(objectives, [relaxed]), twins, budget, deterministic=self._deterministic)
            # Without a step counter, a policy that hurries does best.
            proposals = chain(steering.from_bounds([known], prompt=bounds.is_countdown), steering.by_local_search(0))
            try:
                for proposal in islice(proposals, _PROPOSALS):
                    self.consider(proposal.policy)
                    if self.reached >= threshold:
                        return True
            finally:
                if steering.best:
                    self.consider(steering.best.policy)
        return self.reached >= threshold
