"""Policies side by side. Only the rows that are shown are put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pyglue.core.arrays import Column, Indices, indices, partition
from pyglue.core.display import place_name
from pyglue.core.features import state_ranks
from pyglue.core.numbers import Number, readable
from pyglue.core.policy import Policy
from pyglue.core.starts import added_state
from pyglue.views.excerpt import likeliest_states
from pyglue.views.export.trees import first_mode_text

MOST_POLICIES, MOST_ROWS = 8, 200
_STATES_RANKED = 20_000


def show_choice(policy: Policy, pair: tuple[int, int]) -> str:
    if pair not in policy.choices:
        return "any"
    choices, actions = policy.choices[pair], policy.mdp.choices[pair[1]]
    if drawn := policy.draws.get(pair):
        return "; ".join(
            f"{actions[place].action} {readable(drawn[place, mode])}, then mode {policy.mode_name(mode)}"
            for place, mode in sorted(drawn)
        )
    if len(choices) == 1:
        return actions[next(iter(choices))].action
    return ", ".join(f"{actions[place].action} {readable(p)}" for place, p in choices.items())


class Alignment:
    """A key stands for a state and the name of a mode, since the policies may have different memories."""

    def __init__(self, policies: Sequence[Policy]) -> None:
        self._policies, self._mdp = policies, policies[0].mdp
        own = [one.memory.modes if one.memory else (None,) for one in policies]
        self._numbers: list[Mapping[str | None, int]] = [{name: m for m, name in enumerate(names)} for names in own]
        self._modes = Column.of(name for names in own for name in names)
        self._codes = np.split(self._modes.codes.astype(np.int64), np.cumsum(list(map(len, own))))
        self._keys = [self.keys(place, one.table.modes, one.table.states) for place, one in enumerate(policies)]

    def keys(self, policy: int, modes: Indices, states: Indices) -> Indices:
        keys: Indices = self._codes[policy][modes] * len(self._mdp.names) + states
        return keys

    def listed(self) -> Indices:
        """Returns the keys in the order in which the policies list them."""
        keys = self._real(np.concatenate(self._keys))
        return keys[np.sort(np.unique(keys, return_index=True)[1])]

    def in_order(self, keys: Indices) -> Indices:
        """Sorts the keys by mode, and then by the states' variables."""
        keys = self._real(keys)
        codes, states = np.divmod(keys, len(self._mdp.names))
        ordered: Indices = keys[np.lexsort((state_ranks(self._mdp, states), codes))]
        return ordered

    def likeliest_first(self, keys: Indices) -> Indices:
        """Sorts the keys by how likely the first policy is to get there."""
        likeliest = self.keys(0, *np.array(likeliest_states(self._policies[0], _STATES_RANKED)).T)
        return np.append(likeliest[np.isin(likeliest, keys)], keys[~np.isin(keys, likeliest)])

    def _real(self, keys: Indices) -> Indices:
        real: Indices = keys[keys % len(self._mdp.names) != added_state(self._mdp)]
        return real

    def differing(self) -> Indices:
        """Returns the keys at which the policies differ, in ascending order."""
        tables, codes = [one.table for one in self._policies], dict[Number, int]()
        keys = np.concatenate([own[table.owner] for own, table in zip(self._keys, tables, strict=True)])
        shares = [indices(codes.setdefault(p, len(codes)) for p in t.shares.table)[t.shares.codes] for t in tables]
        first, classes = partition(
            [keys, np.concatenate([t.places for t in tables]), np.concatenate(shares)], len(keys)
        )
        drawing = [
            self.keys(place, indices([mode]), indices([state]))
            for place, one in enumerate(self._policies)
            for (mode, state), drawn in one.draws.items()
            if any(other.draws.get((mode, state)) != drawn for other in self._policies)
        ]
        return np.unique(np.concatenate([keys[first[np.bincount(classes) < len(tables)]], *drawing]))

    def row(self, key: int) -> tuple[str, str | None, list[str]]:
        """The state, the mode, and each policy's choice; a dash if it has no such mode."""
        code, state = divmod(key, len(self._mdp.names))
        name = self._modes.table[code]
        cells = [
            show_choice(policy, (numbers[name], state)) if name in numbers else "-"
            for policy, numbers in zip(self._policies, self._numbers, strict=True)
        ]
        return self._mdp.names[state], name, cells


@dataclass(frozen=True)
class Comparison:
    policies: int
    rows: list[tuple[str, list[str]]]
    """A policy state and each policy's choice there."""
    omitted_policies: int
    omitted_rows: int


def compare(policies: Sequence[Policy]) -> Comparison:
    """The states in which they differ come first. Of too many, the likeliest under the first policy are kept."""
    alignment = Alignment(shown := policies[:MOST_POLICIES])
    keys = alignment.likeliest_first(listed := alignment.listed())
    differing = alignment.differing()
    kept = keys[np.argsort(~np.isin(keys, differing), kind="stable")[:MOST_ROWS]]
    keys = alignment.in_order(kept)
    keys = keys[np.argsort(~np.isin(keys, differing), kind="stable")]
    rows = [(place_name(state, mode), cells) for state, mode, cells in map(alignment.row, keys.tolist())]
    if any(len(one.first_modes) > 1 or one.first_modes != shown[0].first_modes for one in shown):
        rows.insert(0, ("the first mode", [first_mode_text(one) if one.memory else "-" for one in shown]))
    return Comparison(len(shown), rows, len(policies) - len(shown), len(listed) - len(kept))
