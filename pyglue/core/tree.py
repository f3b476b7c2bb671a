"""Decision trees over modes and states, and the tree that equals a policy."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, indices
from pyglue.core.chain import Chain
from pyglue.core.features import Feature, features_of
from pyglue.core.learning import Branch, Impurity, Learner, entropy, gini
from pyglue.core.numbers import Number
from pyglue.core.policy import Policy

MOST_LEAVES = 10_000
_MOST_VALUES_READ, _MORE_VALUES_FOR_A_LEAF = 30_000_000, 20_000
"""Learning gives up after reading so many values of features, and so many more for each leaf that is allowed."""
_MOST_ROWS_FOR_A_SECOND_TRY = 20_000

T = TypeVar("T", bound=Hashable)


class Outcome(NamedTuple):
    action: str
    share: Number
    next_mode: str | None = None
    """If it is drawn with the action."""


Decision = tuple[Outcome, ...]


@dataclass(frozen=True, eq=False)
class Tree(Generic[T]):
    nodes: Sequence[Branch | T]
    """The root comes first, and a branch before its children. A tree about no state has no node."""
    fallback: tuple[str, ...] = ()
    """Where a leaf's action is not enabled, the first enabled one of these is taken."""

    @property
    def leaves(self) -> int:
        return (len(self.nodes) + 1) // 2

    @property
    def lists_states(self) -> bool:
        """Whether it names states, for want of features that tell them apart."""
        return any(isinstance(node, Branch) and node.test.feature.source == "name" for node in self.nodes)

    @cached_property
    def sizes(self) -> list[int]:
        """The leaves below each node."""
        sizes = [1] * len(self.nodes)
        for place, node in reversed(list(enumerate(self.nodes))):
            if isinstance(node, Branch):
                sizes[place] = sizes[node.yes] + sizes[node.no]
        return sizes

    def decide(self, mode: int, state: int) -> T:
        node = self.nodes[0]
        while isinstance(node, Branch):
            passes = node.test.passes(node.test.feature.at(indices([mode]), indices([state])))[0]
            node = self.nodes[node.yes if passes else node.no]
        return node


@dataclass(frozen=True, repr=False)
class TreePolicy(Policy):
    """A policy that was made from a tree."""

    tree: Tree[Decision] | None = None


def tree_of(policy: Policy, most: int = MOST_LEAVES) -> Tree[Decision] | None:
    """A tree that equals the policy in each listed state with a choice, or None if it needs over `most` leaves."""
    if isinstance(policy, TreePolicy) and policy.tree:
        return policy.tree if policy.tree.leaves <= most else None
    return learn(features_of(policy.mdp, policy.memory), *decisions_of(policy), most)


def mode_tree_of(policy: Policy, most: int = MOST_LEAVES) -> Tree[str | None] | None:
    """A tree for the next mode in each state that the policy reaches. A leaf is None where the mode stays."""
    chain = Chain.reachable(policy)
    changes = mode_changes_at(policy, chain.modes, chain.states)
    return learn(features_of(policy.mdp, policy.memory), *changes, most)


def decisions_of(policy: Policy) -> tuple[Indices, Indices, Column[Decision]]:
    """The modes and states in which the policy decides anything, and what."""
    table, model = policy.table, policy.mdp.transitions
    actions = model.actions.take(model.first_choice[table.states[table.owner]] + table.places)
    used, codes = np.unique(actions.codes[table.first[:-1]], return_inverse=True)
    numbers: dict[Decision, int] = {}
    sure = [numbers.setdefault((Outcome(actions.table[code], Fraction(1)),), len(numbers)) for code in used]
    codes = indices(sure)[codes]
    for row in np.flatnonzero(np.diff(table.first) > 1).tolist():
        own = slice(table.first.item(row), table.first.item(row + 1))
        codes[row] = numbers.setdefault(tuple(map(Outcome, actions[own], table.shares[own])), len(numbers))
    is_kept = model.counts[table.states] > 1
    for (mode, state), drawn in policy.draws.items():
        choices, here = policy.mdp.choices[state], (table.modes == mode) & (table.states == state)
        decision = tuple(Outcome(choices[a].action, drawn[a, m], policy.mode_name(m)) for a, m in sorted(drawn))
        codes[here], is_kept[here] = numbers.setdefault(decision, len(numbers)), True
    is_kept &= _is_real(policy, table.states)
    return table.modes[is_kept], table.states[is_kept], Column(list(numbers), codes[is_kept])


def mode_changes_at(policy: Policy, modes: Indices, states: Indices) -> tuple[Indices, Indices, Column[str | None]]:
    """Those of these modes and states in which the next mode is not drawn, and that mode; None where it stays."""
    assert policy.memory
    count = len(policy.mdp.names)
    is_drawn = np.isin(modes.astype(np.int64) * count + states, [mode * count + state for mode, state in policy.draws])
    modes, states = modes[is_kept := ~is_drawn & _is_real(policy, states)], states[is_kept]
    following = policy.memory.after_each(modes, states)
    return modes, states, Column([None, *policy.memory.modes], np.where(following == modes, 0, following + 1))


def _is_real(policy: Policy, states: Indices) -> Mask:
    """All states but the one that was added to stand for several initial states."""
    return np.asarray((states != policy.mdp.initial) | (policy.mdp.start == "state"))


def learn(
    features: Sequence[Feature], modes: Indices, states: Indices, answers: Column[T], most: int
) -> Tree[T] | None:
    """A tree with these answers in these modes and states, which the features must tell apart.

    The learner is greedy, so on a small table it runs with two measures of impurity, and the smaller tree is kept.
    """
    if not len(states):
        return Tree([])
    if np.count_nonzero(np.bincount(answers.codes)) > most:
        return None
    learner, best = Learner(features, modes, states), None
    for measure in (entropy, gini) if len(states) <= _MOST_ROWS_FOR_A_SECOND_TRY else (entropy,):
        nodes, is_complete = learner.grow(
            lambda rows: Impurity(answers.codes[rows], measure),  # noqa: B023 (it is used within this round)
            most,
            _MOST_VALUES_READ + most * _MORE_VALUES_FOR_A_LEAF,
        )
        if is_complete and (best is None or len(nodes) < len(best.nodes)):
            best = Tree[T]([node if isinstance(node, Branch) else answers.table[node] for node in nodes])
            most = best.leaves - 1
    return best
