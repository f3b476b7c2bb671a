"""The value of an R-formula in some nodes of the chain."""

import math
from fractions import Fraction
from functools import cache, partial, reduce

import numpy as np

from pyglue.checker.arithmetic import Arithmetic, Numbers
from pyglue.checker.measures import OPEN, Measure, Needs
from pyglue.checker.prefixes import DONE, LOST, Prefixes, conditions, residual_of
from pyglue.checker.refinement import Memo, Refinement, UntilEvent, Values, cases, ones, renumbered, repeat
from pyglue.core.arrays import Column, Indices, Mask, entries, indices, marks, partition
from pyglue.core.chain import Chain
from pyglue.core.costs import signs
from pyglue.core.exploring import Edges, explore_pairs
from pyglue.logic.formulas import Cumulative, Divergence, Formula, Instantaneous, Period, RewardQuery, is_classical


class ExpectedReward(Measure):
    """A reward is collected in the nodes of a graph: the chain, or its product with the residuals of the goal."""

    def __init__(self, whole: Refinement, chain: Chain, query: RewardQuery, roots: Indices) -> None:
        mdp, goal = chain.policy.mdp, query.goal
        is_total = goal in (Cumulative(), Divergence())
        self.roots, self._graph, self._entry = np.ones(whole.size, dtype=bool), whole, whole.origins
        ended = np.zeros(whole.size, dtype=bool)
        if is_classical(goal):
            ended = mdp.atoms.where(goal)[chain.states]
        elif not isinstance(goal, Period):
            self._graph, starts, ended = _monitored(whole, chain, goal, roots)
            self.roots, self._entry = marks(roots, whole.size), np.zeros(whole.size, dtype=np.int64)
            self._entry[roots] = starts
        graph = self._graph
        self._steps = goal.steps if isinstance(goal, Cumulative | Instantaneous) else None
        amounts = mdp.costs.amounts(query.name, goal).take(chain.choices).take(chain.action)
        paying = marks(graph.sources[signs(amounts)[graph.edges] != 0], graph.size) & ~ended
        earns = graph.reaching(paying, ~ended)
        self._open = earns if isinstance(goal, Period) else ~ended
        if isinstance(goal, Instantaneous):
            is_open = repeat(graph.before, paying, goal.steps)
        elif self._steps is not None:
            is_open = repeat(lambda later: paying | graph.before(later), np.zeros_like(paying), self._steps)
        else:
            is_open = earns & (not isinstance(goal, Divergence))
        certain = np.where(is_open, OPEN, 0.0)
        if is_total or not isinstance(goal, Period):
            endless = UntilEvent(graph, self._open, ~self._open).can[0]
            certain[endless] = math.copysign(math.inf, mdp.costs.infinity(query.name, goal) if is_total else 1)
        self.certain = np.zeros(whole.size)
        self.certain[self.roots] = certain[self._entry[self.roots]]

        def summed(one: Values) -> Values:
            if self._steps is None:
                return graph.solution(earns, one, goal.discount if isinstance(goal, Cumulative) else Fraction(1))
            if isinstance(goal, Instantaneous):
                return graph.after(one, self._open, self._steps, stay=False)
            return Memo(graph.size, partial(self._added_up, one, self._steps - 1))

        self.parts = [renumbered(summed(cases((earns, one))), self._entry) for one in step_rewards(graph, amounts)]

    def needs(self, nodes: Indices) -> Needs:
        steps = math.inf if self._steps is None else self._steps - 1
        found = self._graph.search(np.unique(self._entry[nodes]), self._open, steps)[0]
        yield None, self._graph.origins[found[self._open[found] & (steps >= 0)]]

    def _added_up(
        self, one: Values, steps: int, nodes: Indices, known: Mask, arithmetic: Arithmetic
    ) -> tuple[Indices, Numbers]:
        """The reward of the first step, which `one` gives, and of so many further steps."""
        if not steps:
            return nodes, one(nodes, arithmetic)
        places, results = self._graph.iterated(one, nodes, self._open, steps, arithmetic, stay=False)
        return nodes, reduce(arithmetic.plus, (read(places[nodes]) for read in results), one(nodes, arithmetic))


def step_rewards(graph: Refinement, amounts: Column[Fraction]) -> list[Values]:
    """What a node's step is expected to earn and, if an edge of the chain has a negative amount, to lose."""

    def step(sign: int, nodes: Indices, arithmetic: Arithmetic) -> Numbers:
        rows, table = graph.rows(nodes), [max(sign * amount, Fraction(0)) for amount in amounts.table]
        return arithmetic.times(rows, arithmetic.numbers(Column(table, amounts.codes[rows.edges])))

    return [partial(step, sign) for sign in ((1, -1) if (signs(amounts) < 0).any() else (1,))]


def _monitored(whole: Refinement, chain: Chain, goal: Formula, roots: Indices) -> tuple[Refinement, Indices, Mask]:
    """The product with the residuals of a co-safe formula, the roots in it, and the nodes that end a good prefix."""
    mdp, size = chain.policy.mdp, whole.size
    prefixes = Prefixes(mdp.costs.fingerprint)
    examples, letter = partition((mdp.atoms.where(one)[chain.states] for one in conditions(goal)), size)
    residuals = [DONE, LOST, start := residual_of(goal)]
    numbers = {residual: number for number, residual in enumerate(residuals)}

    @cache
    def after(cell: int) -> int:
        number, symbol = divmod(cell, len(examples))
        state = chain.states[examples[symbol]]
        residual = prefixes.after(residuals[number], lambda condition: bool(mdp.atoms.where(condition)[state]))
        if numbers.setdefault(residual, len(residuals)) == len(residuals):
            residuals.append(residual)
        return numbers[residual]

    def entering(before: Indices, nodes: Indices) -> Indices:
        cells, places = np.unique(before * len(examples) + letter[nodes], return_inverse=True)
        return indices(map(after, cells.tolist()))[places] * size + nodes

    def successors(keys: Indices) -> Edges:
        edges, first = entries(whole.first, keys % size)
        sources = keys.repeat(np.diff(first))
        # Once the formula is decided the run stays where it is.
        return np.where(sources < 2 * size, sources, entering(sources // size, whole.targets[edges])), first

    keys, places = explore_pairs(entering(np.full(len(roots), numbers[start]), roots), successors, size)
    edges, first = entries(whole.first, keys % size)
    return Refinement(first, places[len(roots) :], keys % size, edges, ones), places[: len(roots)], keys < size
