"""The memory that serves promises best: for each nested bound, what is left of its oldest open obligation.

With a deadline, that is the obligation's age. A policy that knows it can take its time at first and hurry later.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from pyglue.core.arrays import Indices, Mask, indices, marks, partition
from pyglue.core.memory import Memory
from pyglue.core.space import PolicySpace
from pyglue.errors import LimitError
from pyglue.limits import Limits
from pyglue.readers.memories import explored_modes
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
        examples, letters = partition([part for one, at in promises for part in (one.letter, at)], len(space))
        for doublings in count() if promises else ():
            trackers = [_Tracker(one, one.letter[examples], at[examples], 2**doublings) for one, at in promises]

            modes, delta = explored_modes(space.mdp, letters, partial(_mode_after, trackers), limits)
            if len(modes) <= size:
                return
            size, names = len(modes), [_name(trackers, mode) for mode in modes]
            yield PolicySpace.with_memory(space.mdp, Memory(tuple(names), 0, delta), limits)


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

    def __init__(self, product: Product, letters: Indices, triggers: Mask, cap: int) -> None:
        self.automaton, self._letters, self._triggers, self._cap = product.automaton, letters, triggers, cap
        self._ages = {_CLOSED: 0}
        self._states: dict[object, int] = {}
        """For each residual, the first state of the automaton that was met with it."""

    def after(self, state: int, letter: int) -> int:
        following = _CLOSED if state == _CLOSED else self._read(state, letter)
        return self._read(_CLOSED, letter) if following == _CLOSED and self._triggers[letter] else following

    def _read(self, state: int, letter: int) -> int:
        automaton = self.automaton
        following = automaton.step(indices([state]), self._letters[[letter]]).item()
        while automaton.asks[following]:
            following = automaton.step(indices([following]), indices([automaton.yes])).item()
        if automaton.final[following]:
            return _CLOSED
        if (residual := automaton.states[following].after) not in self._states:
            if self._ages[state] >= self._cap:
                return state
            self._states[residual], self._ages[following] = following, self._ages[state] + 1
        return self._states[residual]


def _mode_after(trackers: list[_Tracker], mode: tuple[int, ...], letter: int) -> tuple[int, ...]:
    """A mode has a state for each tracker, or is empty if no obligation is open."""
    states = tuple(one.after(mode[place] if mode else _CLOSED, letter) for place, one in enumerate(trackers))
    return states if any(states) else ()


def _name(trackers: list[_Tracker], mode: tuple[int, ...]) -> str:
    """Such as `F<=5 "repaired"`. The number of its bound tells apart obligations that read alike."""
    left = {place + 1: trackers[place].automaton.describe(state) for place, state in enumerate(mode) if state}
    texts = left.values() if len(trackers) == 1 else [f"{number}: {text}" for number, text in left.items()]
    return "; ".join(texts) or "nothing open"
