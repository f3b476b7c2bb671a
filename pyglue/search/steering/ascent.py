"""Mirror ascent on the policy against the prices of its promises. A price rises where its promise is broken."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from pyglue.core.arrays import Floats, Indices, marks, offsets
from pyglue.core.graphs import Graph
from pyglue.runtime.work import Budget, Work, charge, seconds_since, work_done
from pyglue.search.steering import tuning
from pyglue.search.steering.lagrangian import Lagrangian, PricedBound


class _Prices:
    """Those of one promise, as logarithms. They are in units of what a typical decision is worth to the goal."""

    def __init__(self, promise: PricedBound) -> None:
        self._promise, self._logarithms = promise, np.zeros(promise.places)
        self._paces = np.full(promise.places, tuning.PACE_OF_PRICES)

    def updated(self, margin: float) -> Floats:
        promise, is_relied_on = self._promise, self._promise.is_relied_on
        push = np.clip(promise.shortfall / promise.unit + (0 if promise.must_be_sure else margin), -1, 1)
        push = np.sign(push) * np.sqrt(np.abs(push))
        # A rare promise may need a price that is many orders of magnitude higher, so one that stays broken speeds up.
        quicker = np.minimum(self._paces * tuning.GROWTH_OF_PACE, tuning.HIGHEST_PACE)
        self._paces = np.where(is_relied_on & (push > tuning.CLEAR_PUSH), quicker, tuning.PACE_OF_PRICES)
        # Where the promise is not relied on its price must not rise, or the policy could never return there.
        self._logarithms += self._paces * push * (is_relied_on | (push < 0))
        lowest = tuning.LOWEST_LOG_PRICE_OF_SUPPORTS if promise.is_qualitative else tuning.LOWEST_LOG_PRICE
        # Once a promise outweighs the whole goal, a higher price would only start a race with other promises.
        highest = np.clip(tuning.HIGHEST_LOG_STAKE - np.log(promise.reliance), *tuning.RANGE_OF_HIGHEST_LOG_PRICE)
        self._logarithms = np.clip(self._logarithms, lowest, highest)
        return np.asarray(np.exp(self._logarithms + tuning.DAMPING * push))


class Ascent:
    """A *decision* is the moves of a policy state, or the two truths of a nested bound there. Its weights sum to 1."""

    def __init__(self, lagrangian: Lagrangian, twins: Indices, start: Floats) -> None:
        """`start` has a weight for each move. Moves with the same number in `twins` keep the same probability."""
        self._lagrangian, parameters = lagrangian, lagrangian.parameters
        guesses = np.arange(parameters.moves, parameters.free).reshape(-1, 2, parameters.states).transpose(0, 2, 1)
        self._order = np.append(np.arange(parameters.moves), guesses)
        """The parameters, sorted by their decisions. The arrays below are in this order."""
        first = offsets(np.append(np.diff(parameters.graph.first_choice), np.full(guesses.size // 2, 2)))
        self._decisions = Graph(first, first, first, np.empty(0))
        allowed = lagrangian.allowed[self._order]
        self._allowed = allowed | ~self._decisions.owners(allowed)[self._decisions.owner]
        classes = int(twins.max()) + 1
        self._twins = None if classes == len(twins) else np.append(twins, classes + np.arange(guesses.size))
        self._logits = np.log(self._shared(np.append(start, np.ones(guesses.size))) + 1e-300)
        self._steps, self._direction = np.ones(self._decisions.size), np.zeros(len(self._order))
        self._prices, self._scale = list(map(_Prices, lagrangian.promises)), 0.0

    def rounds(self, seconds: float, margin: float, budget: Budget, *, sharpening: bool = False) -> Iterator[int]:
        """Takes about so many seconds. Each round puts the Lagrangian at a new policy, and yields its own number.

        The promises are aimed at with the margin, which shrinks from round to round. With `sharpening`, the second
        half of the rounds drives the policy towards a deterministic one.
        """
        start, moves = work_done(), self._lagrangian.parameters.moves
        most = min(tuning.FEWEST_ROUNDS_OF_ASCENT + moves, tuning.MOST_ROUNDS_OF_ASCENT)
        for number in count():
            by_work = min(seconds_since(start) / seconds, number / tuning.FEWEST_ROUNDS_OF_ASCENT)
            if (progress := max(number / most, by_work)) > 1 or budget.is_spent:
                return
            charge(Work.MATRIX_PRODUCT, tuning.PASSES_IN_A_ROUND * len(self._order))
            weights = self._weights()
            self._lagrangian.at(self._by_parameter(weights), lagging=number % tuning.ROUNDS_OF_LAG > 0)
            self._step(weights, margin * (1 - progress) ** 2 + tuning.LAST_MARGIN)
            if sharpening and progress > 1 / 2:
                self._logits *= tuning.SHARPENING
            yield number

    def decided(self, weights: Floats, *, moves_too: bool) -> Floats:
        """These weights of the parameters, with each guess made the likelier way, and perhaps each choice of a move."""
        heaviest = self._by_parameter(marks(self._decisions.best(weights[self._order]), len(self._order)).astype(float))
        moves = self._lagrangian.parameters.moves
        return heaviest if moves_too else np.append(weights[:moves], heaviest[moves:])

    def _weights(self) -> Floats:
        """Small weights become 0, so that the policy can avoid a state altogether."""
        decisions = self._decisions
        logits = np.where(self._allowed, self._logits, -np.inf)
        self._logits = np.maximum(logits - decisions.greatest(logits)[decisions.owner], tuning.LOWEST_LOGIT)
        weights = np.maximum(np.exp(self._logits) - np.exp(tuning.LOGIT_OF_ZERO), 0)
        return np.asarray(weights / decisions.total(weights)[decisions.owner])

    def _step(self, weights: Floats, margin: float) -> None:
        """Each decision is scaled by what is at stake in it, so rare states move as fast as common ones."""
        decisions, lagrangian = self._decisions, self._lagrangian
        self._update_scale()
        prices = [self._scale * own.updated(margin) for own in self._prices]
        gradient, sizes = lagrangian.gradient(prices, self._scale * tuning.HIGHEST_FINE)
        gradient, sizes = self._shared(gradient[self._order]), self._shared(sizes[self._order])
        gradient -= decisions.total(weights * gradient)[decisions.owner]
        stakes = tuning.INERTIA * self._scale * decisions.greatest(self._shared(lagrangian.presence[self._order]))
        stakes += decisions.greatest(sizes) + decisions.total(weights * np.abs(gradient)) + 1e-300
        direction = np.clip(gradient / stakes[decisions.owner], -1, 1)
        has_turned = decisions.total(weights * direction * self._direction) < 0
        growth = np.where(decisions.greatest(direction) > tuning.CLEAR_DIRECTION, 2, tuning.GROWTH_OF_STEPS)
        self._steps = np.clip(self._steps * np.where(has_turned, 1 / 2, growth), tuning.SHORTEST_STEP, 1)
        self._logits, self._direction = self._logits + self._steps[decisions.owner] * direction, direction

    def _update_scale(self) -> None:
        """The scale follows the mean size of the goal's advantages, but slowly, since all prices change with it."""
        goal, typical = self._lagrangian.goal, 1.0
        if goal and (is_move := goal.evaluation.parameter < self._lagrangian.parameters.moves).any():
            typical = max(2 * float(np.abs(goal.advantage[is_move]).mean()), tuning.LEAST_SCALE)
        self._scale = self._scale * (typical / self._scale) ** tuning.PACE_OF_SCALE if self._scale else typical

    def _by_parameter(self, weights: Floats) -> Floats:
        spread = np.ones(self._lagrangian.parameters.count)
        spread[self._order] = weights
        return spread

    def _shared(self, values: Floats) -> Floats:
        """Each replaced by the mean over its twins."""
        if self._twins is None:
            return values
        return np.asarray((np.bincount(self._twins, values) / np.maximum(np.bincount(self._twins), 1))[self._twins])
