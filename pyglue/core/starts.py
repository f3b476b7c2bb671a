"""The state that is added to a model with several initial ones. Users do not see it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar

import numpy as np

from pyglue.core.arrays import Column, Indices, indices
from pyglue.core.lazy_rewards import LazyRewards
from pyglue.core.mdp import Labels, Mdp, Rewards, Transitions, ValuationNames

Initial = Collection[int] | Mapping[int, Fraction]
"""States in each of which the formula must hold, or a distribution over states."""
START = "(start)"
T = TypeVar("T")


def starting_in(mdp: Mdp, initial: Initial) -> Mdp:
    states = _states(initial)
    return replace(mdp, initial=states[0]) if len(states) == 1 else with_added_state(mdp, initial)


def _states(initial: Initial) -> list[int]:
    return sorted(state for state in initial if not isinstance(initial, Mapping) or initial[state])


def with_added_state(mdp: Mdp, initial: Initial) -> Mdp:
    """The added state comes last. It has no label and earns nothing, and its variables are an initial state's."""
    states = _states(initial)
    model, size = mdp.transitions, len(mdp.names)
    if isinstance(initial, Mapping):
        shares = Column.of(initial[state] for state in states)
    else:
        shares = Column([Fraction(1, len(states))], np.zeros(len(states), dtype=np.int32))
    transitions = Transitions(
        np.append(model.first_choice, len(model.actions) + 1),
        joined(model.actions, Column.of([START])),
        np.append(model.first_edge, len(model.targets) + len(states)),
        np.append(model.targets, indices(states).astype(model.targets.dtype)),
        joined(model.probabilities, shares),
    )

    def rewards(name: str) -> Rewards:
        own, nothing = mdp.reward(name), Column.of([Fraction(0)])
        of_states = None if own.of_states is None else joined(own.of_states, nothing)
        return Rewards(transitions.first_choice, joined(own.amounts, nothing), of_states, is_mean=own.is_mean)

    copied = np.append(np.arange(size), states[0])
    return replace(
        mdp,
        names=_with_start(mdp),
        initial=size,
        choices=transitions,
        labels=Labels({name: np.append(mdp.label(name), False) for name in mdp.labels}, size + 1),
        rewards=LazyRewards(list(mdp.rewards), rewards),
        variables={name: Column.of(values).take(copied) for name, values in mdp.variables.items()},
        parts={name: joined(values, Column.of([None])) for name, values in mdp.parts.items()},
        start="distribution" if isinstance(initial, Mapping) else "each",
    )


def added_state(mdp: Mdp) -> int | None:
    return None if mdp.start == "state" else mdp.initial


def initial_states(mdp: Mdp) -> list[int]:
    if mdp.start == "state":
        return [mdp.initial]
    return [state for state, _ in mdp.choices[mdp.initial][0].successors]


def state_count(mdp: Mdp) -> int:
    return len(mdp.names) - (mdp.start != "state")


def joined(first: Column[T], second: Column[T]) -> Column[T]:
    """One column after the other."""
    codes = (second.codes + len(first.table)).astype(np.int32)
    return Column([*first.table, *second.table], np.append(first.codes, codes))


class _ValuationsAndStart(ValuationNames):
    def take(self, states: Indices) -> list[str]:
        is_added = states == len(self) - 1
        names = super().take(np.where(is_added, 0, states))
        for place in np.flatnonzero(is_added).tolist():
            names[place] = START
        return names

    def _item(self, state: int) -> str:
        return START if state == len(self) - 1 else super()._item(state)


def _with_start(mdp: Mdp) -> Sequence[str]:
    if isinstance(mdp.names, ValuationNames):
        return _ValuationsAndStart(mdp.variables, len(mdp.names) + 1)
    name = START
    while name in mdp.names:
        name += "'"
    return [*mdp.names, name]
