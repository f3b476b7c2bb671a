"""Cycles that earn one total reward and cost another. A run may go round them for long, but not for ever.

Under weights that make such a cycle pay, no scheduler is best. Column generation then gets the direction in which
the cycle moves the values, and so comes to weights under which none pays.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq

from pyglue.core.arrays import Floats, Indices
from pyglue.programs.linear import to_fraction
from pyglue.runtime.work import Budget
from pyglue.search.bounds.averages import Components, Stay


class Cycle(NamedTuple):
    choices: Indices
    """The choices of the product that a run takes on it."""
    means: tuple[Fraction, ...]
    """What a step on it adds to each objective, on average."""


def paying_cycle(components: Components, weights: Floats) -> Cycle | None:
    """The cycle of the greatest weighted mean, if that seems to be above 0."""
    stay = components.best(weights)
    means = stay.means[best := int((stay.means @ weights).argmax())]
    if means @ weights > 0:
        return Cycle(_choices(components, stay, best), tuple(map(Fraction, means.tolist())))
    return None


def paying_cycle_exactly(components: Components, weights: Sequence[Fraction], budget: Budget) -> Cycle | None:
    """The same in rationals, so that None proves that no cycle pays."""
    found = components.best_exactly(weights, budget)
    best = max(range(len(found.gains)), key=found.gains.__getitem__)
    if found.gains[best] <= 0:
        return None
    means = (found.means[place][best] if place in found.means else fmpq(0) for place in range(len(weights)))
    return Cycle(_choices(components, found.stay, best), tuple(map(to_fraction, means)))


def _choices(components: Components, stay: Stay, number: int) -> Indices:
    return np.asarray(components.choices[stay.policy[stay.recurrent & (components.component == number)]])
