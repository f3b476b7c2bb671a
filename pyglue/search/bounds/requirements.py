"""A requirement is a value that every winner in a box has to reach: an outer bound, or a nested one in one state."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyglue.core.arrays import NONE, Floats, Mask, marks
from pyglue.core.graphs import expected_visits
from pyglue.search.bounds.boxes import Box, BoxedRelaxation, BoxOptimum, Narrowing
from pyglue.search.bounds.cuts import Cut, certain_visits, cut_of

LARGEST = 1e100  # A requirement may need at most this much, so that sums of cuts cannot overflow.
NOISE = 1e-9  # Values that differ by less than this are not worth a split.
_WEIGHT_OF_WAYS = 0.3
"""Narrowing a move on the way to a regret helps less than narrowing the move that has the regret."""
_DISCOUNT = 1 - 1e-4  # This keeps the visits to recurrent states from outweighing all others.


@dataclass(frozen=True)
class Requirement:
    """Every winner in the box gets at least `needed` of the optimum's weighted sum, from the product state `start`."""

    narrowing: Narrowing
    box: Box
    boxed: BoxedRelaxation
    optimum: BoxOptimum
    start: int
    needed: Fraction

    @cached_property
    def cut(self) -> Cut:
        """It is not negative at any winner in the box."""
        return cut_of(self.boxed, self.optimum, self.start, self._certain_by_class).less(self.needed)

    @property
    def ruinous(self) -> Mask:
        """The moves that are not viable in a product state which every winner in the box visits."""
        relaxation = self.boxed.relaxation
        product = relaxation.product
        return product.by_move(((self._certain > 0)[product.graph.owner] & ~relaxation.viable).astype(float)) > 0

    def reliance(self, policy: Floats, broken: Mask) -> Floats:
        """For each truth, how much the optimum gains by choosing it where the policy breaks it. This only steers.

        A truth that the policy keeps counts a little if it is certain to be asked for, since the cut ends there.
        """
        relaxation, product = self.boxed.relaxation, self.boxed.relaxation.product
        graph, parameter = product.graph, product.parameter
        gain = graph.greatest(self._regrets)[graph.owner] - self._regrets
        gain = np.where(relaxation.inside & relaxation.viable, 1, gain)
        is_asked = graph.reachable(relaxation.viable & (self._weights(policy) > 0), self._starts)[graph.owner]
        urgency = np.where(is_asked & broken[parameter], 1, NOISE * (self._certain > 0)[graph.owner])
        return np.bincount(parameter, (gain > NOISE) * gain * urgency, product.parameters.count).astype(float)

    def blame(self, policy: Floats, values: Floats) -> Floats:
        """For each move, its share of the error that the cut makes at a policy with these values. This only steers."""
        relaxation, product = self.boxed.relaxation, self.boxed.relaxation.product
        graph, moves, regrets = product.graph, product.parameters.moves, self._regrets
        chosen = np.where(product.parameter < moves, self._weights(policy), marks(graph.best(-regrets), len(regrets)))
        visits = expected_visits(*graph.chain(chosen), self._starts, _DISCOUNT)
        move = np.minimum(product.parameter, moves)
        above, below = np.append(policy - self.box.lower, 0)[move], np.append(self.box.upper - policy, 0)[move]
        uncounted = np.maximum(visits - self._certain, 0)[graph.owner]
        lost = np.clip(self.optimum.values - values, 0, self._worst_regret) * relaxation.viable_states
        own = uncounted * np.maximum(above * regrets, -below * regrets)
        blame = product.by_move(own + _WEIGHT_OF_WAYS * visits[graph.owner] * above * graph.expected(lost))
        return np.asarray(blame / max(blame.sum(), 1e-300))

    @cached_property
    def _regrets(self) -> Floats:
        """For each choice of the product, how much less it is worth than its state."""
        relaxation, values = self.boxed.relaxation, self.optimum.values
        graph = relaxation.product.graph
        worth = np.nan_to_num(relaxation.rewards) @ self.optimum.weights + graph.expected(values)
        return np.where(relaxation.viable, values[graph.owner] - worth, self._worst_regret)

    @property
    def _worst_regret(self) -> float:
        """This stands for the regret of breaking a bound of probability 1."""
        return 1 + float(np.ptp(self.optimum.values))

    def _weights(self, policy: Floats) -> Floats:
        """For each choice of the product its probability under the policy, or 1 if it is no move."""
        product = self.boxed.relaxation.product
        return np.append(policy, 1)[np.minimum(product.parameter, product.parameters.moves)]

    @property
    def _starts(self) -> Mask:
        return marks(np.array([self.start]), len(self.optimum.values))

    @cached_property
    def _certain_by_class(self) -> Floats:
        return certain_visits(self.boxed, self.box, self.start)

    @cached_property
    def _certain(self) -> Floats:
        """The certain visits to each product state. In an end component, no one state is certain."""
        class_of = self.boxed.quotient.class_of
        return np.where(class_of == NONE, 0, (self._certain_by_class * ~self.boxed.waits)[class_of])
