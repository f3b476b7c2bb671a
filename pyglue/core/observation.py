"""What follows for memories and policies when states share an observation (observe/2)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from pyglue.core.chain import Chain
from pyglue.core.mdp import Mdp
from pyglue.core.memory import Memory
from pyglue.core.policy_data import PolicyData, PolicyState
from pyglue.core.spelling import name_of
from pyglue.errors import InputError


def observation_name(observation: object) -> str:
    """As for a state, but truth values are written as in value/3."""
    if isinstance(observation, tuple):
        return name_of(tuple(map(observation_name, observation)))
    return str(observation).lower() if isinstance(observation, bool) else str(observation)


def require_observable_changes(
    mdp: Mdp, memory: Memory, pairs: Iterable[PolicyState], next_modes: Callable[[int, int], list[int]]
) -> None:
    """Two of these policy states that have the same mode and observation must have the same next modes."""
    for mode, observation, *states in _look_alikes(mdp, pairs):
        if next_modes(mode, states[0]) != next_modes(mode, states[1]):
            first, second = (" or ".join(memory.modes[m] for m in next_modes(mode, state)) for state in states)
            one, other = (mdp.names[state] for state in states)
            raise InputError(
                f"the memory needs more than the observation: the states {one} and {other} both have the observation "
                f"{observation}, but in mode {memory.modes[mode]} leaving {one} gives mode {first} and leaving {other} "
                f"gives mode {second}; let observe/2 tell them apart, or use --memory last:K, find:K or auto"
            )


def representatives(policy: PolicyData) -> dict[str, dict[int, int]]:
    """For each observation and mode that the policy meets, one state that has them.

    The policy must act alike in all such states, so a controller may look its decision up in this one.
    """
    mdp, pairs = policy.mdp, Chain.reachable(policy).pairs()

    def decision(mode: int, state: int) -> Mapping[tuple[str, int], object]:
        outcomes = policy.outcomes(mode, state).items()
        return {(mdp.choices[state][place].action, following): share for (place, following), share in outcomes}

    if policy.memory:
        require_observable_changes(mdp, policy.memory, pairs, policy.next_modes)
    for mode, observation, one, other in _look_alikes(mdp, pairs):
        if decision(mode, one) != decision(mode, other):
            in_mode = f" in mode {policy.mode_name(mode)}" if policy.memory else ""
            raise InputError(
                f"the policy needs more than the observation: the states {mdp.names[one]} and {mdp.names[other]} both "
                f"have the observation {observation}, but{in_mode} it acts differently in them"
            )
    states: dict[str, dict[int, int]] = {name: {} for own in mdp.observations.values() for name in own}
    for mode, state in pairs:
        for observation in mdp.observations.get(state, ()):
            states[observation].setdefault(mode, state)
    return states


def first_states(mdp: Mdp) -> dict[str, int]:
    """For each observation the first state that has it."""
    return {name: state for state, own in sorted(mdp.observations.items(), reverse=True) for name in own}


def spread(mdp: Mdp, memory: Memory, reached: Iterable[PolicyState]) -> Memory:
    """Extends a memory that was found to the states that its policy does not reach.

    They change the mode as their reached look-alikes do. So the memory needs only the observations under other policies
    too, which explanations and listings try with it.
    """
    reached = set(reached)
    following = {(mode, name): memory.after(mode, s) for mode, s in reached for name in mdp.observations.get(s, ())}
    delta = dict(memory.delta)
    for state, own in mdp.observations.items():
        for mode in range(len(memory.modes)):
            if (mode, state) not in reached:
                delta[mode, state] = min(
                    (following[mode, one] for one in own if (mode, one) in following), default=mode
                )
    return replace(memory, delta={pair: mode for pair, mode in delta.items() if mode != pair[0]})


def _look_alikes(mdp: Mdp, pairs: Iterable[PolicyState]) -> Iterable[tuple[int, str, int, int]]:
    """A mode, an observation, the first state with both, and each further one."""
    first: dict[tuple[int, str], int] = {}
    for mode, state in pairs:
        for observation in mdp.observations.get(state, ()):
            if first.setdefault((mode, observation), state) != state:
                yield mode, observation, first[mode, observation], state
