"""The memory that serves promises best: for each nested bound, what is left of its oldest open obligation.

With a deadline that is the obligation's age, and with a budget what it has spent. A policy that knows it can take its
time at first and hurry later.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from pyglue.core.arrays import Column, Indices, Mask, indices, marks, partition
from pyglue.core.space import PolicySpace
from pyglue.errors import LimitError
from pyglue.limits import Limits
from pyglue.search.bounds.objectives import Objective
from pyglue.search.bounds.product import Product
from pyglue.search.bounds.root import RootBounds
from pyglue.search.bounds.states import TooLargeError
from pyglue.search.steering import tuning

_CLOSED = 0
"""In place of the automaton's state if no obligation is open. It is also the state in which the automaton starts."""


def spaces_with_ages(root: RootBounds, limits: Limits) -> Iterator[PolicySpace]:
    """The spaces that count ages up to 1, 2, 4 and so on, while they grow and stay small. `root` has no memory."""
    space, products, size = root.products.problem.space, root.products, 1
    limits = replace(limits, states=min(limits.states, tuning.MOST_STATES_WITH_AGES))
    with suppress(LimitError, TooLargeError):
        promises = [(products.single(objective), triggers) for objective, triggers in _promises(root)]
        owner = space.moves.owner
        seen = [part for one, at in promises for part in (one.letter[owner], at[owner], one.spending)]
        examples, kinds = partition(seen, len(owner))
        for doublings in count() if promises else ():
            modes = _Modes([_Tracker(one, at, examples, 2**doublings) for one, at in promises], kinds)
            larger = PolicySpace.with_modes_after(space.mdp, modes.after, modes.names, limits)
            if larger.mode_count <= size:
                return
            size = larger.mode_count
            yield larger


def _promises(root: RootBounds) -> Iterator[tuple[Objective, Mask]]:
    """Each nested bound that is wanted true, with the states in which an outermost formula may ask for it."""
    products, parameters, problem = root.products, root.products.parameters, root.products.problem
    outer = [relaxation.product for disjunct in root.disjuncts for relaxation, _ in disjunct.approximations]
    outer += [products.single(Objective.of(problem, one)) for one in problem.asked[1:] if abs(one) in problem.tests]
    is_asked = marks(np.concatenate([indices(()), *(one.parameter for one in outer)]), parameters.count)
    for literal in root.inner:
        if (triggers := is_asked[parameters.of_guesses(literal)]).any():
            yield Objective.of(problem, literal), triggers


class _Tracker:
    """Follows one obligation at a time through the automaton of a nested bound. An age at the cap stays there."""

    def __init__(self, product: Product, triggers: Mask, examples: Indices, cap: int) -> None:
        """`examples` has a move of each kind. Moves are of one kind if no tracker can tell them apart."""
        self.automaton, self._cap, states = product.automaton, cap, product.problem.space.moves.owner[examples]
        self._letters, self._triggers = product.letter[states], triggers[states]
        self._spendings = product.spending[examples]
        self._ages = {_CLOSED: 0}
        self._states: dict[object, int] = {}
        """For each residual, the first state of the automaton that was met with it."""

    def after(self, state: int, kind: int) -> int:
        following = _CLOSED if state == _CLOSED else self._read(state, kind)
        return self._read(_CLOSED, kind) if following == _CLOSED and self._triggers[kind] else following

    def _read(self, state: int, kind: int) -> int:
        automaton = self.automaton
        following = automaton.step(indices([state]), self._letters[[kind]]).item()
        while automaton.asks[following]:
            following = automaton.step(indices([following]), indices([automaton.yes])).item()
        following = automaton.pay(indices([following]), self._spendings[[kind]]).item()
        if automaton.final[following]:
            return _CLOSED
        if (residual := automaton.states[following].after) not in self._states:
            if self._ages[state] >= self._cap:
                return state
            self._states[residual], self._ages[following] = following, self._ages[state] + 1
        return self._states[residual]


class _Modes:
    """A mode has a state for each tracker. Modes are numbered as they are met."""

    def __init__(self, trackers: list[_Tracker], kinds: Indices) -> None:
        self._trackers, self._kinds = trackers, kinds
        self._modes = [(_CLOSED,) * len(trackers)]
        self._numbers = {self._modes[0]: 0}

    def after(self, modes: Indices, moves: Indices) -> Indices:
        steps = Column.of((modes * len(self._kinds) + self._kinds[moves]).tolist())
        return indices(self._number_after(*divmod(step, len(self._kinds))) for step in steps.table)[steps.codes]

    def names(self) -> Iterator[str]:
        """Such as `F<=5 "repaired"`. The number of its bound tells apart obligations that read alike."""
        for mode in self._modes:
            left = {at + 1: self._trackers[at].automaton.describe(state) for at, state in enumerate(mode) if state}
            texts = left.values() if len(mode) == 1 else [f"{number}: {text}" for number, text in left.items()]
            yield "; ".join(texts) or "nothing open"

    def _number_after(self, number: int, kind: int) -> int:
        mode = tuple(one.after(state, kind) for one, state in zip(self._trackers, self._modes[number], strict=True))
        if self._numbers.setdefault(mode, len(self._modes)) == len(self._modes):
            self._modes.append(mode)
        return self._numbers[mode]
