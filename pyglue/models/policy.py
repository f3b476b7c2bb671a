"""Finite-memory policies."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from pyglue.errors import InputError
from pyglue.files import write_atomically
from pyglue.models.controller import Controller, Step
from pyglue.models.mdp import Mdp
from pyglue.models.memory import Memory
from pyglue.models.numbers import Number


@dataclass(frozen=True)
class Policy:
    """What to do in each policy state that matters. Elsewhere every enabled action is as good."""

    mdp: Mdp
    memory: Memory | None
    choices: Mapping[tuple[int, int], Mapping[int, Number]]
    """(mode, state) to the positive probabilities of its choices, by their place in `mdp.choices[state]`.

    The mode is 0 where there is no memory.
    """

    @property
    def is_deterministic(self) -> bool:
        return all(len(chosen) == 1 for chosen in self.choices.values())

    @property
    def start_mode(self) -> int:
        return self.memory.start if self.memory else 0

    def next_mode(self, mode: int, state: int) -> int:
        return self.memory.after(mode, state) if self.memory else 0

    def mode_name(self, mode: int) -> str | None:
        return self.memory.modes[mode] if self.memory else None

    def completed(self, mode: int, state: int) -> Mapping[int, Number]:
        """The entry of `choices`, or the uniform distribution where that has none."""
        if (chosen := self.choices.get((mode, state))) is not None:
            return chosen
        count = len(self.mdp.choices[state])
        return dict.fromkeys(range(count), Fraction(1, count))

    def distribution(self, state: object, mode: str | None = None) -> dict[str, Number]:
        """The probability of each action in a state, given by name or valuation. The mode defaults to the first."""
        if mode is not None and self.memory is None:
            raise InputError(f"the policy has no memory, so no mode {mode}")
        number = self.mdp.state_number(state)
        place = self.memory.mode_number(mode) if self.memory and mode is not None else self.start_mode
        return {
            self.mdp.choices[number][choice].action: share for choice, share in self.completed(place, number).items()
        }

    def controller(self, seed: int | None = None) -> Controller:
        """A callable that takes each state in turn and returns the action to take."""
        return Controller(self, seed)

    def simulate(self, steps: int, seed: int | None = None) -> list[Step]:
        """A random run of this many steps from the initial state."""
        return self.controller(seed).simulate(steps)

    def to_json(self) -> dict[str, Any]:
        from pyglue.models.policy_file import policy_to_json

        return policy_to_json(self)

    def save(self, path: str | Path) -> None:
        from pyglue.models.policy_file import policy_text

        write_atomically(path, policy_text(self))
