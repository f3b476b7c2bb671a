"""Bounties against thresholds: they refute a formula for any memory, or bar moves that no winner takes."""

from collections.abc import Generator, Iterator
from fractions import Fraction

import numpy as np

from pyglue.core.arrays import Mask
from pyglue.runtime.work import Budget
from pyglue.search.bounds.bounties import Bounties
from pyglue.search.bounds.obligations import obligations_of
from pyglue.search.bounds.pareto import approximate
from pyglue.search.bounds.relaxation import Relaxation
from pyglue.search.bounds.root import Disjunct, RootBounds, ruinous_moves
from pyglue.search.bounds.starts import in_each_start
from pyglue.search.bounds.sweeps import FEWEST_GRIDS, Sweeps

_FRUITLESS_SWEEPS = 6  # The search for doomed states leaves a grid after so many sweeps that find none.


class Refutation:
    """Tries to show that no policy, with any memory, meets the thresholds while it keeps its promises."""

    def __init__(self, root: RootBounds, budget: Budget) -> None:
        self._root, self._budget = root, budget
        self.is_proved, self.is_finished = False, not root.inner
        self.barred: Mask = np.zeros(root.products.parameters.moves, dtype=bool)
        """The moves that no winner takes."""
        self._steps = self._refute()

    def advance(self, budget: Budget) -> bool:
        """Goes on until it is finished or the budget is spent. Returns whether the formula is refuted."""
        while not self.is_finished and not budget.is_spent:
            self.is_finished = next(self._steps, True)
        return self.is_proved

    def _refute(self) -> Iterator[bool]:
        left = []
        for disjunct in self._root.disjuncts:
            if (barred := (yield from self._examine(disjunct))) is not None:
                left.append(barred)
        self.is_proved = not left
        if left:
            self.barred = self._root.barrable(left)

    def _examine(self, disjunct: Disjunct) -> Generator[bool, None, Mask | None]:
        """Returns None if the disjunct is refuted, and otherwise the moves that none of its winners takes."""
        root, nothing = self._root, np.zeros_like(self.barred)
        if in_each := in_each_start(root, disjunct, []):
            pareto = approximate(relaxation := in_each, self._budget)
        elif disjunct.joint:
            relaxation, pareto = disjunct.joint
        else:
            return nothing
        if pareto.refuted:
            return None
        thresholds = [objective.threshold for objective in relaxation.objectives]
        if relaxation.weighable and (obligations := obligations_of(root, relaxation, relaxation.weighable)):
            weights = pareto.vertices[-1].weights
            pivot = weights.index(heaviest := max(weights))
            weights = tuple(weight / heaviest for weight in weights)
            for bound in Sweeps(obligations, thresholds, is_refuting=True).bounds(weights, pivot):
                if bound < 0:
                    return None
                yield False
        if not (doomed := (yield from _doomed(root, relaxation))).any():
            return nothing
        choices = relaxation.viable & ~doomed[relaxation.product.graph.owner]
        narrowed = Relaxation(relaxation.product, relaxation.objectives, choices)
        if not narrowed.viable_states[narrowed.product.starts].all() or approximate(narrowed, self._budget).refuted:
            return None
        return nothing if in_each else ruinous_moves(narrowed)


def _doomed(root: RootBounds, relaxation: Relaxation) -> Generator[bool, None, Mask]:
    """Viable states from which the promises cannot all be kept. With all weights 0, their bounds are negative."""
    doomed, count = np.zeros_like(relaxation.viable_states), len(relaxation.objectives)
    obligations = obligations_of(root, relaxation, range(count))
    if table := obligations and Bounties.of(obligations, relaxation.optimum((Fraction(0),) * count)):
        for grid in range(FEWEST_GRIDS):
            if grid:
                if not table.can_refine:
                    break
                table.refine()
            fruitless = 0
            while fruitless < _FRUITLESS_SWEEPS and table.sweep():
                before, doomed = doomed, (table.gains < 0) & relaxation.viable_states
                fruitless = fruitless + 1 if np.array_equal(before, doomed) else 0
                yield False
    return doomed
