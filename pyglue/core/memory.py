"""The finite memory of a policy: modes, and how leaving a state changes them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pyglue.core.arrays import Indices
from pyglue.core.spelling import look_up, nearest
from pyglue.errors import InputError


@dataclass(frozen=True)
class Memory:
    """Modes are the numbers from 0; `modes` holds their names. States are those of one MDP."""

    modes: tuple[str, ...]
    start: int
    """The mode in the initial state."""
    delta: Mapping[tuple[int, int], int] = field(default_factory=dict)
    """(mode, state) to the next mode, where that differs."""
    explore: "Callable[[Any], Memory] | None" = field(default=None, compare=False, repr=False, kw_only=True)
    """Builds this memory anew for a changed Mdp. last:K and seen: need it, as they list only what runs can reach."""
    remembers_observations: bool = field(default=False, compare=False, repr=False, kw_only=True)
    """Whether it is last:K, whose modes depend on what can be observed."""

    def mode_number(self, name: str) -> int:
        if (mode := look_up(name, self._numbers)) is None:
            raise InputError(f"the memory has no mode {name}{nearest(name, self.modes)}")
        return mode

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: mode for mode, name in enumerate(self.modes)}

    def after(self, mode: int, state: int) -> int:
        return self.delta.get((mode, state), mode)

    def after_each(self, modes: Indices, states: Indices) -> Indices:
        keys, following = self._changes
        places = keys.searchsorted(wanted := states.astype(np.int64) * len(self.modes) + modes)
        return np.where(keys[places] == wanted, following[places], modes)

    @cached_property
    def _changes(self) -> tuple[Indices, Indices]:
        changes = sorted((state * len(self.modes) + mode, after) for (mode, state), after in self.delta.items())
        keys, following = np.array([*changes, (2**62, 0)]).T.copy()  # The last one stops every search.
        return keys, following
