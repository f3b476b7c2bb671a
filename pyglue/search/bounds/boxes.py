"""The relaxation within a box: an interval for the probability of each move.

In each state of the product the scheduler takes the best distribution inside the intervals of its policy state.
That is an interval MDP, and its verified optimum is an upper bound for all policies in the box.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, marks
from pyglue.core.graphs import LinearSystem
from pyglue.search.bounds.iteration import BONUS, rounding_error
from pyglue.search.bounds.parameters import Parameters
from pyglue.search.bounds.relaxation import Relaxation

GRID = 2.0**-40
"""The ends of intervals are multiples of this, so that their sums are exact."""
_MOST_ROUNDS = 60  # Policy iteration in a box gives up after this many rounds.


@dataclass(frozen=True)
class Box:
    lower: Floats
    upper: Floats

    def narrowed(self, parameters: Parameters, move: int, lower: float, upper: float) -> "Box":
        """The box with a new interval for one move. Those of its state's other moves shrink to fit a sum of 1."""
        box, first = Box(self.lower.copy(), self.upper.copy()), parameters.graph.first_choice
        box.lower[move], box.upper[move] = lower, upper
        own = slice(*first[parameters.owner[move] : parameters.owner[move] + 2])
        box.upper[own] = np.minimum(box.upper[own], 1 - box.lower[own].sum() + box.lower[own])
        box.lower[own] = np.maximum(box.lower[own], 1 - box.upper[own].sum() + box.upper[own])
        return box


@dataclass(frozen=True)
class BoxOptimum:
    weights: Floats
    upper: float
    """No policy in the box has a greater weighted value, rounding included."""
    values: Floats
    """The weighted value of each state of the product."""
    point: Floats
    """The value of each objective under the best scheduler in the box."""
    worth: Floats
    shares: Floats
    """The value and the probability of each row, both laid out as `BoxedRelaxation.rows`."""
    visits: Floats
    """The expected visits to each class of the quotient."""


class BoxedRelaxation:
    """The relaxation as an interval MDP. Arrays are indexed by a class of the quotient and a choice, with padding."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.quotient = relaxation, relaxation.quotient
        quotient, graph, product = self.quotient, self.quotient.graph, relaxation.product
        rows = graph.first_choice[:-1, None] + np.arange(np.diff(graph.first_choice).max())
        self._real = rows < graph.first_choice[1:, None]
        self.rows = np.where(self._real, rows, graph.first_choice[:-1, None])
        # In an end component a run can wait until it takes any exit, so the intervals do not limit it there.
        waits = graph.owners(quotient.ending != NONE)
        waits |= marks(quotient.class_of[product.graph.owner[quotient.inside]], graph.size)
        moves = product.parameter[quotient.choice[self.rows]]
        self.moves: Indices = np.where(self._real & ~waits[:, None] & (moves < product.parameters.moves), moves, NONE)
        """The move whose interval limits each row, or NONE."""

    def limits(self, box: Box) -> tuple[Floats, Floats]:
        return np.append(box.lower, 0)[self.moves], np.append(box.upper, 1)[self.moves] * self._real

    def optimum(self, box: Box, weights: Floats, near: Floats) -> BoxOptimum | None:
        """Maximises a weighted sum by policy iteration from the values `near`. The result is None if floats fail.

        As in `certify`, a bonus on each step gives the Bellman inequalities room for rounding.
        """
        quotient, graph, (lower, upper) = self.quotient, self.quotient.graph, self.limits(box)
        earning, largest = quotient.earnings @ weights, float((np.abs(quotient.earnings) @ weights).max())
        values, lines = np.zeros(graph.size), np.arange(graph.size)[:, None]
        values[quotient.class_of[self._members]] = near[self._members]
        room, spare = upper - lower, 1 - lower.sum(axis=1, keepdims=True)

        def best(values: Floats) -> tuple[Floats, Floats]:
            # Each row gets its lower limit, and the rest of the probability goes to the best rows first.
            worth = (earning + graph.expected(values))[self.rows]
            order = np.where(self._real, -worth, np.inf).argsort(axis=1, kind="stable")
            filled = np.minimum(room[lines, order].cumsum(axis=1), spare)
            extra = np.diff(filled, axis=1, prepend=0)
            extra[:, :1] += spare - filled[:, -1:]  # No policy in the box gets here, so any value will do.
            shares = lower.copy()
            shares[lines, order] += extra
            return worth, shares

        worth, shares = best(values)
        bonus = BONUS * max(1, np.abs(values).max(), largest)
        for _ in range(_MOST_ROUNDS):
            used = shares[self._real]
            system = LinearSystem(*graph.chain(used), graph.size)
            if not np.isfinite(values := system.solve(graph.total(used * earning) + bonus)).all():
                return None
            worth, better = best(values)
            margin = rounding_error(
                self.relaxation.product.graph, len(weights) + self.rows.shape[1], 1 + largest + np.abs(values).max()
            )
            if not (failing := (better * worth).sum(axis=1) + margin > values).any():
                earned = np.column_stack([graph.total(used * column) for column in quotient.earnings.T])
                visits = system.solve((lines[:, 0] == quotient.start).astype(float), transposed=True)
                bound = values.item(quotient.start)
                return BoxOptimum(weights, bound, values[quotient.class_of], visits @ earned, worth, shares, visits)
            if np.array_equal(better[failing], shares[failing]):
                bonus *= 16
            shares = np.where(((better - shares) * worth).sum(axis=1, keepdims=True) > bonus / 4, better, shares)
        return None

    @cached_property
    def _members(self) -> Indices:
        return np.flatnonzero(self.quotient.class_of != NONE)
