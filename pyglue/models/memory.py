"""The finite memory of a policy: modes, and how leaving a state changes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Memory:
    """Modes are the numbers from 0; `modes` holds their names. States are those of one MDP."""

    modes: tuple[str, ...]
    start: int
    """The mode in the initial state."""
    delta: Mapping[tuple[int, int], int] = field(default_factory=dict)
    """(mode, state) to the next mode, where that differs."""

    def after(self, mode: int, state: int) -> int:
        return self.delta.get((mode, state), mode)
