"""Local search over policies: gradient ascent on the smoothed values, and single switches on the true ones."""

from collections.abc import Iterator

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask
from pyglue.runtime.work import Budget
from pyglue.search.steering.estimate import Estimate, Estimator
from pyglue.search.steering.smoothing import Smoothing, Softness

_STEPS_BETWEEN_RESULTS = 8
_LOWEST_LOGIT = -32
_SWITCHES_TRIED = 6


class LocalSearch:
    def __init__(self, estimator: Estimator, allowed: Mask, twins: Indices, budget: Budget) -> None:
        """Moves with the same number in `twins` keep the same probability."""
        self._estimator, self._parameters, self._twins, self._budget = (
            estimator,
            estimator.products.parameters,
            twins,
            budget,
        )
        self._smoothing = Smoothing(estimator, allowed)
        self._open = allowed[: self._parameters.moves]
        self._sure = np.array([one.sure and not one.sign for one in estimator.objectives], dtype=bool)

    def ascend(self, start: Floats, steps: int, first: Softness) -> Iterator[Floats]:
        """The policies along the way. Steps follow the gradient's sign only (Rprop), as its size varies wildly."""
        parameters = self._parameters
        logits = np.log(np.maximum(self._shared(start), 1e-12))
        rates, before = np.full(parameters.moves, 0.3), np.zeros(parameters.moves)
        for step in range(1, steps + 1):
            self._budget.check()
            logits = np.where(self._open, logits, -np.inf)
            logits = np.maximum(logits - parameters.graph.greatest(logits)[parameters.owner], _LOWEST_LOGIT)
            policy = parameters.normalised(np.exp(logits) * self._open)
            if step % _STEPS_BETWEEN_RESULTS == 0:
                yield policy
            cooling = step / steps
            softness = Softness(first.stop * first.cooling**cooling, first.width * 0.03**cooling)
            direction = np.sign(self._shared(self._gradient(policy, softness)))
            agreeing = direction * before
            rates = np.clip(rates * np.where(agreeing > 0, 1.2, np.where(agreeing < 0, 0.5, 1)), 1e-4, 1)
            before = np.where(agreeing < 0, 0, direction)
            logits = logits + rates * before

    def restore(self, start: Floats, steps: int) -> Iterator[Floats]:
        """Newton steps to the nearest policy with slack everywhere. They hit windows that the ascent steps over."""
        parameters, count = self._parameters, len(self._sure)
        policy = parameters.normalised((self._shared(start) + 1e-7) * self._open)
        for _ in range(steps if count else 0):  # Without a bound there is no slack to restore.
            self._budget.check()
            slacks = self._smoothing.slacks(policy, Softness(stop=1e-9, width=1e-3))
            slopes = np.array([self._shared(self._smoothing.gradient(unit.tolist())) for unit in np.eye(count)])
            curvature = (slopes * policy) @ slopes.T
            wanted = np.where(self._sure, 0, min(abs(slacks.min()) / 4, 1e-3)) - slacks
            multipliers = np.zeros(count)
            for place in [*range(count)] * 30:
                missing = wanted[place] - curvature[place] @ multipliers
                multipliers[place] = max(0, multipliers[place] + missing / (curvature[place, place] + 1e-18))
            step = multipliers @ slopes
            policy = parameters.normalised(
                policy * np.exp(np.clip(step / max(1, np.abs(step * np.sqrt(policy)).max()), -3, 3))
            )
            yield policy

    def switch(self, current: Estimate, rounds: int) -> Iterator[Estimate]:
        """Ever better deterministic policies, each one or a few switches from the last."""
        parameters = self._parameters
        for _ in range(rounds):
            gradient = self._gradient(current.policy, Softness(stop=1e-7, width=0.02))
            gradient = np.where(self._open & (current.policy == 0), gradient, 0)
            promising = np.argsort(-gradient, kind="stable")[: np.count_nonzero(gradient > 0)]
            # Large gains can overshoot a narrow window, so the trials reach down the whole list.
            places = np.unique(np.geomspace(1, max(len(promising), 1), _SWITCHES_TRIED).astype(int))
            trials = [promising[:place] for place in places] + [promising[place - 1 : place] for place in places[1:]]
            best = current
            for trial in trials if len(promising) else []:
                self._budget.check()
                wishes = current.policy.copy()
                wishes[trial] = 2 + np.arange(len(trial), 0, -1)
                best = max(best, self._estimator(parameters.greatest(wishes)), key=lambda estimate: estimate.score)
                if best.wins:
                    break
            if best is current:
                return
            yield (current := best)

    def _gradient(self, policy: Floats, softness: Softness) -> Floats:
        slacks = self._smoothing.slacks(policy, softness)
        # A probability that has to be 1 has no slack to trade, so it stays urgent however close it is.
        worst = slacks[~self._sure].min(initial=np.inf)
        if np.isinf(worst):
            return self._smoothing.gradient([1.0] * len(slacks))
        urgencies = np.exp(np.minimum(worst - slacks, 0) / max(abs(worst) / 2, 1e-4))
        return self._smoothing.gradient(np.where(self._sure, 10 * urgencies[~self._sure].sum(), urgencies).tolist())

    def _shared(self, values: Floats) -> Floats:
        return (np.bincount(self._twins, values) / np.maximum(np.bincount(self._twins), 1))[self._twins]
