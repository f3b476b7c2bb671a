"""An until with reward bounds, on a graph whose nodes decide its operands.

If only its truth at the start of a path matters, counting forwards from there makes it a plain until. Under another
temporal operator it starts anew at every step, so each node is split by what the path ahead of it will spend.
"""

import numpy as np

from pyglue.checker.arithmetic import Arithmetic, Numbers
from pyglue.checker.refinement import Refinement, Values, cases, renumbered
from pyglue.checker.tally import Tally
from pyglue.core.arrays import Indices, Mask, entries, marks, offsets, owners
from pyglue.core.digraph import Digraph
from pyglue.core.exploring import Edges, explore_pairs


class BudgetedUntil:
    def __init__(self, graph: Refinement, left: Mask, right: Mask, tally: Tally) -> None:
        self.graph, self._left, self._right, self._tally = graph, left, right, tally

    def counted(self, starts: Indices) -> tuple[Refinement, Indices, Mask, Mask]:
        """The pairs of a node and a sum that some starts reach, with the starts first, and the parents of the pairs.

        Then the pairs in which the until is still open, and those in which it is met.
        """
        finer, parents, sums = self._product(starts)
        met = self._right[parents] & self._tally.meets(sums)
        return finer, parents, finer.before(sums < self._tally.over), met

    def looks(self, starts: Indices) -> tuple[Indices, Indices]:
        """The nodes that a path leaves before the outcome is known, and those in which the operands matter."""
        finer, parents, sums = self._product(starts)
        is_counting = sums < self._tally.over
        return parents[finer.before(is_counting)], parents[is_counting]

    def refined(self) -> tuple[Refinement, Indices, Mask]:
        """As `Event.refined`. An outcome is what the path spends of the upper bounds until it first meets the until.

        It depends on what has been spent of the lower bounds before. So the graph is refined once for each such sum,
        greatest first, and an edge that adds to the sum reads its outcome from an earlier refinement.
        """
        lower, upper = self._tally.only(lower=True), self._tally.only(lower=False)
        graph, parents = self.graph, np.arange(self.graph.size)
        sums = lower.sums()
        outcomes, masses = np.zeros((0, graph.size), dtype=np.int64), list[tuple[Values, int]]()
        for place in reversed(range(len(sums))):
            following = sums.searchsorted(lower.after(sums[place].repeat(len(graph.edges)), graph.edges)) - place - 1
            goal = self._right[parents] & lower.meets(sums[place : place + 1])
            is_open = self._left[parents] & ~goal
            exits = (following >= 0) & is_open[graph.sources]
            ahead = np.full(len(graph.edges), -1)
            ahead[exits] = outcomes[following[exits], graph.targets[exits]]
            built = sum(size for _, size in masses)
            graph, coarser, outcome = _split_by_spending(graph, is_open, goal, ahead, upper, built)
            parents, outcomes = parents[coarser], np.vstack([outcome, outcomes[:, coarser]])
            masses.append((graph.mass, graph.size))

        def mass(nodes: Indices, arithmetic: Arithmetic) -> Numbers:
            # Each mass rests on the one before. Computing them in order keeps the recursion shallow.
            for earlier, size in masses[:-1]:
                earlier(np.arange(size), arithmetic)
            return graph.mass(nodes, arithmetic)

        finer = Refinement(graph.first, graph.targets, graph.origins, graph.edges, mass)
        return finer, parents, outcomes[0] < upper.over

    def _product(self, starts: Indices) -> tuple[Refinement, Indices, Indices]:
        """Once the until is decided the sum is `over`, so the path goes on in one copy of the graph."""
        graph, tally = self.graph, self._tally

        def successors(keys: Indices) -> Edges:
            sums, nodes = np.divmod(keys, graph.size)
            sums[~self._left[nodes] | self._right[nodes] & tally.meets(sums)] = tally.over
            edges, first = entries(graph.first, nodes)
            sums = tally.after(sums.repeat(np.diff(first)), graph.edges[edges])
            return sums * graph.size + graph.targets[edges], first

        keys, places = explore_pairs(starts, successors, graph.size, tally.admit)
        sums, parents = np.divmod(keys, graph.size)
        edges, first = entries(graph.first, parents)
        targets, mass = places[len(starts) :], renumbered(graph.mass, parents)
        return Refinement(first, targets, graph.origins[parents], graph.edges[edges], mass), parents, sums


def _split_by_spending(
    graph: Refinement, is_open: Mask, goal: Mask, ahead: Indices, tally: Tally, built: int
) -> tuple[Refinement, Indices, Indices]:
    """A node for each outcome that a node can have, the parents of these, and their outcomes.

    The outcome is 0 in the goal and `tally.over` in other nodes that are not open. In an open node it is the cost of
    the next edge plus the outcome after that. Some edges are *exits*: `ahead` gives the outcome after them, and -1
    for the others. `built` nodes count against the limit already.
    """
    size, sources, exits = graph.size, graph.sources, ahead >= 0
    is_open = is_open & graph.reaching(goal | marks(sources[exits], size), is_open)
    settled = np.where(goal, 0, tally.over)
    incoming = Digraph.of_edges(graph.targets, np.arange(len(sources)), size)

    def before(edges: Indices, outcomes: Indices) -> Indices:
        nodes, spent = sources[edges], tally.after(np.where(exits[edges], ahead[edges], outcomes), graph.edges[edges])
        return np.asarray(np.where(is_open[nodes], spent, settled[nodes]) * size + nodes)

    def predecessors(keys: Indices) -> Edges:
        places, first = entries(incoming.first, keys % size)
        return before(incoming.targets[places], (keys // size).repeat(np.diff(first))), first

    # An edge and the outcome after it fix the outcome before it, so a search backwards finds the possible ones.
    seeds = np.append((settled * size + np.arange(size))[~is_open], before(exits.nonzero()[0], ahead[exits]))
    keys, places = explore_pairs(seeds, predecessors, size, lambda count: tally.admit(built + count))
    outcomes, parents = np.divmod(keys, size)
    entering, first = entries(incoming.first, parents)
    order = (starts := places[len(seeds) :]).argsort(kind="stable")
    edges, targets = incoming.targets[entering[order]], owners(first)[order]
    first = offsets(np.bincount(starts, minlength=len(keys)))
    finer = Refinement(first, targets, graph.origins[parents], graph.edges[edges], renumbered(graph.mass, parents))
    finer.mass = _masses(finer, parents, exits[edges], graph.mass, size)
    return finer, parents, outcomes


def _masses(finer: Refinement, parents: Indices, exits: Mask, coarse: Values, size: int) -> Values:
    """A part's mass is the average of those ahead, unless it is the only part of its parent.

    An exit leads to all parts of a node. Their masses add up to the node's, which is known, so in the equations the
    exit leads to a copy of that node instead.
    """
    some_part = np.zeros(size, dtype=np.int64)
    some_part[parents] = np.arange(finer.size)
    ends = parents[finer.targets]
    kept = ~exits | (some_part[ends] == finer.targets)
    first = offsets(np.bincount(finer.sources[kept], minlength=finer.size + size))
    targets, nodes = np.where(exits, finer.size + ends, finer.targets)[kept], np.append(parents, np.arange(size))
    given = renumbered(coarse, nodes)
    unknown = np.append(np.bincount(parents)[parents] > 1, np.zeros(size, dtype=bool))
    equations = Refinement(first, targets, finer.origins[some_part[nodes]], finer.edges[kept], given)
    return equations.solution(unknown, cases((~unknown, given)))
