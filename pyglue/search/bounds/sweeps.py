"""The schedule of the sweeps over a table of bounties, and the search for the other thresholds' Lagrange multipliers.

Nothing that is decided here can make a bound wrong: the table is a bound after any sweeps, and for any multipliers.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import inf

from pyglue.core.arrays import nearest_float
from pyglue.search.bounds.bounties import Bounties
from pyglue.search.bounds.obligations import Obligations, obligations_of
from pyglue.search.bounds.relaxation import Relaxation, Weights, weighted
from pyglue.search.bounds.root import RootBounds

Bounds = Generator[Fraction | float, None, Fraction | float]
"""A bound after each sweep. The least of them is returned."""

_SWEEPS_IN_A_WINDOW, _MOST_WINDOWS = 16, 200
_TOLERANCE = 1e-4  # A grid has settled when a window of sweeps lowers the bound by less than this part of it.
_MANY_PAIRS = 3000  # With fewer pairs sweeps are cheap, and the tolerance is less in proportion, down to a tenth.
FEWEST_GRIDS, _MOST_GRIDS = 3, 5  # Each grid is twice as fine as the one before.
_FIRST_FACTOR, _LAST_FACTOR = 4.0, 1.02  # A multiplier is changed by such factors, each the root of the one before.
_WINDOWS_TO_REFUTE = 300  # A refutation leaves a grid on which it would need more windows than this.


@dataclass
class Sweeps:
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
            yield from self._at(weights)
            return
        first = yield from self._at(weights, FEWEST_GRIDS)
        # A threshold that costs nothing in the relaxation may well do so once the promises have their bounties.
        worth = abs(relaxation.optimum(weights).point[pivot]) or Fraction(1)
        best = tuple(
            worth / (abs(self.thresholds[place]) or 1) if place in others and not weight else weight
            for place, weight in enumerate(weights)
        )
        least = first if best == weights else (yield from self._at(best, FEWEST_GRIDS))
        factor, tried = _FIRST_FACTOR, {best}
        while factor > _LAST_FACTOR:
            before = least
            for place, change in ((place, change) for place in others for change in (factor, 1 / factor)):
                changed = (*best[:place], best[place] * Fraction(change), *best[place + 1 :])
                if changed not in tried and (bound := (yield from self._at(changed, FEWEST_GRIDS))) < least:
                    least, best = bound, changed
                tried.add(changed)
            if not before - least > _TOLERANCE * worth:
                factor **= 0.5
        yield from self._at(best if least < first else weights)

    def _at(self, weights: Weights, most_grids: int = _MOST_GRIDS) -> Bounds:
        """Sweeps a new table for these weights, on ever finer grids."""
        optimum = self.obligations.relaxation.optimum(weights)
        if not (table := Bounties.of(self.obligations, optimum)):
            return inf
        needed = weighted(optimum.weights, self.thresholds)
        for grid in range(1, most_grids + 1):
            before = table.bound
            for bound in self._settle(table, nearest_float(needed)):
                yield Fraction(bound) - needed
            has_paid = before - table.bound > self._tolerance * abs(before) or self.is_refuting
            if grid == most_grids or (grid >= FEWEST_GRIDS and not has_paid) or not table.can_refine:
                break
            table.refine()
        return Fraction(table.bound) - needed

    @property
    def _tolerance(self) -> float:
        return _TOLERANCE * min(max(self.obligations.size / _MANY_PAIRS, 0.1), 1)

    def _settle(self, table: Bounties, needed: float) -> Iterator[float]:
        """Sweeps one grid. A start that is far from all triggers waits until their bounties have reached it."""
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
    if obligations := obligations_of(root, relaxation, relaxation.weighable):
        thresholds = [Fraction(0), *(objective.threshold for objective in relaxation.objectives[1:])]
        yield from Sweeps(obligations, thresholds).bounds(weights, 0)
