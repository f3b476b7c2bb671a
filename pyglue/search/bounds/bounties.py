"""A verified bound, for any memory, on what a policy can gain while it keeps its promises.

After any history of a winner, let G be its expected further gain and V the expected value of an open obligation. The
table holds, for each pair and each size b on a grid, a number that G + b V cannot exceed. Where a promise with the
threshold p is relied on, its value W is at least p. So for any bounty c >= 0, and with t = b / (b + c),

    G + b V  <=  G + b V + c (W - p)  =  t (G + (b + c) V) + (1 - t) (G + (b + c) W) - c p.

Both terms on the right are in the table again. Each update applies this inequality or Bellman's to entries that are
bounds already, and adds a margin for rounding. So the table is a bound at all times, and needs no fixed point.
"""

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices
from pyglue.runtime.work import Work, charge
from pyglue.search.bounds.blocks import Band, Block, Choices, bands
from pyglue.search.bounds.iteration import rounding_error
from pyglue.search.bounds.obligations import Obligations
from pyglue.search.bounds.relaxation import Optimum

_TOP, _OCTAVES = 64, 16
"""The greatest bounty is so many times the stakes of the problem, and the least is so many halvings below that."""
_STEPS_WITHOUT_A_BOUNTY = 4  # States without an obligation are cheap, so each sweep updates them this often.
_FLOOR = -16  # No entry falls below this many times the largest at the start. That limits the rounding error.
_LARGEST = 1e100  # Greater values or weights might overflow.
_MOST_ENTRIES = 60_000_000  # A table is not refined beyond this size.


class Bounties:
    """The table for one weighted sum of the objectives. `gains` has the bound for each state without an obligation."""

    def __init__(self, obligations: Obligations, optimum: Optimum) -> None:
        self._obligations, self._optimum = obligations, optimum
        relaxation, weights = obligations.relaxation, np.array(optimum.weights, dtype=float)
        upper = _upper(optimum)
        self._rewards = np.append(np.nan_to_num(relaxation.rewards) @ weights, 0)
        self._earnings = optimum.quotient.earnings @ weights
        self._is_never_negative = bool((optimum.quotient.earnings[:, weights > 0] >= 0).all())
        """It is read from the signs of the parts, since rounding could hide that a weighted sum is negative."""
        largest_earning = float((np.abs(optimum.quotient.earnings) @ weights).max())
        stakes = float(np.ptp(upper[obligations.live])) + largest_earning if largest_earning else 1.0
        self.sizes: Floats = _TOP * stakes * 2.0 ** np.arange(-_OCTAVES, 1, 2)
        most_owed = max(obligations.largest_payout, *(abs(promise.threshold) for promise in obligations.promises))
        self._floor = _FLOOR * (
            np.abs(upper[relaxation.viable_states]).max() + largest_earning + self.sizes[-1] * most_owed
        )
        self._margin = rounding_error(relaxation.product.graph, len(weights) + 16, -4 * self._floor)
        self.gains: Floats = np.maximum(upper, self._floor)
        self._table = self._given_up(np.arange(obligations.size))
        self._bands, count = bands(obligations)
        self._opening = np.full((count, len(self.sizes)), -self._floor)
        """The worth of each move with a new obligation."""
        self._exits = Choices.of(obligations, obligations.exits)
        self._circling = np.flatnonzero(obligations.component != NONE)
        self._staying = [part[self._circling] for part in obligations.staying(optimum)]
        self.first_bound, self.lately = self.bound, np.inf
        """`lately` is the most by which the latest sweep has lowered any of the `gains`."""

    @classmethod
    def of(cls, obligations: Obligations, optimum: Optimum) -> "Bounties | None":
        """None if floats have failed to bound the relaxation, or might overflow."""
        sizes = np.abs(_upper(optimum)[obligations.relaxation.viable_states]).max(), obligations.largest_payout
        return cls(obligations, optimum) if max(*sizes, *optimum.weights) < _LARGEST else None

    @property
    def bound(self) -> float:
        """A winner gains no more than this from the worst of the starts."""
        return float(self.gains[self._obligations.relaxation.product.starts].min())

    @property
    def can_refine(self) -> bool:
        return 2 * (self._table.size + self._opening.size) <= _MOST_ENTRIES

    def sweep(self) -> float:
        """Updates each entry once. Returns the most by which one fell."""
        before, fall = self.gains.copy(), 0.0
        for band in self._bands:
            self._update_gains(band)
            fall = max([fall, *map(self._update, band.blocks)])
            for _ in range(_STEPS_WITHOUT_A_BOUNTY):
                self._update_gains(band)
        self._leave_classes()
        if len(self._circling):
            fall = max(fall, self._leave_end_components())
        if self._is_never_negative:  # Then no winner comes to a state whose bound is negative.
            self.gains[self.gains < 0] = self._floor
        self.lately = float((before - self.gains).max())
        return max(fall, self.lately)

    def refine(self) -> None:
        """Puts a size between each two. G + b V is linear in b, so a bound may be interpolated."""
        sizes = np.sqrt(self.sizes[:-1]) * np.sqrt(self.sizes[1:])
        share, places = (sizes - self.sizes[:-1]) / np.diff(self.sizes), np.arange(1, len(self.sizes))

        def refined(table: Floats) -> Floats:
            return np.insert(table, places, table[:, :-1] * (1 - share) + table[:, 1:] * share + self._margin, axis=1)

        self._table, self._opening = refined(self._table), refined(self._opening)
        self.sizes = np.insert(self.sizes, places, sizes)

    def _update_gains(self, band: Band) -> None:
        charge(Work.BOUNTY, 2 * band.matrix.nnz + 8 * len(band.choices))
        worth = band.matrix @ self.gains + self._rewards[band.choices]
        best = np.maximum.reduceat(worth, band.first_choice) + self._margin
        self.gains[band.states] = np.minimum(np.maximum(best, self._floor), self.gains[band.states])

    def _leave_classes(self) -> None:
        """A state is worth no more than the best way to end in its class of the quotient, or to leave it."""
        quotient = self._optimum.quotient
        worth = self._rewards[:-1] + quotient.product.graph.expected(self.gains)
        of_rows = np.where(quotient.choice == NONE, self._earnings, worth[quotient.choice]) + self._margin
        self.gains = np.clip(quotient.graph.greatest(of_rows)[quotient.class_of], self._floor, self.gains)

    def _worth(self, choices: Choices) -> Floats:
        charge(Work.BOUNTY, (choices.to_pairs.nnz // 2 + 4 * len(choices.choice)) * len(self.sizes))
        worth: Floats = choices.to_pairs @ self._table
        worth += (choices.to_states @ self.gains + self._rewards[choices.choice] + self._margin)[:, None]
        worth += np.outer(choices.payout, self.sizes)
        return worth

    def _update(self, block: Block) -> float:
        worth, sizes = self._worth(block.choices), self.sizes
        if block.fresh:
            self._opening[block.fresh.rows] = worth
        shape = (-1, len(block.pairs), len(sizes))
        before = self._table[block.pairs]
        best = np.minimum(worth.reshape(shape).max(axis=0), before)
        if block.opened:
            np.minimum(best, self._given_up(block.pairs), out=best)
        for threshold, rows in block.opened:
            new = self._opening[rows]
            difference, mixed = worth - new, np.empty_like(new)
            # The new bounty raises the size by 1, 2, 4 or more places on the grid. One move serves both terms.
            for places in (2**power for power in range((len(sizes) - 2).bit_length())):
                charge(Work.BOUNTY, 2 * new.size)
                np.multiply(difference, sizes[0] / sizes[places], out=mixed)
                mixed += new
                after_fee = mixed.reshape(shape).max(axis=0)[:, places:]
                after_fee += self._margin - threshold * (sizes[places:] - sizes[:-places])
                np.minimum(best[:, :-places], after_fee, out=best[:, :-places])
        self._table[block.pairs] = np.maximum(best, self._floor, out=best)
        if block.fresh:
            after_fee = (best - block.fresh.threshold * sizes).min(axis=1) + self._margin
            states = self._obligations.state[block.pairs]
            self.gains[states] = np.minimum(np.maximum(after_fee, self._floor), self.gains[states])
        return float((before - best).max())

    def _given_up(self, pairs: Indices) -> Floats:
        """The bound that pays the bounty at the best value of its obligation."""
        gains = self.gains[self._obligations.state[pairs], None] + self._margin
        return np.asarray(gains + np.outer(self._obligations.best[pairs], self.sizes))

    def _leave_end_components(self) -> float:
        """Bellman's inequality alone would let a run circle for ever on the hope of a bounty. Returns the fall."""
        obligations, (gain, payout) = self._obligations, self._staying
        labels, component = np.unique(obligations.component[self._circling], return_inverse=True)
        best = np.full((len(labels), len(self.sizes)), self._floor)
        np.maximum.at(best, component, gain[:, None] + np.outer(payout, self.sizes) + self._margin)
        left = np.searchsorted(labels, obligations.component[obligations.owner[obligations.exits]])
        np.maximum.at(best, left, self._worth(self._exits))
        before = self._table[self._circling]
        self._table[self._circling] = np.minimum(before, best[component])
        return float((before - best[component]).max(initial=0))


def _upper(optimum: Optimum) -> Floats:
    """The relaxation's bound for each state. If all weights are 0 it needs no certificate, and may have none."""
    return optimum.upper if any(optimum.weights) else np.where(optimum.relaxation.viable_states, 0, -np.inf)
