"""The Markov chain that a policy induces, as arrays."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from operator import itemgetter

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, entries, indices, offsets, owners
from pyglue.core.digraph import Digraph
from pyglue.core.exploring import Edges, explore_pairs
from pyglue.core.numbers import Number
from pyglue.core.policy_data import PolicyData, PolicyState


class Chain(Digraph):
    """A node is a mode and a state. It has the actions that the policy uses there, and they have the model's edges.

    Where the policy leaves a state out, all its actions are equally likely.
    """

    def __init__(self, policy: PolicyData, starts: tuple[Indices, Indices] | None = None) -> None:
        """On what some modes and states reach, nearest first; or else on all, in the order of modes and states."""
        self.policy, self._count = policy, len(policy.mdp.names)
        if starts is None:
            self._keys: Indices = np.arange(self._count * (len(policy.memory.modes) if policy.memory else 1))
            targets = self._lay_out(self._keys)
        else:
            self._keys, places = explore_pairs(self._key(*starts), self._edges, self._count)
            self._lay_out(self._keys)
            targets = places[len(starts[0]) :]
        super().__init__(self.first_edge[self.first_action], targets)

    @classmethod
    def reachable(cls, policy: PolicyData) -> Chain:
        return cls(policy, unzipped([(policy.start_mode, policy.mdp.initial)]))

    def nodes(self, modes: Indices, states: Indices) -> Indices:
        """-1 for those that the chain lacks."""
        return _places(self._key(modes, states), self._keys, self._order)

    def pairs(self, nodes: Indices | Mask | slice = slice(None)) -> list[PolicyState]:
        return list(zip(self.modes[nodes].tolist(), self.states[nodes].tolist(), strict=True))

    @cached_property
    def action(self) -> Indices:
        """The action of each edge."""
        return owners(self.first_edge)

    def _edges(self, keys: Indices) -> Edges:
        return self._lay_out(keys), self.first_edge[self.first_action]

    def _lay_out(self, keys: Indices) -> Indices:
        """Make these the nodes, and give the keys of their edges' targets."""
        table, transitions, memory = self.policy.table, self.policy.mdp.transitions, self.policy.memory
        self.modes, self.states = np.divmod(keys, self._count)
        rows, counts = _places(keys, *self._listed), transitions.counts[self.states]
        listed = rows >= 0
        self.left_out: Mask = ~listed & (counts > 1)
        """The nodes with several actions that the policy does not list."""
        used, first_used = entries(table.first, rows[listed])
        counts[listed] = first_used[1:] - first_used[:-1]
        self.first_action = offsets(counts)
        node = owners(self.first_action)
        given = listed[node]
        places, codes = np.arange(len(node)) - self.first_action[node], len(table.shares.table) - 1 + counts[node]
        places[given], codes[given] = table.places[used], table.shares.codes[used]
        self.choices = transitions.first_choice[self.states[node]] + places
        """For each action the model's choice, and below its share and the mode that follows it."""
        self.shares = Column(self._shares, codes)
        self.next_modes = (memory.after_each(self.modes, self.states) if memory else self.modes)[node]
        if self.policy.draws:
            self._draw(keys, node)
        edges, self.first_edge = entries(transitions.first_edge, self.choices)
        self.probabilities = transitions.probabilities.take(edges)
        """For each edge the model's probability, without the action's share."""
        return self._key(self.next_modes.repeat(self.first_edge[1:] - self.first_edge[:-1]), transitions.targets[edges])

    def _draw(self, keys: Indices, node: Indices) -> None:
        """Where the next mode is drawn, an action stands once for each mode that may follow it."""
        shares, first_choice = list(self._shares), self.policy.mdp.transitions.first_choice
        actions, drawn = np.array([node, self.choices, self.shares.codes, self.next_modes]), []
        for (mode, state), own in self.policy.draws.items():
            for place in np.flatnonzero(keys == mode * self._count + state).tolist():
                actions = actions[:, actions[0] != place]
                for (choice, following), share in sorted(own.items(), key=itemgetter(0)):
                    drawn.append([[place], [first_choice[state] + choice], [len(shares)], [following]])
                    shares.append(share)
        actions = np.hstack([actions, *drawn])
        node, self.choices, codes, self.next_modes = actions[:, actions[0].argsort(kind="stable")]
        self.first_action, self.shares = offsets(np.bincount(node)), Column(shares, codes)

    def _key(self, modes: Indices, states: Indices) -> Indices:
        return modes.astype(np.int64, copy=False) * self._count + states

    @cached_property
    def _order(self) -> Indices:
        return self._keys.argsort(kind="stable")

    @cached_property
    def _listed(self) -> tuple[Indices, Indices]:
        keys = self._key(self.policy.table.modes, self.policy.table.states)
        return keys, keys.argsort(kind="stable")

    @cached_property
    def _shares(self) -> list[Number]:
        """The policy's, and then those of a uniform choice among 1, 2, 3 and more actions."""
        most = int(self.policy.mdp.transitions.counts.max())
        return [*self.policy.table.shares.table, *(Fraction(1, count + 1) for count in range(most))]


def unzipped(pairs: list[PolicyState]) -> tuple[Indices, Indices]:
    return indices(mode for mode, _ in pairs), indices(state for _, state in pairs)


def _places(wanted: Indices, keys: Indices, order: Indices) -> Indices:
    if not len(keys):
        return np.full(len(wanted), -1)
    places = order.take(keys.searchsorted(wanted, sorter=order), mode="clip")
    return np.where(keys[places] == wanted, places, -1)
