"""The best policy that branch and bound has met for an objective, judged in floats."""

from fractions import Fraction
from hashlib import blake2b

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.search.bounds.goal import GoalBounds
from pyglue.search.steering.estimate import Estimator, scale


class Incumbent:
    """Values are those of `GoalBounds`."""

    def __init__(self, bounds: GoalBounds, reached: Fraction, least_gain: Fraction, *, deterministic: bool) -> None:
        self._bounds, self._least_gain, self._deterministic = bounds, least_gain, deterministic
        self._estimators = [Estimator(bounds.products, relaxation.objectives) for relaxation, _ in bounds.relaxed]
        self._seen: set[bytes] = set()
        self.reached = reached
        self.policy: Floats | None = None
        """The policy that seems to have `reached` so much, once there is a gain."""

    def consider(self, policy: Floats) -> None:
        """Takes the mean policy of a box, and its rounding."""
        self._estimate(self._bounds.products.parameters.greatest(policy))
        if not self._deterministic:
            self._estimate(policy)

    def _estimate(self, policy: Floats) -> None:
        if (digest := blake2b(policy.tobytes()).digest()) in self._seen:
            return
        self._seen.add(digest)
        objective = self._bounds.objective
        for estimate in (estimator(policy) for estimator in self._estimators):
            gain = objective.threshold + Fraction(np.clip(estimate.slacks.item(0) * scale(objective), -1e300, 1e300))
            if estimate.met[1:].all() and (value := self._bounds.value(gain)) > self.reached + self._least_gain:
                self.policy, self.reached = policy, value
