"""Translates a policy that the user gave into the moves of a policy space."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from pyglue.core.arrays import Floats
from pyglue.core.numbers import Number
from pyglue.core.policy import Policy
from pyglue.core.space import PolicySpace
from pyglue.limits import Limits


def space_around(policy: Policy, limits: Limits) -> PolicySpace:
    """The space of policies with this one's memory. Where it draws the next mode, they may draw the same modes."""
    memory, draws = policy.memory, {pair: policy.next_modes(*pair) for pair in policy.draws}
    if memory and draws:
        # A policy of the space may draw nothing there. The mode that follows must then be one that the space has.
        changes = {**memory.delta, **{pair: modes[0] for pair, modes in draws.items()}}
        memory = replace(memory, delta={pair: after for pair, after in changes.items() if after != pair[0]})
    mdp = policy.mdp if policy.mdp.memory is memory else replace(policy.mdp, memory=memory)
    return PolicySpace.with_memory(mdp, memory, limits, draws)


def moves_of(policy: Policy, space: PolicySpace, q: int) -> Mapping[int, Number]:
    """The probability of each move that the policy uses in a policy state of the space around it."""
    if (drawn := policy.draws.get(space.pairs[q])) is None:
        return policy.completed(*space.pairs[q])
    following = space.next_modes(space.number(q, 0) + np.arange(space.moves.counts[q])).tolist()
    outcomes = [(space.choice(q, move), mode) for move, mode in enumerate(following)]
    return {move: drawn[outcome] for move, outcome in enumerate(outcomes) if outcome in drawn}


def weights_of(policies: Iterable[Policy], space: PolicySpace) -> list[Floats]:
    """The probability of each move, for those of the model's policies that have the memory of the space."""
    return [
        space.weights({q: moves_of(policy, space, q) for q in range(len(space))})
        for policy in policies
        if policy.memory is space.memory and not (policy.draws or space.guesses_modes)
    ]
