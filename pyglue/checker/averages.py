"""The value of a long-run average in some nodes of the chain."""

import numpy as np

from pyglue.checker.arithmetic import Arithmetic, Numbers
from pyglue.checker.measures import OPEN, Measure, Needs, Truths, evaluate, needs_of
from pyglue.checker.normal import normal
from pyglue.checker.refinement import Memo, Refinement, Values, cases, renumbered
from pyglue.checker.rewards import step_rewards
from pyglue.core.arrays import Indices, Mask, marks, offsets
from pyglue.core.chain import Chain
from pyglue.core.costs import signs
from pyglue.core.graphs import components
from pyglue.logic.formulas import STEPS, LongRun, is_classical


class LongRunAverage(Measure):
    """Almost every run ends in a bottom component, and its average is then that component's *gain*."""

    def __init__(
        self, whole: Refinement, chain: Chain, name: str | None, goal: LongRun, roots: Indices, truths: Truths
    ) -> None:
        self._whole, self._condition, self._truths = whole, normal(goal.condition), truths
        self.roots = marks(whole.search(roots)[0], whole.size)
        self._component = component = components(whole.sources, whole.targets, whole.size)
        leaving = component[whole.sources] != component[whole.targets]
        self._bottom = bottom = self.roots & ~marks(component[whole.sources[leaving]], whole.size)[component]

        amounts = chain.policy.mdp.costs.amounts(name, goal).take(chain.choices).take(chain.action)
        paying = marks(whole.sources[signs(amounts) != 0], whole.size)
        # Another action in a state that the policy leaves out can make a transient node recurrent.
        self._open = whole.reaching(paying, self.roots)
        if name == STEPS and is_classical(goal.condition):
            self._open &= whole.reaching(~paying, self.roots)
        self._asked = bottom & paying
        counted = self._asked.copy()
        counted[self._asked] = evaluate(self._condition, self._asked.nonzero()[0], truths) > 0
        earns = whole.reaching(counted, self.roots)
        self.certain = np.where(earns, OPEN, 0.0)
        if name == STEPS:
            self.certain[~whole.reaching(bottom & ~counted, self.roots)] = 1

        ending = self._some_ending()
        # Only a node that can reach several bottom components needs an equation.
        forks = marks(whole.sources[ending[whole.sources] != ending[whole.targets]], whole.size)
        unknown = whole.reaching(forks, self.roots) & earns
        gains = (self._gains(cases((counted, one))) for one in step_rewards(whole, amounts))
        self.parts = [whole.solution(unknown, cases((earns & ~unknown, renumbered(gain, ending)))) for gain in gains]

    def needs(self, nodes: Indices) -> Needs:
        found = self._whole.search(np.unique(nodes))[0]
        yield None, found[self._open[found]]
        yield from needs_of(self._condition, found[self._asked[found]], self._truths, {})

    def _some_ending(self) -> Indices:
        """For each root the number of a bottom component that it can reach."""
        whole = self._whole
        nearest_first = whole.backwards.search(self._bottom.nonzero()[0])[0]
        rank = np.where(marks(nearest_first, whole.size), whole.numbering(nearest_first), len(nearest_first) - 1)
        closer = nearest_first[np.minimum.reduceat(rank[whole.targets], whole.first[:-1])]
        ahead = np.where(self.roots & ~self._bottom, closer, np.arange(whole.size))
        while not np.array_equal(ahead, further := ahead[ahead]):
            ahead = further
        return self._component[ahead]

    def _gains(self, step_reward: Values) -> Values:
        """The gain of each bottom component, by its number."""

        def compute(wanted: Indices, known: Mask, arithmetic: Arithmetic) -> tuple[Indices, Numbers]:
            nodes = marks(wanted, len(known))[self._component].nonzero()[0]
            nodes = nodes[self._component[nodes].argsort(kind="stable")]
            first = offsets(np.bincount(self._component[nodes])[wanted])
            return wanted, arithmetic.gains(self._whole.rows(nodes, nodes), step_reward(nodes, arithmetic), first)

        return Memo(self._whole.size, compute)
