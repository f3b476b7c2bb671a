"""The finite memory of a policy: modes, and how leaving a state changes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from pyglue.errors import InputError
from pyglue.models.spelling import look_up, nearest


@dataclass(frozen=True)
class Memory:
    """Modes are the numbers from 0; `modes` holds their names. States are those of one MDP."""

    modes: tuple[str, ...]
    start: int
    """The mode in the initial state."""
    delta: Mapping[tuple[int, int], int] = field(default_factory=dict)
    """(mode, state) to the next mode, where that differs."""

    def mode_number(self, name: str) -> int:
        if (mode := look_up(name, self._numbers)) is None:
            raise InputError(f"the memory has no mode {name}{nearest(name, self.modes)}")
        return mode

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: mode for mode, name in enumerate(self.modes)}

    def after(self, mode: int, state: int) -> int:
        return self.delta.get((mode, state), mode)
