"""The data of a finite-memory policy, which is all that its Markov chain and its controller need."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from pyglue.core.arrays import Column, Indices, indices, offsets, owners
from pyglue.core.mdp import Mdp
from pyglue.core.memory import Memory
from pyglue.core.numbers import Algebraic, Number
from pyglue.logic.formulas import Query

PolicyState = tuple[int, int]
"""A mode and a state."""


class PolicyTable(Mapping[PolicyState, Mapping[int, Number]]):
    """One row for each policy state that is listed, with the places of its choices, ascending, and their shares."""

    def __init__(self, modes: Indices, states: Indices, first: Indices, places: Indices, shares: Column[Number]):
        self.modes, self.states, self.first, self.places, self.shares = modes, states, first, places, shares

    @classmethod
    def of(cls, choices: Mapping[PolicyState, Mapping[int, Number]]) -> "PolicyTable":
        if isinstance(choices, PolicyTable):
            return choices
        used = [entry for chosen in choices.values() for entry in sorted(chosen.items())]
        return cls(
            indices(mode for mode, _ in choices),
            indices(state for _, state in choices),
            offsets(indices(map(len, choices.values()))),
            indices(place for place, _ in used),
            Column.of(share for _, share in used),
        )

    @cached_property
    def owner(self) -> Indices:
        """The row of each entry."""
        return owners(self.first)

    def __getitem__(self, pair: PolicyState) -> dict[int, Number]:
        if (row := self._row(pair)) is None:
            raise KeyError(pair)
        own = slice(self.first.item(row), self.first.item(row + 1))
        return dict(zip(self.places[own].tolist(), self.shares[own], strict=True))

    def __contains__(self, pair: object) -> bool:
        return self._row(pair) is not None

    def __iter__(self) -> Iterator[PolicyState]:
        return zip(self.modes.tolist(), self.states.tolist(), strict=True)

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return repr(dict(self))

    def _row(self, pair: object) -> int | None:
        match pair:
            case (int() | np.integer() as mode, int() | np.integer() as state):
                keys, rows = self._sorted
                place = bisect_left(keys.data, key := (int(mode) << 32) + int(state))
                return rows.item(place) if place < len(keys) and keys.item(place) == key else None
        return None

    @cached_property
    def _sorted(self) -> tuple[Indices, Indices]:
        keys = (self.modes.astype(np.int64) << 32) + self.states
        return keys[rows := keys.argsort()], rows


@dataclass(frozen=True)
class PolicyData:
    """What to do in each policy state that matters. Elsewhere every enabled action is as good."""

    mdp: Mdp
    memory: Memory | None
    choices: Mapping[tuple[int, int], Mapping[int, Number]]
    """(mode, state) to the positive probabilities of its choices, by their place in `mdp.choices[state]`.

    The mode is 0 where there is no memory.
    """
    draws: Mapping[PolicyState, Mapping[tuple[int, int], Number]] = field(default_factory=dict)
    """Where the next mode is drawn with the action: the probability of each pair of a choice and a next mode."""
    purpose: tuple[Query, ...] = field(default=(), compare=False, kw_only=True)
    """What it was found for, if that is known. A picture ends its route at their goal."""

    @cached_property
    def table(self) -> PolicyTable:
        return PolicyTable.of(self.choices)

    @property
    def is_deterministic(self) -> bool:
        return len(self.table.places) == len(self.table) and all(len(own) == 1 for own in self.draws.values())

    @property
    def is_rational(self) -> bool:
        drawn = [share for own in self.draws.values() for share in own.values()]
        return not any(isinstance(share, Algebraic) for share in [*self.table.shares.table, *drawn])

    @property
    def start_mode(self) -> int:
        return self.memory.start if self.memory else 0

    @cached_property
    def first_modes(self) -> Mapping[int, Number]:
        """The distribution of the mode in the first state that users see."""
        if self.mdp.start == "state":
            return {self.start_mode: Fraction(1)}
        return {mode: share for (_, mode), share in self.outcomes(self.start_mode, self.mdp.initial).items()}

    def next_mode(self, mode: int, state: int) -> int:
        """The mode that follows, in a policy state where it is not drawn at random."""
        return self.memory.after(mode, state) if self.memory else 0

    def next_modes(self, mode: int, state: int) -> list[int]:
        return sorted({following for _, following in self.outcomes(mode, state)})

    def outcomes(self, mode: int, state: int) -> Mapping[tuple[int, int], Number]:
        """The probability of each pair of a choice and a next mode, drawn or not."""
        if (drawn := self.draws.get((mode, state))) is not None:
            return drawn
        following = self.next_mode(mode, state)
        return {(place, following): share for place, share in self.completed(mode, state).items()}

    def mode_name(self, mode: int) -> str | None:
        return self.memory.modes[mode] if self.memory else None

    def completed(self, mode: int, state: int) -> Mapping[int, Number]:
        """The entry of `choices`, or the uniform distribution where that has none."""
        if (chosen := self.choices.get((mode, state))) is not None:
            return chosen
        count = len(self.mdp.choices[state])
        return dict.fromkeys(range(count), Fraction(1, count))
