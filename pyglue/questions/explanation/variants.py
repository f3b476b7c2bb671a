"""Changed copies of a model, on which the checker and the search answer questions about a single action."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyglue.core.algebraic import from_exact, to_exact
from pyglue.core.arrays import Mask, entries, indices
from pyglue.core.chain import Chain
from pyglue.core.derived import Mixture, copied, flattened, with_labels
from pyglue.core.mdp import Mdp, Transitions
from pyglue.core.numbers import Number
from pyglue.core.policy import Policy, PolicyState, PolicyTable
from pyglue.core.space import Move, PolicySpace
from pyglue.logic.formulas import Atom, ProbabilityQuery, Until


def with_visit(mdp: Mdp, here: Mask, is_over: Mask) -> tuple[Mdp, ProbabilityQuery]:
    """The model with labels for these states, and the query for coming here before the run is over."""
    name = max(mdp.labels, key=len, default="") + "'"
    labelled = with_labels(mdp, {name: here, f"{name}'": ~is_over})
    return labelled, ProbabilityQuery(Until(Atom(f"{name}'"), Atom(name)))


def unfolded(chain: Chain) -> Policy:
    """The chain as a policy without memory, on a model whose states are its nodes."""
    mdp, nodes = replace(chain.policy.mdp, memory=None), np.arange(chain.size)
    actions = mdp.transitions.actions.take(chain.choices)
    transitions = Transitions(chain.first_action, actions, chain.first_edge, chain.targets, chain.probabilities)
    places = np.arange(len(actions)) - chain.first_action[transitions.owner]
    table = PolicyTable(np.zeros_like(nodes), nodes, chain.first_action, places, chain.shares)
    return Policy(copied(mdp, chain.states, chain.choices, transitions, 0), None, table)


def with_detours(policy: Policy, places: Sequence[PolicyState]) -> tuple[Policy, dict[PolicyState, list[PolicyState]]]:
    """The policy on a model with one more state for each action of each place, which has only that action.

    Nothing leads to these states, so a run from one takes its action once and then follows the policy.
    """
    mdp, model, size = policy.mdp, policy.mdp.transitions, len(policy.mdp.names)
    added, first = entries(model.first_choice, indices(state for _, state in places))
    choices = np.append(np.arange(len(model.actions)), added)
    first_choice = np.append(model.first_choice, len(model.actions) + 1 + np.arange(len(added)))
    transitions = model.select(first_choice, choices, model.targets[entries(model.first_edge, choices)[0]])
    wider = copied(mdp, np.append(np.arange(size), model.owner[added]), choices, transitions, mdp.initial)
    detours = {
        place: [(place[0], size + copy) for copy in range(first[number], first[number + 1])]
        for number, place in enumerate(places)
    }
    draws = {
        detour: {(0, mode): share for mode, share in _next_modes(policy, place, choice).items()}
        for place in (places if policy.memory else ())
        for choice, detour in enumerate(detours[place])
    }
    return Policy(wider, policy.memory, policy.table, {**policy.draws, **draws}), detours


def always_taking(policy: Policy, place: PolicyState, choice: int) -> Policy:
    """The policy that differs only by taking this action whenever it is in this place."""
    draws = {place: {(choice, mode): share for mode, share in _next_modes(policy, place, choice).items()}}
    choices = {**policy.choices, place: {choice: Fraction(1)}}
    return Policy(policy.mdp, policy.memory, choices, {**policy.draws, **draws} if policy.memory else {})


def _next_modes(policy: Policy, place: PolicyState, choice: int) -> Mapping[int, Number]:
    """After an action that the policy never takes, the next mode is drawn as it is on average."""
    outcomes = policy.outcomes(*place)
    own = {outcome: share for outcome, share in outcomes.items() if outcome[0] == choice} or outcomes
    if len(modes := {mode for _, mode in own}) == 1:
        return dict.fromkeys(modes, Fraction(1))
    total = sum(map(to_exact, own.values()))
    return {one: from_exact(sum(to_exact(p) for (_, mode), p in own.items() if mode == one) / total) for one in modes}


def leaning(space: PolicySpace, move: Move, share: Fraction) -> Mdp:
    """Makes a model of the policy states, in which each choice in the move's state takes the move with this share.

    Its policies without memory are just those of the space that give the move at least that much.
    """
    q, place = move
    mixtures = [
        Mixture(action, {place: Fraction(1)} if other == place else {place: share, other: 1 - share})
        for other, (action, _) in enumerate(space.moves[q])
    ]
    return flattened(space, {q: mixtures})
