"""The one way to make a model from another. Whatever a formula can say of a state stays true of its copies."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, entries, indices, offsets
from pyglue.core.lazy_rewards import LazyRewards
from pyglue.core.mdp import Choice, Labels, Mdp, Rewards, Transitions, ValuationNames
from pyglue.core.policy import Policy
from pyglue.core.space import PolicySpace
from pyglue.core.starts import added_state, joined, state_count, with_added_state
from pyglue.logic.formulas import Atom


def label_masks(mdp: Mdp) -> dict[str, Mask]:
    """The states of each label, and of "init", which a model need not list."""
    return {name: mdp.atoms.where(Atom(name)) for name in (*mdp.labels, "init")}


def with_labels(mdp: Mdp, masks: Mapping[str, Mask]) -> Mdp:
    """The model with these labels too. "init" is listed among them, so it keeps its states if the start moves."""
    return replace(mdp, labels=Labels({**label_masks(mdp), **masks}, len(mdp.names)))


def copied(mdp: Mdp, states: Indices, choices: Indices, transitions: Transitions, initial: int) -> Mdp:
    """A model whose states and choices are copies of these, joined by new transitions.

    `initial` must be a copy of the model's own initial state, so that the kind of start stays right.
    """
    mdp = with_labels(mdp, {})

    def rewards(name: str) -> Rewards:
        own = mdp.reward(name)
        of_states = None if own.of_states is None else own.of_states.take(states)
        return Rewards(transitions.first_choice, own.amounts.take(choices), of_states, is_mean=own.is_mean)

    variables = {name: Column.of(values).take(states) for name, values in mdp.variables.items()}
    has_valuations = isinstance(mdp.names, ValuationNames) and added_state(mdp) not in states
    memory, seen = mdp.memory, mdp.observations
    if memory:
        copies = defaultdict(list)
        for copy, state in enumerate(states.tolist()):
            copies[state].append(copy)
        delta = {(mode, copy): after for (mode, state), after in memory.delta.items() for copy in copies[state]}
        memory = replace(memory, delta=delta)
    return replace(
        mdp,
        names=ValuationNames(variables, len(states)) if has_valuations else Column(mdp.names, states),
        initial=initial,
        choices=transitions,
        labels=Labels({name: mdp.label(name)[states] for name in mdp.labels}, len(states)),
        rewards=LazyRewards(list(mdp.rewards), rewards),
        variables=variables,
        parts={name: values.take(states) for name, values in mdp.parts.items()},
        memory=memory,
        observations={copy: seen[s] for copy, s in enumerate(states.tolist()) if s in seen} if seen else {},
    )


def restarted(mdp: Mdp, state: int) -> Mdp:
    """The model with this as its one initial state, which is entered in the memory's first mode."""
    if state == mdp.initial:
        return mdp
    moved = replace(with_labels(without_added_state(mdp), {}), initial=state)
    if mdp.memory and mdp.memory.explore:
        return replace(moved, memory=mdp.memory.explore(moved))
    return moved


def without_added_state(mdp: Mdp) -> Mdp:
    """The other states keep their numbers, because the added one is the last. The first is made initial."""
    if mdp.start == "state":
        return mdp
    model, size = mdp.transitions, state_count(mdp)
    choices = np.arange(model.first_choice[size])
    transitions = model.select(model.first_choice[:-1], choices, model.targets[: model.first_edge[len(choices)]])
    return replace(copied(mdp, np.arange(size), choices, transitions, 0), start="state")


def carried_over(policy: Policy, mdp: Mdp) -> Policy:
    """The policy on a model that has the same states and choices, but may start elsewhere or have other labels."""
    if (mdp.start, mdp.initial) == (policy.mdp.start, policy.mdp.initial):
        return policy if mdp is policy.mdp else replace(policy, mdp=mdp)
    first, added, memory = policy.first_modes, added_state(policy.mdp), policy.memory
    if len(first) > 1 and mdp.start == "state":
        mdp = with_added_state(with_labels(mdp, {}), {mdp.initial: Fraction(1)})  # The first mode is drawn there.
    if memory:
        delta = {pair: after for pair, after in memory.delta.items() if pair[1] != added}
        memory = replace(memory, start=min(first), delta=delta)
    choices = {pair: shares for pair, shares in policy.choices.items() if pair[1] != added}
    draws = {pair: shares for pair, shares in policy.draws.items() if pair[1] != added}
    return replace(policy, mdp=mdp, memory=memory, choices=choices, draws=draws).drawing_first_mode(first)


class Mixture(NamedTuple):
    """A choice that takes each of some moves of one policy state with a fixed probability."""

    action: str
    shares: Mapping[int, Fraction]


def flattened(space: PolicySpace, mixtures: Mapping[int, Sequence[Mixture]]) -> Mdp:
    """The policy states as a model without memory. Those in `mixtures` have these in place of their moves."""
    moves, mixed = space.moves, [(q, one) for q, own in mixtures.items() for one in own]

    def choice(q: int, mixture: Mixture) -> Choice:
        successors: dict[int, Fraction] = defaultdict(Fraction)
        for move, share in mixture.shares.items():
            for target, probability in moves[q][move].successors if share else ():
                successors[target] += share * probability
        return Choice(mixture.action, tuple(successors.items()))

    # The mixtures are numbered after the moves, and `order` picks each state's choices from both.
    added = Transitions.of([[choice(q, one) for q, one in mixed]])
    owner = np.append(moves.owner, indices(q for q, _ in mixed))
    is_kept = np.append(~np.isin(moves.owner, indices(mixtures)), np.ones(len(mixed), dtype=bool))
    order = np.flatnonzero(is_kept)[owner[is_kept].argsort(kind="stable")]
    edges, first_edge = entries(offsets(np.append(np.diff(moves.first_edge), np.diff(added.first_edge))), order)
    transitions = Transitions(
        offsets(np.bincount(owner[order], minlength=len(space))),
        joined(moves.actions, added.actions).take(order),
        first_edge,
        np.append(moves.targets, added.targets.astype(moves.targets.dtype))[edges],
        joined(moves.probabilities, added.probabilities).take(edges),
    )
    flat = copied(replace(space.mdp, memory=None), space.states, space.choices, moves, space.initial)

    def rewards(name: str) -> Rewards:
        plain = flat.reward(name)
        means = Column.of(sum((p * plain[q][move] for move, p in one.shares.items()), Fraction(0)) for q, one in mixed)
        return Rewards(transitions.first_choice, joined(plain.amounts, means).take(order), plain.of_states)

    return replace(flat, choices=transitions, rewards=LazyRewards(list(flat.rewards), rewards))
