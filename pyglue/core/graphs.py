"""Graph analysis and linear equations on arrays. Sets of states and of choices are Boolean masks.

Small graphs do without scipy, which takes longer to import, and to check its arguments, than they take to solve.
"""

from functools import cached_property
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from pyglue.core.arrays import NONE, Floats, Indices, Mask, entries, marks, offsets, owners
from pyglue.core.digraph import FEW_EDGES, NARROW, adjacency, distances, reached
from pyglue.runtime.work import Work, charge

Layer = tuple[Indices, Indices, "Graph"]
"""States, their choices, and those choices as a graph whose targets keep their numbers."""
_FEW_VERTICES = 100
_SMALL_COMPONENT = 32
_MOST_STATES_WITHOUT_RISK = 20_000
"""Up to this size `Graph.attractor` only counts steps, and does not weigh the risk of losing the goal."""
_ROUNDS_BEFORE_PEELING = 3
VISIT_DISCOUNT = 1 - 1e-9
"""Keeps the visits to recurrent states finite, and hardly changes those to transient states."""


def components(sources: Indices, targets: Indices, size: int) -> Indices:
    """A number below `size` for each strongly connected component."""
    charge(Work.GRAPH_SEARCH, len(sources))
    if size > _FEW_VERTICES:
        from scipy.sparse.csgraph import connected_components

        labels: Indices = connected_components(adjacency(sources, targets, size), connection="strong")[1]
        return labels
    closure = np.eye(size, dtype=np.float32)
    closure[sources, targets] = 1
    for _ in range((size - 1).bit_length()):
        closure = np.minimum(closure @ closure, 1)
    return np.asarray((closure * closure.T).argmax(axis=1))


def bottom_components(sources: Indices, targets: Indices, size: int) -> Indices:
    """As `components`, but NONE for a vertex that has no edge, or whose component some edge leaves."""
    labels = components(sources, targets, size)
    is_left = marks(labels[sources[labels[sources] != labels[targets]]], size)
    return np.where(marks(sources, size) & ~is_left[labels], labels, NONE)


def ordered_components(sources: Indices, targets: Indices, size: int) -> Indices:
    """The strongly connected components, numbered from 0 so that no edge leads to a greater number."""
    labels = components(sources, targets, size)
    labels = (np.cumsum(marks(labels, size)) - 1)[labels]
    sources, targets = labels[sources], labels[targets]
    if (sources >= targets).all():  # scipy numbers them in this order, but does not promise to.
        return labels
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(labels.tolist(), ()))
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        if source != target:
            sorter.add(source, target)
    return np.argsort(list(sorter.static_order()))[labels]


def ordered_groups(sources: Indices, targets: Indices, size: int) -> list[list[int]]:
    """The vertices of each strongly connected component, after those of the components that it leads to."""
    labels = ordered_components(sources, targets, size)
    order = labels.argsort(kind="stable").tolist()
    return [order[start:end] for start, end in pairwise(offsets(np.bincount(labels)).tolist())]


class LinearSystem:
    """x = A x + b in floats, where A is given by its entries and is substochastic. Nothing here is a proof.

    The strongly connected components are solved in topological order: the large ones alone, the others in batches.
    """

    def __init__(self, sources: Indices, targets: Indices, weights: Floats, size: int) -> None:
        self._dense: Floats | None = None
        self.entries = len(sources) + size
        if size <= _FEW_VERTICES:
            self._dense = np.eye(size) - np.bincount(sources * size + targets, weights, size * size).reshape(size, size)
            self.entries = size * size
            return
        from scipy.sparse import csr_array

        component = ordered_components(sources, targets, size)
        self._order = np.argsort(component, kind="stable")
        self._place = np.argsort(self._order).astype(np.int32)
        matrix = csr_array((weights, (self._place[sources], self._place[targets])), shape=(size, size))
        first = offsets(sizes := np.bincount(component))
        large = np.flatnonzero(sizes > max(_SMALL_COMPONENT, size // 20))
        cuts = np.unique([0, *large, *(large + 1), len(sizes)])
        self._blocks: list[tuple[int, int, Any, Any]] = []
        for start, end, most in zip(first[cuts], first[cuts[1:]], np.maximum.reduceat(sizes, cuts[:-1]), strict=False):
            rows = matrix[start:end]
            self._blocks.append((start, end, rows[:, :start], _factors(rows[:, start:end], most)))
        self.entries += sum(factors.nnz for *_, factors in self._blocks if factors is not None)
        charge(Work.FACTORISATION, self.entries)

    def solve(self, constants: Floats, *, transposed: bool = False) -> Floats:
        """Where floats cannot tell, the result is NaN."""
        charge(Work.SUBSTITUTION, self.entries)
        if self._dense is not None:
            try:
                return np.asarray(np.linalg.solve(self._dense.T if transposed else self._dense, constants), dtype=float)
            except np.linalg.LinAlgError:
                return np.full(constants.shape, np.nan)
        values = constants[self._order].astype(float)
        for start, end, earlier, factors in reversed(self._blocks) if transposed else self._blocks:
            if factors is None:
                values[start:end] = np.nan
            elif transposed:
                values[start:end] = factors.solve(values[start:end])
                values[:start] += earlier.T @ values[start:end]
            else:
                values[start:end] = factors.solve(values[start:end] + earlier @ values[:start], "T")
        return values[self._place]


def expected_visits(
    sources: Indices, targets: Indices, probabilities: Floats, starts: Mask, discount: float = VISIT_DISCOUNT
) -> Floats:
    """The discounted number of visits to each state of a Markov chain, summed over one run from each start.

    It is an estimate in floats, but it is positive exactly in the states that can be reached.
    """
    system = LinearSystem(sources, targets, probabilities * discount, len(starts))
    visits = np.nan_to_num(system.solve(starts.astype(float), transposed=True))
    return np.where(reached(sources, targets, starts), np.maximum(visits, 1e-200), 0)


def _factors(block: Any, largest_component: int) -> Any:
    """The LU factors of the transpose of I - block, or None if that is singular in floats."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    size = block.shape[0]
    # Minimum degree gives the least fill-in, but takes quadratic time around a hub.
    has_hub = max(np.diff(block.indptr).max(), np.bincount(block.indices, minlength=1).max()) > 100
    ordering = "NATURAL" if largest_component <= _SMALL_COMPONENT else "COLAMD" if has_hub else "MMD_AT_PLUS_A"
    try:
        # An M-matrix needs no pivoting, and chains are too sparse for supernodes to pay.
        matrix, options = (eye_array(size, format="csr") - block).T, {"SymmetricMode": True}
        return splu(matrix, ordering, diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    except RuntimeError:
        return None


class Graph:
    """An MDP in floats. Choices are sorted by their owner, and edges by their choice."""

    def __init__(self, first_choice: Indices, first_edge: Indices, target: Indices, probability: Floats) -> None:
        self.first_choice, self.first_edge = first_choice, first_edge
        self.target, self.probability = target, probability
        self.size = len(first_choice) - 1
        self.owner = owners(first_choice)

    @cached_property
    def edge_choice(self) -> Indices:
        return owners(self.first_edge)

    @cached_property
    def source(self) -> Indices:
        return self.owner[self.edge_choice]

    def expected(self, values: Floats) -> Floats:
        """For each choice the mean of the values of its successors."""
        charge(Work.MATRIX_PRODUCT, len(self.target))
        if len(self.target) < FEW_EDGES or len(values) != self.size:
            return np.bincount(self.edge_choice, self.probability * values[self.target], len(self.owner)).astype(float)
        return np.asarray(self.matrix @ values)

    def greatest(self, worth: Floats) -> Floats:
        """For each state the greatest worth of its choices."""
        if self._padded_choices is None:
            return np.maximum.reduceat(worth, self.first_choice[:-1])
        return np.asarray(worth[self._padded_choices].max(axis=0))

    def best(self, worth: Floats) -> Indices:
        """For each state its first choice of the greatest worth."""
        places = np.flatnonzero(~(worth < self.greatest(worth)[self.owner]))
        return places[np.diff(self.owner[places], prepend=-1) > 0]

    def total(self, weights: Floats) -> Floats:
        """For each state the sum over its choices."""
        return np.bincount(self.owner, weights, self.size).astype(float)

    def chain(self, weights: Floats) -> tuple[Indices, Indices, Floats]:
        """The sources, targets and probabilities of the edges that are left when choices have these weights."""
        edges, first = entries(self.first_edge, choices := np.flatnonzero(weights))
        of_edge = choices.repeat(np.diff(first))
        return self.owner[of_edge], self.target[edges], weights[of_edge] * self.probability[edges]

    def owners(self, choices: Mask) -> Mask:
        return marks(self.owner[choices], self.size)

    def staying_in(self, states: Mask) -> Mask:
        """The choices of these states that cannot leave them."""
        return states[self.owner] & ~marks(self.edge_choice[~states[self.target]], len(self.owner))

    def reachable(self, choices: Mask, starts: Mask) -> Mask:
        edges = choices[self.edge_choice]
        return reached(self.source[edges], self.target[edges], starts)

    def distances(self, choices: Mask, goal: Mask) -> Floats:
        """The fewest steps in which each state can reach the goal."""
        edges = choices[self.edge_choice]
        return distances(self.target[edges], self.source[edges], goal)

    def least_costs(self, costs: Indices, goal: Mask) -> Floats:
        """The least sum of the choices' costs on a path from each state to the goal."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        charge(Work.GRAPH_SEARCH, len(self.target))
        if not goal.any():
            return np.full(self.size, np.inf)
        # The matrix is built from its rows as they are, which keeps parallel edges apart and the zeros as edges.
        order, first = self.target.argsort(kind="stable"), offsets(np.bincount(self.target, minlength=self.size))
        rows = costs[self.edge_choice[order]].astype(float), self.source[order].astype(np.int32), first.astype(np.int32)
        backwards = csr_array(rows, shape=(self.size, self.size))
        return np.asarray(dijkstra(backwards, indices=np.flatnonzero(goal), min_only=True))

    def attractor(self, choices: Mask, goal: Mask) -> Indices:
        """For each other state that can reach the goal a choice that may come closer, and does so most on average.

        On a large graph, where each round of policy iteration counts, the risk of losing the goal makes a way longer.
        """
        if not choices.any():
            return np.full(self.size, NONE)
        steps, length = self.distances(choices, goal), np.ones(len(self.owner))
        if (
            self.size > _MOST_STATES_WITHOUT_RISK
            and (risk := self.expected(np.isinf(steps).astype(float)))[choices].any()
        ):
            steps = self._lengths(choices, goal, length := 1 + risk / max(np.median(risk[choices]), 1 / self.size))
        closer = choices & marks(self.edge_choice[steps[self.target] < steps[self.source]], len(self.owner))
        ahead = self.expected(np.where(np.isinf(steps), steps.max(where=np.isfinite(steps), initial=0) + 1, steps))
        best = self.best(np.where(closer, -length - ahead, -np.inf))
        return np.where(closer[best], best, NONE)

    def _lengths(self, choices: Mask, goal: Mask, length: Floats) -> Floats:
        """The lengths of the shortest paths to the goal, where an edge of probability p counts 1/p times."""
        from scipy.sparse.csgraph import dijkstra

        charge(Work.GRAPH_SEARCH, len(self.target))
        backwards = self.matrix[np.flatnonzero(choices)].tocsc()
        used = np.flatnonzero(choices)[backwards.indices]
        backwards.data, backwards.indices = (
            length[used] / np.maximum(backwards.data, 1e-6),
            self.owner[used].astype(np.int32),
        )
        graph = type(self.matrix)((backwards.data, backwards.indices, backwards.indptr), shape=(self.size, self.size))
        return np.asarray(dijkstra(graph, indices=np.flatnonzero(goal), min_only=True))

    def almost_sure(self, choices: Mask, goal: Mask) -> Mask:
        """The choices that keep it possible to reach the goal with probability 1."""
        while True:
            edges = choices[self.edge_choice]
            kept = choices & self.staying_in(reached(self.target[edges], self.source[edges], goal))
            if np.array_equal(kept, choices):
                return kept
            choices = self.peeled(kept)

    def end_components(self, choices: Mask) -> tuple[Indices, Mask]:
        """The number of each state's maximal end component, or NONE, and the choices inside those."""
        rounds = 0
        while True:
            edges = np.flatnonzero(choices[self.edge_choice])
            sources, targets = self.source[edges], self.target[edges]
            labels = components(sources, targets, self.size)
            leaving = self.edge_choice[edges[labels[sources] != labels[targets]]]
            if len(leaving) == 0:
                return np.where(self.owners(choices), labels, NONE), choices
            choices = choices & ~marks(leaving, len(choices))
            if (rounds := rounds + 1) >= _ROUNDS_BEFORE_PEELING:
                choices = self.peeled(choices)

    def layers(self, most: float = np.inf) -> list[Layer] | None:
        """Sets of states whose successors all lie in earlier sets; None if there is a cycle, or over `most` sets."""
        (first, incoming), left = self._incoming, np.diff(self.first_edge[self.first_choice])
        found: list[Layer] = []
        states = np.flatnonzero(left == 0)
        while len(states) and len(found) < most:
            choices, first_choice = entries(self.first_choice, states)
            edges, first_edge = entries(self.first_edge, choices)
            charge(Work.EXPLORATION, len(edges))
            found.append(
                (states, choices, Graph(first_choice, first_edge, self.target[edges], self.probability[edges]))
            )
            sources, counts = np.unique(self.owner[incoming[entries(first, states)[0]]], return_counts=True)
            left[sources] -= counts
            states = sources[left[sources] == 0]
        return None if left.any() or len(states) else found

    def peeled(self, choices: Mask) -> Mask:
        """Removes, again and again, each choice that can lead to a state that has no choice left."""
        choices, left = choices.copy(), np.bincount(self.owner[choices], minlength=self.size)
        emptied = np.unique(self.target[choices[self.edge_choice] & (left[self.target] == 0)])
        while len(emptied):
            if len(emptied) <= NARROW:
                emptied = self._peel_one_by_one(emptied.tolist(), choices, left)
                continue
            first, incoming = self._incoming
            lost = incoming[entries(first, emptied)[0]]
            lost = np.unique(lost[choices[lost]])
            charge(Work.EXPLORATION, len(lost))
            choices[lost] = False
            np.subtract.at(left, states := self.owner[lost], 1)
            emptied = states[left[states] == 0]
        return choices

    def _peel_one_by_one(self, emptied: list[int], choices: Mask, left: Indices) -> Indices:
        """Peels in place while few emptied states wait, as in a deep and narrow graph. Returns those that wait."""
        first, incoming, owner, is_kept, count = (one.data for one in (*self._incoming, self.owner, choices, left))
        while 0 < len(emptied) <= NARROW:
            state = emptied.pop()
            charge(Work.TRAVERSAL)
            for choice in filter(is_kept.__getitem__, incoming[first[state] : first[state + 1]]):
                is_kept[choice] = False
                count[owner[choice]] -= 1
                if not count[owner[choice]]:
                    emptied.append(owner[choice])
        return np.array(emptied, dtype=np.int64)

    @cached_property
    def _padded_choices(self) -> Indices | None:
        """A column for each state, if they have about equally many choices. It is four times quicker to reduce."""
        most = np.diff(self.first_choice).max()
        if most * self.size > 4 * len(self.owner):
            return None
        return np.asarray(np.minimum(self.first_choice[:-1] + np.arange(most)[:, None], self.first_choice[1:] - 1))

    @cached_property
    def _incoming(self) -> tuple[Indices, Indices]:
        return offsets(np.bincount(self.target, minlength=self.size)), self.edge_choice[
            self.target.argsort(kind="stable")
        ]

    @cached_property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        rows = self.probability, self.target.astype(np.int32, copy=False), self.first_edge.astype(np.int32)
        return csr_array(rows, shape=(len(self.owner), self.size))
