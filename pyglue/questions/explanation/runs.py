"""The likeliest runs of a policy: to a state, and to the point where a path formula is lost."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from heapq import heappop, heappush
from itertools import count
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Mask
from pyglue.core.chain import Chain, unzipped
from pyglue.core.policy import Policy, PolicyState
from pyglue.logic.closure import TRUE, Closure
from pyglue.logic.formulas import FALSE, Comparison, Formula, Probability
from pyglue.logic.formulas import TRUE as ALWAYS_TRUE
from pyglue.logic.progression import FAILED, MET, Progression, Residual, UnansweredError
from pyglue.runtime.work import Budget

Node = TypeVar("Node", bound=Hashable)


class Path(NamedTuple, Generic[Node]):
    nodes: list[Node]
    edges: list[int]
    """Those of the chain, one between each two nodes."""


class Runs:
    """Floats only choose among the runs. That a run is possible, and that it fails, is exact."""

    def __init__(self, policy: Policy, checker: Checker, starts: Sequence[PolicyState]) -> None:
        self.chain = chain = Chain(policy, unzipped(list(dict.fromkeys(starts))))
        self._checker, self._closure = checker, Closure(policy.mdp.costs)
        self._progression = Progression(self._closure)
        weights = chain.shares.floats[chain.action] * chain.probabilities.floats
        self._lengths = (-np.log(np.clip(weights, 1e-300, 1))).tolist()
        self._first, self._targets = chain.first.tolist(), chain.targets.tolist()
        self._where, self._lost, self._after = cache(self._where), cache(self._lost), cache(self._after)  # type: ignore[method-assign]

    def node(self, place: PolicyState) -> int:
        return int(self.chain.nodes(*unzipped([place]))[0])

    def place(self, node: int) -> PolicyState:
        return int(self.chain.modes[node]), int(self.chain.states[node])

    def action(self, edge: int) -> str:
        return self.chain.policy.mdp.transitions.actions[int(self.chain.choices[self.chain.action[edge]])]

    def probability(self, edges: Iterable[int]) -> float:
        return math.exp(-sum(self._lengths[edge] for edge in edges))

    def way(self, start: PolicyState, end: PolicyState) -> list[int] | None:
        """The nodes before the end, on the likeliest way there."""
        goal = self.node(end)
        found = self._likeliest([self.node(start)], self._edges, lambda node: node == goal, Budget())
        return found and found.nodes[:-1]

    def owed(self, path: Formula, nodes: Iterable[int]) -> Formula:
        """What the path formula asks of the rest of a run that began with these nodes."""
        residual = self._owing(path)
        for node in nodes:
            residual = self._after(residual, node)
        return ALWAYS_TRUE if residual == MET else FALSE if residual == FAILED else self._progression.formula(residual)

    def failing(
        self, path: Formula, starts: Sequence[PolicyState], budget: Budget, *, steps_first: bool
    ) -> Path[int] | None:
        """From one of the starts, until the path formula has the probability 0. Nothing if the time runs out."""

        def ends(pair: tuple[int, Residual]) -> bool:
            return not (steps_first and pair in pairs) and bool(self._lost(pair[1])[pair[0]])

        def edges(pair: tuple[int, Residual]) -> Iterator[tuple[int, tuple[int, Residual]]]:
            if (after := self._after(pair[1], pair[0])) != MET:
                yield from ((edge, (target, after)) for edge, target in self._edges(pair[0]))

        pairs = [(self.node(start), self._owing(path)) for start in starts]
        found = self._likeliest(pairs, edges, ends, budget)
        return found and Path([node for node, _ in found.nodes], found.edges)

    def _likeliest(
        self,
        starts: Sequence[Node],
        edges: Callable[[Node], Iterable[tuple[int, Node]]],
        ends: Callable[[Node], bool],
        budget: Budget,
    ) -> Path[Node] | None:
        """Dijkstra's algorithm, on a graph that is made as it goes."""
        order, before = count(), dict[Node, tuple[Node, int] | None]()
        waiting: list[tuple[float, int, Node, tuple[Node, int] | None]] = [(0, next(order), s, None) for s in starts]
        while waiting and budget.remaining > 0:
            length, _, node, step = heappop(waiting)
            if node in before:
                continue
            before[node] = step
            if ends(node):
                path = Path([node], [])
                while step := before[path.nodes[-1]]:
                    path.nodes.append(step[0])
                    path.edges.append(step[1])
                return Path(path.nodes[::-1], path.edges[::-1])
            for edge, target in edges(node):
                if target not in before:
                    heappush(waiting, (length + self._lengths[edge], next(order), target, (node, edge)))
        return None

    def _edges(self, node: int) -> Iterator[tuple[int, int]]:
        return ((edge, self._targets[edge]) for edge in range(self._first[node], self._first[node + 1]))

    def _owing(self, path: Formula) -> Residual:
        literal = self._closure.add(path)
        return MET if literal == TRUE else FAILED if literal == -TRUE else self._progression.owing(literal)

    def _after(self, residual: Residual, node: int) -> Residual:
        literals = frozenset([TRUE])
        while True:
            try:
                return self._progression.advance(residual, literals)
            except UnansweredError as question:
                literals |= {question.args[0] if self._where(question.args[0])[node] else -question.args[0]}

    def _where(self, literal: int) -> Mask:
        return self._checker.truths_at(self._closure.formula(literal), self.chain.modes, self.chain.states)

    def _lost(self, residual: Residual) -> Mask:
        if residual in (MET, FAILED):
            return np.full(self.chain.size, residual == FAILED)
        never = Probability(Comparison.LE, Fraction(0), self._progression.formula(residual))
        return self._checker.truths_at(never, self.chain.modes, self.chain.states)
