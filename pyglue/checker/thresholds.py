"""Whether a value meets a bound, with the least arithmetic that proves it."""

from fractions import Fraction
from typing import Protocol

from pyglue.checker.chain import Node
from pyglue.checker.precision import Precision, Real, TooCostly
from pyglue.logic.formulas import Probability, Reward


class Measure(Protocol):
    """The value of a query in each policy state."""

    def certain_value(self, state: Node) -> Fraction | float | None:
        """The value, where it takes no arithmetic."""

    def value(self, state: Node, precision: Precision) -> Real:
        """The value, where it is finite."""


class Threshold:
    """The predicate of a P- or R-formula."""

    def __init__(self, formula: Probability | Reward, measure: Measure) -> None:
        self._comparison, self._bound, self._measure = formula.comparison, formula.bound, measure
        self._qualitative = isinstance(formula, Probability) and formula.bound in (0, 1)
        self._vacuous = self._qualitative and self._meets(Fraction(0)) == self._meets(Fraction(1))
        self._precisions = [Precision.EXACT_IF_CHEAP, Precision.ENCLOSED, Precision.EXACT]
        self._truths: dict[Node, bool] = {}

    def __call__(self, node: Node) -> bool:
        state = node[:2]
        if state not in self._truths:
            self._truths[state] = self._decide(state)
        return self._truths[state]

    def _meets(self, value: Fraction | float) -> bool:
        return self._comparison.holds(value, self._bound)

    def _decide(self, state: Node) -> bool:
        if not self._vacuous and (certain := self._measure.certain_value(state)) is not None:
            return self._meets(certain)
        if self._qualitative:
            return self._meets(Fraction(1, 2))  # as good as any value strictly between 0 and 1
        return self._comparison.holds(self._side(state), 0)

    def _side(self, state: Node) -> int:
        """The sign of the value minus the bound."""
        for precision in tuple(self._precisions):
            try:
                value, bound = self._measure.value(state, precision), precision.real(self._bound)
            except TooCostly:
                self._precisions.remove(precision)
                continue
            # Balls compare as true only if all their points do.
            if side := (value > bound) - (value < bound):
                return int(side)
            if precision.exact:
                break
        return 0
