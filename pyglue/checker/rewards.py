"""The expected reward until a goal: infinite unless the goal is reached almost surely."""

import math
from collections.abc import Sequence
from fractions import Fraction

from pyglue.checker.chain import InducedChain, Node
from pyglue.checker.equations import Equation, Equations
from pyglue.checker.events import SURELY, UntilEvent
from pyglue.checker.precision import Precision, Real
from pyglue.checker.predicates import always_true
from pyglue.checker.refinement import Predicate


class ExpectedReward:
    def __init__(self, chain: InducedChain, rewards: Sequence[tuple[Fraction, ...]], goal: Predicate) -> None:
        self._chain, self._rewards, self._goal = chain, rewards, goal
        self._arrival = UntilEvent(chain, always_true, goal)
        self._equations = Equations(self._equation)

    def certain_value(self, state: Node) -> float | None:
        """Infinity if the graph alone says so. Otherwise the value is finite."""
        return None if self._arrival.outcomes(state) is SURELY else math.inf

    def value(self, state: Node, precision: Precision) -> Real:
        return self._equations.value(state, precision)

    def _equation(self, state: Node, precision: Precision) -> Equation:
        if self._goal(state):
            return {}, precision.zero
        earned, real = self._rewards[state[1]], precision.real
        step = sum(real(share) * real(earned[action]) for action, share in self._chain.actions(state).items())
        return self._chain.row(state, precision), step
