"""The schedule of the sweeps over a table of bounties, and the search for the other thresholds' Lagrange multipliers.

Nothing that is decided here can make a bound wrong: the table is a bound after any sweeps, and for any multipliers.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from math import inf

import numpy as np

from pyglue.core.arrays import Mask, indices, nearest_float
from pyglue.logic.closure import Next
from pyglue.runtime.work import Budget
from pyglue.search.bounds.bounties import Bounties
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.obligations import Obligations, is_final, promises_of
from pyglue.search.bounds.pareto import approximate
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.relaxation import Relaxation, Weights, weighted
from pyglue.search.bounds.root import Disjunct, RootBounds, ruinous_moves
from pyglue.search.bounds.states import TooLargeError

Bounds = Generator[Fraction | float, None, Fraction | float]
"""A bound after each sweep. The least of them is returned."""

_SWEEPS_IN_A_WINDOW, _MOST_WINDOWS = 16, 200
_TOLERANCE = 1e-4  # A grid has settled when a window of sweeps lowers the bound by less than this part of it.
_MANY_PAIRS = 3000  # With fewer pairs sweeps are cheap, and the tolerance is less in proportion, down to a tenth.
_FEWEST_GRIDS, _MOST_GRIDS = 3, 5  # Each grid is twice as fine as the one before.
_MOST_ENTRIES = 60_000_000  # A table is not refined beyond this size.
_FIRST_FACTOR, _LAST_FACTOR = 4.0, 1.02  # A multiplier is changed by such factors, each the root of the one before.
_FRUITLESS_SWEEPS = 6  # The search for doomed states leaves a grid after so many sweeps that find none.
_WINDOWS_TO_REFUTE = 300  # A refutation leaves a grid on which it would need more windows than this.


@dataclass
class Lagrangian:
    """Bounds on a weighted sum of the amounts by which a winner exceeds the thresholds."""

    obligations: Obligations
    thresholds: Sequence[Fraction]
    is_refuting: bool = False
    """Whether it only matters if the sum is negative."""

    def bounds(self, weights: Weights, pivot: int) -> Iterator[Fraction | float]:
        """The weight at `pivot` stays as it is. The others are improved one at a time, on coarse grids."""
        relaxation = self.obligations.relaxation
        others = [place for place in relaxation.weighable if place != pivot]
        if not others:
            yield from self.sweeps(weights)
            return
        first = yield from self.sweeps(weights, _FEWEST_GRIDS)
        # A threshold that costs nothing in the relaxation may well do so once the promises have their price.
        worth = abs(relaxation.optimum(weights).point[pivot]) or Fraction(1)
        best = tuple(
            worth / (abs(self.thresholds[place]) or 1) if place in others and not weight else weight
            for place, weight in enumerate(weights)
        )
        least = first if best == weights else (yield from self.sweeps(best, _FEWEST_GRIDS))
        factor, tried = _FIRST_FACTOR, {best}
        while factor > _LAST_FACTOR:
            before = least
            for place, change in ((place, change) for place in others for change in (factor, 1 / factor)):
                changed = (*best[:place], best[place] * Fraction(change), *best[place + 1 :])
                if changed not in tried and (bound := (yield from self.sweeps(changed, _FEWEST_GRIDS))) < least:
                    least, best = bound, changed
                tried.add(changed)
            if not before - least > _TOLERANCE * worth:
                factor **= 0.5
        yield from self.sweeps(best if least < first else weights)

    def sweeps(self, weights: Weights, most_grids: int = _MOST_GRIDS) -> Bounds:
        optimum = self.obligations.relaxation.optimum(weights)
        if not (table := Bounties.of(self.obligations, optimum)):
            return inf
        needed = weighted(optimum.weights, self.thresholds)
        for grid in range(1, most_grids + 1):
            before = table.bound
            for bound in self._settle(table, nearest_float(needed)):
                yield Fraction(bound) - needed
            has_paid = before - table.bound > self._tolerance * abs(before) or self.is_refuting
            if grid == most_grids or (grid >= _FEWEST_GRIDS and not has_paid) or 2 * table.entries > _MOST_ENTRIES:
                break
            table.refine()
        return Fraction(table.bound) - needed

    @property
    def _tolerance(self) -> float:
        return _TOLERANCE * min(max(self.obligations.size / _MANY_PAIRS, 0.1), 1)

    def _settle(self, table: Bounties, needed: float) -> Iterator[float]:
        """Sweeps one grid. A start that is far from all triggers waits until their prices have reached it."""
        for _ in range(_MOST_WINDOWS):
            before, tolerance = table.bound, self._tolerance * max(abs(table.bound), table.sizes[0])
            if self.is_refuting:
                tolerance = max(tolerance / 4, (before - needed) / _WINDOWS_TO_REFUTE)
            for _ in range(_SWEEPS_IN_A_WINDOW):
                has_changed = table.sweep() > tolerance / 100
                yield table.bound
                if not has_changed:
                    return
            if before - table.bound <= tolerance < table.first_bound - table.bound or table.lately < tolerance:
                return


def upper_bounds(root: RootBounds, relaxation: Relaxation, weights: Weights) -> Iterator[Fraction | float]:
    """Bounds on the first objective among winners. The first weight is 1."""
    if obligations := _obligations(root, relaxation, relaxation.weighable):
        thresholds = [Fraction(0), *(objective.threshold for objective in relaxation.objectives[1:])]
        yield from Lagrangian(obligations, thresholds).bounds(weights, 0)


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
            # A state that would be left without a move is one that no winner reaches, but clingo may prescribe one.
            parameters, barred = self._root.products.parameters, np.all(left, axis=0)
            kept = self._root.allowed[: parameters.moves] & ~barred
            self.barred = barred & parameters.graph.owners(kept)[parameters.owner] & ~self._root.required[: len(kept)]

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
        if relaxation.weighable and (obligations := _obligations(root, relaxation, relaxation.weighable)):
            weights = pareto.vertices[-1].weights
            pivot = weights.index(heaviest := max(weights))
            weights = tuple(weight / heaviest for weight in weights)
            for bound in Lagrangian(obligations, thresholds, is_refuting=True).bounds(weights, pivot):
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
    obligations = _obligations(root, relaxation, range(count))
    if table := obligations and Bounties.of(obligations, relaxation.optimum((Fraction(0),) * count)):
        for grid in range(_FEWEST_GRIDS):
            if grid and 2 * table.entries > _MOST_ENTRIES:
                break
            if grid:
                table.refine()
            fruitless = 0
            while fruitless < _FRUITLESS_SWEEPS and table.sweep():
                before, doomed = doomed, (table.gains < 0) & relaxation.viable_states
                fruitless = fruitless + 1 if np.array_equal(before, doomed) else 0
                yield False
    return doomed


def in_each_start(root: RootBounds, disjunct: Disjunct, first: list[Objective]) -> Relaxation | None:
    """If each of several initial states has to meet some bounds, their relaxation from all those states at once.

    Seen from the added start state these bounds are nested, and so their promises would lie too deep to be priced.
    """
    problem = root.products.problem
    space, closure = problem.space, problem.closure
    if space.mdp.start != "each":
        return None
    starts = space.moves.targets[space.moves.leaving(indices([space.initial]))[0]]
    if len(np.unique(space.states[starts])) < len(starts):
        return None  # Where the memory is sought, a policy need not meet each copy of an initial state.
    sure = (one.path for one in disjunct.objectives if not one.reward and one.sure and one.path > 0)
    literals = [core.operand for path in sure if isinstance(core := closure[path], Next)]
    objectives = first + [Objective.of(problem, literal) for literal in literals if abs(literal) in problem.tests]
    with suppress(TooLargeError):
        if objectives:
            product = Product(problem, root.products.parameters, objectives, starts, exact=False)
            return Relaxation(product, objectives, root.allowed[product.parameter])
    return None


def _obligations(root: RootBounds, relaxation: Relaxation, places: Sequence[int]) -> Obligations | None:
    """The pairs in which one of these objectives is still at stake, or None if no promise has a price there."""
    product = relaxation.product
    live = relaxation.viable_states & ~is_final(product) & product.pending[:, list(places)].any(axis=1)
    with suppress(TooLargeError):
        if (promises := promises_of(root, relaxation, live)) and (
            found := Obligations(relaxation, promises, live)
        ).size:
            return found
    return None
