"""Cuts: linear functions of a policy's probabilities that bound one of its values from above, within a box.

Let V be the verified optimum in the box. Where a policy does not take the best distribution it loses something against
V, its regret, and its value is V less the regret of each visit. Counting only the visits that every policy in the box
makes leaves a linear function. Its error is the product of two widths of the box, so it shrinks much faster than that
of V. Cuts of different products share their variables, which is how a nested bound can lower the outer optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import NONE, Floats, marks, nearest_float
from pyglue.core.graphs import expected_visits
from pyglue.runtime.work import UNLIMITED
from pyglue.search.bounds.boxes import GRID, LARGEST_MULTIPLIER, Box, BoxedRelaxation, BoxOptimum
from pyglue.search.bounds.columns import ColumnGeneration
from pyglue.search.bounds.iteration import rounding_error
from pyglue.search.bounds.parameters import Parameters

_ROUNDING = 2.0**-51  # A sum of n products is off by less than n times this, relative to the sum of their sizes.
_MOST_CORNERS = 16  # The LP over the cuts stops after this many corners of the box.


@dataclass(frozen=True)
class Cut:
    constant: float
    slopes: Floats
    """There is one for each move."""

    def at(self, policy: Floats) -> float:
        return self.constant + float(self.slopes @ policy)

    def less(self, amount: Fraction | float) -> "Cut":
        """The cut lowered by an amount, and rounded up."""
        least = np.nextafter(nearest_float(Fraction(amount)), -np.inf)
        return replace(self, constant=float(np.nextafter(self.constant - least, np.inf)))

    @property
    def size(self) -> float:
        return abs(self.constant) + float(np.abs(self.slopes).sum())


def certain_visits(boxed: BoxedRelaxation, box: Box, start: int) -> Floats:
    """For each class, a lower bound on its visits from the product state `start` under any winner in the box."""
    graph, lower = boxed.quotient.graph, boxed.limits(box)[0]
    shares = np.bincount(boxed.rows.ravel(), lower.ravel(), len(graph.owner)).astype(float)
    shares[graph.first_choice[:-1][(np.diff(graph.first_choice) == 1) & ~boxed.waits]] = 1
    sources, targets, probabilities = graph.chain(shares)
    starts = marks(boxed.quotient.class_of[[start]], graph.size)
    # The proof is that no class has more visits than flow into it. The discount leaves room for rounding in that.
    visits = expected_visits(sources, targets, probabilities, starts)
    visits = np.where(visits > GRID, visits, 0) * (1 - 1e-9)
    while True:
        inflow = starts + np.bincount(targets, visits[sources] * probabilities, graph.size)
        if not (failing := visits > inflow * (1 - (len(sources) + 8) * _ROUNDING)).any():
            return visits
        visits[failing] = 0


def cut_of(boxed: BoxedRelaxation, optimum: BoxOptimum, start: int, visits: Floats) -> Cut:
    """The cut for the weighted value from `start`, given the `certain_visits` from there."""
    quotient, product, limited = boxed.quotient, boxed.relaxation.product, boxed.moves != NONE
    values, members = np.zeros(quotient.graph.size), quotient.class_of != NONE
    values[quotient.class_of[members]] = optimum.values[members]
    scale = 1 + float((np.abs(quotient.earnings) @ optimum.weights).max() + np.abs(values).max())
    error = rounding_error(product.graph, len(optimum.weights), 2 * scale)
    advantages = (visits[:, None] * (optimum.worth - values[:, None] + error))[limited]
    slopes = np.bincount(boxed.moves[limited], advantages, product.parameters.moves).astype(float)
    margin = (len(values) + 8) * _ROUNDING * float(np.abs(advantages).sum())
    return Cut(optimum.values.item(start), slopes).less(-margin)


def combined(cuts: Sequence[Cut], multipliers: Floats) -> Cut:
    """The weighted sum, rounded up."""
    total = Cut(float(multipliers @ [cut.constant for cut in cuts]), multipliers @ np.array([c.slopes for c in cuts]))
    return total.less(-(len(cuts) + 8) * _ROUNDING * float(multipliers @ [cut.size for cut in cuts]))


def best_corner(parameters: Parameters, box: Box, slopes: Floats) -> Floats:
    """The policy in the box that gives all spare probability to the moves with the greatest slopes."""
    order = np.lexsort((-slopes, parameters.owner))
    room = (box.upper - box.lower)[order]
    before = np.cumsum(room) - room
    before -= before[parameters.graph.first_choice[parameters.owner]]
    corner = box.lower.copy()
    corner[order] += np.clip(1 - parameters.total(box.lower) - before, 0, room)
    return corner


def maximum(parameters: Parameters, box: Box, cut: Cut) -> tuple[float, Floats]:
    """An upper bound on the cut in the box, and each move's reduced cost.

    A state's probabilities sum to 1, so any price may be moved from its slopes to the constant.
    """
    is_raised = best_corner(parameters, box, cut.slopes) > box.lower
    prices = -parameters.graph.greatest(-np.where(is_raised, cut.slopes, cut.slopes.max()))
    reduced = cut.slopes - prices[parameters.owner]
    most = cut.constant + prices.sum() + np.maximum(reduced * box.lower, reduced * box.upper).sum()
    size = cut.size + np.abs(prices).sum() + np.abs(reduced).sum()
    return float(most + (2 * parameters.moves + 8) * _ROUNDING * size), reduced


def tightened(parameters: Parameters, box: Box, cut: Cut) -> Box | None:
    """A smaller box that keeps all policies at which the cut is not negative, or None if there are none."""
    slack, reduced = maximum(parameters, box, cut)
    if slack < 0:
        return None
    matters = np.abs(reduced) > slack
    reach = (np.ceil(slack / np.where(matters, np.abs(reduced), 1) / GRID) + 1) * GRID
    lower = np.where(matters & (reduced > 0), np.maximum(box.lower, box.upper - reach), box.lower)
    upper = np.where(matters & (reduced < 0), np.minimum(box.upper, box.lower + reach), box.upper)
    return replace(box, lower=lower, upper=upper).fitted(parameters)


def grid_policy(parameters: Parameters, box: Box, policy: Floats) -> Floats:
    """A policy in the box near this one, whose probabilities are multiples of `GRID` and sum to exactly 1."""
    clipped = np.clip(np.floor(policy / GRID) * GRID, box.lower, box.upper)
    lower = np.where(parameters.total(clipped) > 1, box.lower, clipped)
    return best_corner(parameters, replace(box, lower=lower), policy)


def best_policy(parameters: Parameters, box: Box, cuts: Sequence[Cut], *, maximising: bool) -> tuple[Floats, Floats]:
    """The policy in the box whose least cut is greatest, and the Lagrange multipliers. Neither is a proof.

    With `maximising`, it is the policy whose first cut is greatest while no other is negative.
    """
    slopes = np.array([cut.slopes for cut in cuts])
    master = ColumnGeneration[Floats](
        lambda corner: [Fraction(cut.at(corner)) for cut in cuts], cap=LARGEST_MULTIPLIER if maximising else None
    )

    def best_for(multipliers: list[Fraction]) -> Floats | None:
        corner = best_corner(parameters, box, np.array(multipliers, dtype=float) @ slopes)
        return None if any(np.array_equal(corner, known) for known in master.vertices) else corner

    first = [Fraction(place == 0 or not maximising) for place in range(len(cuts))]
    corners = list(master.generate(best_for, first, _MOST_CORNERS, UNLIMITED))
    return np.array(master.shares(), dtype=float) @ np.array(corners), np.array(master.multipliers, dtype=float)
