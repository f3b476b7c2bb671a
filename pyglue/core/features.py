"""What a decision tree may ask about a mode and a state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, Literal

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, indices, marks, partition
from pyglue.core.mdp import Mdp
from pyglue.core.memory import Memory
from pyglue.core.spelling import natural_order
from pyglue.core.starts import state_count

_MOST_ACTIONS_ASKED = 32


@dataclass(frozen=True, eq=False)
class Feature:
    name: str
    source: Literal["variable", "part", "label", "enabled", "mode", "name"]
    values: Sequence[Any]
    """The values are ascending, if they are ordered."""
    codes: Indices
    """The place among the values for each state or, if the source is the mode, for each mode."""
    is_ordered: bool = True

    @property
    def is_boolean(self) -> bool:
        return isinstance(self.values[0], bool)

    def at(self, modes: Indices, states: Indices) -> Indices:
        return self.codes[modes if self.source == "mode" else states]


def mode_features(memory: Memory | None) -> list[Feature]:
    return [Feature("mode", "mode", memory.modes, np.arange(len(memory.modes)), is_ordered=False)] if memory else []


def variable_features(mdp: Mdp) -> list[Feature]:
    return [_sorted(name, "variable", Column.of(values)) for name, values in mdp.variables.items()]


def coordinates_of(mdp: Mdp) -> list[Feature]:
    """The variables, or else the parts of the states."""
    return variable_features(mdp) or [_part(name, values) for name, values in mdp.known_parts.items()]


def state_ranks(mdp: Mdp, states: Indices) -> Indices:
    """Numbers that sort some states by their variables, or else by name with s2 before s10."""
    distinct, places = np.unique(states, return_inverse=True)
    if features := coordinates_of(mdp):
        order = np.lexsort([feature.codes[distinct] for feature in reversed(features)])
    else:
        keys = list(map(natural_order, mdp.names_of(distinct)))
        order = indices(sorted(range(len(keys)), key=keys.__getitem__))
    ranks: Indices = order.argsort()[places]
    return ranks


def tell_states_apart(mdp: Mdp, features: Sequence[Feature]) -> bool:
    count = state_count(mdp)
    return bool(features) and len(partition((feature.codes[:count] for feature in features), count)[0]) == count


def features_of(mdp: Mdp, memory: Memory | None) -> list[Feature]:
    """The features in order of preference. Together they tell all policy states apart, by name if need be."""
    own = coordinates_of(mdp)
    labels = [_boolean(label, "label", mdp.label(label)) for label in mdp.labels if label != "init"]
    features = [*mode_features(memory), *own, *labels, *_enabled(mdp)]
    if not tell_states_apart(mdp, own):
        features.append(Feature("state", "name", mdp.names, np.arange(len(mdp.names)), is_ordered=False))
    return features


def _sorted(name: str, source: Literal["variable", "part"], column: Column[Any]) -> Feature:
    values = sorted(set(column.table))
    places = {value: place for place, value in enumerate(values)}
    codes = np.array([places[value] for value in column.table], dtype=np.int32)[column.codes]
    return Feature(name, source, values, codes, is_ordered=not isinstance(values[0], str))


def _boolean(name: str, source: Literal["label", "enabled"], holds: Mask) -> Feature:
    return Feature(name, source, (False, True), holds.astype(np.int8))


def _part(name: str, column: Column[Any]) -> Feature:
    """A number that a state lacks counts as greater than all."""
    kinds = set(map(type, column.table))
    lacking = "" if str in kinds else False if bool in kinds else inf
    return _sorted(name, "part", Column([lacking if one is None else one for one in column.table], column.codes))


def _enabled(mdp: Mdp) -> Iterator[Feature]:
    model = mdp.transitions
    if len(model.actions.table) <= _MOST_ACTIONS_ASKED:
        for code, action in enumerate(model.actions.table):
            enabled = marks(model.owner[model.actions.codes == code], len(model))
            if 0 < np.count_nonzero(enabled[model.counts > 1]) < np.count_nonzero(model.counts > 1):
                yield _boolean(action, "enabled", enabled)
