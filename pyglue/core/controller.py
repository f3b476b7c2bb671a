"""Running a policy."""

import warnings
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from typing import Any, NamedTuple, TypeVar

from pyglue.core.arguments import checked, described
from pyglue.core.mdp import Choice, Mdp
from pyglue.core.numbers import Number
from pyglue.core.observation import first_states, observation_name, representatives
from pyglue.core.policy_data import PolicyData
from pyglue.core.spelling import nearest
from pyglue.core.starts import initial_states
from pyglue.errors import InputError, InputWarning

Outcome = TypeVar("Outcome", int, tuple[int, int])


@dataclass(eq=False, repr=False)
class NumberedMdp(Mdp):
    """Its states and actions are named by an environment's integers."""

    ends: Mapping[int, int] = field(default_factory=dict)
    """For a state in which an episode may end or go on, its absorbing copy."""

    def observed(self, observation: Any) -> int:
        if getattr(observation, "ndim", None) == 0:
            observation = observation.item()
        if not isinstance(observation, int | str):
            is_whole_answer = isinstance(observation, tuple)
            advice = "; env.reset() and env.step() give it as their first part" if is_whole_answer else ""
            raise InputError(f"an observation must be an integer, not {described(observation)}{advice}")
        return self.state_number(observation)


class Step(NamedTuple):
    state: str
    mode: str | None
    action: str


class Controller:
    """Call it with each state that the system visits, from the initial one; it answers with an action.

    A policy lists every state that matters on the runs of its model. So if such a run meets a state that is not listed,
    the choice no longer matters to the formula. Only a step that the model does not have can lead to one where it does.
    """

    def __init__(self, policy: PolicyData, seed: int | None = None) -> None:
        self._policy, self._random, self._has_warned = policy, Random(seed), False
        self._initial = frozenset(initial_states(policy.mdp))
        self.reset()

    @property
    def mode(self) -> str | None:
        """The mode in which the next state will be answered."""
        return self._policy.mode_name(self._mode)

    def __call__(self, state: object) -> Any:
        """The action's name or, in a model from Gymnasium or arrays, its number."""
        mdp = self._policy.mdp
        number = mdp.observed(state) if isinstance(mdp, NumberedMdp) else mdp.state_number(state)
        if observations := mdp.observations.get(number):
            number = self._state_for(observations[0])
        self._watch(number)
        return self._action(number)

    def observe(self, observation: object) -> Any:
        """The action for an observation of observe/2, which is given in place of the state."""
        self._watch(state := self._state_for(observation_name(observation)))
        return self._action(state)

    def reset(self) -> None:
        """Begin a new run."""
        first = self._policy.first_modes
        self._mode = self._draw(first) if len(first) > 1 else min(first)
        self._expected: Container[int] = self._initial
        self._has_strayed = self._is_decided = False

    @checked
    def simulate(self, steps: int) -> list[Step]:
        """Begin a new run, and let the model play the system for this many steps."""
        self.reset()
        mdp, run = self._policy.mdp, []
        state = mdp.initial if mdp.start == "state" else self._draw(dict(mdp.choices[mdp.initial][0].successors))
        for _ in range(steps):
            mode, choice = self.mode, self._leave(state)
            run.append(Step(mdp.names[state], mode, choice.action))
            state = self._draw(dict(choice.successors))
        return run

    @cached_property
    def _representatives(self) -> tuple[dict[str, dict[int, int]], dict[str, int]]:
        return representatives(self._policy), first_states(self._policy.mdp)

    def _state_for(self, observation: str) -> int:
        """A state with this observation. Which one it is depends only on the current mode."""
        if not self._policy.mdp.observations:
            raise InputError("the policy has no observations; rules must derive observe/2 from the model alone")
        by_mode, first = self._representatives
        if observation not in first:
            raise InputError(f"no state has the observation {observation}{nearest(observation, sorted(first))}")
        return by_mode[observation].get(self._mode, first[observation])

    def _action(self, state: int) -> str | int:
        action = self._leave(state).action
        return int(action) if isinstance(self._policy.mdp, NumberedMdp) else action

    def _watch(self, state: int) -> None:
        mdp = self._policy.mdp
        look_alike = mdp.ends.get(state, state) if isinstance(mdp, NumberedMdp) else state
        if (self._mode, state) in self._policy.choices:
            self._has_strayed = self._is_decided = False
            return
        self._has_strayed |= state not in self._expected and look_alike not in self._expected
        if len(choices := mdp.choices[state]) == 1 or self._is_decided or self._has_warned:
            return
        if not self._has_strayed:
            self._is_decided = True
        elif any(target != state for choice in choices for target, _ in choice.successors):
            self._has_warned = True
            in_mode = f" in mode {self.mode}" if self.mode else ""
            message = (
                f"the policy does not list the state {mdp.names[state]}{in_mode}, "
                "so its action is drawn at random; the run did not start or move as the model says"
            )
            advice = " (call reset() before each new run)" if self._policy.memory else ""
            warnings.warn(message + advice, InputWarning, stacklevel=3)

    def _leave(self, state: int) -> Choice:
        place, self._mode = self._draw(self._policy.outcomes(self._mode, state))
        choice = self._policy.mdp.choices[state][place]
        self._expected = [target for target, _ in choice.successors]
        return choice

    def _draw(self, distribution: Mapping[Outcome, Number]) -> Outcome:
        outcomes = sorted(distribution)
        return self._random.choices(outcomes, [float(distribution[outcome]) for outcome in outcomes])[0]
