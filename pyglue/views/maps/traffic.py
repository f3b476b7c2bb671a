"""Where a policy goes and how often. These are estimates in floating point, for pictures only."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from pyglue.core.arrays import Floats, Indices, Mask, entries, owners
from pyglue.core.chain import Chain
from pyglue.core.graphs import expected_visits
from pyglue.core.policy import Policy
from pyglue.logic.formulas import Query
from pyglue.questions.explanation.decided import decided_nodes
from pyglue.views.maps.grid import Grid

STAYS = 8
"""The heading of an action that stays in its cell. Headings 0 to 7 are 45 degrees apart, clockwise from the right."""
_LEAST_DRIFT = 0.2


class Traffic:
    """A run ends in a trap, where all queries are decided, or where the policy leaves the choice open."""

    def __init__(self, grid: Grid, policy: Policy, queries: Sequence[Query] = ()) -> None:
        self.grid, self.policy = grid, policy
        self.chain = chain = Chain.reachable(policy)
        self.is_end: Mask = (
            chain.left_out | grid.is_trap[chain.states] | decided_nodes(chain, queries or policy.purpose)
        )
        self.shares = chain.shares.floats
        weights = chain.probabilities.floats * self.shares[chain.action] * ~self.is_end[chain.sources]
        self._steps = csr_matrix((weights, (chain.sources, chain.targets)), (chain.size, chain.size))
        self._steps.eliminate_zeros()

    @cached_property
    def visits(self) -> Floats:
        """The expected visits to each node. Adding up steps would be quicker, but ends too soon on a large map."""
        steps = self._steps.tocoo()
        return expected_visits(steps.row, steps.col, steps.data, np.arange(self.chain.size) == 0)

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
        node = owners(self.chain.first_action)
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
        lengths = self._steps.copy()
        lengths.data = 1e-6 - np.log(np.minimum(lengths.data, 1))
        distances, before = dijkstra(lengths, indices=0, return_predecessors=True)
        route = [int(ends[distances[ends].argmin()])]
        while route[-1]:
            route.append(int(before[route[-1]]))
        return route[::-1]

    def _round(self) -> list[int]:
        """Goes to the most visited node, and then takes the likeliest step each time until a node repeats."""
        node, steps, tour = int((self.visits * ~self.is_end).argmax()), self._steps, dict[int, None]()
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
