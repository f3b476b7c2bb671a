"""Where the runs of a policy go and how often. These are estimates in floating point, for pictures only."""

from collections.abc import Sequence
from functools import cached_property
from random import Random

import numpy as np
from scipy.sparse import csr_matrix

from pyglue.core.arrays import Column, Floats, Indices, Mask, owners
from pyglue.core.chain import Chain
from pyglue.core.graphs import expected_visits
from pyglue.core.policy import Policy
from pyglue.core.starts import added_state
from pyglue.logic.formulas import Query
from pyglue.questions.explanation.decided import decided_nodes
from pyglue.views.maps.grid import traps


class Runs:
    """A run ends in a trap, where all queries are decided, or where the policy leaves the choice open."""

    def __init__(self, policy: Policy, queries: Sequence[Query] = ()) -> None:
        self.policy = policy
        self.chain = chain = Chain.reachable(policy)
        self.is_end: Mask = (
            chain.left_out | traps(policy.mdp)[chain.states] | decided_nodes(chain, queries or policy.purpose)
        )
        self.shares = chain.shares.floats
        self._weights = chain.probabilities.floats * self.shares[chain.action] * ~self.is_end[chain.sources]
        self.steps = csr_matrix((self._weights, (chain.sources, chain.targets)), (chain.size, chain.size))
        self.steps.eliminate_zeros()

    @cached_property
    def visits(self) -> Floats:
        """The expected visits to each node. Adding up steps would be quicker, but ends too soon on a large map."""
        steps = self.steps.tocoo()
        return expected_visits(steps.row, steps.col, steps.data, np.arange(self.chain.size) == 0)

    @cached_property
    def nodes(self) -> Indices:
        """The node of each action of the chain."""
        return owners(self.chain.first_action)

    @cached_property
    def actions(self) -> Column[str]:
        """The name of each action of the chain."""
        return self.policy.mdp.transitions.actions.take(self.chain.choices)

    @cached_property
    def time(self) -> Floats:
        """For each action of the chain, its share of the steps that runs take before they end."""
        is_acting = ~self.is_end & (self.chain.states != added_state(self.policy.mdp))
        taken = (self.visits * is_acting)[self.nodes] * self.shares
        return np.asarray(taken / (taken.sum() or 1))

    def sample(self, most_steps: int, random: Random) -> tuple[list[int], list[int]]:
        """The nodes of a random run, and the actions of the chain that lead from each to the next."""
        chain, nodes, actions = self.chain, [0], list[int]()
        hidden = int(self.policy.mdp.start != "state")
        while len(actions) < most_steps + hidden and not self.is_end[nodes[-1]]:
            first, last = chain.first[nodes[-1] : nodes[-1] + 2]
            (edge,) = random.choices(range(first, last), self._weights[first:last].tolist())
            actions.append(int(chain.action[edge]))
            nodes.append(int(chain.targets[edge]))
        return nodes[hidden:], actions[hidden:]
