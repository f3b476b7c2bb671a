"""The relaxation within a box: an interval for each move's probability, and the truths that nested bounds may have.

In each state of the product the scheduler takes the best distribution inside the intervals of its policy state.
That is an interval MDP, and its verified optimum is an upper bound for all policies in the box.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, marks
from pyglue.core.graphs import LinearSystem
from pyglue.search.bounds.iteration import BONUS, rounding_error
from pyglue.search.bounds.parameters import Parameters
from pyglue.search.bounds.relaxation import Relaxation

GRID = 2.0**-40
"""The ends of intervals are multiples of this, so that their sums are exact."""
LARGEST_MULTIPLIER = Fraction(10**6)  # This caps the Lagrange multipliers while an objective is maximised in a box.
_MOST_ROUNDS = 60  # Policy iteration in a box gives up after this many rounds.
_KEPT_CHOICES = 200_000  # The relaxations that are kept for later boxes have about this many choices in all.


@dataclass(frozen=True)
class Box:
    lower: Floats
    upper: Floats
    allowed: Mask
    """For each parameter, False if no policy in the box has it. Only the entries of truths are read."""

    @property
    def is_empty(self) -> bool:
        """Whether the intervals of a fitted box leave no policy."""
        return bool((self.lower > self.upper).any())

    def narrowed(self, parameters: Parameters, move: int, lower: float, upper: float) -> "Box":
        """The box with a new interval for one move."""
        box = replace(self, lower=self.lower.copy(), upper=self.upper.copy())
        box.lower[move], box.upper[move] = lower, upper
        return box.fitted(parameters)

    def fitted(self, parameters: Parameters) -> "Box":
        """Shrinks each interval to what a sum of 1 leaves for it."""
        upper = np.minimum(self.upper, 1 - parameters.total(self.lower) + self.lower)
        return replace(self, lower=np.maximum(self.lower, 1 - parameters.total(upper) + upper), upper=upper)

    def without(self, truths: Indices | int) -> "Box":
        allowed = self.allowed.copy()
        allowed[truths] = False
        return replace(self, allowed=allowed)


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
        self.waits: Mask = waits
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
        if self._can_circle and not self._ends(shares):
            # A scheduler that pays for ever has no values to improve on. Using every row ends the run if anything does.
            shares = lower + room * spare / np.maximum(room.sum(axis=1, keepdims=True), GRID)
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

    def _ends(self, shares: Floats) -> bool:
        """Whether every class can reach an ending with these probabilities of the rows."""
        graph, used = self.quotient.graph, shares[self._real] > 0
        return bool(np.isfinite(graph.distances(used, graph.owners(used & (self.quotient.ending != NONE)))).all())

    @cached_property
    def _can_circle(self) -> bool:
        """Whether the quotient has end components left, which are those that cost something."""
        return bool((self.relaxation.inside & self.relaxation.viable & ~self.quotient.inside).any())

    @cached_property
    def _members(self) -> Indices:
        return np.flatnonzero(self.quotient.class_of != NONE)


class Narrowing:
    """Gives the relaxation within any box. Boxes with the same graph and the same end components share one."""

    def __init__(self, root: Relaxation) -> None:
        self.root, self._parameters = root, root.product.parameters
        self._circling = root.inside & (root.product.parameter < self._parameters.moves)
        # Without end components and bounds of probability 1, no interval changes the quotient.
        self.is_plain = not self._circling.any() and not any(objective.sure for objective in root.objectives)
        self._known: dict[bytes, BoxedRelaxation | None] = {}

    def within(self, box: Box) -> BoxedRelaxation | None:
        """The result is None if no start has a viable choice."""
        if self.is_plain:
            box = Box(np.zeros_like(box.lower), np.ones_like(box.upper), box.allowed)
        choices, required, most = self._choices(box)
        if (key := choices.tobytes() + required.tobytes() + most[self._circling].tobytes()) not in self._known:
            if len(self._known) * len(choices) > _KEPT_CHOICES:
                self._known.clear()
            is_root = self.is_plain and np.array_equal(choices, self.root.viable)
            relaxation = self.root if is_root else self.relaxation(box)
            is_viable = relaxation.viable_states[relaxation.product.starts].any()
            self._known[key] = BoxedRelaxation(relaxation) if is_viable else None
        return self._known[key]

    def relaxation(self, box: Box) -> Relaxation:
        return Relaxation(self.root.product, self.root.objectives, *self._choices(box))

    def _choices(self, box: Box) -> tuple[Mask, Mask, Floats]:
        """The choices of the product that may be used, those that must be, and the greatest probability of each."""
        parameter, moves = self.root.product.parameter, self._parameters.moves
        most = np.append(box.upper, box.allowed[moves:].astype(float))[parameter]
        return self.root.viable & (most > 0), np.append(box.lower, 0)[np.minimum(parameter, moves)] > 0, most
