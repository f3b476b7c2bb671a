"""Courcoubetis and Yannakakis's refinement: split each node by the outcome of an event on the path ahead.

The original conditions the transition probabilities on the outcomes. Here they stay as they are, and a value at a
node is the probability of something together with the node's outcomes. The two differ by the factor `mass`, so the
equations are equivalent, but these need no division and keep the model's short coefficients.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from pyglue.checker.arithmetic import Arithmetic, Numbers, Results, Rows
from pyglue.core.arrays import Indices, Mask, entries, marks, offsets, owners
from pyglue.core.digraph import Digraph

Values = Callable[[Indices, Arithmetic], Numbers]
"""A number for each node, computed only for those that are asked for."""
_LONG_BOUND = 50


class Memo:
    """Values that are computed once. `compute` gets distinct nodes and all the known ones, and may return more."""

    def __init__(self, size: int, compute: Callable[[Indices, Mask, Arithmetic], tuple[Indices, Numbers]]) -> None:
        self._size, self._compute = size, compute
        self._tables: dict[Any, tuple[Mask, Numbers]] = {}

    def __call__(self, nodes: Indices, arithmetic: Arithmetic) -> Numbers:
        if arithmetic.kind not in self._tables:
            nothing = np.zeros(self._size, dtype=bool)
            self._tables[arithmetic.kind] = nothing, arithmetic.indicator(nothing)
        known, values = self._tables[arithmetic.kind]
        if len(missing := (marks(nodes, self._size) & ~known).nonzero()[0]):
            computed, numbers = self._compute(missing, known, arithmetic)
            values[:, computed], known[computed] = numbers, True
        return values[:, nodes]


def ones(nodes: Indices, arithmetic: Arithmetic) -> Numbers:
    return arithmetic.indicator(np.ones(len(nodes), dtype=bool))


def cases(*branches: tuple[Mask, Values]) -> Values:
    """In each of some sets of nodes its values, and elsewhere 0."""

    def chosen(nodes: Indices, arithmetic: Arithmetic) -> Numbers:
        numbers = arithmetic.indicator(np.zeros(len(nodes), dtype=bool))
        for where, values in branches:
            if (inside := where[nodes]).any():
                numbers[:, inside] = values(nodes[inside], arithmetic)
        return numbers

    return chosen


def renumbered(values: Values, originals: Indices) -> Values:
    return lambda nodes, arithmetic: values(originals[nodes], arithmetic)


class Refinement(Digraph):
    """Each node is one of the chain together with the outcomes of some events, and each edge is one of the chain."""

    def __init__(self, first: Indices, targets: Indices, origins: Indices, edges: Indices, mass: Values) -> None:
        super().__init__(first, targets)
        self.origins, self.edges = origins, edges
        self.mass = mass
        """The probability that a path from a node's origin has the node's outcomes. It is never 0."""

    def part(self, nodes: Indices) -> Refinement:
        """The subgraph of these nodes. An edge that would leave them becomes a self-loop."""
        edges, first = entries(self.first, nodes)
        targets = self.numbering(nodes)[self.targets[edges]]
        targets = np.where(targets < 0, owners(first), targets)
        return Refinement(first, targets, self.origins[nodes], self.edges[edges], renumbered(self.mass, nodes))

    def rows(self, nodes: Indices, columns: Indices | None = None) -> Rows:
        """The edges of some nodes. The columns are nodes that include all their targets, or else the edges."""
        edges, first = entries(self.first, nodes)
        places = np.arange(len(edges)) if columns is None else self.numbering(columns)[self.targets[edges]]
        return Rows(first, self.edges[edges], places)

    def average(self, ahead: Values) -> Values:
        """The expected value one step later."""

        def compute(nodes: Indices, known: Mask, arithmetic: Arithmetic) -> tuple[Indices, Numbers]:
            return nodes, arithmetic.times(self.rows(nodes), ahead(self.successors(nodes), arithmetic))

        return Memo(self.size, compute)

    def iterated(
        self, values: Values, starts: Indices, through: Mask, steps: int, arithmetic: Arithmetic, stay: bool
    ) -> tuple[Indices, Results]:
        """The place of each start, and the average of the values after 1, 2 and more steps from nodes in `through`."""
        found, within = self.search(starts, through, steps)
        moving = through[found] & (np.arange(len(found)) < within[-2])
        # A node matters only while the steps that are still to come can lead to it.
        counts = moving.cumsum()[within[-2::-1] - 1].tolist()
        counts = counts[:1] * (steps - len(counts)) + counts
        found = np.concatenate([found[moving], found[~moving]])
        rows = self.rows(found[: counts[0]], found)
        return self.numbering(found), arithmetic.iterate(rows, values(found, arithmetic), counts, stay)

    def after(self, values: Values, through: Mask, steps: int, stay: bool) -> Values:
        """The last of the averages that `iterated` gives."""

        def compute(nodes: Indices, known: Mask, arithmetic: Arithmetic) -> tuple[Indices, Numbers]:
            places, results = self.iterated(values, nodes, through, steps, arithmetic, stay)
            return nodes, deque(results, maxlen=1)[0](places[nodes])

        return Memo(self.size, compute) if steps else values

    def solution(self, unknown: Mask, given: Values, discount: Fraction = Fraction(1)) -> Values:
        """What is given for a node, plus the discounted average one step later if the node is unknown."""

        def compute(nodes: Indices, known: Mask, arithmetic: Arithmetic) -> tuple[Indices, Numbers]:
            found = self.search(nodes, new := unknown & ~known)[0]
            inner, outer = found[new[found]], found[~new[found]]
            found = np.concatenate([inner, outer])
            vector = cases((known, memo), (~known, given))(found, arithmetic)
            if len(inner):
                vector[:, : len(inner)] = arithmetic.solve(self.rows(inner, found)._replace(discount=discount), vector)
            return found, vector

        memo = Memo(self.size, compute)
        return memo


class Event:
    """A temporal operator whose operands the nodes decide. Its outcomes are 0 (fails) and 1 (holds), or more."""

    graph: Refinement
    can: list[Mask]
    """Where failing and where holding has a positive probability. Finding that takes no arithmetic."""
    masses: list[Values]
    """The probability of failing and of holding, together with the node's own outcomes."""

    def looks(self, starts: Indices) -> tuple[Indices, Indices]:
        """The nodes that a path leaves before the outcome is known, and those in which the operands matter."""
        raise NotImplementedError

    def refined(self) -> tuple[Refinement, Indices, Mask]:
        """A node for each possible outcome of each node; the parents of these, and those in which the event holds."""
        graph, possible = self.graph, self._possible()
        parents, outcomes = possible.nonzero()
        edges, first = entries(graph.first, parents)
        sizes, before = first[1:] - first[:-1], offsets(possible.ravel().astype(np.int8))
        ends = self._agreeing(parents.repeat(sizes), outcomes.repeat(sizes), targets := graph.targets[edges])
        least, beyond = (before[targets * possible.shape[1] + end] for end in ends)
        copies = offsets(counts := beyond - least)
        targets = (least - copies[:-1]).repeat(counts) + np.arange(copies[-1])
        holds, mass = self._parts(parents, outcomes)
        finer = Refinement(copies[first], targets, graph.origins[parents], graph.edges[edges].repeat(counts), mass)
        return finer, parents, holds

    def _agreeing(self, sources: Indices, outcomes: Indices, targets: Indices) -> tuple[Any, Any]:
        """The range of the outcomes at an edge's target that fit an outcome at its source."""
        raise NotImplementedError

    def _possible(self) -> Mask:
        return np.stack(self.can, axis=1)

    def _parts(self, parents: Indices, outcomes: Indices) -> tuple[Mask, Values]:
        """Whether the event holds in each part of a node, and the part's mass."""
        failing, holding = (renumbered(mass, parents) for mass in self.masses)
        return outcomes == 1, cases((outcomes == 0, failing), (outcomes == 1, holding))


class NextEvent(Event):
    def __init__(self, graph: Refinement, operand: Mask) -> None:
        self.graph, self._operand = graph, operand
        self.can = [graph.before(ahead) for ahead in (~operand, operand)]
        self.masses = [graph.average(cases((ahead, graph.mass))) for ahead in (~operand, operand)]

    def looks(self, starts: Indices) -> tuple[Indices, Indices]:
        return starts, self.graph.successors(starts)

    def _agreeing(self, sources: Indices, outcomes: Indices, targets: Indices) -> tuple[Any, Any]:
        return 0, 2 * (self._operand[targets] == outcomes)


class UntilEvent(Event):
    def __init__(self, graph: Refinement, left: Mask, right: Mask, steps: Any = math.inf) -> None:
        self.graph, self._open, self._right, self._steps = graph, left & ~right, right, steps
        self.can, self.masses = self._analyse()

    def looks(self, starts: Indices) -> tuple[Indices, Indices]:
        found, within = self.graph.search(starts, self._open, self._steps)
        earlier = found[: within[:-1].max(initial=0)]
        return earlier[self._open[earlier]], found

    def _analyse(self) -> tuple[list[Mask], list[Values]]:
        graph = self.graph
        can_hold = graph.reaching(self._right, self._open)
        can = [graph.reaching(~can_hold, self._open), can_hold]
        return can, [graph.solution(can[0] & can[1], cases((~other, graph.mass))) for other in reversed(can)]

    def _agreeing(self, sources: Indices, outcomes: Indices, targets: Indices) -> tuple[Any, Any]:
        is_open = self._open[sources]
        return is_open * outcomes, np.where(is_open, outcomes + 1, 2)


class BoundedUntilEvent(UntilEvent):
    """Its outcome is the number of steps to the goal, or one more than the bound."""

    def _analyse(self) -> tuple[list[Mask], list[Values]]:
        def earlier(ending: Mask) -> Mask:
            return np.where(self._open, self.graph.before(ending), ending)

        endings = (~self._right, self._right)
        can = [repeat(earlier, ending, self._steps) for ending in endings]
        masses = (cases((ending, self.graph.mass)) for ending in endings)
        return can, [self.graph.after(mass, self._open, self._steps, stay=True) for mass in masses]

    def _possible(self) -> Mask:
        arrivals = [self._right]
        while len(arrivals) <= self._steps:
            arrivals.append(self._open & self.graph.before(arrivals[-1]))
        return np.stack([*arrivals, self.can[0]], axis=1)

    def _agreeing(self, sources: Indices, outcomes: Indices, targets: Indices) -> tuple[Any, Any]:
        is_open = self._open[sources]
        return is_open * (outcomes - 1), np.where(is_open & (outcomes <= self._steps), outcomes, self._steps + 2)

    def _parts(self, parents: Indices, outcomes: Indices) -> tuple[Mask, Values]:
        def arriving(nodes: Indices, known: Mask, arithmetic: Arithmetic) -> tuple[Indices, Numbers]:
            arrived, starts = cases((self._right, self.graph.mass)), np.unique(parents[nodes])
            places, results = self.graph.iterated(arrived, starts, self._open, self._steps, arithmetic, stay=False)
            nodes = nodes[outcomes[nodes].argsort()]
            groups = np.split(places[parents[nodes]], np.bincount(outcomes[nodes]).cumsum()[:-1])
            return nodes, np.hstack([read(group) for group, read in zip(groups[1:], results, strict=False)])

        holds, at_once = outcomes <= self._steps, renumbered(self.graph.mass, parents)
        late, in_time = renumbered(self.masses[0], parents), Memo(len(parents), arriving)
        return holds, cases((outcomes == 0, at_once), (~holds, late), (holds & (outcomes > 0), in_time))


def until(graph: Refinement, left: Mask, right: Mask, steps: int | None) -> UntilEvent:
    if steps and steps > _LONG_BOUND:
        # Counting the steps is needless if no path can take that long to arrive.
        arriving = graph.reaching(right, left) & ~right
        if not repeat(lambda later: later & graph.before(later), arriving, steps).any():
            return UntilEvent(graph, left, right, steps)
    return BoundedUntilEvent(graph, left, right, steps) if steps else UntilEvent(graph, left, right)


def repeat(step: Callable[[Mask], Mask], nodes: Mask, times: int) -> Mask:
    for _ in range(times):
        if (nodes == (nodes := step(nodes))).all():
            break
    return nodes
