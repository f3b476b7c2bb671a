"""From the transitions and rewards that a reader found to the arrays of an Mdp."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import count
from typing import TypeVar

import numpy as np

from pyglue.core.arrays import NONE, Column, Indices, entries, indices, marks, offsets
from pyglue.core.mdp import Rewards, Transitions
from pyglue.core.spelling import nearest, read_number
from pyglue.core.validation import (
    DEADLOCK,
    distinct_actions,
    require_distribution,
    unrounded,
    warn_of_rounding,
    warn_of_self_loops,
)
from pyglue.errors import InputError, at_place

S = TypeVar("S")
T = TypeVar("T")
Written = str | float
"""A number as it was given."""


class Edges:
    """Transitions in any order. Those with the same state and rank are one choice; ranks order a state's choices."""

    def __init__(self) -> None:
        self._rows = array("q")
        self._actions: dict[str | None, int] = defaultdict(count().__next__)
        self._numbers: dict[Written, int] = defaultdict(count().__next__)

    def add(self, state: int, rank: int, action: str | None, target: int, number: Written, line: int = 0) -> None:
        self._rows.fromlist([state, rank, target, line, self._actions[action], self._numbers[number]])

    def columns(self) -> tuple[Indices, Indices, Indices, Indices, Column[str | None], Column[Written]]:
        """States, ranks, targets, lines, actions and numbers, sorted by state and rank."""
        rows = np.frombuffer(self._rows, dtype=np.int64).reshape(-1, 6)
        order = np.lexsort((rows[:, 1], rows[:, 0]))
        states, ranks, targets, lines, actions, numbers = (column[order] for column in rows.T)
        return states, ranks, targets, lines, Column(list(self._actions), actions), Column(list(self._numbers), numbers)


class Builder:
    """Makes the parts of an Mdp, or says what is wrong with them, and where."""

    def __init__(
        self, source: str, names: Sequence[str], edges: Edges, *, rounded: bool = False, chain: bool = False
    ) -> None:
        """`rounded` says that decimals were printed from floats. Only in a `chain` may a successor be repeated."""
        self._source, self._names, self._rounded, self._has_warned = source, names, rounded, False
        deadlocks = np.flatnonzero(~marks(edges.columns()[0], len(names))).tolist()
        for state in deadlocks:
            edges.add(state, 0, DEADLOCK, state, "1")
        states, ranks, targets, lines, labels, numbers = edges.columns()
        begins = (np.diff(states, prepend=NONE) != 0) | (np.diff(ranks, prepend=NONE) != 0)
        heads, choices = np.flatnonzero(begins), begins.cumsum() - 1
        first_choice = offsets(np.bincount(states[heads], minlength=len(names)))
        actions = _each_row(first_choice, labels.take(heads), lambda _, own: _action_names(own))

        def error(edge: int, cause: object) -> InputError:
            place = f"{source}:{lines[edge]}" if lines[edge] else source
            return InputError(f"{place}: state {names[states[edge]]}, action {actions[int(choices[edge])]}: {cause}")

        def distribution(choice: int, written: list[Written]) -> Sequence[Fraction]:
            try:
                return self._distribution(written)
            except InputError as cause:
                raise error(heads[choice], cause) from None

        pairs = choices * len(names) + targets
        order = pairs.argsort(kind="stable")
        repeats = order[1:][np.diff(pairs[order]) == 0]
        if len(repeats) and not chain:
            raise error(repeats[0], f"the successor {names[targets[repeats[0]]]} is given more than one probability")
        self.shares = shares = _each_row(np.append(heads, len(states)), numbers, distribution)
        """The exact probability of each edge that was given, in the order of `Edges.columns`."""
        if len(repeats):
            pairs, groups = np.unique(pairs, return_inverse=True)
            (choices, targets), shares = np.divmod(pairs, len(names)), sums(groups, shares, len(pairs))
        kept = np.array(list(map(bool, shares.table)), dtype=bool)[shares.codes]
        first_edge = offsets(np.bincount(choices[kept], minlength=len(heads)))
        self.transitions = Transitions(first_choice, actions, first_edge, targets[kept], shares.take(kept).compact())
        self.warn_of_deadlocks(deadlocks)

    def warn_of_deadlocks(self, states: Sequence[int]) -> None:
        if states:
            warn_of_self_loops(self._source, self._names[states[0]], len(states))

    def initial(self, states: Collection[int]) -> Collection[int]:
        if not states:
            raise InputError(f"{self._source}: the model has no initial state")
        return states

    def distribution(self, written: Mapping[int, Written]) -> dict[int, Fraction]:
        """The initial distribution."""
        self.initial(written)
        with at_place(f"{self._source}: the initial distribution"):
            return dict(zip(written, self._distribution(list(written.values())), strict=True))

    def rewards(self, states: Indices, places: Indices, amounts: Column[Fraction]) -> Rewards:
        """Add up what is earned in a state by the choice at a place, or by all of them (NONE), as PRISM does."""
        first, of_state = self.transitions.first_choice, places == NONE
        choices, starts = entries(first, states[of_state])
        choices = np.concatenate([choices, (first[states] + places)[~of_state]])
        codes = np.concatenate([amounts.codes[of_state].repeat(np.diff(starts)), amounts.codes[~of_state]])
        own = sums(states[of_state], amounts.take(of_state), len(self._names))
        return Rewards(first, sums(choices, Column(amounts.table, codes), first[-1]), own)

    def rewards_by_name(self, name: str, items: Sequence[tuple[int, str | None, str]]) -> Rewards:
        """From items of a state, an action (None for all) and an amount."""
        states, actions = indices(item[0] for item in items), Column.of(item[1] for item in items)
        places, amounts = places_of(self.transitions, states, actions), Column.of(item[2] for item in items)
        for state, action, _ in (items[item] for item in np.flatnonzero(places == NONE).tolist()):
            if action is not None:
                advice = nearest(action, (choice.action for choice in self.transitions[state]))
                cause = f"state {self._names[state]} has no action {action}{advice}"
                raise InputError(f'{self._source}: reward "{name}": {cause}')
        values = []
        for code, text in enumerate(amounts.table):
            try:
                values.append(read_number(text))
            except InputError as error:
                state_name = self._names[states[amounts.codes == code][0]]
                raise InputError(f'{self._source}: reward "{name}" in state {state_name}: {error}') from None
        return self.rewards(states, places, Column(values, amounts.codes))

    def _distribution(self, written: list[Written]) -> Sequence[Fraction]:
        values = tuple(read_number(str(number)) for number in written)
        if min(values) < 0:
            raise InputError(f"the probability {written[values.index(min(values))]} is negative")
        inexact = [isinstance(number, float) or (self._rounded and "/" not in number) for number in written]
        meant = unrounded(values, inexact) if any(inexact) else values
        if meant != values and not self._has_warned:
            self._has_warned = True
            warn_of_rounding(self._source, map(str, written), meant)
        require_distribution(meant)
        return meant


def places_of(transitions: Transitions, states: Indices, actions: Column[T]) -> Indices:
    """The place of each action among the choices of its state, or NONE."""
    known: dict[object, int] = defaultdict(count().__next__)
    own, asked = (indices(map(known.__getitem__, c.table))[c.codes] for c in (transitions.actions, actions))
    keys, wanted = transitions.owner * len(known) + own, states * len(known) + asked
    order = keys.argsort(kind="stable")
    choices = order[keys[order].searchsorted(wanted).clip(max=len(keys) - 1)]
    return np.where(keys[choices] == wanted, choices - transitions.first_choice[states], NONE)


def _distinct_rows(first: Indices, column: Column[T]) -> tuple[Indices, list[tuple[int, list[T]]]]:
    """The kind of each row, and of each kind the first row and its values. Models of any size have few kinds."""
    data, bounds = column.codes.astype(np.int32).tobytes(), (4 * first).tolist()
    kinds = Column.of(map(data.__getitem__, map(slice, bounds, bounds[1:])))
    rows = np.unique(kinds.codes, return_index=True)[1].tolist()
    values = ([column.table[code] for code in array("i", kind)] for kind in kinds.table)
    return kinds.codes, list(zip(rows, values, strict=True))


def _each_row(first: Indices, column: Column[S], change: Callable[[int, list[S]], Iterable[T]]) -> Column[T]:
    """The column with each row changed into one of the same length. `change` sees each kind of row once."""
    kinds, samples = _distinct_rows(first, column)
    changed = Column.of(value for row, values in samples for value in change(row, values))
    return changed.take(entries(offsets(indices(len(values) for _, values in samples)), kinds)[0])


def sums(groups: Indices, terms: Column[Fraction], size: int) -> Column[Fraction]:
    first = offsets(np.bincount(groups, minlength=size))
    kinds, samples = _distinct_rows(first, terms.take(groups.argsort(kind="stable")))
    return Column.of(sum(values, Fraction(0)) for _, values in samples).take(kinds)


def _action_names(labels: list[str | None]) -> list[str]:
    names = [label for label in labels if label is not None]
    return names if len(set(names)) == len(labels) else distinct_actions([label or "" for label in labels])
