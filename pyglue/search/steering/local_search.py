"""Local search over policies: gradient ascent on the smoothed values, and single switches on the true ones."""

from collections.abc import Iterator

import numpy as np

from pyglue.core.arrays import Floats, Indices
from pyglue.runtime.work import Budget
from pyglue.search.steering.estimate import Estimate
from pyglue.search.steering.proposals import Proposal, Screen
from pyglue.search.steering.smoothing import Smoothing, Softness

_STEPS_BETWEEN_RESULTS = 8
_LOWEST_LOGIT = -32
_SWITCHES_TRIED = 6
_ENTRIES_IN_A_ROUND = 12_000_000
_FEWEST_STEPS = 20
"""A round takes at least so many steps, however large the model is."""


class LocalSearch:
    def __init__(self, screen: Screen, twins: Indices, budget: Budget, *, deterministic: bool) -> None:
        """Moves with the same number in `twins` keep the same probability."""
        self._screen, self._estimator, self._twins, self._budget = screen, screen.estimator, twins, budget
        self._deterministic, self._parameters = deterministic, screen.estimator.products.parameters
        self._smoothing = Smoothing(screen.estimator, screen.safe)
        self._open = screen.safe[: self._parameters.moves]
        self._sure = np.array([one.sure and not one.sign for one in screen.estimator.objectives], dtype=bool)

    def repair(self) -> Iterator[Proposal]:
        """Switches moves of the deterministic policy that has come closest."""
        if self._screen.best:
            yield from self._switched(self._screen.best, self._affordable_steps(0))

    def restart(self, number: int) -> Iterator[Proposal]:
        """Ascends from a start that is the more random the greater the number is, and then switches moves."""
        screen, parameters, affordable = self._screen, self._parameters, self._affordable_steps(number)
        if number == 0:
            screen.starts.sort(key=lambda estimate: -estimate.score)
        noise = parameters.normalised(screen.random.exponential(size=parameters.moves) ** 2 * screen.uniform)
        base = screen.uniform
        if screen.starts and number % 2 == 0:
            base = screen.starts[number // 2 % len(screen.starts)].policy
        share = min(0.1 + number / 16, 0.9)
        softness = Softness(stop=(1e-3, 1e-2, 1e-4)[number % 3], width=(0.05, 0.05, 0.2, 0.01)[number % 4])
        steps = min(affordable, 40 + parameters.moves, 120 + 40 * number)
        for policy in self._ascend((1 - share) * base + share * noise, steps, softness):
            yield from screen.passing(parameters.greatest(policy))
            # The ascent never takes a move's probability all the way to 0, so rare moves are dropped here.
            heaviest = parameters.graph.greatest(policy)[parameters.owner]
            for least in () if self._deterministic else (0.02, 1e-5):
                yield from screen.passing(policy * (policy >= least * heaviest))
        yield from screen.passing(policy, thoroughly=True)
        yield from self._switched(self._estimator(parameters.greatest(policy)), affordable)

    def hurrying(self, start: Floats, steps: float) -> Iterator[Floats]:
        """Ascends the values of runs that stop after about half so many steps, which favours quick policies."""
        softness = Softness(2 / max(steps, 4), 0.05, cooling=0.1)
        for policy in self._ascend(0.9 * start + 0.1 * self._screen.uniform, 96, softness):
            yield self._parameters.greatest(policy)
            if not self._deterministic:
                yield policy

    def _affordable_steps(self, number: int) -> int:
        return max(_ENTRIES_IN_A_ROUND // self._estimator.cost, _FEWEST_STEPS * min(number + 1, 4))

    def _switched(self, start: Estimate, steps: int) -> Iterator[Proposal]:
        for estimate in self._switch(start, min(20, steps // 20)):
            yield from self._screen.passing(estimate.policy)

    def _ascend(self, start: Floats, steps: int, first: Softness) -> Iterator[Floats]:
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

    def _switch(self, current: Estimate, rounds: int) -> Iterator[Estimate]:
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
