"""Markov decision processes in exact rationals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from pyglue.errors import InputError
from pyglue.logic.formulas import Formula
from pyglue.models.memory import Memory
from pyglue.models.spelling import look_up, name_of, nearest, show_scalar


class Choice(NamedTuple):
    """An action that is enabled in a state. Its successors are distinct and have positive probabilities."""

    action: str
    successors: tuple[tuple[int, Fraction], ...]


@dataclass(eq=False)
class Mdp:
    """States are the numbers from 0; `names` holds what users call them."""

    names: Sequence[str]
    initial: int
    choices: Sequence[tuple[Choice, ...]]
    """For each state at least one choice, with distinct action names."""
    labels: Mapping[str, frozenset[int]]
    rewards: Mapping[str, Sequence[tuple[Fraction, ...]]] = field(default_factory=dict)
    """For each name, state and choice: what one step earns (never negative), state reward included."""
    variables: Mapping[str, Sequence[int | bool | Fraction]] = field(default_factory=dict)
    """For each variable its value in every state."""
    constants: Mapping[str, int | bool | Fraction] = field(default_factory=dict)
    formulas: Mapping[str, str] = field(default_factory=dict)
    """PRISM's `formula` definitions, as text."""
    memory: Memory | None = None
    """The memory that the model's file declares."""

    def states_where(self, formula: Formula) -> frozenset[int]:
        """The states in which a classical formula holds."""
        from pyglue.models.atoms import states_where

        return states_where(self, formula)

    def state_number(self, state: object) -> int:
        """The state with this name, or with this valuation if it is a mapping."""
        if isinstance(state, Mapping):
            if set(state) != set(self.variables):
                raise InputError(
                    f"a valuation must give just the model's variables: {', '.join(self.variables) or 'none'}"
                )
            state = ",".join(f"{variable}={show_scalar(state[variable])}" for variable in self.variables)
        name = name_of(state)
        if (number := look_up(name, self._numbers)) is None:
            raise InputError(f"the model has no state {name}{nearest(name, self._numbers)}")
        return number

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: state for state, name in enumerate(self.names)}

    def reward(self, name: str | None) -> Sequence[tuple[Fraction, ...]]:
        """The named reward structure, or the first."""
        return self.rewards[name] if name is not None else next(iter(self.rewards.values()))
