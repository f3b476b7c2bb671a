"""The directions and the route of a policy on a grid. These are estimates in floating point, for pictures only."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pyglue.core.arrays import Indices, Mask, entries, marks, owners
from pyglue.core.policy import Policy
from pyglue.logic.formulas import Query
from pyglue.views.maps.grid import Grid, has_usual_names, is_local
from pyglue.views.maps.runs import Runs

STAYS = 8
"""The heading of an action that stays in its cell. Headings 0 to 7 are 45 degrees apart, clockwise from the right."""
_LEAST_DRIFT = 0.2


class Traffic(Runs):
    def __init__(self, grid: Grid, policy: Policy, queries: Sequence[Query] = ()) -> None:
        super().__init__(policy, queries)
        self.grid = grid

    @cached_property
    def headings(self) -> Indices:
        """The heading of each action of the chain."""
        return headings(self.grid, self.chain.choices)

    @cached_property
    def conduct(self) -> Indices:
        """For each node the set of its headings, as bits."""
        bits: Indices = np.bitwise_or.reduceat(1 << self.headings, self.chain.first_action[:-1])
        return bits

    @cached_property
    def is_random(self) -> Mask:
        node = self.nodes
        others = self.chain.choices != self.chain.choices[self.chain.first_action[node]]
        return np.bincount(node[others], minlength=self.chain.size) > 0

    def route(self) -> list[int]:
        """The likeliest path to the cell in which most runs end or, if few end, a walk along likely steps."""
        states = self.chain.states
        ends = np.flatnonzero(self.is_end & self.grid.is_shown[states] & (self.visits > 0))
        arrivals = np.bincount(cells := self.grid.cells[states[ends]], self.visits[ends], 1)
        if arrivals.max() <= max(1 - self.visits[self.is_end].sum(), 0):
            return self._round()
        return self._way_to(ends[cells == arrivals.argmax()])

    def _way_to(self, ends: Indices) -> list[int]:
        """The whole chain is at hand and may be huge, so scipy is far quicker here than `likeliest_paths`."""
        lengths = self.steps.copy()
        lengths.data = 1e-6 - np.log(np.minimum(lengths.data, 1))
        distances, before = dijkstra(lengths, indices=0, return_predecessors=True)
        route = [int(ends[distances[ends].argmin()])]
        while route[-1]:
            route.append(int(before[route[-1]]))
        return route[::-1]

    def _round(self) -> list[int]:
        """Goes to the most visited node, and then takes the likeliest step each time until a node repeats."""
        node, steps, tour = int((self.visits * ~self.is_end).argmax()), self.steps, dict[int, None]()
        way = self._way_to(np.array([node]))[:-1]
        while node not in tour:
            tour[node], own = None, slice(*steps.indptr[node : node + 2])
            chances = steps.data[own] * (steps.indices[own] != node)
            if chances.any():
                node = int(steps.indices[own][chances.argmax()])
        return [*way, *tour, node]


def headings(grid: Grid, choices: Indices) -> Indices:
    """For some choices of the model, the mean direction of their steps."""
    model = grid.mdp.transitions
    edges, first = entries(model.first_edge, choices)
    sources, targets = model.sources[edges], model.targets[edges]
    moves = grid.x.codes[targets] - grid.x.codes[sources] + 1j * (grid.rows[targets] - grid.rows[sources])
    moves *= model.probabilities.take(edges).floats * (grid.cells[targets] >= 0) / np.maximum(abs(moves), 1)
    drift = np.add.reduceat(moves, first[:-1])
    return np.where(abs(drift) < _LEAST_DRIFT, STAYS, np.rint(np.angle(drift) * 4 / np.pi).astype(int) % 8)


def has_moves(grid: Grid) -> bool:
    """Whether arrows tell the actions apart: in a state, most of them go straight to a neighbour of their own."""
    if has_usual_names(grid.x, grid.y):
        return True
    model = grid.mdp.transitions
    is_kept = grid.is_shown[model.targets] & grid.is_shown[model.sources]
    across, down = (abs(at[model.targets] - at[model.sources])[is_kept] for at in (grid.x.codes, grid.rows))
    if not is_local(np.maximum(across, down)):
        return False
    is_idle = ~marks(owners(model.first_edge)[model.sources != model.targets], len(model.actions))
    choices = np.flatnonzero(~is_idle & (grid.cells[model.owner] >= 0))
    ways = headings(grid, choices)
    is_straight = (ways % 2 == 0) & (ways != STAYS)
    distinct = len(np.unique(model.owner[choices][is_straight].astype(np.int64) * STAYS + ways[is_straight]))
    # Stocks and queues are worked off in two directions too, so a grid with fewer than four needs more evidence.
    return distinct >= (0.5 if len(np.unique(ways[is_straight])) == 4 else 0.9) * len(choices)
