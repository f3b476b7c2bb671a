"""The likeliest runs of a policy: to a state, and to the point where a path formula has probability 0."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np

from pyglue.checker.checker import Checker
from pyglue.core.arrays import Column, Mask
from pyglue.core.chain import Chain, unzipped
from pyglue.core.policy import Policy, PolicyState
from pyglue.logic.closure import TRUE, Closure
from pyglue.logic.formulas import FALSE, Comparison, Formula, Probability
from pyglue.logic.formulas import TRUE as ALWAYS_TRUE
from pyglue.logic.progression import FAILED, MET, Progression, Residual, UnansweredError
from pyglue.logic.remainders import Spending
from pyglue.questions.explanation.paths import Path, likeliest_paths
from pyglue.runtime.work import Budget

ProductState = tuple[int, Residual]
"""A node of the chain, and what the path formula still asks of a run from there."""


class Runs:
    """Floats only choose among the runs. That a run is possible, and that it fails, is exact."""

    def __init__(self, policy: Policy, checker: Checker, starts: Sequence[PolicyState]) -> None:
        self.chain = chain = Chain(policy, unzipped(list(dict.fromkeys(starts))))
        self._checker, self._closure = checker, Closure(policy.mdp.costs)
        self._progression = Progression(self._closure)
        self._weights = (chain.shares.floats[chain.action] * chain.probabilities.floats).tolist()
        self._first, self._targets = chain.first.tolist(), chain.targets.tolist()
        self._where, self._lost, self._after = cache(self._where), cache(self._lost), cache(self._after)  # type: ignore[method-assign]

    def node(self, place: PolicyState) -> int:
        return int(self.chain.nodes(*unzipped([place]))[0])

    def place(self, node: int) -> PolicyState:
        return int(self.chain.modes[node]), int(self.chain.states[node])

    def action(self, edge: int) -> str:
        return self.chain.policy.mdp.transitions.actions[int(self.chain.choices[self.chain.action[edge]])]

    def way(self, start: PolicyState, end: PolicyState) -> list[tuple[int, int]] | None:
        """Returns the steps of the likeliest path between the two: each node, and the edge that leaves it."""
        goal = self.node(end)
        for path in likeliest_paths([self.node(start)], self._edges):
            if path.end == goal:
                return [(prefix.end, longer.last_edge) for prefix, longer in pairwise(path.prefixes())]
        return None

    def residual(self, path: Formula, steps: Iterable[tuple[int, int]]) -> Formula:
        """What the path formula asks of the rest of a run that began with these steps."""
        residual, spendings = self._initial(path), self._spendings(path)
        for node, edge in steps:
            residual = self._progression.paid(self._after(residual, node), spendings[edge])
        return ALWAYS_TRUE if residual == MET else FALSE if residual == FAILED else self._progression.formula(residual)

    def failing(
        self, path: Formula, starts: Sequence[PolicyState], budget: Budget, *, steps_first: bool
    ) -> Path[ProductState] | None:
        """Returns the likeliest path after which the path formula has probability 0, unless the budget runs out.

        With `steps_first`, the path has at least one edge.
        """

        spendings, paid = self._spendings(path), self._progression.paid

        def edges(state: ProductState) -> Iterator[tuple[int, ProductState, float]]:
            node, residual = state
            if (after := self._after(residual, node)) != MET:
                for edge, target, weight in self._edges(node):
                    yield edge, (target, paid(after, spendings[edge])), weight

        for found in likeliest_paths([(self.node(start), self._initial(path)) for start in starts], edges):
            node, residual = found.end
            if budget.is_spent:
                break
            if (found.before or not steps_first) and self._lost(residual)[node]:
                return found
        return None

    def _edges(self, node: int) -> list[tuple[int, int, float]]:
        return [(edge, self._targets[edge], self._weights[edge]) for edge in range(*self._first[node : node + 2])]

    def _spendings(self, path: Formula) -> Column[Spending]:
        """What each edge spends of the rewards that bound the path formula."""
        chain, names = self.chain, self._closure.counted([self._closure.add(path)], into_tests=False)
        return chain.policy.mdp.costs.budgets.spendings(names).take(chain.choices[chain.action])

    def _initial(self, path: Formula) -> Residual:
        literal = self._closure.add(path)
        return MET if literal == TRUE else FAILED if literal == -TRUE else self._progression.residual_of(literal)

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
