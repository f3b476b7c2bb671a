"""The Markov chain that a scheduler induces on a product, analysed in floats."""

from collections.abc import Iterator

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, marks
from pyglue.core.digraph import reached
from pyglue.core.graphs import LinearSystem, components
from pyglue.search.bounds.acceptance import Condition
from pyglue.search.bounds.averages import STOP
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.quotient import visiting


class InducedChain:
    """The chain numbers its states as the product does, and has only the edges that a run from `starts` can take."""

    def __init__(self, product: Product, choices: Floats, starts: Indices) -> None:
        self._product, size = product, product.graph.size
        sources, targets, probabilities = product.graph.chain(choices)
        self.visited = reached(sources, targets, marks(starts, size))
        kept = self.visited[sources]
        self._sources, self._targets, self._probabilities = sources[kept], targets[kept], probabilities[kept]
        self.component = components(self._sources, self._targets, size)
        source, target = self.component[self._sources], self.component[self._targets]
        self.bottom: Mask = self.visited & ~marks(source[source != target], size)[self.component]
        """The states of the bottom strongly connected components."""

    def can_reach(self, goal: Mask) -> Mask:
        return reached(self._targets, self._sources, goal)

    def expected(self, values: Floats) -> Floats:
        """For each state the mean value of its successors."""
        return np.bincount(self._sources, self._probabilities * values[self._targets], len(values)).astype(float)

    def total_within(self, states: Mask, rewards: Floats | Mask) -> Floats:
        """For each state the expected sum of the state rewards until the run leaves `states`."""
        totals, number = np.zeros(len(states)), np.cumsum(states) - 1
        if states.any():
            edges = states[self._sources] & states[self._targets]
            sources, targets = number[self._sources[edges]], number[self._targets[edges]]
            system = LinearSystem(sources, targets, self._probabilities[edges], int(number[-1]) + 1)
            totals[states] = system.solve(rewards[states].astype(float))
        return totals

    def means(self, rewards: Floats) -> Floats:
        """For each state the long-run average of these state rewards. Answering a question takes no time."""
        moves = self._product.automaton.asks[self._product.automaton_state] == 0
        edges, probabilities = self.bottom[self._sources], self._probabilities * (1 - STOP * moves)[self._sources]
        system = LinearSystem(self._sources[edges], self._targets[edges], probabilities[edges], len(moves))
        earned, time = system.solve(STOP * system.solve(np.column_stack([rewards, moves])) * moves[:, None]).T
        means = np.where(self.bottom, earned / np.where(self.bottom, time, 1), 0)
        return means + self.total_within(self.visited & ~self.bottom, self.expected(means))

    def accepting(self, place: int) -> Iterator[tuple[Condition, Mask]]:
        """The acceptance conditions of a path formula, each with the bottom states that meet it and no earlier one."""
        product, left, component = self._product, self.bottom, np.where(self.bottom, self.component, NONE)
        for condition in product.conditions[place] if product.pending[left, place].any() else ():
            rejected = np.isin(component, component[~condition.keep[product.automaton_state]])
            if (states := left & visiting(product, component, condition.visit) & ~rejected).any():
                left = left & ~states
                yield condition, states
