"""A differentiable stand-in for a policy's values.

A run may stop at every step, which removes the jumps at probability 0, and a nested P is true with a
probability that rises with its value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyglue.core.arrays import Floats, Mask
from pyglue.core.graphs import LinearSystem
from pyglue.logic.reward_kinds import kind_of
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Product, floats
from pyglue.search.bounds.quotient import endings
from pyglue.search.steering.estimate import Estimator, scale

_NOISE = 1e-13
_COST_OF_MISSING_THE_GOAL = 30


@dataclass(frozen=True)
class Softness:
    stop: float
    """The probability that a run stops at a step."""
    width: float
    """How far from its bound a nested P is still in doubt."""
    cooling: float = 1e-4
    """What is left of `stop` at the end of an ascent."""


class _SmoothChain:
    def __init__(self, product: Product, objective: Objective, allowed: Mask) -> None:
        self.product, self.objective = product, objective
        graph = product.graph
        if objective.sign:
            self._earning = objective.sign * floats(product.rewards(0, objective)) / scale(objective)
            has_goal = bool(objective.reward and kind_of(objective.reward.goal).has_goal)
            self._at_stop = has_goal * objective.sign * _COST_OF_MISSING_THE_GOAL * ~product.met[:, 0]
        else:
            self._earning = np.zeros(len(graph.owner))
            ends = endings(product, *graph.end_components(allowed[product.parameter]))
            self._at_stop = np.any([product.met[:, 0], *(end.states & end.payoff[:, 0] for end in ends)], axis=0)

    def forward(self, weights: Floats, stop: float) -> Floats:
        graph, choices = self.product.graph, weights[self.product.parameter]
        self._system = LinearSystem(*graph.chain((1 - stop) * choices), graph.size)
        values = self._system.solve(stop * self._at_stop + graph.total(choices * self._earning))
        worth = self._earning + (1 - stop) * (graph.expected(values))
        self._advantage = worth - graph.total(choices * worth)[graph.owner]
        self._advantage[np.abs(self._advantage) < _NOISE] = 0
        return values[self.product.starts]

    def backward(self, importance: Floats) -> Floats:
        """The derivative, by each parameter's weight, of the starts' values weighted by their importance."""
        product, graph = self.product, self.product.graph
        visits = self._system.solve(np.bincount(product.starts, importance, graph.size).astype(float), transposed=True)
        return np.bincount(product.parameter, visits[graph.owner] * self._advantage, product.parameters.count).astype(
            float
        )


class Smoothing:
    def __init__(self, estimator: Estimator, allowed: Mask) -> None:
        products = self._products = estimator.products
        self._inner, self._outer = (
            [_SmoothChain(products.single(objective), objective, allowed) for objective in objectives]
            for objectives in (estimator.inner, estimator.objectives)
        )
        self._open = allowed
        self._slopes: list[Floats] = []

    def slacks(self, policy: Floats, softness: Softness) -> Floats:
        parameters = self._products.parameters
        weights = np.concatenate([policy, np.ones(parameters.count - parameters.moves)])
        self._slopes = []
        for chain in self._inner:
            yes, no = (parameters.of_guesses(sign * chain.objective.literal) for sign in (1, -1))
            margin = chain.forward(weights, softness.stop) - (chain.objective.near or 3 * softness.width)
            true = np.clip((1 + np.tanh(margin / softness.width)) / 2, 1e-12, 1 - 1e-12)
            weights[yes] = np.where(self._open[yes] & self._open[no], true, self._open[yes])
            weights[no] = 1 - weights[yes]
            self._slopes.append(2 * weights[yes] * weights[no] / softness.width)
        return np.array(
            [
                chain.forward(weights, softness.stop)[self._start(chain)]
                - chain.objective.near / scale(chain.objective)
                for chain in self._outer
            ]
        )

    def gradient(self, urgencies: Sequence[float]) -> Floats:
        """At the policy last given to `slacks`: how a weighted sum of them grows with each move's share."""
        parameters = self._products.parameters
        gradient = np.zeros(parameters.count)
        for chain, urgency in zip(self._outer, urgencies, strict=True):
            importance = np.zeros(len(chain.product.starts))
            importance[self._start(chain)] = urgency
            gradient += chain.backward(importance)
        for chain, slope in zip(reversed(self._inner), reversed(self._slopes), strict=True):
            yes, no = (parameters.of_guesses(sign * chain.objective.literal) for sign in (1, -1))
            gradient += chain.backward((gradient[yes] - gradient[no]) * slope)
        return gradient[: parameters.moves]

    def _start(self, chain: _SmoothChain) -> int:
        return self._products.start(chain.objective, self._products.problem.space.initial)
