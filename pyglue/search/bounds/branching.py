"""Branch and bound on the probabilities of moves, and on the truths of nested bounds.

With too little memory, the relaxation wins by acting differently in one policy state under different states of the
automaton. Splitting a move's interval there lowers the optimum of both halves. The best box is split first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from heapq import heappop, heappush
from itertools import count
from math import inf

import numpy as np

from pyglue.core.arrays import NONE, Floats, Mask, marks
from pyglue.core.graphs import expected_visits
from pyglue.runtime.work import UNLIMITED, Budget
from pyglue.search.bounds.boxes import GRID, LARGEST_MULTIPLIER, Box, BoxedRelaxation, BoxOptimum, Narrowing
from pyglue.search.bounds.columns import ColumnGeneration
from pyglue.search.bounds.pareto import approximate
from pyglue.search.bounds.relaxation import Relaxation, weighted
from pyglue.search.bounds.requirements import LARGEST, Requirement
from pyglue.search.bounds.truths import NestedBounds, Split

_MOST_NUMBERS = 60_000_000
"""Branching stops when the open boxes hold this many numbers."""
_MOST_WIDTH = 4_000_000  # Branching is not tried if a padded array of a box would have more entries than this.
_SECONDS_FOR_A_BOX = 2  # After this much work, a box keeps the bound that its vertices have given so far.
_VERTICES_IN_A_BOX = 8  # At most this many Pareto vertices are computed for one box.
_TOO_CLOSE_FOR_FLOATS = 1e-7  # A box of deterministic policies with less slack than this is decided exactly.
_NEGLIGIBLE = 1e-13  # A move whose split scores no more than this is not split.
_SPLIT_DISCOUNT = 1 - 1e-4
"""Visits are discounted more than usual, so that rounding in a recurrent state does not look like disagreement."""


@dataclass(frozen=True)
class _Node:
    box: Box
    weights: Floats
    values: Floats
    split: Split | None = None
    assumes_truths: bool = False
    """Whether the box comes from a split on a truth, and so holds only some of the policies within its intervals."""


class Branching:
    """Decides whether the thresholds can be met. With `maximising`, it bounds the first objective under the others."""

    def __init__(self, relaxation: Relaxation, allowed: Mask, *, deterministic: bool, maximising: bool = False) -> None:
        self._root, self._deterministic, self._maximising = relaxation, deterministic, maximising
        product = self._product = relaxation.product
        self._parameters, self._places = product.parameters, relaxation.weighable
        self._thresholds = [
            Fraction(0) if maximising and place == 0 else relaxation.objectives[place].threshold
            for place in self._places
        ]
        self.cutoff: Fraction | float = -inf if maximising else Fraction(0)
        """Boxes with an upper bound below this are dropped. Without `maximising`, the bounds are on weighted slack."""
        self.refuted: list[Mask] = []
        """Each mask is a set of moves. A policy that uses no move of the set lies in a dropped box."""
        self.boxes = 0
        self._open: list[tuple[Fraction | float, int, _Node]] = []
        self._undivided: Fraction | float = -inf
        self._numbers = count()
        self._narrowing = Narrowing(relaxation)
        self._nested = None
        if NestedBounds.suit(product.problem):
            self._nested = NestedBounds(product.problem, allowed, deterministic=deterministic, maximising=maximising)
        moves, weights = allowed[: self._parameters.moves], np.zeros(len(relaxation.objectives))
        weights[self._places[:1] if maximising else self._places] = 1
        only = moves & (self._parameters.total(moves.astype(float)) == 1)
        box = Box(only.astype(float), moves.astype(float), allowed)
        self._waiting: list[tuple[Fraction | float, _Node]] = [
            (inf, _Node(box, weights / max(weights.sum(), 1), np.zeros(product.graph.size)))
        ]
        self._first = box

    @staticmethod
    def suits(relaxation: Relaxation) -> bool:
        """Whether branching can help: a nested bound is asked for, or a weighed choice recurs in several states."""
        product = relaxation.product
        if product.problem.averages or relaxation.cycles:
            return False
        moves = product.parameter[relaxation.viable & (product.parameter < product.parameters.moves)]
        offered = moves[product.problem.space.moves.counts[product.parameters.owner[moves]] > 1]
        recurs = relaxation.weighable and len(np.unique(offered)) < len(offered)
        asks = np.isin(product.automaton.asks[product.automaton_state], list(product.problem.nested)).any()
        if not recurs and not (asks and NestedBounds.suit(product.problem)):
            return False
        return bool(np.diff(relaxation.quotient.graph.first_choice).max() * product.graph.size <= _MOST_WIDTH)

    @property
    def upper(self) -> Fraction | float:
        """No policy outside the dropped boxes does better. It is minus infinity if all are dropped."""
        return max([self._undivided, *(bound for bound, _ in self._waiting), *(-top[0] for top in self._open[:1])])

    def steps(self) -> Iterator[Floats | None]:
        """Yields once for each box: a policy near its optimum, or None if that is not worth trying. It can resume."""
        while self._waiting or self._open:
            if self._waiting:
                yield self._evaluate(*self._waiting.pop())
                continue
            if len(self._open) * (2 * self._parameters.moves + self._product.graph.size) > _MOST_NUMBERS:
                return
            bound, _, node = heappop(self._open)
            if -bound < self.cutoff:
                self._open.clear()
            elif node.split is None:
                self._undivided = max(self._undivided, -bound)
            else:
                self._waiting = [(-bound, half) for half in self._halves(node, *node.split)]

    def _halves(self, node: _Node, parameter: int, at: float) -> list[_Node]:
        box, parameters = node.box, self._parameters
        if parameter >= parameters.moves:
            truths = parameter, parameters.opposite(parameter)
            return [replace(node, box=box.without(truth), assumes_truths=True) for truth in truths]
        parts = [(0, 0), (1, 1)] if self._deterministic else [(box.lower[parameter], at), (at, box.upper[parameter])]
        return [replace(node, box=box.narrowed(parameters, parameter, *part)) for part in parts]

    def _evaluate(self, bound: Fraction | float, node: _Node) -> Floats | None:
        """Bounds a box, given its parent's bound, and then drops it or adds it to the open ones."""
        self.boxes += 1
        settled = self._nested.settled(node.box) if self._nested else (node.box, [])
        if not settled or not (boxed := self._narrowing.within(settled[0])):
            self._drop(node)
            return None
        box, promised = settled
        master = ColumnGeneration(self._slacks, cap=LARGEST_MULTIPLIER if self._maximising else None)

        def best_for(weights: list[Fraction]) -> BoxOptimum | None:
            spread = np.zeros(len(self._root.objectives))
            spread[self._places] = weights
            return boxed.optimum(box, spread, master.vertices[-1].values if master.vertices else node.values)

        best, least_bound = None, Fraction(0)
        budget = Budget.of(_SECONDS_FOR_A_BOX)
        for vertex in master.generate(best_for, self._exact(node.weights), _VERTICES_IN_A_BOX, UNLIMITED):
            own = Fraction(vertex.upper) - weighted(tuple(self._exact(vertex.weights)), self._thresholds)
            if best is None or own < least_bound:
                best, least_bound = vertex, own
            if self._places and (bound := min(bound, own)) < self.cutoff:
                self._drop(node)
                return None
            if budget.is_spent:
                break
            # Further vertices are not worth their cost once they can close only an eighth of the gap to the cutoff.
            if len(self._places) <= 1 or least_bound - master.value <= min(max(least_bound - self.cutoff, 0), 1) / 8:
                break
        if best is None:
            self._undivided = max(self._undivided, bound)
            return None
        is_close = self._places and not self._maximising and bound < _TOO_CLOSE_FOR_FLOATS
        if self._deterministic and is_close and approximate(self._narrowing.relaxation(box), UNLIMITED).refuted:
            self._drop(node)
            return None
        mixture = [(float(share), one) for share, one in zip(master.shares(), master.vertices, strict=True) if share]
        split, loss, policy = self._disagreement(boxed, box, mixture, best.worth)
        if self._nested and (outer := self._requirements(boxed, box, best)) is not None:
            if not (joint := self._nested.examine(box, outer, promised, policy)):
                self._drop(node)
                return None
            box, split, loss, policy = joint.box, joint.split or split, 0, joint.policy
            bound = min(bound, Fraction(self.cutoff) + joint.slack)
        node = replace(node, box=box, weights=best.weights, values=best.values, split=split)
        if split and split[0] < self._parameters.moves and not box.lower[split[0]] < split[1] < box.upper[split[0]]:
            self._waiting.append((bound, node))  # The cuts have already removed one of the halves.
        else:
            heappush(self._open, (-bound, next(self._numbers), node))
        is_promising = split is None or bound - loss >= self.cutoff
        # The first boxes give their policy in any case, and so does a sample of the later ones.
        return policy if is_promising or self.boxes < 32 or self.boxes % 16 == 0 else None

    def _exact(self, by_objective: Floats) -> list[Fraction]:
        """The entries of the weighable objectives, as the fractions that the floats are."""
        return list(map(Fraction, by_objective[self._places].tolist()))

    def _slacks(self, vertex: BoxOptimum) -> list[Fraction]:
        return [value - needed for value, needed in zip(self._exact(vertex.point), self._thresholds, strict=True)]

    def _requirements(self, boxed: BoxedRelaxation, box: Box, best: BoxOptimum) -> list[Requirement] | None:
        """There is one for each outer objective, and one for the weighted sum that bounds the box best.

        The result is None if the numbers are too large for cuts.
        """
        if not all(-LARGEST < threshold < LARGEST for threshold in (self.cutoff, *self._thresholds)):
            return None
        thresholds = [Fraction(self.cutoff), *self._thresholds[1:]] if self._maximising else self._thresholds
        optima = [best]
        if len(self._places) > 1:
            alone = [boxed.optimum(box, unit, best.values) for unit in np.eye(len(best.weights))[self._places]]
            optima = [alone[0] or best, *filter(None, alone[1:]), best]
        start = self._product.starts.item(0)
        needs = [weighted(tuple(self._exact(optimum.weights)), thresholds) for optimum in optima]
        return [
            Requirement(self._narrowing, box, boxed, one, start, need) for one, need in zip(optima, needs, strict=True)
        ]

    def _drop(self, node: _Node) -> None:
        """Records the moves whose absence puts a policy in this box, if there is such a set.

        An absent move has probability 0, and the only move that is left in a state has probability 1.
        """
        if node.assumes_truths:
            return
        parameters, box = self._parameters, node.box
        absent = (box.upper < 1) | (parameters.total(box.lower) > box.lower)
        if not (absent & (box.lower > 0)).any() and parameters.graph.owners(~absent).all():
            self.refuted.append(absent & (self._first.upper > 0))

    def _disagreement(
        self, boxed: BoxedRelaxation, box: Box, mixture: list[tuple[float, BoxOptimum]], worth: Floats
    ) -> tuple[Split | None, float, Floats]:
        """Where to split, an estimate of what the scheduler loses by acting like a policy, and its mean policy."""
        parameters, (lower, upper) = self._parameters, boxed.limits(box)
        flow = np.sum([share * np.maximum(one.visits, 0)[:, None] * one.shares for share, one in mixture], axis=0)
        visits, limited = flow.sum(axis=1, keepdims=True), boxed.moves != NONE
        shares = np.where(visits > 0, flow / np.maximum(visits, 1e-300), mixture[0][1].shares)

        def by_move(amounts: Floats) -> Floats:
            return np.bincount(boxed.moves[limited], amounts[limited], parameters.moves).astype(float)

        # What the scheduler would lose if a move were pushed to either end of its interval.
        instead = _greatest_of_others(np.where(shares < upper - GRID, worth, -1e300))
        displaced = -_greatest_of_others(np.where(shares > lower + GRID, -worth, -1e300))
        lowering = by_move(visits * np.maximum(shares - lower, 0) * np.clip(worth - instead, 0, np.ptp(worth)))
        raising = by_move(visits * np.maximum(upper - shares, 0) * np.clip(displaced - worth, 0, np.ptp(worth)))
        width, both = box.upper - box.lower, lowering + raising + 1e-300
        score, part = lowering * (raising / both) * (width > 4 * GRID), lowering / both
        used = by_move(flow + 1e-200 * shares)
        if boxed.quotient.inside.any() and not self._narrowing.is_plain:
            used, spread = self._uses(boxed, flow)
        else:
            spread = by_move(visits * np.abs(shares - np.append(parameters.normalised(used), 0)[boxed.moves]))
        mean = parameters.normalised(used)
        loss = float(parameters.graph.greatest(score).sum())
        if score.max() <= _NEGLIGIBLE:
            # No single choice matters, as in an end component. Split where the scheduler's choices differ most.
            score = (used * (1 - mean) if self._deterministic else spread) * (width > 4 * GRID)
            part = np.full(parameters.moves, 0.5)
        move = int(score.argmax())
        at = round((box.lower[move] + width[move] * min(max(part[move], 0.05), 0.95)) / GRID) * GRID
        at = min(max(at, box.lower[move] + GRID), box.upper[move] - GRID)
        policy = parameters.overlay(mean, parameters.greatest(box.upper))
        return (move, at) if score[move] > _NEGLIGIBLE else None, loss, policy

    def _uses(self, boxed: BoxedRelaxation, flow: Floats) -> tuple[Floats, Floats]:
        """How often each move is used, counting the ways through end components, and how much its share varies."""
        product, graph, parameters = self._product, self._product.graph, self._parameters
        rows = np.bincount(boxed.rows.ravel(), flow.ravel()).astype(float)
        shares = boxed.quotient.realise(np.pad(rows, (0, len(boxed.quotient.choice) - len(rows))))
        visits = expected_visits(*graph.chain(shares), marks(product.starts[:1], graph.size), _SPLIT_DISCOUNT)
        used = product.by_move(visits[graph.owner] * shares)
        mean = np.append(parameters.normalised(used), 0)[np.minimum(product.parameter, parameters.moves)]
        return used, product.by_move(visits[graph.owner] * np.abs(shares - mean))


def _greatest_of_others(values: Floats) -> Floats:
    """For each entry the greatest other one in its line."""
    ordered = np.sort(values, axis=1)
    return np.where(values == ordered[:, -1:], ordered[:, -2:-1] if values.shape[1] > 1 else values, ordered[:, -1:])
