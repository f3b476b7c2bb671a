"""What the formats for model checkers say about each node of a chain."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from operator import mul
from typing import Any

import numpy as np

from pyglue.core.arrays import Mask, owners
from pyglue.core.chain import Chain, unzipped
from pyglue.core.derived import label_masks
from pyglue.core.numbers import Number
from pyglue.core.policy import Policy, PolicyState, marginal
from pyglue.core.starts import added_state, initial_states
from pyglue.errors import InputError

_UNDRAWN = "(yet to be drawn)"


def rational(chain: Chain) -> Chain:
    irrational = np.array([not isinstance(share, Fraction) for share in chain.shares.table])[chain.shares.codes]
    if irrational.any():
        name = chain.policy.mdp.names[chain.states[owners(chain.first_action)[irrational.argmax()]]]
        raise InputError(
            f"the policy has an irrational probability in state {name}, which this format "
            "cannot hold; the policy's own JSON, CSV and DOT can"
        )
    return chain


def from_the_start(policy: Policy) -> tuple[Chain, int]:
    """The chain, and how many of its first nodes are initial. A format's initial states have no probabilities."""
    if policy.mdp.start != "each":
        return rational(Chain.reachable(policy)), 1
    first = min(policy.first_modes)
    if len(policy.first_modes) > 1:
        rational(Chain.reachable(policy))  # Irrational probabilities are refused before they are multiplied.
        policy = _drawing_on_the_way(policy)
        first = policy.start_mode
    starts = [(first, state) for state in initial_states(policy.mdp)]
    return rational(Chain(policy, unzipped(starts))), len(starts)


def _drawing_on_the_way(policy: Policy) -> Policy:
    """A policy with the same runs that begins in a further mode, which acts as the first modes do on average."""
    assert policy.memory
    undrawn, draws = len(policy.memory.modes), {}
    for state in initial_states(policy.mdp):
        mixed: dict[tuple[int, int], Any] = defaultdict(Fraction)
        for mode, weight in policy.first_modes.items():
            for outcome, share in policy.outcomes(mode, state).items():
                mixed[outcome] += mul(weight, share)
        draws[undrawn, state] = mixed
    memory = replace(policy.memory, modes=(*policy.memory.modes, _UNDRAWN), start=undrawn)
    choices = {pair: marginal(drawn) for pair, drawn in draws.items()}
    return Policy(policy.mdp, memory, {**policy.choices, **choices}, {**policy.draws, **draws})


def entry_odds(policy: Policy, show: Callable[[Number], str]) -> dict[PolicyState, str]:
    """For the arrows into several initial states: the probabilities of the mode and the state, if they are drawn."""
    mdp, odds = policy.mdp, {}
    for mode, share in policy.first_modes.items():
        for state, probability in mdp.choices[mdp.initial][0].successors:
            factors = [share, probability] if mdp.start == "distribution" else [share]
            odds[mode, state] = " * ".join(show(factor) for factor in factors if factor != 1)
    return odds


def labels_of(chain: Chain, starts: int) -> dict[str, Mask]:
    """The states of each label. A format's own "init" marks the initial nodes, so the model's is kept if it differs."""
    labels = label_masks(chain.policy.mdp)
    if np.array_equal(labels["init"][chain.states], np.arange(chain.size) < starts):
        del labels["init"]
    return labels


def renamings(names: Mapping[str, str], kind: str) -> list[str]:
    """Comments on the names that the format could not take as they were."""
    return [f'// "{new}" stands for the model\'s {kind} "{one_line(old)}"' for old, new in names.items() if new != old]


def captions(chain: Chain) -> list[str]:
    """One line that says which state and mode a node is."""
    names, memory = chain.policy.mdp.names_of(chain.states), chain.policy.memory
    suffixes = [f" in mode {mode}" for mode in memory.modes] if memory else [""]
    lines = [one_line(name + suffixes[mode]) for name, mode in zip(names, chain.modes.tolist(), strict=True)]
    return ["the draw of the initial state", *lines[1:]] if chain.states[0] == added_state(chain.policy.mdp) else lines


def rows(chain: Chain) -> list[list[tuple[int, Fraction]]]:
    """Each successor once, with its probability."""
    merged: list[dict[int, Fraction]] = [defaultdict(Fraction) for _ in range(chain.size)]
    weights = map(mul, chain.shares.take(chain.action), chain.probabilities)
    for source, target, weight in zip(chain.sources.tolist(), chain.targets.tolist(), weights, strict=True):
        merged[source][target] += weight
    return [sorted(row.items()) for row in merged]


def earnings(chain: Chain, reward: str) -> list[tuple[Fraction, Fraction]]:
    """The state's own reward, and what else a step earns on average. `R [ I=k ]` tells them apart."""
    rewards = chain.policy.mdp.reward(reward)
    amounts = map(mul, chain.shares, rewards.amounts.take(chain.choices))
    totals = np.add.reduceat(np.array(list(amounts), dtype=object), chain.first_action[:-1])
    own = [Fraction(0)] * chain.size if rewards.of_states is None else rewards.of_states.take(chain.states)
    return [(of_state, total - of_state) for of_state, total in zip(own, totals, strict=True)]


def heading(chain: Chain) -> list[str]:
    lines = ["// The Markov chain that a policy induces"]
    if chain.states[0] == added_state(chain.policy.mdp):
        lines.append("// Its first step only picks the initial state, so read the values one step later")
    if chain.policy.mode_name(chain.modes[0]) == _UNDRAWN:
        lines.append("// The first mode is drawn with the first step, so a nested bound sees its average until then")
    return lines


def one_line(text: str) -> str:
    """Text that is safe in a comment of a file for Storm or PRISM. Unlike `printable`, it gives only ASCII."""
    return text.encode("unicode_escape").decode()
