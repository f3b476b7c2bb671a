"""Guesses in floats about the bottom components of a chain. What rests on them is verified, so errors do no harm."""

import numpy as np

from pyglue.core.arrays import Floats, Indices, marks, owners
from pyglue.core.graphs import LinearSystem

_DISCOUNT = 1 - 2.0**-46
"""With a discount much nearer to 1, rounding errors would make the equations singular."""


class Recurrence:
    """The components are the ranges of nodes that `first` gives. One factorisation serves for all that is asked."""

    def __init__(self, sources: Indices, targets: Indices, weights: Floats, first: Indices) -> None:
        self._starts, self._component, size = first[:-1], owners(first), int(first[-1])
        self._system = LinearSystem(sources, targets, weights * _DISCOUNT, size)
        visits = self._system.solve(np.ones(size), transposed=True)
        self.busiest: Indices = np.lexsort((-visits, self._component))[self._starts]
        """For each component the node that a run visits most often."""
        visits = self._system.solve(marks(self.busiest, size).astype(float), transposed=True)
        self._stationary = visits / self._totals(visits)

    def bias(self, rewards: Floats) -> Floats:
        """For each row of rewards, how much more a run earns from each node than from the busiest."""
        return self._system.solve((rewards - self._totals(self._stationary * rewards)).T).T

    def _totals(self, values: Floats) -> Floats:
        """For each node the sum over its component."""
        return np.asarray(np.add.reduceat(values, self._starts, axis=-1)[..., self._component])
