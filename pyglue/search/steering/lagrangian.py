"""The Lagrangian of a disjunct: its objective, plus a price times the slack of each bound wherever that is relied on.

A nested bound is relied on in the policy states where a run meets the guess that it is true. An outermost bound is
relied on in one state, the initial one. Guesses are weights of the policy here, so the gradient also decides whether
to keep a bound or to do without it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, indices
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Products
from pyglue.search.steering import tuning
from pyglue.search.steering.estimate import Estimator, scale
from pyglue.search.steering.evaluation import Evaluation

_UNREACHED = 1e-200
"""The visits that an unreached state is given, so that the policy improves there too, and may come to use it."""
_LEAST_RELIANCE = 1e-160
"""Less than this comes from unreached states alone."""


@dataclass(eq=False)
class PricedBound:
    """A bound together with the places where it may be relied on. The arrays have an entry for each place."""

    objective: Objective
    evaluation: Evaluation
    guesses: Indices | None
    """The parameters that guess it true, or None if it is an outermost bound."""
    carrier: Evaluation | None
    """If it has nested bounds: the evaluation that counts the visits to their guesses, and the fines paid there."""
    shortfall: Floats = field(default_factory=lambda: np.zeros(1))
    """By how much the value misses the threshold."""
    advantage: Floats = field(default_factory=lambda: np.zeros(0))
    reliance: Floats = field(default_factory=lambda: np.ones(1))
    """How often a run relies on it."""

    @property
    def places(self) -> int:
        return 1 if self.guesses is None else len(self.guesses)

    @property
    def is_relied_on(self) -> Mask:
        return self.reliance > _LEAST_RELIANCE

    @property
    def must_be_sure(self) -> bool:
        """Whether it asks for a probability of 1."""
        return self.objective.sure and not self.objective.sign

    @cached_property
    def threshold(self) -> float:
        """It lies a little above a strict one. For a probability of 1 it lies below, since runs are stopped."""
        shift = -1 if self.must_be_sure else self.objective.strict
        return self.objective.near / scale(self.objective) + shift * tuning.SHIFT_OF_THRESHOLDS

    @property
    def is_qualitative(self) -> bool:
        """Whether it is an outermost bound of probability 1. Graph analysis gives that a shortfall of 1 or -1."""
        return self.guesses is None and self.must_be_sure

    @cached_property
    def unit(self) -> float:
        """The shortfall that counts as large: for a probability near 0 or 1 it is the distance from there."""
        is_reward, threshold = self.objective.sign, self.threshold
        return 1.0 if is_reward else max(min(threshold, 1 - threshold), tuning.LEAST_UNIT_OF_SHORTFALL)


class Lagrangian:
    """`at` evaluates a policy, and the other methods are about the latest one."""

    def __init__(
        self,
        products: Products,
        goal: Objective | None,
        bounds: Sequence[Objective],
        allowed: Mask,
        *,
        goal_stop: float = tuning.STOP,
        bounds_stop: float = tuning.STOP,
    ) -> None:
        """A larger probability of stopping at each step makes the goal, or the outermost bounds, favour quick runs."""
        self.products, self.parameters, self.allowed = products, products.parameters, allowed
        self._estimator = Estimator(products, [])
        goal = replace(goal, threshold=Fraction(0)) if goal and not goal.sign else goal
        self.goal = self._promise(goal, None, goal_stop) if goal else None
        outermost = (self._promise(objective, None, bounds_stop) for objective in bounds)
        self.promises = [one for one in outermost if one.carrier or not one.evaluation.always_succeeds]
        """The outermost bounds first, and each nested bound after all that it stands in."""
        problem = products.problem
        # An average of a state formula gains where that holds, though its path formula has it negated.
        paths = [-one.sign * one.path if one.is_average else one.path for one in (goal, *bounds) if one]
        wanted = problem.closure.parts(paths, into_tests=True)
        for literal in sorted((one for one in wanted if abs(one) in problem.nested), key=lambda one: (-abs(one), one)):
            is_asked = np.zeros(self.parameters.count, dtype=bool)
            for promise in self._all:
                is_asked[promise.evaluation.parameter] = True
            own = self.parameters.of_guesses(literal)
            if len(states := np.flatnonzero(is_asked[own])):
                self.promises.append(self._promise(Objective.of(problem, literal), states, tuning.STOP))
        self.weights: Floats = np.zeros(0)
        self._sure: dict[Objective, tuple[bytes, bool]] = {}
        self.value = 0.0
        """That of the goal, divided by its scale."""
        self.presence: Floats = np.zeros(0)
        """For each parameter about how often a run has the choice of it."""

    def at(self, weights: Floats, *, lagging: bool = False) -> None:
        """`lagging` is for `Evaluation.follow` on the carriers, whose numbers only steer."""
        self.weights, count = weights, self.parameters.count
        flow, self.presence, self._visits = np.zeros(count), np.zeros(count), dict[Evaluation, Floats]()
        for promise in self._all:
            evaluation, carrier = promise.evaluation, promise.carrier
            evaluation.follow(weights, lagging=lagging and promise.is_qualitative)
            values, promise.advantage = evaluation.values()
            promise.shortfall = promise.threshold - values
            if not promise.objective.sign and 0 < promise.threshold < promise.unit:
                # A probability of 0 misses a bound such as P>0 by almost nothing, yet it has no slope to follow.
                promise.shortfall[values == 0] = promise.unit
            if promise.is_qualitative:
                holds = evaluation.always_succeeds or self._holds_surely(promise.objective)
                promise.shortfall = np.array([-1.0 if holds else 1.0])
            if promise.guesses is not None:
                promise.reliance = flow[promise.guesses] * weights[promise.guesses] + _UNREACHED
            if carrier and carrier is not evaluation:
                carrier.follow(weights, lagging=lagging)
            for counted in dict.fromkeys([carrier, evaluation if promise is self.goal else None]):
                if counted:
                    self._visits[counted] = visits = counted.visits(promise.reliance) + _UNREACHED
                    by_parameter = np.bincount(counted.parameter, visits, count)
                    flow += by_parameter if counted is carrier else 0
                    self.presence += by_parameter if promise.guesses is None else 0
        self.value = self.goal.threshold - self.goal.shortfall.item() if self.goal else 0

    @property
    def excess(self) -> float:
        """The sum of the relative shortfalls where promises are relied on. It is 0 if the policy is feasible."""
        return sum(float(np.maximum(one.shortfall[one.is_relied_on], 0).sum()) / one.unit for one in self.promises)

    def linearised(self) -> tuple[Any, Floats]:
        """For the places where a promise is broken or nearly so: its slopes by the moves, and its shortfall.

        Both are relative to the promise's unit.
        """
        from scipy.sparse import csr_array, vstack

        slopes, shortfalls = [csr_array((0, self.parameters.count))], [np.zeros(0)]
        for promise in (one for one in self.promises if not one.is_qualitative):
            relative = np.where(promise.is_relied_on, promise.shortfall / promise.unit, -np.inf)
            places = np.argsort(-relative, kind="stable")[: promise.evaluation.most_slopes]
            places = places[relative[places] > -tuning.NEARLY_BROKEN]
            slopes.append(promise.evaluation.slopes(places, promise.advantage, self.parameters.count) / promise.unit)
            shortfalls.append(relative[places])
        return vstack(slopes, format="csr")[:, : self.parameters.moves], np.concatenate(shortfalls)

    def gradient(self, prices: Sequence[Floats], highest_fine: float) -> tuple[Floats, Floats]:
        """For these prices of the promises: the gradient by each parameter, and the size of the promises' parts of it.

        A broken promise is also fined where it is relied on, so that a policy can learn to keep away from there.
        The price of that is limited, since a policy that flees from every rare promise gets nowhere.
        """
        count = self.parameters.count
        gradient, sizes, fines = np.zeros(count), np.zeros(count), np.zeros(count)
        for promise, price in zip(self.promises, prices, strict=True):
            evaluation = promise.evaluation
            if promise.guesses is None and evaluation in self._visits:
                visits = price * self._visits[evaluation]
            else:
                # A promise may be best kept by way of states that are not reached yet, so those must learn of it.
                visits = evaluation.visits(price * promise.reliance, tuning.LEAK) + price.min() * _UNREACHED
            part = np.bincount(evaluation.parameter, visits * promise.advantage, count)
            gradient, sizes = gradient + part, sizes + np.abs(part)
            if promise.guesses is not None:
                fines[promise.guesses] = np.minimum(price, highest_fine) * np.maximum(promise.shortfall, 0)
        for carrier in (promise.carrier for promise in self._all if promise.carrier and fines.any()):
            advantage = carrier.values(-fines[carrier.parameter])[1]
            gradient += np.bincount(carrier.parameter, self._visits[carrier] * advantage, count)
        return gradient + self.goal_gradient, sizes

    @property
    def goal_gradient(self) -> Floats:
        if not self.goal:
            return np.zeros(self.parameters.count)
        evaluation = self.goal.evaluation
        gains = self._visits[evaluation] * self.goal.advantage
        return np.bincount(evaluation.parameter, gains, self.parameters.count).astype(float)

    def _holds_surely(self, objective: Objective) -> bool:
        """That depends on the support alone, which seldom changes from one round to the next."""
        support = (self.weights > 0).tobytes()
        if self._sure.get(objective, (None,))[0] != support:
            self._sure[objective] = support, self._estimator.initial_value(objective, self.weights)[0] == 1
        return self._sure[objective][1]

    @property
    def _all(self) -> list[PricedBound]:
        return [self.goal, *self.promises] if self.goal else self.promises

    def _promise(self, objective: Objective, states: Indices | None, stop: float) -> PricedBound:
        """`states` are those in which a nested bound can be asked."""
        product, parameters = self.products.single(objective), self.parameters
        if states is None:
            starts, guesses = indices([self.products.start(objective, self.products.problem.space.initial)]), None
        else:
            starts, guesses = states, parameters.of_guess(0, objective.literal) + states
        if guesses is None and objective.sure and not objective.sign:
            stop = max(stop, tuning.STOP_OF_CARRIERS)  # Its value only steers, so it can be its own carrier.
        promise = PricedBound(objective, Evaluation(product, objective, self.allowed, starts, stop), guesses, None)
        asked = promise.evaluation.parameter
        if ((asked >= parameters.moves) & (asked < parameters.free)).any():
            promise.carrier = promise.evaluation
            if stop < tuning.STOP_OF_CARRIERS:
                promise.carrier = Evaluation(product, objective, self.allowed, starts, tuning.STOP_OF_CARRIERS)
        return promise
