"""Directed graphs, and breadth-first search in them.

`Digraph.search` takes time only for the nodes that it finds, so it suits the checker's many searches of a few steps.
A search of a whole large graph goes to scipy, which is five times quicker where the graph is deep and narrow. Small
graphs do without scipy, which takes longer to import than they take to search. A graph that is only built during the
search needs `exploring.explore`, which is 2 to 16 times slower than `Digraph.search`, as it must number the nodes.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import accumulate, chain
from typing import Any

import numpy as np

from pyglue.core.arrays import Floats, Indices, Mask, entries, indices, marks, offsets, owners
from pyglue.runtime.work import Work, charge

FEW_EDGES = 1500
"""A graph with fewer edges is handled without scipy."""
NARROW = 48
"""A level of up to this many nodes is quicker to search by a loop than by array operations."""


class Digraph:
    """A directed graph in compressed sparse rows. Nodes are numbers from 0, and several edges may join the same two."""

    def __init__(self, first: Indices, targets: Indices) -> None:
        self.first, self.targets, self.size = first, targets, len(first) - 1

    @staticmethod
    def of_edges(sources: Indices, targets: Indices, size: int) -> Digraph:
        return Digraph(offsets(np.bincount(sources, minlength=size)), targets[sources.argsort(kind="stable")])

    @cached_property
    def sources(self) -> Indices:
        return owners(self.first)

    @cached_property
    def backwards(self) -> Digraph:
        return Digraph.of_edges(self.targets, self.sources, self.size)

    def successors(self, nodes: Indices) -> Indices:
        return self.targets[entries(self.first, nodes)[0]]

    def before(self, goal: Mask) -> Mask:
        """The nodes with an edge into the goal."""
        return marks(self.sources[goal[self.targets]], self.size)

    def search(self, starts: Indices, through: Mask | None = None, steps: float = math.inf) -> tuple[Indices, Indices]:
        """Breadth first from distinct nodes, leaving only those in `through`, for at most so many steps.

        Returns the nodes in the order found, and for each distance how many of them are within it.
        """
        seen, through = marks(starts, self.size), np.ones(self.size, dtype=bool) if through is None else through
        first, targets, is_seen, is_open = self.first.data, self.targets.data, seen.data, through.data
        levels: list[list[int]] = [starts.tolist()]
        while levels[-1] and len(levels) <= steps:
            if len(levels[-1]) > NARROW:
                ahead = self.successors((level := np.array(levels[-1]))[through[level]])
                new, places = np.unique(ahead[~seen[ahead]], return_index=True)
                seen[new] = True
                levels.append(new[places.argsort()].tolist())
                continue
            levels.append(found := [])
            for node in filter(is_open.__getitem__, levels[-2]):
                for target in targets[first[node] : first[node + 1]]:
                    if not is_seen[target]:
                        is_seen[target] = True
                        found.append(target)
        charge(Work.NEARBY_SEARCH, sum(map(len, levels)))
        return indices(chain.from_iterable(levels)), indices(accumulate(map(len, levels)))

    def reaching(self, goal: Mask, through: Mask) -> Mask:
        """The nodes with a path to the goal that stays in `through` until then."""
        inside = self.before(goal) & through & ~goal
        return goal | marks(self.backwards.search(inside.nonzero()[0], through)[0], self.size) & through

    def numbering(self, nodes: Indices) -> Indices:
        """The place of each node among some, or -1."""
        numbers = np.full(self.size, -1)
        numbers[nodes] = np.arange(len(nodes))
        return numbers


def search(sources: Indices, targets: Indices, starts: Mask) -> Indices:
    """The nodes that the starts reach along these edges, nearest first."""
    if len(sources) < FEW_EDGES:
        return Digraph.of_edges(sources, targets, len(starts)).search(np.flatnonzero(starts))[0]
    return _search_with_scipy(sources, targets, starts)[0]


def reached(sources: Indices, targets: Indices, starts: Mask) -> Mask:
    return marks(search(sources, targets, starts), len(starts))


def distances(sources: Indices, targets: Indices, starts: Mask) -> Floats:
    """The fewest steps from a start to each node. They are infinite if there is no path."""
    steps = np.full(len(starts), np.inf)
    if len(sources) < FEW_EDGES:
        found, within = Digraph.of_edges(sources, targets, len(starts)).search(np.flatnonzero(starts))
        steps[found] = owners(np.append(0, within))
        return steps
    found, parents = _search_with_scipy(sources, targets, starts)
    steps[found], ahead = ~starts[found], np.arange(len(starts))
    ahead[steps == 1] = parents[steps == 1]
    while (further := steps[ahead][found]).any():  # Each round doubles the length of the jumps.
        steps[found] += further
        ahead = ahead[ahead]
    return steps


def _search_with_scipy(sources: Indices, targets: Indices, starts: Mask) -> tuple[Indices, Indices]:
    """The nodes in the order found, and for each node the one from which it was found."""
    from scipy.sparse.csgraph import breadth_first_order

    charge(Work.GRAPH_SEARCH, len(sources))
    size, first = len(starts), np.flatnonzero(starts)
    # One more node leads to all starts.
    graph = adjacency(np.append(sources, np.full(len(first), size)), np.append(targets, first), size + 1)
    found, parents = breadth_first_order(graph, size)
    return found[1:], parents[:size]


def distinct_edges(sources: Indices, targets: Indices) -> tuple[Indices, Indices]:
    """In order, and without repeats."""
    cells = sources.astype(np.int64) << 32 | targets
    cells.sort()
    cells = cells[np.diff(cells, prepend=-1) > 0]
    return cells >> 32, cells.astype(np.int32)


def adjacency(sources: Indices, targets: Indices, size: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(targets)), (sources.astype(np.int32), targets.astype(np.int32))), shape=(size, size))
