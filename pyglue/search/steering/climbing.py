"""Good policies for an objective, in floats alone: steering is set ever higher thresholds."""

from dataclasses import replace
from fractions import Fraction
from hashlib import blake2b
from itertools import chain, islice

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.core.bisection import Bisection, Endpoint
from pyglue.runtime.work import Budget
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.bounds.root import Disjunct
from pyglue.search.steering.estimate import Estimator, scale
from pyglue.search.steering.proposers import Task, proposals_of_round

_FAILURES = 3
_PROPOSALS = 4


class Climb:
    """Values are those of `GoalBounds`."""

    def __init__(self, bounds: GoalBounds, reached: Fraction, gap: Fraction, *, deterministic: bool) -> None:
        self._bounds, self._gap, self._deterministic = bounds, gap, deterministic
        self._estimators = [Estimator(bounds.products, relaxation.objectives) for relaxation, _ in bounds.relaxed]
        self._seen: set[bytes] = set()
        self.reached = reached
        self.best: Floats | None = None
        """The policy that seems to have `reached` so much, once there is a gain."""

    def consider(self, policy: Floats) -> None:
        if (key := blake2b(policy.tobytes()).digest()) in self._seen:
            return
        self._seen.add(key)
        objective = self._bounds.objective
        for estimate in (estimator(policy) for estimator in self._estimators):
            gain = objective.threshold + Fraction(np.clip(estimate.slacks[0] * scale(objective), -1e300, 1e300))
            if estimate.met[1:].all() and (value := self._bounds.value(gain)) > self.reached + self._gap / 100:
                self.best, self.reached = policy, value

    def towards(self, high: Fraction, start: Floats, budget: Budget) -> None:
        """Raises the threshold from the policy `start` towards `high`, until they are within the gap."""

        def between(reached: Endpoint, limit: Endpoint) -> Fraction | None:
            # An optimum is often close to its bound, so the thresholds stay near that until one has failed.
            distance = Fraction(limit - reached)
            return Fraction(limit) - distance / (8 if limit == high else 2) if distance > self._gap else None

        bisection = Bisection(self.reached, high, between, _FAILURES)
        for threshold in bisection:
            self._aim_at(threshold, start if self.best is None else self.best, budget)
            bisection.met = self.reached

    def consider_box(self, policy: Floats | None) -> None:
        """The mean policy of a box of branch and bound, if it has one, and its rounding."""
        if policy is not None:
            self.consider(self._bounds.products.parameters.greatest(policy))
            if not self._deterministic:
                self.consider(policy)

    def _aim_at(self, threshold: Fraction, known: Floats, budget: Budget) -> None:
        bounds, root = self._bounds, self._bounds.root
        goal = replace(bounds.objective, threshold=bounds.gain(threshold))
        for relaxation, _ in bounds.relaxed:
            objectives, twins = [goal, *relaxation.objectives[1:]], np.arange(bounds.products.parameters.moves)
            if (relaxed := root.relax(objectives, budget))[1].refuted:
                continue
            # Without a step counter, a policy that hurries does best.
            disjunct, prompt = Disjunct(objectives, [relaxed]), bounds.is_countdown
            task = Task(root, disjunct, twins, budget, [known], prompt=prompt, deterministic=self._deterministic)
            try:
                for proposal in islice(chain(proposals_of_round(task, 0), proposals_of_round(task, 1)), _PROPOSALS):
                    self.consider(proposal.policy)
                    if self.reached >= threshold:
                        return
            finally:
                if task.screen.best:
                    self.consider(task.screen.best.policy)
