"""The value of a query in some nodes of the chain, its roots."""

import math
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from pyglue.checker.arithmetic import Arithmetic, Numbers
from pyglue.checker.budgets import BudgetedUntil
from pyglue.checker.normal import Temporal, lookahead, temporal_parts
from pyglue.checker.refinement import Event, Memo, NextEvent, Refinement, UntilEvent, Values, cases, ones, repeat, until
from pyglue.checker.tally import Tally
from pyglue.core.arrays import Floats, Indices, Mask, marks, offsets
from pyglue.core.chain import Chain
from pyglue.logic.formulas import (
    And,
    Formula,
    Iff,
    Not,
    Probability,
    Reward,
    RewardBoundedUntil,
    Until,
    children,
    is_classical,
)

OPEN = 0.5
"""As a truth value this means unknown. As a probability or a reward it means that the graph alone cannot tell."""
Needs = Iterator[tuple[Probability | Reward | None, Indices]]
"""Pairs of a bound and the nodes in which its truth is needed. None in place of a bound means their edges."""
Truths = Callable[[Formula, Indices], Mask]
"""Gives the truth of a classical formula or a bound in some nodes of the chain."""


class Measure:
    roots: Mask
    certain: Floats
    """For each root its value (0, 1 or infinite) if the graph alone says so, and otherwise OPEN."""
    parts: list[Values]
    """In the roots that are OPEN: the value or, if that can be negative, two whose difference it is."""

    def values(self, nodes: Indices, arithmetic: Arithmetic) -> Numbers:
        return reduce(arithmetic.minus, (part(nodes, arithmetic) for part in self.parts))

    def needs(self, nodes: Indices) -> Needs:
        """What the values in some roots depend on."""
        raise NotImplementedError


def evaluate(formula: Formula, nodes: Indices, leaf: Callable[[Formula, Indices], Floats | Mask]) -> Floats:
    """A normal formula's connectives, in the three values 0, OPEN and 1. An operand is asked only where it matters."""
    if not len(nodes):
        return np.zeros(0)
    if isinstance(formula, Not | And | Iff) and not is_classical(formula):
        first, *others = children(formula)
        truth = evaluate(first, nodes, leaf)
        for other in others:
            if isinstance(formula, Iff):
                truth = OPEN + 2 * (truth - OPEN) * (evaluate(other, nodes, leaf) - OPEN)
            elif len(alive := truth.nonzero()[0]):
                truth[alive] = np.minimum(truth[alive], evaluate(other, nodes[alive], leaf))
        return 1 - truth if isinstance(formula, Not) else truth
    return leaf(formula, nodes).astype(float)


def needs_of(formula: Formula, nodes: Indices, truths: Truths, events: dict[Formula, Event | BudgetedUntil]) -> Needs:
    """What a normal formula depends on in some nodes of the chain, given the events of its temporal operators."""
    pending = [(formula, nodes)]

    def note(leaf: Formula, at: Indices) -> Floats | Mask:
        pending.append((leaf, at))
        return np.full(len(at), OPEN) if isinstance(leaf, Temporal) else truths(leaf, at)

    for part, at in pending:
        if isinstance(part, Probability | Reward):
            yield part, at
        elif event := events.get(part):
            origins = event.graph.origins
            left, asked = event.looks(np.isin(origins, at).nonzero()[0])
            yield None, origins[left]
            # An until needs its left operand only where its right one fails, unless a lower bound may be unmet there.
            operands = children(part)
            if isinstance(part, Until) or (isinstance(part, RewardBoundedUntil) and not _has_lower_bound(part)):
                operands = (And((Not(part.right), part.left)),)
            pending += ((operand, np.unique(origins[asked])) for operand in operands)
        elif not isinstance(part, Temporal) and not is_classical(part):
            evaluate(part, at, note)


def _has_lower_bound(formula: RewardBoundedUntil) -> bool:
    return any(bound.comparison.is_lower_bound for bound in formula.bounds)


class PathProbability(Measure):
    """Refines the chain by one temporal operator after another, until each part of a root decides the formula."""

    def __init__(self, whole: Refinement, chain: Chain, path: Formula, roots: Indices, truths: Truths) -> None:
        self.roots, self._path, self._state_truths = marks(roots, whole.size), path, truths
        self._chain = chain
        self._graph = whole.part(whole.search(roots, steps=lookahead(path))[0])
        self._events: dict[Formula, Event | BudgetedUntil] = {}
        self._truths: dict[Formula, Floats | Mask] = {}
        self._can = np.zeros((2, whole.size), dtype=bool)
        self._satisfying: list[tuple[Indices, Indices, Values]] = []
        """Parts of the roots, as their origins, their nodes in some refinement, and the mass there."""
        undecided = np.arange(len(roots))
        undecided = undecided[self._settle(undecided, self._graph.mass)]
        for formula in dict.fromkeys(temporal_parts(path)):
            if len(undecided):
                undecided = self._split(formula, undecided)
        self.certain = np.where(self._can[0], self._can[1] * OPEN, 1)
        self.parts = [Memo(whole.size, self._total)]

    def needs(self, nodes: Indices) -> Needs:
        return needs_of(self._path, nodes, self._state_truths, self._events)

    def _total(self, nodes: Indices, known: Mask, arithmetic: Arithmetic) -> tuple[Indices, Numbers]:
        wanted = marks(nodes, len(known))
        found = [
            (origins[at], parts[at], mass) for origins, parts, mass in self._satisfying if (at := wanted[origins]).any()
        ]
        owner = np.concatenate([origins for origins, _, _ in found])
        terms = np.hstack([mass(parts, arithmetic) for _, parts, mass in found])
        return nodes, arithmetic.sums(terms[:, owner.argsort()], offsets(np.bincount(owner)[nodes]))

    def _split(self, formula: Temporal, undecided: Indices) -> Indices:
        """Split the undecided nodes by an event, and refine the whole graph only if some of their parts stay so."""
        graph = self._graph
        first, *second = (evaluate(part, np.arange(graph.size), self._leaf) > 0 for part in children(formula))
        event: Event
        if isinstance(formula, RewardBoundedUntil):
            tally = Tally(self._chain, formula, formula.bounds)
            self._events[formula] = budgeted = BudgetedUntil(graph, first, second[0], tally)
            if any(formula in temporal_parts(outer)[:-1] for outer in temporal_parts(self._path)):
                finer, parents, holds = budgeted.refined()
                return self._refine(formula, finer, parents, holds, marks(undecided, graph.size)[parents])
            graph, parents, is_open, is_met = budgeted.counted(undecided)
            self._graph, self._truths = graph, {known: truth[parents] for known, truth in self._truths.items()}
            event, undecided = UntilEvent(graph, is_open, is_met), np.arange(len(undecided))
        elif isinstance(formula, Until):
            self._events[formula] = event = until(graph, first, second[0], formula.steps)
        else:
            self._events[formula] = event = NextEvent(graph, first)
        remaining = np.zeros((2, graph.size), dtype=bool)
        for truth, (can, mass) in enumerate(zip(event.can, event.masses, strict=True)):
            self._truths[formula], parts = np.full(graph.size, truth), undecided[can[undecided]]
            remaining[truth, parts] = self._settle(parts, mass)
        if not remaining.any() or not (event.can[0] & event.can[1]).any():
            self._truths[formula] = event.can[1]
            return np.flatnonzero(remaining[0] | remaining[1])
        finer, parents, holds = event.refined()
        return self._refine(formula, finer, parents, holds, remaining[holds.astype(int), parents])

    def _refine(self, formula: Temporal, finer: Refinement, parents: Indices, holds: Mask, remaining: Mask) -> Indices:
        """Go on with what the undecided nodes of a finer graph reach, and give their new numbers."""
        undecided = remaining.nonzero()[0]
        kept = finer.search(undecided)[0]
        self._graph = finer.part(kept)
        self._truths = {known: truth[parents[kept]] for known, truth in self._truths.items()} | {formula: holds[kept]}
        return np.arange(len(undecided))

    def _settle(self, parts: Indices, mass: Values) -> Mask:
        """Note the parts that decide the formula, and say which do not."""
        truth, origins = evaluate(self._path, parts, self._leaf), self._graph.origins[parts]
        self._can[0, origins[truth == 0]] = self._can[1, origins[truth == 1]] = True
        self._satisfying.append((origins[truth == 1], parts[truth == 1], mass))
        return np.asarray(truth == OPEN)

    def _leaf(self, formula: Formula, nodes: Indices) -> Floats | Mask:
        if not isinstance(formula, Temporal):
            return self._state_truths(formula, self._graph.origins[nodes])
        truth = self._truths.get(formula)
        return np.full(len(nodes), OPEN) if truth is None else truth[nodes]


class Later(Measure):
    """The average of a measure some steps later, since refining by each of k leading X's can make 2^k nodes.

    A path that first meets a node of `stops` gets the value `stopped`, which is 0 or 1, instead.
    """

    def __init__(
        self,
        whole: Refinement,
        roots: Indices,
        measure: Callable[[Indices], Measure],
        steps: int = 1,
        stops: Mask | None = None,
        stopped: int = 0,
    ) -> None:
        self.roots, self._whole, self._steps = marks(roots, whole.size), whole, steps
        self._through = through = np.ones(whole.size, dtype=bool) if stops is None else ~stops
        ends = self._ends(roots)
        self._ahead = ahead = measure(ends.nonzero()[0])

        def meeting(value: float) -> Mask:
            sure = ~through & (value == stopped)
            return repeat(lambda later: through & whole.before(later) | sure, ends & (ahead.certain == value), steps)

        outcomes = set(np.unique(ahead.certain[ends]).tolist())
        if stops is not None:
            outcomes.add(stopped)
        can = {value: meeting(value) for value in outcomes}
        self.certain, seen = np.zeros(whole.size), np.zeros(whole.size, dtype=bool)
        for value in sorted(can, key=abs):
            self.certain[can[value]] = np.where(seen[can[value]] & math.isfinite(value), OPEN, value)
            seen |= can[value]

        def later(values: Values) -> Values:
            last = cases((ends & (ahead.certain == 1), ones), (ends & (ahead.certain == OPEN), values))
            first = whole.average(last)
            if steps == 1:
                return first
            # The last step is taken apart: a node of `stops` does not stop a path that ends there.
            earlier = whole.before(ends)
            given = cases((through & earlier, first), (~through & bool(stopped), ones))
            return whole.after(given, through, steps - 1, stay=True)

        self.parts = list(map(later, ahead.parts))

    def needs(self, nodes: Indices) -> Needs:
        passed = self._whole.search(nodes, self._through, self._steps - 1)[0]
        yield None, passed[self._through[passed]]
        yield from self._ahead.needs(self._ends(nodes).nonzero()[0])

    def _ends(self, starts: Indices) -> Mask:
        whole = self._whole
        return repeat(
            lambda now: marks(whole.successors((now & self._through).nonzero()[0]), whole.size),
            marks(starts, whole.size),
            self._steps,
        )
